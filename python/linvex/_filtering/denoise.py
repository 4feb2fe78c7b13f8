"""`denoise`: adaptive filters at every scale, blended, with nothing to tune."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import filtering as core
from linvex._driver import Callback, Controls, Progress, Run, Solver, State, drive
from linvex._filtering.signals import Signals
from linvex._result import Denoised, Status
from linvex._types import Array, from_doubles, to_doubles
from linvex._validation import as_array, as_float, require_memory
from linvex.methods._base import Method, resolve_method

_FEWEST_SAMPLES = 16
_ESTIMATES_IN_MEMORY = 22


class _Denoising(Solver[Denoised]):
    def __init__(
        self, signals: Signals, sigma: Array, tol: float, working_sets: bool, controls: Controls
    ) -> None:
        self._signals, self._sigma = signals, sigma
        self._method = "working-set" if working_sets else "fista"
        with np.errstate(over="ignore"):
            levels = np.minimum(sigma / signals.sizes, 1e100)
        long_enough = signals.centred[0].size >= _FEWEST_SAMPLES
        self._noisy = np.flatnonzero(
            (levels > 1e-12) & signals.centred.any(axis=(1, 2)) & long_enough
        )
        data = signals.centred[self._noisy]
        data /= levels[self._noisy, None, None]
        self._units = (levels * signals.sizes)[self._noisy, None, None]
        self._data = to_doubles(data, signals.width)
        self._changes = np.zeros_like(self._data)
        self._native = core.Denoiser(
            self._data,
            self._changes,
            signals.width,
            tol,
            controls.max_iter,
            working_sets,
            controls.workers,
        )
        self.n_tasks = self._native.tasks()
        self._done = self._fits = self._unconverged = self._products = 0
        self._gap = 0.0

    def advance(self, steps: int, seconds: float) -> Progress:
        if self._done != self.n_tasks:
            summary = self._native.advance(seconds)
            self._done, self._fits, self._unconverged, self._products, self._gap = summary
        return self.certify()

    def certify(self) -> Progress:
        state = State.converged if self._done == self.n_tasks else State.running
        return state, self._done, self._products, math.inf, 0.0

    def result(self, run: Run) -> Denoised:
        signals, finished = self._signals, self._done == self.n_tasks
        self._native.blend_unfinished()
        x = signals.original.copy()
        x[self._noisy] += self._units * from_doubles(self._changes, signals.width)
        if finished and self._unconverged:
            run["status"] = Status.max_iter
        return Denoised(
            x=signals.restore(x),
            sigma=signals.per_signal(self._sigma),
            gap=self._gap if finished else math.inf,
            n_fits=self._fits,
            n_unconverged=self._unconverged,
            method=self._method,
            **run,
        )

    def complaint(self, result: Denoised, status: Status, controls: Controls) -> str | None:
        if status is Status.max_iter:
            return (
                f"{result.n_unconverged} of {result.n_fits} fits reached "
                f"max_iter={controls.max_iter}; the blend allows for that, but raising max_iter "
                "may lower the error"
            )
        return super().complaint(result, status, controls)


def _given_levels(sigma: ArrayLike, signals: Signals) -> Array:
    levels = as_array(sigma, "sigma", real=True)
    as_float(levels.min(), "sigma", at_least=0)
    if levels.shape not in ((), signals.batch_shape):
        raise ValueError(
            f"sigma must be a number or one for each signal, of shape {signals.batch_shape}, "
            f"got shape {levels.shape}"
        )
    return np.full(signals.batch_shape, levels).ravel()


def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    axis: int | Sequence[int] = -1,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Denoised:
    """Remove white noise from a signal of unknown structure.

    It solves the penalised least-squares problem of `fit_filter` on overlapping windows of every
    size, and returns the convex combination of their estimates with the least estimated risk.

    Parameters
    ----------
    y : array_like
        Real or complex, of any length. A signal of under 16 samples is returned as it is.
    sigma : float or array_like, optional
        The noise RMS, or one for each signal; by default `estimate_noise`. Too small a value is
        far worse than too large.
    axis : int or (int, int)
        The axis of time, or the two axes of a texture. Other axes are a batch.
    method : {"auto", "fista"}
        ``"fista"`` does without working sets, which is slower.
    tol : float, optional
        The relative gap of each fit. By default a fit stops once its gap is small beside the
        noise; more accuracy costs time and does not lower the error.
    max_iter : int, optional
        For each fit; 2000 by default.
    time_limit, callback, progress, n_threads
        As in `min_norm_batch`. A run that is cut short blends the window sizes it has finished.

    Returns
    -------
    Denoised
        `x`, the `sigma` used, and a summary of the fits. Certificates cover the fits in the blend,
        not the blend itself.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> signal = lx.datasets.modulated_tones(1001, snr=4)
    >>> result = lx.denoise(signal.y)
    >>> print(np.linalg.norm(result.x - signal.x) < 0.3 * np.linalg.norm(signal.y - signal.x))
    True
    """
    controls = Controls(
        1e-4 if tol is None else tol,
        max_iter,
        time_limit,
        callback,
        progress,
        n_threads,
        default_max_iter=2000,
    )
    named = resolve_method(method, ("fista",), "the fits of denoise")
    signals = Signals(y, axis)
    one = signals.original[0]
    at_once = min(len(signals.original), controls.workers)
    require_memory(_ESTIMATES_IN_MEMORY * at_once * one.nbytes, f"denoising {one.size} samples")
    levels = (
        signals.noise_levels(controls.workers) if sigma is None else _given_levels(sigma, signals)
    )
    working_sets = named is None and len(one) == 1
    solver = _Denoising(
        signals, levels, 0.0 if tol is None else controls.tol, working_sets, controls
    )
    return drive(solver, controls)
