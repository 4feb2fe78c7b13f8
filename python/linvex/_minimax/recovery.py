"""The recovery problem of a polyhedral estimator, for many observations at once."""

import abc
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linvex._core import minimax as core
from linvex._minimax import forms
from linvex._minimax.dense_parts import DenseParts
from linvex._minimax.forms import EPSILON, ROUNDING, Forms
from linvex._result import Outcome, Status
from linvex._runtime import linalg
from linvex._runtime.complaints import Complaint, passed_on
from linvex._runtime.driver import Controls, Progress, Run, Solver, State, shortfall
from linvex._runtime.threads import limit_blas
from linvex._types import Array

# Up to this norm of D, the eigenvalues of D' D are right to well under the penalties of ADMM.
_LARGEST_NORM_TO_SQUARE = 1e4
# A residual that rounding moves by this much cannot be told from the 1 that gives the guarantee.
_HOPELESS_ROUNDING = 0.25
# Observations step together in chunks: wide enough for fast products, short enough to interrupt.
_STEP_WORK, _SMALLEST_CHUNK, _LARGEST_CHUNK = 2**26, 8, 64
_LARGEST_CONTRAST = 1e100  # recovery forms squares of these, times its penalties
_PRODUCTS_PER_STEP = 4  # by D and by the rows of the forms, and by their transposes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recovered(Outcome):
    """Polyhedral estimates, with one entry or row for each observation.

    Attributes
    ----------
    x : ndarray
        The estimates of B x.
    signal : ndarray
        The signals behind them, always inside the set.
    residual_norm : ndarray
        Their ``max(abs(H' (observation - A x)))``. Up to 1 it has the full guarantee; at ``1 + t``
        the risk bound grows by the factor ``1 + t / 2``.
    lower_bound : ndarray
        A bound on the least residual of any signal.
    flagged : ndarray of bool
        Where that bound exceeds 1: the noise was unusually large, or the model is wrong.
    status : Status
        ``infeasible`` if any observation is flagged.
    """

    x: Array
    signal: Array
    residual_norm: Array
    lower_bound: Array
    flagged: Array

    def __repr__(self) -> str:
        return (
            f"Recovered(status='{self.status}', flagged={self.flagged.sum()}/{self.flagged.size})"
        )


def _principal_axes(D: Array) -> tuple[Array, Array, Array]:
    """An orthogonal V such that D V has orthogonal columns; D V; and their squared lengths."""
    if forms.energy(D) < _LARGEST_NORM_TO_SQUARE**2 * min(D.shape):
        curvatures, vectors = linalg.eigh(linalg.gram(D))
        return vectors, linalg.matmul(D, vectors), np.maximum(curvatures, 0)
    left, values, right = linalg.svd(D)
    values[values < EPSILON * values[0]] = 0
    missing = len(right) - values.size
    return right.T, np.pad(left * values, ((0, 0), (0, missing))), np.pad(values**2, (0, missing))


class FirstStep(NamedTuple):
    """A row for each observation. Those that are `open` have zero signals, and their contrasts."""

    signals: Array
    contrasts: Array
    residuals: Array
    roundings: Array
    open: Array

    @property
    def is_final(self) -> bool:
        """Whether the method would have nothing to add, nor to object to."""
        return not self.open.size and self.roundings.max(initial=0) <= _HOPELESS_ROUNDING


