"""The recovery problem of a polyhedral estimator, for many observations at once."""

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linvex._core import minimax as core
from linvex._minimax import forms
from linvex._minimax.forms import EPSILON, ROUNDING, Forms
from linvex._minimax.vectors import length
from linvex._result import Outcome, Status
from linvex._runtime import linalg
from linvex._runtime.complaints import Complaint, passed_on
from linvex._runtime.driver import Controls, Progress, Run, Solver, State, shortfall
from linvex._types import Array

# Up to this norm of D, the eigenvalues of D' D are right to well under the penalties of ADMM.
_LARGEST_NORM_TO_SQUARE = 1e4
# A residual that rounding moves by this much cannot be told from the 1 that gives the guarantee.
_HOPELESS_ROUNDING = 0.25
# Observations step together in chunks: wide enough for BLAS, and short enough to interrupt.
_STEP_WORK, _SMALLEST_CHUNK, _LARGEST_CHUNK = 2**26, 8, 64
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


class RecoveryBasis:
    """Coordinates in which the forms sum to the identity, and D' D is diagonal."""

    def __init__(self, D: Array, signals: Forms) -> None:
        self.D, signals = D, signals
        try:
            root = signals.native.root(np.ones(signals.count))
            vectors, image, curvatures = _principal_axes(forms.finite(forms.divide(root, D.T).T))
        except np.linalg.LinAlgError:
            raise ValueError("signals is too close to unbounded for double precision") from None
        self.vectors = forms.divide(root, vectors, transpose=True)
        self._signals = signals
        self._ridge = linalg.matmul(
            self.vectors / (curvatures + len(D) / core.FIRST_PENALTY), image.T
        )
        # Errors in D x, for x in the set; a typical x has entries of about the roots of `reach`.
        terms = np.linalg.norm(D * np.sqrt(forms.reach(root)), axis=1)
        self.rounding = ROUNDING * float(terms.max())
        entries = signals.weights.tocoo()
        self.native = core.RecoveryModel(
            image,
            np.vstack([self.vectors]*signals.diagonal+[signals.factor@self.vectors]),
            curvatures,
            entries.col.astype(np.int64),
            np.sqrt(entries.data),
            entries.row.astype(np.int64),
            signals.ranges,
        )

    def first_step(self, contrasts: Array) -> Array:
        """The method's first signals, in columns: a ridge estimate, scaled into the set."""
        signals = linalg.matmul(self._ridge, contrasts.T)
        signals /= np.sqrt(np.maximum(self._signals.squared_gauges(signals), 1))
        return signals

    def residuals(self, contrasts: Array, signals: Array) -> Array:
        misfits = linalg.matmul(self.D, signals)
        misfits -= contrasts.T
        return np.asarray(np.abs(misfits, out=misfits).max(axis=0))


class Request(NamedTuple):
    """Contrasts less those of the set's centre, a row for each observation; and the way back."""

    contrasts: Array
    offset: Array | None  # what the centre has added to them
    single: bool
    centre: Array | None
    to_estimates: Callable[[Array], Array]


class RecoverySolver(Solver[Recovered]):
    """A task is a chunk of rows. A method keeps `_x` in its own coordinates."""

    def __init__(self, request: Request, n: int, chunk: int, controls: Controls) -> None:
        self._request, self._chunk, self._controls = request, chunk, controls
        self._contrasts = contrasts = np.ascontiguousarray(request.contrasts)
        count = len(contrasts)
        self.n_tasks, self._done = -(-count // chunk), 0
        self._x, self._residual = np.zeros((count, n)), np.abs(contrasts).max(axis=1)
        self._lower, self._iterations = np.zeros(count), np.zeros(count, np.int64)
        self._rounding = ROUNDING * np.linalg.norm(contrasts, axis=1)
        if request.offset is not None:
            self._rounding += ROUNDING * length(request.offset)

    @abc.abstractmethod
    def _signals(self) -> tuple[Array, Array]:
        """New arrays of the signals less the centre, and of their residuals."""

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
        return Recovered(
            x=request.to_estimates(signals)[rows],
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
    """`basis` is called once. That may be cubic work: under a time limit a step does it."""

    def __init__(
        self, basis: Callable[[], RecoveryBasis], n: int, request: Request, controls: Controls
    ) -> None:
        chunk = min(max(_STEP_WORK // n**2, _SMALLEST_CHUNK), _LARGEST_CHUNK)
        super().__init__(request, n, chunk, controls)
        self._make_basis = basis
        self._native: core.Recovery | None = None
        self._first: Array | None = None
        if controls.deadline == math.inf:
            self._begin()  # here BLAS still has all its threads

    def _begin(self) -> None:
        """The first step is one product, and settles most observations."""
        basis, controls = self._make_basis(), self._controls
        with np.errstate(all="ignore"):
            first = basis.first_step(self._contrasts)
            residual = basis.residuals(self._contrasts, first)
        self._rounding += basis.rounding
        settled = (residual < self._residual) & (residual + self._rounding <= 1)
        settled &= controls.max_iter > 0
        self._residual[settled], self._iterations[settled] = residual[settled], 1
        self._basis, self._first, self._open = basis, first.T, np.flatnonzero(~settled)
        if self._open.size:
            inputs = basis.native, self._contrasts, self._rounding
            outputs = self._x, self._residual, self._lower, self._iterations
            self._native = core.Recovery(
                *inputs, *outputs, self._chunk, controls.tol, controls.max_iter, controls.workers
            )

    def advance(self, steps: int, seconds: float) -> Progress:
        if self._first is None:
            self._begin()
        self._done = self._native.advance(seconds) if self._native else self.n_tasks or 0
        return self.certify()

    def _signals(self) -> tuple[Array, Array]:
        residual = self._residual.copy()
        if self._first is None:
            return self._x.copy(), residual
        signals, rows = self._first.copy(), self._open
        if rows.size:
            # The method's residuals, which are in its own basis, give way to those of the signals.
            found = linalg.matmul(self._basis.vectors, self._x[rows].T)
            signals[rows] = found.T
            residual[rows] = self._basis.residuals(self._contrasts[rows], found)
        return signals, residual
