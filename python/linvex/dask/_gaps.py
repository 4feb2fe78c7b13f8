"""Gaps travel between blocks as NaN."""

from functools import partial
from typing import Any

import numpy as np

from linvex._runtime.inputs import as_mask, values_and_mask
from linvex._types import Array
from linvex.dask._lazy import da


def is_mask(observed: Any) -> bool:
    """Whether `observed` has entries; None and True apply to any block as they are."""
    return observed is not None and observed is not True


def gaps_as_nan(name: str, block: Any, observed: Any) -> Array:
    if not np.size(block):
        return np.empty(np.shape(block), np.result_type(np.asarray(block).dtype, float))
    values, seen = values_and_mask(block, observed, name)
    return values if seen is None else np.where(seen, values, np.nan)


def with_gaps_marked(name: str, array: Any, observed: Any) -> Any:
    """The Dask array in double precision, with NaN in its gaps. A mask must be a Dask array."""
    if is_mask(observed):
        as_mask(np.broadcast_to(True, observed.shape), array.shape, name)
        observed = da.broadcast_to(observed, array.shape).rechunk(array.chunks)
    meta = np.empty((0,) * array.ndim, complex if array.dtype.kind == "c" else float)
    return da.map_blocks(partial(gaps_as_nan, name), array, observed, meta=meta)
