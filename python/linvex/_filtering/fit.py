"""`fit_filter`: the four adaptive filter estimators."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex import methods
from linvex._core import filtering as core
from linvex._filtering.signals import Signals
from linvex._result import Result, Status
from linvex._runtime.driver import Callback, Controls, Progress, Run, Solver, State, drive
from linvex._runtime.inputs import extremes, no_data_values, warn_ambiguous
from linvex._runtime.scaled import ScaledSolver, is_normal
from linvex._types import Array, from_doubles, to_doubles, unit_scale, width_of
from linvex._validation import as_array, as_choice, as_float, as_int, require_memory
from linvex.methods._base import Method, resolve_method
from linvex.prox._blockwise import Regulariser, as_regulariser

# A working set's factorisations cost the cube of its size; products are cheaper beyond this.
_BINS_BEFORE_HANDOVER = 128
_MOST_BINS = 400  # when it is asked for by name, and nothing can take over

# The default penalties were found by trial, since those of the paper's theorems often give the zero
# filter. In units of sqrt(m) sigma for uniform fit, and of sqrt(m) sigma^2 for least squares, where
# it follows the largest of m bins of noise.
_UNIFORM_PENALTY = 0.15
_LEAST_KAPPA, _KAPPA_PER_LOG = 4, 0.7
_TYPICAL_RADIUS = 8  # suits four complex tones

_DEFAULT_MAX_ITER = 50_000  # the paper's methods can need tens of thousands
_BYTES_PER_SAMPLE = 400  # a rough count of the vectors and transforms that a method holds
_NEAR_IDENTITY = 0.01  # in the l1 norm of the taps; such a filter leaves 99% of the noise
_PERFECT_FIT = 2e-6  # of the target's norm: twice the residual at which least squares stalls

# Beside data of order 1, a penalty above this or a radius below its inverse leaves only the zero
# filter, and would overflow in the methods.
_OVERWHELMING = 1e100
_LARGEST_PENALTY = 1e300  # a larger one is cut to this, which lowers the bound and so keeps it true
_LEAST_PENALTY = 1e-200  # the methods divide by it
_LEAST_TARGET = 1e-140  # its squares must not underflow


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FilterResult(Result):
    """A `Result` with the `filter`'s taps, and the `penalty`, `radius` and `sigma` in force."""

    filter: Array
    penalty: float | None
    radius: float | None
    sigma: float | None


@dataclass(frozen=True)
class _Problem:
    y: Array
    delay: int
    uniform: bool
    kind: Regulariser
    size: float
    sigma: float | None
    from_sigma: bool

    @property
    def m(self) -> int:
        return (self.y.size + 1) // 2

    @property
    def target(self) -> Array:
        return self.y[self.m - 1 - self.delay :][: self.m]

    @property
    def identity(self) -> Array:
        return np.eye(1, self.m, self.delay, self.y.dtype).ravel()

    def scaled_size(self, scale: float) -> float:
        """The radius of u, or the penalty, for the data times `scale`."""
        if self.kind is Regulariser.ball:
            return self.size / math.sqrt(self.m)
        penalty = self.size * scale * (1 if self.uniform else scale)
        if penalty < _LEAST_PENALTY and self.target.any():
            name = "sigma" if self.from_sigma else "penalty"
            raise ValueError(
                f"{name} is too small beside y for double precision; raise it, or pass 0"
            )
        return min(max(penalty, _LEAST_PENALTY), _LARGEST_PENALTY)

    def parameters(self) -> dict[str, Any]:
        is_ball = self.kind is Regulariser.ball
        sizes = (None, self.size) if is_ball else (self.size, None)
        return {"penalty": sizes[0], "radius": sizes[1], "sigma": self.sigma}

    def degeneracy(self, taps: Array) -> str | None:
        """What to change if the parameters forced a filter that does nothing useful."""
        if not taps.any() and self.target.any():
            outcome, loosen = "the zero filter, which removes the signal too", True
        elif self.m > 1 and np.abs(taps - self.identity).sum() < _NEAR_IDENTITY:
            outcome, loosen = "the identity filter, which removes no noise", False
        else:
            return None
        if self.kind is Regulariser.ball:
            change = "raise radius" if loosen else f"lower radius to well below {self.m}"
            return f"radius={self.size:g} gives {outcome}; {change}"
        name = "sigma" if self.from_sigma else "penalty"
        return f"penalty={self.size:g} gives {outcome}; {'lower' if loosen else 'raise'} {name}"


