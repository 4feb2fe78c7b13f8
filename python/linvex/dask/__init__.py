"""The batch functions on Dask arrays, with lazy results. Needs the extra ``linvex[dask]``.

Arguments are those of the local functions. The shared keywords apply to each block, and
``n_threads`` is 1 by default because Dask runs blocks side by side.
"""

from linvex.dask._images import denoise_image
from linvex.dask._rows import min_norm_batch, predict
from linvex.dask._signals import denoise

__all__ = ["denoise", "denoise_image", "min_norm_batch", "predict"]
