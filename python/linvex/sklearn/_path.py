"""`lasso` in scikit-learn's terms: its alpha, l1_ratio, tol and max_iter."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from linvex._constrained.analysis.request import Request
from linvex._constrained.analysis.task import Goal
from linvex._constrained.model import DEFAULT_MAX_ITER
from linvex._constrained.path import Walk, path_results, top_penalty
from linvex._result import Result, Status
from linvex._runtime.driver import Controls
from linvex._runtime.threads import team_for
from linvex._types import Array
from linvex._validation import is_sparse
from linvex.sklearn._least_squares import least_squares
from linvex.sklearn._penalties import couples_targets, is_non_negative
from linvex.sklearn._samples import Design, Samples, scale_rows

# scikit-learn takes any tol from 0 up. Below the least, rounding hides the gap.
_LEAST_TOL, _LARGEST_TOL = 1e-12, 0.5
# Along a path: beyond this relative gap the held-out errors move by more than a hundredth.
_LOOSEST = 0.01
_WORTH_A_RESTART = 3  # times the tol in use
# Its iteration is a sweep over all features, and a step of ours may be one pivot. So its default
# stands for ours, while a handful of iterations still stop the fit early.
_DEFAULT_SWEEPS = 1000
_STEPS_PER_SWEEP = DEFAULT_MAX_ITER // _DEFAULT_SWEEPS


def _steps(sweeps: int) -> int:
    return min(sweeps * min(sweeps, _STEPS_PER_SWEEP), 2**62)


def _sweeps(steps: int) -> int:
    return math.ceil(max(math.sqrt(steps), steps / _STEPS_PER_SWEEP))


class Settings(NamedTuple):
    norm: Any
    tol: float
    fit_intercept: bool
    max_iter: int = _DEFAULT_SWEEPS
    n_threads: int | None = None
    positive: bool = False


class Fit(NamedTuple):
    """At one alpha. The lists have an entry for each problem: one, or one for each target."""

    coef: Array  # of shape (n_features,) or (n_features, n_targets)
    squared_error: float  # the weighted mean over the samples
    gaps: list[float]  # in the units of scikit-learn's objective
    n_iter: list[int]
    shortfall: str | None  # set if a gap exceeds what scikit-learn's tol allows


class Penalised:
    """The problems on one training set."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        X, y, weights = samples.counted()
        weights = weights / weights.max()
        self._scales, self._total = np.sqrt(weights), float(weights.sum())
        self._settings = settings
        self._tol = min(max(settings.tol, _LEAST_TOL), _LARGEST_TOL)
        self._is_split = y.ndim == 2 and not couples_targets(settings.norm, X.shape[1])
        self.design = Design(X, y, self._scales, fit_intercept=settings.fit_intercept)
        bounds = (0, None) if settings.positive else None
        self._request = Request(self.design.A, settings.norm, bounds, False, "auto")

    def largest_alpha(self) -> float:
        """From here on the Lasso's penalised coefficients are all zero."""
        targets = self.design.b.T if self._is_split else [self.design.b]
        problems = (self._request.prepare(b, Goal()) for b in targets)
        controls = self._controls(self._tol)
        return max(top_penalty(*problem, 0.0, controls) for problem in problems) / self._total

    def residual(self, coef: Array) -> Array:
        return scale_rows(1 / self._scales, self.design.b - self.design.A @ coef)

    def solve(self, alpha: float, l1_ratio: float = 1.0, start: Array | None = None) -> Fit:
        with team_for(self.design.matrix, self._settings.n_threads):
            return next(self.path(np.array([alpha]), l1_ratio, start))

    def path(
        self, alphas: Array, l1_ratio: float = 1.0, start: Array | None = None
    ) -> Iterator[Fit]:
        """The fits for descending alphas, each solved when it is asked for."""
        b = self.design.b
        if not self._is_split:
            return self._path(b, alphas, l1_ratio, start)
        paths = [
            self._path(b[:, k], alphas, l1_ratio, None if start is None else start[:, k])
            for k in range(b.shape[1])
        ]
        return map(_joined, zip(*paths, strict=True))

    def _path(self, b: Array, alphas: Array, l1_ratio: float, start: Array | None) -> Iterator[Fit]:
        allowed = self._tol * float(np.vdot(b, b)) / self._total
        positive = alphas[alphas > 0]
        levels = self._total * positive
        results = self._results(b, l1_ratio * levels, (1 - l1_ratio) * levels, start)
        for alpha, result in zip(positive, results, strict=True):
            gap, shortfall = (result.objective - result.lower_bound) / self._total, None
            if result.status is not Status.optimal and not gap <= allowed:
                remedy = "max_iter or tol" if result.status is Status.max_iter else "tol"
                shortfall = (
                    f"the fit at alpha={alpha:.3g} did not converge: its duality gap is {gap:.2g}, "
                    f"and tol allows {allowed:.2g}; raise {remedy}, or standardise the features"
                )
            squared_error = result.residual_norm**2 / self._total
            yield Fit(result.x, squared_error, [gap], [_sweeps(result.n_iter)], shortfall)
        for _ in range(alphas.size - positive.size):
            yield self._unpenalised(b)

    def _results(
        self, b: Array, penalties: Array, ridges: Array, start: Array | None
    ) -> Iterator[Result]:
        """`lasso_path`, one result at a time and without its warning.

        The gap allowed is `tol` times the cost of x = 0, half of scikit-learn's, so the relative
        one may grow as the cost falls. That takes a new solver, which a tall problem cannot afford:
        it would form its Gram matrix again.
        """
        route, target = self._request.prepare(b, Goal(ridge=ridges.max(initial=0)))
        goals = [Goal(None, 2, *pair) for pair in np.c_[penalties, ridges].tolist()]
        allowed, tol, done = self._tol * float(np.vdot(b, b)) / 2, self._tol, 0
        m, n = self.design.A.shape
        may_loosen = n > m or is_sparse(self.design.matrix)
        while done < len(goals):
            walk = Walk(self._controls(tol))
            for result in path_results(walk, route, target, goals[done:], tol, start):
                done, start = done + 1, result.x
                yield result
                looser = min(allowed / result.objective, _LOOSEST) if result.objective else tol
                if may_loosen and looser >= _WORTH_A_RESTART * tol:
                    tol = looser
                    break

    def _controls(self, tol: float) -> Controls:
        return Controls(
            tol,
            max_iter=None,
            time_limit=None,
            callback=None,
            progress=False,
            n_threads=self._settings.n_threads,
            default_max_iter=_steps(self._settings.max_iter),
        )

    def _unpenalised(self, b: Array) -> Fit:
        nonneg = self._settings.positive or is_non_negative(self._settings.norm)
        columns = [least_squares(self.design, t, nonneg=nonneg) for t in b.reshape(len(b), -1).T]
        coef = np.column_stack(columns).reshape(-1, *b.shape[1:])
        fitted = self.design.A @ coef
        residual = b - fitted
        gap = abs(float(np.vdot(residual, fitted)))  # the cost less the dual value of the residual
        squared_error = float(np.vdot(residual, residual))
        return Fit(coef, squared_error / self._total, [gap / self._total], [1], None)


def _joined(fits: tuple[Fit, ...]) -> Fit:
    return Fit(
        np.column_stack([fit.coef for fit in fits]),
        sum(fit.squared_error for fit in fits),
        [gap for fit in fits for gap in fit.gaps],
        [count for fit in fits for count in fit.n_iter],
        next((fit.shortfall for fit in fits if fit.shortfall), None),
    )