class _Identity(Solver[FilterResult]):
    """Nothing restrains the filter, so copying the input is a perfect fit."""

    def __init__(self, problem: _Problem) -> None:
        self._problem = problem

    def advance(self, steps: int, seconds: float) -> Progress:
        return self.certify()

    def certify(self) -> Progress:
        return State.converged, 0, 0, 0.0, 0.0

    def result(self, run: Run) -> FilterResult:
        problem = self._problem
        return FilterResult(
            x=problem.target.copy(),
            filter=problem.identity,
            dual=np.zeros(problem.m, complex),
            objective=0.0,
            lower_bound=0.0,
            residual_norm=0.0,
            method="closed-form",
            **problem.parameters(),
            **run,
        )

    def complaint(self, result: FilterResult, status: Status, controls: Controls) -> str | None:
        return self._problem.degeneracy(result.filter) if result.x.any() else None


class _Fitting(ScaledSolver[FilterResult]):
    def __init__(self, problem: _Problem, method: Method | None, tol: float) -> None:
        scale = unit_scale(problem.y)
        self._problem = problem
        self._scale = scale
        self._stages = _stages(method, problem.uniform)
        if problem.target.any() and scale / unit_scale(problem.target) < _LEAST_TARGET:
            raise ValueError(
                "the samples to estimate are too small beside the rest of y for double precision; "
                "trim y or change delay"
            )
        size = problem.scaled_size(scale)
        if size < 1 / _OVERWHELMING if problem.kind is Regulariser.ball else size > _OVERWHELMING:
            self._stages = [core.Stage("closed-form")]
        self._width = 2 if self._stages[0].l1_setup else width_of(problem.y)
        share = float(getattr(method, "early_stop", 0)) ** (1 if problem.uniform else 0.5)
        stop_at = share * scale * (problem.sigma or 0) / math.sqrt(width_of(problem.y))
        self._native = core.Solver(
            to_doubles(problem.y * scale, self._width),
            self._width,
            problem.delay,
            problem.uniform,
            problem.kind,
            size,
            tol,
            stop_at,
            self._stages,
        )
        super().__init__(self._native, (scale,) if problem.uniform else (scale, scale), "y")

    def result(self, run: Run) -> FilterResult:
        objective, lower_bound = self.costs()
        output, taps, dual, residual, stage = self._native.read()
        x = from_doubles(self.unscaled(output, self._scale, "filter's output"), self._width)
        taps = from_doubles(taps, self._width)
        if self._width != width_of(self._problem.y):
            x, taps = x.real.copy(), taps.real.copy()
        return FilterResult(
            x=x,
            filter=taps,
            dual=from_doubles(dual, 2),
            objective=objective,
            lower_bound=lower_bound,
            residual_norm=residual / self._scale,
            method=self._stages[stage].name,
            **self._problem.parameters(),
            **run,
        )

    def complaint(self, result: FilterResult, status: Status, controls: Controls) -> str | None:
        if status is Status.optimal:
            return self._problem.degeneracy(result.filter)
        size = float(np.linalg.norm(self._problem.target * self._scale))
        if status is Status.stalled and result.residual_norm * self._scale <= _PERFECT_FIT * size:
            return (
                "the filter fits the data to rounding, so the optimum is about 0 and no relative "
                "gap can be proven; if the data are noisy, lower radius or raise penalty"
            )
        return super().complaint(result, status, controls)


def _stages(method: Method | None, uniform: bool) -> list[core.Stage]:
    if method is None:
        return [
            core.Stage("working-set", most_bins=_BINS_BEFORE_HANDOVER),
            core.Stage("pdhg" if uniform else "fista"),
        ]
    if isinstance(method, methods.Fgm | methods.MirrorProx):
        return [core.Stage(method.name, l1_setup=method.setup == "l1")]
    if isinstance(method, methods.WorkingSet):
        return [core.Stage(method.name, most_bins=_MOST_BINS)]
    return [core.Stage(method.name, restart=getattr(method, "restart", True))]


