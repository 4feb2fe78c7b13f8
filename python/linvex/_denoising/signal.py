"""`denoise` and `estimate_noise`: signals and textures, with nothing to tune."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._denoising.series.batches import Segments
from linvex._denoising.series.preparation import Preparation
from linvex._denoising.series.request import as_request
from linvex._denoising.series.solver import Denoising
from linvex._result import Denoised
from linvex._runtime.driver import Callback, Controls, drive
from linvex._runtime.threads import available_threads
from linvex._types import Array
from linvex._validation import require_memory
from linvex.methods._base import Method, resolve_method

_COPIES_IN_MEMORY = 10  # of the data: prepared, standardised, in segments, and the answer
# For each worker: of the segment or the texture at hand, as estimates and their transforms.
_COPIES_OF_A_SEGMENT, _COPIES_OF_A_TEXTURE = 180, 28
_DEFAULT_TOL = 1e-4  # only decides the status, since the fits then stop early
_DEFAULT_MAX_ITER = 2000  # for each fit; the blend allows for one that is cut short


def _require_memory(stack: Array, workers: int) -> None:
    count, height, width = stack.shape
    segments = Segments(height, width)
    copies = _COPIES_OF_A_SEGMENT if height == 1 else _COPIES_OF_A_TEXTURE
    at_hand = min(count * segments.count, workers) * height * segments.length * stack.itemsize
    needed = _COPIES_IN_MEMORY * stack.nbytes + copies * at_hand
    require_memory(needed, f"denoising {stack.size} samples")


def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    axis: int | Sequence[int] | None = None,
    noise: ArrayLike | None = None,
    observed: ArrayLike | None = None,
    outliers: bool = False,
    causal: bool = False,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Denoised:
    """Remove noise from a signal of unknown structure.

    It solves the penalised least-squares problem of `fit_filter` on overlapping windows of every
    size, blends these estimates with Fourier, wavelet and subspace ones by their estimated risk,
    and lets that blend guide a second round. A texture gets the filters alone.

    Parameters
    ----------
    y : array_like
        Real or complex, of any length. A signal of under 16 samples is returned as it is.
    sigma : float or array_like, optional
        The noise RMS, or one for each signal; by default it is estimated. Too small a value is far
        worse than too large.
    axis : int or (int, int), optional
        The axis of time, or the two axes of a texture. Other axes are a batch. By default it is the
        last, or the index of a table that is indexed by time and varies smoothly along it.
    noise : array_like, optional
        A sample of the noise alone, if that is not white: one series, or one for each signal laid
        out as in `y`. It gives the spectrum, and the level unless `sigma` does.
    observed : array_like of bool, optional
        Of the shape of `y`, or of its axis of time. The other samples may hold anything, and are
        filled in. True stands for all that are neither NaN nor masked.
    outliers : bool
        Replace isolated spikes first. That may cost a signal its own impulses.
    causal : bool
        Estimate ``x[t]`` from ``y[:t + 1]`` alone, so that it never changes as samples arrive. With
        `noise` it takes neither gaps nor `outliers`; all other options combine.
    method : {"auto", "fista"}
        ``"fista"`` does without working sets, which is slower.
    tol : float, optional
        The relative gap to prove for each fit. By default a fit stops early, once its gap is small
        beside the noise, and the status is then ``stopped``, without a warning. More accuracy costs
        time and does not lower the error.
    max_iter : int, optional
        For each fit; 2000 by default.
    time_limit, callback, progress, n_threads
        As in `min_norm_batch`. A run that is cut short blends the estimates it has finished.

    Returns
    -------
    Denoised
        `x`, the `sigma` used, and a summary of the filters' fits. ``optimal`` means that every fit
        in their blend has proven `tol`, or 1e-4 by default. It says nothing of how near `x` is to
        the true signal: each stage is convex, but the chain of them is not.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> signal = lx.datasets.modulated_tones(1001, snr=4)
    >>> result = lx.denoise(signal.y)
    >>> print(np.linalg.norm(result.x - signal.x) < 0.3 * np.linalg.norm(signal.y - signal.x))
    True
    """
    controls = Controls(
        _DEFAULT_TOL if tol is None else tol,
        max_iter,
        time_limit,
        callback,
        progress,
        n_threads,
        default_max_iter=_DEFAULT_MAX_ITER,
    )
    named = resolve_method(method, ("fista",), "the fits of denoise")
    request = as_request(
        y, axis, sigma=sigma, noise=noise, observed=observed, outliers=outliers, causal=causal
    )
    _require_memory(request.signals.original, controls.workers)
    solver = Denoising(request, controls, early_stop=tol is None, working_sets=named is None)
    return drive(solver, controls)


def estimate_noise(
    y: ArrayLike, *, axis: int | Sequence[int] | None = None, observed: ArrayLike | None = None
) -> float | Array:
    """Estimate the RMS of the white noise in a signal, from the floor of its periodograms.

    Parameters
    ----------
    y : array_like
        Real or complex. A white floor of the signal's own counts as noise. Gaps, no-data values,
        silence, straight lines and held readings do not.
    axis, observed
        As in `denoise`.

    Returns
    -------
    float or ndarray
        One level for each signal.

    Examples
    --------
    >>> import linvex as lx
    >>> y = lx.datasets.random_tones(2001, snr=5).y
    >>> round(lx.estimate_noise(y), 1)
    0.2
    """
    request = as_request(y, axis, observed=observed)
    preparation = Preparation(request, available_threads())
    levels = np.empty(len(request.signals.original))
    for part in preparation.parts():
        if part is not None:
            levels[part.rows] = part.sigma
    preparation.warn()
    return request.signals.per_signal(levels)
