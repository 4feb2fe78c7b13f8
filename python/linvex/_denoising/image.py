"""`denoise_image`: a survey of the image and its noise, then one of two methods."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._constrained.model import DEFAULT_MAX_ITER
from linvex._denoising.images.frame import Frame
from linvex._denoising.images.methods import UNSET, PatchCoding, Unset, choose
from linvex._denoising.images.sample import sample_of
from linvex._denoising.images.survey import extremes_of, survey
from linvex._result import Denoised
from linvex._runtime.driver import Callback, Controls, drive
from linvex._runtime.inputs import values_and_mask
from linvex._types import Array
from linvex._validation import as_array, as_float, as_int, require_memory
from linvex.methods import Method

_COPIES_IN_MEMORY = 6  # the pixels, their scaled forms, two or three estimates and the answer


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


def for_all_channels(observed: Any, channel_axis: int | None) -> Any:
    """The mask, with an axis for the channels if it has only rows and columns."""
    if observed is None or channel_axis is None or np.ndim(observed) != 2:
        return observed
    return np.expand_dims(observed, as_int(channel_axis, "channel_axis", at_least=-3, at_most=2))


def as_levels(sigma: ArrayLike | None, n_channels: int) -> Array | None:
    if sigma is None:
        return None
    if np.ndim(sigma) == 0 and not hasattr(sigma, "shape"):
        return np.array(as_float(sigma, "sigma", at_least=0))
    levels = as_array(sigma, "sigma", real=True)
    as_float(levels.min(), "sigma", at_least=0)
    if levels.shape not in ((), (n_channels,)):
        raise ValueError(
            f"sigma must be a number, or one for each of the {n_channels} channels, "
            f"got shape {levels.shape}"
        )
    return levels


def image_controls(
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Controls:
    return Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )


def denoise_image(
    image: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    effort: int | None = None,
    observed: ArrayLike | None = None,
    channel_axis: int | None = None,
    patch: int | Unset | None = UNSET,
    stride: int | Unset = UNSET,
    dictionary: Any = UNSET,
    method: str | Method | Unset = UNSET,
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Denoised:
    """Remove the noise of a grey or colour image, and fill in its missing pixels.

    It shrinks the DCTs of overlapping patches of three sizes. Then, `effort` times, it gathers
    groups of similar patches Y, and estimates each by the T Y whose T minimises
    ``||T X - X||^2 + mu ||T||^2`` for the last estimate X.

    Any of `patch`, `stride`, `dictionary` and `method` selects patch coding instead. For each patch
    b of n pixels, less its mean, that minimises ``||x||_1`` subject to
    ``||b - D x||_2 <= sigma * sqrt(n)``, and a pixel is the mean of its patches' estimates.

    Parameters
    ----------
    image : array_like, 2-D or 3-D
        In any units; the answer is in the same units, as floats. A no-data value such as -9999 is
        left as it is, with a warning.
    sigma : float or array_like, optional
        The RMS of the white noise, or one for each channel. If it is not given it is estimated,
        and may then grow with brightness, as for photon counts.
    effort : {0, 1, 2}, optional
        More takes longer and gives a better picture; 2 by default.
    observed : array_like of bool, optional
        False at the pixels to fill in. It has the shape of the image, or of one channel. True
        stands for all that are neither NaN nor masked.
    channel_axis : int, optional
        The axis of the channels of a 3-D image.
    patch : int or None, optional
        The side of a patch, cut to the image's own; 8 by default. None takes the whole image.
    stride : int, optional
        The distance between patches; 1 by default. The last row and column are always covered.
    dictionary : "dct", array_like or linear operator, optional
        D, with one row for each pixel of a patch in C order, and one column for each atom.
    method, tol, max_iter
        For patch coding, as in `min_norm_batch`.
    time_limit, callback, progress, n_threads
        As in `min_norm_batch`. A run that is cut short returns its last finished stage, or leaves
        the noisy values in the patches that it has not coded.

    Returns
    -------
    Denoised
        `x`, and the `sigma` used, which is an array if the channels differ. ``optimal`` means that
        every stage or patch was solved, and `gap` is the largest of theirs. Neither says how close
        `x` is to the clean image.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> clean = np.add.outer(np.arange(32), np.arange(32)) / 62
    >>> noisy = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    >>> result = lx.denoise_image(noisy)
    >>> print(result.status, round(result.sigma, 1), np.std(result.x - clean) < 0.03)
    optimal 0.1 True
    """
    controls = image_controls(tol, max_iter, time_limit, callback, progress, n_threads)
    pixels, mask = values_and_mask(image, for_all_channels(observed, channel_axis), "image")
    planes = as_planes(pixels, channel_axis)
    seen = None if mask is None else as_planes(mask, channel_axis)
    require_memory(_COPIES_IN_MEMORY * planes.nbytes, f"denoising an image of shape {pixels.shape}")
    chosen = choose(
        planes, effort, patch=patch, stride=stride, dictionary=dictionary, method=method
    )
    recipe = survey(
        sample_of(planes),
        None if seen is None else sample_of(seen),
        extremes_of(planes, seen),
        as_levels(sigma, len(planes)),
        find_markers=observed is None,
    )
    recipe.warn()
    frame = Frame(planes, seen, recipe, controls, plain=isinstance(chosen, PatchCoding))
    return drive(chosen.solver(frame, (0, 0), channel_axis, controls), controls)
