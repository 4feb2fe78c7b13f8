"""`denoise`: adaptive filters at every scale, blended, with nothing to tune."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import denoising as core
from linvex._filtering.signals import Signals, require_finite
from linvex._result import Denoised, Status
from linvex._runtime.driver import Callback, Controls, Progress, Run, Solver, State, drive
from linvex._types import Array, from_doubles, to_doubles
from linvex._validation import as_array, as_float, require_memory
from linvex.methods._base import Method, resolve_method

_FEWEST_SAMPLES = 16  # fewer cannot tell a signal from its noise
_ESTIMATES_IN_MEMORY = 22  # one or two for each window size, and the arrays that build them
_DEFAULT_TOL = 1e-4  # only decides the status, since the fits then stop early
_DEFAULT_MAX_ITER = 2000  # for each fit; the blend allows for one that is cut short

# Noise, as a share of the largest sample. Less is lost in the fits' rounding, and the signal is
# returned as it is; more changes nothing, and would underflow in their squares.
_LEAST_NOISE, _MOST_NOISE = 1e-12, 1e100


class _Summary(NamedTuple):
    """What the C++ denoiser has finished."""

    tasks: int = 0
    fits: int = 0
    unconverged: int = 0
    products: int = 0
    gap: float = 0.0
    out_of_steps: bool = False


class _Denoising(Solver[Denoised]):
    """It first collects the noise levels, which come a chunk of signals at a time."""

    def __init__(
        self,
        signals: Signals,
        chunks: Iterator[Array],
        controls: Controls,
        *,
        early_stop: bool,
        working_sets: bool,
    ) -> None:
        self._signals, self._chunks, self._controls = signals, chunks, controls
        self._early_stop, self._working_sets = early_stop, working_sets
        self._sigma = np.full(len(signals.original), np.nan)
        self._n_known = 0
        self._window_sizes = core.count_window_sizes(*signals.original.shape[1:])
        self.n_tasks = self._window_sizes * len(signals.original)
        self._native: core.Denoiser | None = None
        self._summary = _Summary()
        self._collect_levels()

    @property
    def _finished(self) -> bool:
        return self._native is not None and self._summary.tasks == self.n_tasks

    def _collect_levels(self) -> None:
        levels = next(self._chunks)
        self._sigma[self._n_known :][: levels.size] = levels
        self._n_known += levels.size
        if self._n_known == self._sigma.size:
            self._prepare_fits()

    def _prepare_fits(self) -> None:
        signals, controls = self._signals, self._controls
        with np.errstate(over="ignore"):
            levels = np.minimum(self._sigma / signals.sizes, _MOST_NOISE)
        long_enough = signals.centred[0].size >= _FEWEST_SAMPLES
        self._noisy = np.flatnonzero(
            (levels > _LEAST_NOISE) & signals.centred.any(axis=(1, 2)) & long_enough
        )
        data = signals.centred[self._noisy]
        data /= levels[self._noisy, None, None]
        self._units = (levels * signals.sizes)[self._noisy, None, None]
        self._data = to_doubles(data, signals.width)
        self._changes = np.zeros_like(self._data)
        self.n_tasks = self._window_sizes * self._noisy.size
        self._native = core.Denoiser(
            self._data,
            self._changes,
            signals.width,
            0.0 if self._early_stop else controls.tol,
            controls.max_iter,
            self._working_sets,
            controls.workers,
        )

    def advance(self, steps: int, seconds: float) -> Progress:
        if self._native is None:
            self._collect_levels()
        elif not self._finished:
            self._summary = _Summary(*self._native.advance(seconds))
        return self.certify()

    def certify(self) -> Progress:
        summary = self._summary
        if not self._finished:
            state = State.running
        elif summary.unconverged:
            state = State.stalled
        else:
            state = State.converged if summary.gap <= self._controls.tol else State.stopped
        return state, summary.tasks, summary.products, math.inf, 0.0

    def _estimate(self) -> Array:
        x = self._signals.original.copy()
        if self._native is not None:
            self._native.blend_unfinished()
            with np.errstate(over="ignore", invalid="ignore"):
                x[self._noisy] += self._units * from_doubles(self._changes, self._signals.width)
        return require_finite(x, "estimate")

    def result(self, run: Run) -> Denoised:
        signals, summary = self._signals, self._summary
        if self._finished and summary.out_of_steps:
            run["status"] = Status.max_iter
        return Denoised(
            x=signals.restore(self._estimate()),
            sigma=signals.per_signal(self._sigma.copy()),
            gap=summary.gap if self._finished else math.inf,
            n_fits=summary.fits,
            n_unconverged=summary.unconverged,
            method="working-set"
            if self._working_sets and signals.original.shape[1] == 1
            else "fista",
            **run,
        )

    def complaint(self, result: Denoised, status: Status, controls: Controls) -> str | None:
        short = f"{result.n_unconverged} of {result.n_fits} fits"
        if status is Status.max_iter:
            return (
                f"{short} reached max_iter={controls.max_iter}; the blend allows for that, but "
                "raising max_iter may lower the error"
            )
        if status is Status.stalled:
            return (
                f"{short} stalled, since the noise or tol is near the rounding of y; the blend "
                "allows for that, and a larger sigma or tol avoids it"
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
        The relative gap to prove for each fit. By default a fit stops early, once its gap is small
        beside the noise, and the status is then ``stopped``, without a warning. More accuracy costs
        time and does not lower the error.
    max_iter : int, optional
        For each fit; 2000 by default.
    time_limit, callback, progress, n_threads
        As in `min_norm_batch`. A run that is cut short blends the window sizes it has finished.

    Returns
    -------
    Denoised
        `x`, the `sigma` used, and a summary of the fits. ``optimal`` means that every fit in the
        blend has proven `tol`, or 1e-4 by default; nothing is proven of the blend itself.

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
    signals = Signals(y, axis)
    one = signals.original[0]
    at_once = min(len(signals.original), controls.workers)
    require_memory(_ESTIMATES_IN_MEMORY * at_once * one.nbytes, f"denoising {one.size} samples")
    if sigma is None:
        chunks = signals.noise_chunks(controls.workers)
    else:
        chunks = iter([_given_levels(sigma, signals)])
    solver = _Denoising(
        signals, chunks, controls, early_stop=tol is None, working_sets=named is None
    )
    return drive(solver, controls)