class RecoveryBasis:
    """Coordinates in which the forms sum to the identity, and D' D = A' H H' A is diagonal.

    `rounding` is what the centre of the set adds to that of a residual.
    """

    def __init__(
        self, parts: DenseParts, signals: Forms, centre: Array | None, rounding: float
    ) -> None:
        assert parts.A is not None
        self.D = D = linalg.matmul(parts.H.T, parts.A)
        self._signals = reduced = signals.native.reduced()
        with limit_blas.within_quota(), np.errstate(all="ignore"):
            try:
                root = reduced.root(np.ones(reduced.count))
                vectors, *self._axes = _principal_axes(forms.finite(forms.divide(root, D.T).T))
            except np.linalg.LinAlgError:
                raise ValueError("signals is too close to unbounded for double precision") from None
            self.vectors, (image, curvatures) = (
                forms.divide(root, vectors, transpose=True),
                self._axes,
            )
            shrunk = self.vectors / (curvatures + len(D) / core.FIRST_PENALTY)
            # Errors in D x, for x in the set, whose entries are about the roots of `reach`.
            terms = np.linalg.norm(D * np.sqrt(forms.reach(root)), axis=1)
            rounding += ROUNDING * float(terms.max())
            seen = np.empty(0) if centre is None else linalg.matmul(parts.A, centre[:, None])[:, 0]
            ridge = linalg.matmul(shrunk, image.T)
            self._start = core.RidgeStart(parts.H, D, ridge, reduced, seen, rounding)

    def first_step(self, observations: Array, *, exact: bool, workers: int) -> FirstStep:
        """Unless `exact`, a settled observation may get only a bound for its residual."""
        return FirstStep(*self._start(observations, exact, workers))

    @functools.cached_property
    def model(self) -> core.RecoveryModel:
        """For the observations that the first step leaves open."""
        image, curvatures = self._axes
        with limit_blas.within_quota():
            return core.RecoveryModel(image, self._signals.in_basis(self.vectors), curvatures)


class Request(NamedTuple):
    """The way back from signals less the centre of the set."""

    single: bool
    centre: Array | None
    rounding: float  # what the centre adds to that of a residual
    to_estimates: Callable[[Array], Array]  # which may return its argument
    only_x: bool  # whether nobody will see the rest of the result