def _default_penalty(sigma: float, m: int, uniform: bool, kind: Regulariser) -> float:
    kappa = max(_LEAST_KAPPA, _KAPPA_PER_LOG * math.log(m))
    penalty = math.sqrt(m) * sigma * (_UNIFORM_PENALTY if uniform else kappa * sigma)
    if kind is Regulariser.squared:  # the one that has the same slope at a typical filter
        penalty *= math.sqrt(m) / (2 * _TYPICAL_RADIUS)
    if sigma > 0 and not is_normal(penalty):
        raise ValueError(
            f"the default penalty for sigma={sigma:g} does not fit in double precision; "
            "rescale y and sigma"
        )
    return penalty


def fit_filter(
    y: ArrayLike,
    *,
    fit: str = "ls",
    radius: float | None = None,
    penalty: float | None = None,
    squared: bool = False,
    delay: int = 0,
    sigma: float | None = None,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> FilterResult:
    """Fit the filter that best reproduces a signal from itself, with a sparse spectrum.

    With m = n + 1 taps, F the unitary DFT, ``u = F filter`` and ``r = F (x - target)``, this
    minimises ``||r||_2^2 / 2`` or ``||r||_inf``, plus ``penalty * ||u||_1`` or subject to
    ``||u||_1 <= radius / sqrt(m)``. Here ``x = numpy.convolve(y, filter, "valid")`` and
    ``target = y[n - delay : 2 n + 1 - delay]``.

    Parameters
    ----------
    y : array_like, shape (2 n + 1,)
        Real or complex.
    fit : {"ls", "uf"}
        Least squares, or uniform fit.
    radius : float, optional
        About twice the number of complex tones is good; too small is far worse than too large.
    penalty : float, optional
        With neither `radius` nor `penalty`, it is chosen from `sigma`.
    squared : bool
        Squares the norm in the penalty.
    delay : int
        From 0, a causal filter, to n; ``n // 2`` is two-sided.
    sigma : float, optional
        The noise RMS, for the default penalty and early stopping; estimated when needed.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"working-set"``, ``"fista"`` or ``"fgm"`` for least squares, ``"pdhg"`` for
        uniform fit, and ``"mirror-prox"`` for uniform fit or least squares with a radius.
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`.

    Returns
    -------
    FilterResult
        A `Result` whose `x` estimates the target, with the taps in `filter`. `dual` is a vector
        over the m frequencies; the manual gives the lower bound's formula.

    Examples
    --------
    >>> import linvex as lx
    >>> result = lx.fit_filter(lx.datasets.random_tones(201, snr=4).y, radius=8)
    >>> print(result.status, result.filter.shape, round(result.objective, 2))
    optimal (101,) 2.64
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_DEFAULT_MAX_ITER
    )
    samples = as_array(y, "y", ndim=1)
    if np.isrealobj(samples) and (markers := no_data_values(extremes(samples))):
        warn_ambiguous(
            f"y holds {markers[0]:g}, which looks like a no-data value but is fitted as data",
            "fill such samples in first, as denoise does with observed=",
        )
    if samples.size % 2 == 0:
        raise ValueError(f"y must have an odd length 2 n + 1, got {samples.size}; drop a sample")
    require_memory(_BYTES_PER_SAMPLE * samples.size, f"a filter for {samples.size} samples")
    m = (samples.size + 1) // 2
    uniform = as_choice(fit, "fit", ("ls", "uf")) == "uf"
    delay = as_int(delay, "delay", at_most=m - 1)
    kind, size = as_regulariser(radius, penalty, squared)
    able = ["working-set", *(["pdhg"] if uniform else ["fista", "fgm"])]
    able += ["mirror-prox"] * (uniform or kind is Regulariser.ball)
    chosen = resolve_method(
        method, able, f"fit={fit!r} with a {'penalty' if radius is None else 'radius'}"
    )
    if sigma is not None:
        sigma = as_float(sigma, "sigma", at_least=0)
    elif size is None or getattr(chosen, "early_stop", False):
        sigma = float(Signals(samples, axis=-1).noise_levels(controls.workers)[0])
    from_sigma = size is None
    if size is None:
        size = _default_penalty(sigma or 0, m, uniform, kind)
    problem = _Problem(samples, delay, uniform, kind, size, sigma, from_sigma)
    if size >= m if kind is Regulariser.ball else size == 0:
        return drive(_Identity(problem), controls)
    return drive(_Fitting(problem, chosen, controls.tol), controls)
