"""The recovery problem of a polyhedral estimator, for many observations at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from linvex import _linalg
from linvex._complaints import Complaint, passed_on
from linvex._core import minimax as core
from linvex._driver import Controls, Progress, Run, Solver, State, shortfall
from linvex._minimax import forms
from linvex._minimax.forms import Forms
from linvex._result import Outcome, Status
from linvex._types import Array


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


class RecoveryBasis:
    """Coordinates in which the forms sum to the identity, and D' D is diagonal."""

    def __init__(self, D: Array, signals: Forms) -> None:
        signals = signals.reduced()[0]
        root = forms.root(signals.mix(np.ones(signals.count)))
        curvatures, vectors = _linalg.eigh(_linalg.gram(forms.divide(root, D.T).T))
        self.vectors = forms.divide(root, vectors, transpose=True)
        entries = signals.weights.tocoo()
        self.native = core.RecoveryModel(
            _linalg.matmul(D, self.vectors),
            signals.rows(self.vectors),
            np.maximum(curvatures, 0),
            entries.col.astype(np.int64),
            np.sqrt(entries.data),
            entries.row.astype(np.int64),
            signals.ranges,
        )


class RecoverySolver(Solver[Recovered]):
    def __init__(
        self,
        basis: RecoveryBasis,
        contrasts: Array,
        single: bool,
        to_estimates: Callable[[Array], Array],
        controls: Controls,
    ) -> None:
        count, n = len(contrasts), len(basis.vectors)
        chunk = min(max(2**26 // n**2, 8), 64)
        self.n_tasks, self._done = -(-count // chunk), 0
        self._basis, self._single, self._to_estimates, self._tol = (
            basis,
            single,
            to_estimates,
            controls.tol,
        )
        self._contrasts = np.ascontiguousarray(contrasts)
        self._x, self._residual = np.zeros((count, n)), np.abs(contrasts).max(axis=1)
        self._lower, self._iterations = np.zeros(count), np.zeros(count, np.int64)
        arrays = self._contrasts, self._x, self._residual, self._lower, self._iterations
        self._native = core.Recovery(
            basis.native, *arrays, chunk, controls.tol, controls.max_iter, controls.workers
        )

    def advance(self, steps: int, seconds: float) -> Progress:
        self._done = self._native.advance(seconds)
        return self.certify()

    def certify(self) -> Progress:
        state = State.converged if self._done == self.n_tasks else State.running
        return state, self._done, 4 * int(self._iterations.sum()), math.inf, 0.0

    def result(self, run: Run) -> Recovered:
        residual, lower = self._residual.copy(), np.minimum(self._lower, self._residual)
        if run["status"] is Status.optimal:
            if (lower > 1).any():
                run["status"] = Status.infeasible
            elif ((residual > 1) & (residual - lower > self._tol * residual)).any():
                run["status"] = Status.max_iter
        signals = _linalg.matmul(self._basis.vectors, self._x.T)
        rows = 0 if self._single else slice(None)
        return Recovered(
            x=self._to_estimates(signals).T[rows],
            signal=signals.T[rows],
            residual_norm=residual[rows],
            lower_bound=lower[rows],
            flagged=(lower > 1)[rows],
            **run,
        )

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