class RecoverySolver(Solver[Recovered]):
    """A task is a chunk of rows. It starts from these residuals, and their roundings."""

    def __init__(
        self, request: Request, residual: Array, rounding: Array, chunk: int, controls: Controls
    ) -> None:
        largest, count = residual.max(initial=0), residual.size
        if not largest < math.inf:
            raise ValueError("observations are too large for double precision; rescale them")
        if largest > _LARGEST_CONTRAST:
            raise ValueError("observations must be within 1e100 times sigma, for double precision")
        self._request, self._chunk, self._controls = request, chunk, controls
        self.n_tasks, self._done = -(-count // chunk), 0
        self._residual, self._rounding = residual, rounding
        self._lower, self._iterations = np.zeros(count), np.zeros(count, np.int64)

    @abc.abstractmethod
    def _signals(self) -> tuple[Array, Array]:
        """The signals less the centre, and their residuals, in arrays that a result may keep."""

    def certify(self) -> Progress:
        state = State.converged if self._done == self.n_tasks else State.running
        return state, self._done, _PRODUCTS_PER_STEP * int(self._iterations.sum()), math.inf, 0.0

    def result(self, run: Run) -> Recovered:
        request, (signals, residual) = self._request, self._signals()
        if request.centre is not None:
            signals += request.centre
        states = core.verdicts(residual, self._lower, self._controls.tol)
        reached = np.maximum(residual - self._rounding, 0)  # no bound may pass the true residual
        lower = np.where(states == State.refuted, 0, np.minimum(self._lower, reached))
        if run["status"] is Status.optimal:
            if ((self._rounding > _HOPELESS_ROUNDING) & (lower <= 1)).any():
                raise ValueError(
                    "sigma is too small beside the observations for double precision: their "
                    "rounding exceeds the noise; design the estimator with a larger sigma"
                )
            run["status"] = self._status(states, lower)
        rows = 0 if request.single else slice(None)
        x = request.to_estimates(signals)
        return Recovered(
            x=(x.copy() if x is signals and not request.only_x else x)[rows],
            signal=signals[rows],
            residual_norm=residual[rows],
            lower_bound=lower[rows],
            flagged=(lower > 1)[rows],
            **run,
        )

    def _status(self, states: Array, lower: Array) -> Status:
        if (lower > 1).any():
            return Status.infeasible
        if (states == State.converged).all():
            return Status.optimal
        longest = self._iterations[states != State.converged].max()
        return Status.max_iter if longest >= self._controls.max_iter else Status.stalled

    def complaint(self, result: Recovered, status: Status, controls: Controls) -> str | None:
        if status is Status.infeasible:
            rows = np.flatnonzero(result.flagged)
            wording = "{count} of {total} observations (the first is row {row}) "
            cause = (
                "contradict the model, so the risk bound does not cover them; check sigma and "
                "the set of signals"
            )
            size = result.flagged.size
            return passed_on(Complaint(cause, wording, rows.size, size, int(rows[0])))
        if status in (Status.optimal, Status.stopped):
            return None
        open_rows = self._residual > 1
        gaps = 1 - self._lower[open_rows] / self._residual[open_rows]
        return passed_on(shortfall(status, float(gaps.max(initial=0)), controls))


class DenseRecovery(RecoverySolver):
    """Goes on from a first step, or has `begin` take one.

    That and `basis` may be cubic work, so under a time limit a step does it.
    """

    def __init__(
        self,
        basis: Callable[[], RecoveryBasis],
        first: FirstStep,
        begin: Callable[[], FirstStep] | None,
        request: Request,
        controls: Controls,
    ) -> None:
        n = first.signals.shape[1]
        chunk = min(max(_STEP_WORK // n**2, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        super().__init__(request, first.residuals, first.roundings, chunk, controls)
        self._basis, self._begin = basis, begin
        self._native: core.Recovery | None = None
        self._take(first)

    def _take(self, first: FirstStep) -> None:
        self._first, self._residual, self._rounding = first, first.residuals, first.roundings
        self._iterations[:] = 1
        self._iterations[first.open] = 0

    def advance(self, steps: int, seconds: float) -> Progress:
        left = 0
        if self._controls.max_iter > 0:
            if self._begin is not None:
                self._take(self._begin())
                self._begin = None
            if self._first.open.size:
                left = self._advance_open_rows(seconds)
        self._done = (self.n_tasks or 0) - left
        return self.certify()

    def _advance_open_rows(self, seconds: float) -> int:
        """Returns the number of their chunks that are not finished."""
        first, controls = self._first, self._controls
        rows, own = first.open, (self._residual, self._lower, self._iterations)
        if self._native is None:
            self._inputs = self._basis().model, first.contrasts[rows], self._rounding[rows]
            self._outputs = first.signals[rows], own[0][rows], own[1][rows], own[2][rows]
            (model, contrasts, rounding), (x, residual, lower, steps) = self._inputs, self._outputs
            limits = self._chunk, controls.tol, controls.max_iter, controls.workers
            self._native = core.Recovery(
                model, contrasts, rounding, x, residual, lower, steps, *limits
            )
        try:
            return -(-rows.size // self._chunk) - self._native.advance(seconds)
        finally:
            for values, found in zip(own, self._outputs[1:], strict=True):
                values[rows] = found

    def _signals(self) -> tuple[Array, Array]:
        signals, residual, rows = self._first.signals, self._residual.copy(), self._first.open
        if self._controls.callback is not None:
            signals = signals.copy()
        if self._native is not None:
            # The method's residuals, which are in its own basis, give way to those of the signals.
            found = linalg.matmul(self._basis().vectors, self._outputs[0].T)
            signals[rows] = found.T
            misfits = linalg.matmul(self._basis().D, found) - self._inputs[1].T
            residual[rows] = np.abs(misfits).max(axis=0)
        return signals, residual


def untouched(contrasts: Array, n: int, rounding: float) -> FirstStep:
    """What holds before the first step."""
    with np.errstate(over="ignore"):
        roundings = ROUNDING * np.linalg.norm(contrasts, axis=1) + rounding
    signals, rows = np.zeros((len(contrasts), n)), np.arange(len(contrasts))
    return FirstStep(signals, contrasts, np.abs(contrasts).max(axis=1), roundings, rows)
