"""`denoise_image`: sparse coding of overlapping patches."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from linvex._constrained.model import DEFAULT_MAX_ITER
from linvex._core import denoising as core
from linvex._denoising.patches import CodedPatches, DctPatches, PatchGrid
from linvex._result import Denoised
from linvex._runtime.driver import Callback, Controls, drive
from linvex._types import Array, unit_scale
from linvex._validation import as_array, as_choice, as_float, as_int, require_memory
from linvex.methods import Method
from linvex.operators import Dct
from linvex.operators._base import Operator, as_operator

_NORMAL_MEDIAN = 0.6744897501960817  # the median of |N(0, 1)|
_NOISE_PIXELS = 2**20  # differences to take the median of; more add no accuracy
_DIFFERENCE_ORDER = 3  # cancels quadratics; a higher one would spread each edge further
_STRIP_ROWS = _DIFFERENCE_ORDER + 1
_COPIES_IN_MEMORY = 5  # the pixels, their scaled form, the sums and the answer

# Beside pixels of order 1. Noise below their own rounding error changes nothing, and the methods
# cannot tell a smaller eps from an exact fit.
_LEAST_NOISE = 1e-30
_LEAST_EPS = 1e-12


def noise_sample(planes: Any) -> Any:
    """The planes or, of a large image, evenly spread strips of four rows as planes of their own."""
    count, height, width = planes.shape
    strips = max(_NOISE_PIXELS // (count * width), 1)
    if height < _STRIP_ROWS * strips:
        return planes
    tops = np.linspace(0, height - _STRIP_ROWS, strips).astype(int)
    rows = np.add.outer(tops, np.arange(_STRIP_ROWS))
    return planes[:, rows.ravel()].reshape(-1, _STRIP_ROWS, width)


def image_noise(sample: ArrayLike) -> float:
    """The noise RMS from the median size of third differences, in which smooth parts cancel."""
    planes = as_array(sample, "image")
    scale = unit_scale(planes)
    detail = planes * scale
    variance = 1
    for axis in (1, 2):
        order = min(_DIFFERENCE_ORDER, planes.shape[axis] - 1)
        detail = np.diff(detail, order, axis)
        variance *= math.comb(2 * order, order)
    if variance == 1:
        return 0.0
    median = math.sqrt(math.log(2)) if planes.dtype.kind == "c" else _NORMAL_MEDIAN
    return float(np.median(np.abs(detail))) / (median * math.sqrt(variance)) / scale


def as_planes(image: Any, channel_axis: int | None) -> Any:
    """The image with its channels first."""
    if channel_axis is None:
        if image.ndim != 2:
            raise ValueError(
                f"image must be 2-D, or 3-D with channel_axis, got shape {image.shape}"
            )
        return image[np.newaxis]
    if image.ndim != 3:
        raise ValueError(f"image must be 3-D when channel_axis is given, got shape {image.shape}")
    return np.moveaxis(image, as_int(channel_axis, "channel_axis", at_least=-3, at_most=2), 0)


def patch_grid(shape: tuple[int, ...], patch: int | None, stride: int) -> PatchGrid:
    stride = as_int(stride, "stride", at_least=1)
    side = max(shape) if patch is None else as_int(patch, "patch", at_least=1)
    if patch is not None and stride > side:
        raise ValueError(f"stride must be at most patch={side}, or pixels are missed, got {stride}")
    return PatchGrid(shape, (min(side, shape[0]), min(side, shape[1])), stride)


def _atoms(dictionary: object, grid: PatchGrid) -> Operator:
    if isinstance(dictionary, str):
        as_choice(dictionary, "dictionary", ("dct",))
        return Dct(grid.patch)._adjoint()
    atoms = as_operator(dictionary, "dictionary")
    if atoms.shape[0] != grid.pixels:
        raise ValueError(
            f"dictionary must have one row for each pixel of a {grid.patch} patch, "
            f"so {grid.pixels} rows, got shape {atoms.shape}"
        )
    return atoms


def denoise_image(
    image: ArrayLike,
    sigma: float | None = None,
    *,
    patch: int | None = 8,
    stride: int = 1,
    dictionary: Any = "dct",
    channel_axis: int | None = None,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Denoised:
    """Denoise an image by sparse coding of its overlapping patches.

    For each patch b, less its mean, this minimises ``||x||_1`` subject to
    ``||b - D x||_2 <= sigma * sqrt(b.size)``. A pixel is the mean of its patches' estimates.
    Colour channels are first decorrelated by a DCT across them.

    Parameters
    ----------
    image : array_like, 2-D or 3-D
        In any units; the answer is in the same units, as floats.
    sigma : float, optional
        The RMS of the white noise; estimated if not given.
    patch : int or None
        The side of a patch, cut to the image's own. None takes the whole image as one patch.
    stride : int
        The distance between patches. The last row and column are always covered.
    dictionary : "dct", array_like or linear operator
        D, with one row for each pixel of a patch in C order, and one column for each atom.
    channel_axis : int, optional
        The axis of the colour channels of a 3-D image.
    method, tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm_batch`. Patches that a limit leaves unsolved keep their noisy values.

    Returns
    -------
    Denoised
        `x`, the `sigma` used, and `gap`, the largest certified gap of any patch.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> clean = np.add.outer(np.arange(32), np.arange(32)) / 62
    >>> noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    >>> result = lx.denoise_image(noisy)
    >>> print(result.status, round(result.sigma, 1), np.std(result.x - clean) < 0.04)
    optimal 0.1 True
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    pixels = as_array(image, "image")
    planes = as_planes(pixels, channel_axis)
    require_memory(_COPIES_IN_MEMORY * planes.nbytes, f"denoising an image of shape {pixels.shape}")
    grid = patch_grid(planes.shape[1:], patch, stride)
    atoms = _atoms(dictionary, grid)
    if atoms.dtype.kind == "c" and planes.dtype.kind != "c":
        raise TypeError("dictionary must be real for a real image")
    sigma = (
        image_noise(noise_sample(planes)) if sigma is None else as_float(sigma, "sigma", at_least=0)
    )
    scale = unit_scale(planes)
    planes = np.multiply(planes, scale, order="C")
    if len(planes) > 1:
        planes = scipy.fft.dct(planes, axis=0, norm="ortho", overwrite_x=True)

    def restore(estimate: Array) -> Array:
        estimate /= scale
        if len(estimate) > 1:
            estimate = scipy.fft.idct(estimate, axis=0, norm="ortho", overwrite_x=True)
        if channel_axis is None:
            return estimate.reshape(pixels.shape)
        return np.ascontiguousarray(np.moveaxis(estimate, 0, channel_axis))

    eps = max(sigma * scale, _LEAST_NOISE) * math.sqrt(grid.pixels)
    in_closed_form = (
        isinstance(dictionary, str)
        and isinstance(method, str)
        and method == "auto"
        and planes.dtype.kind != "c"
        and grid.patch[0] == grid.patch[1] <= core.largest_patch
    )
    if in_closed_form:
        return drive(DctPatches(planes, grid, sigma, scale, restore, eps, controls), controls)
    eps = eps if eps > _LEAST_EPS else 0.0
    return drive(
        CodedPatches(planes, grid, sigma, scale, restore, eps, controls, atoms, method), controls
    )
