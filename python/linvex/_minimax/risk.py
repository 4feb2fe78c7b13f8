"""The bound on the error of a given dense contrast H, which leaves the bias matrix M = B - H'A.

For a loss of one form, the mean squared error is the squared bias plus the variance, and the
largest bias is a design that observes nothing and wants M x. For other losses it is the bound (6)
of Bekri, Juditsky and Nemirovski: a design on the pair of signal and noise, which observes the
noise and wants the error.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from linvex._core import design as core
from linvex._core import ledger
from linvex._minimax import forms
from linvex._minimax.dense_parts import DenseParts, offset_of
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.model import Dense, Goal
from linvex._minimax.noise import Noise
from linvex._minimax.solver.design_solver import DesignSolver, required
from linvex._minimax.vectors import length
from linvex._runtime import linalg
from linvex._runtime.driver import Progress, PythonSolver, ResultT, Run, State
from linvex._runtime.threads import limit_blas
from linvex._types import Array
from linvex.methods import Method

# The set of pairs must be bounded. A ball of this many times the noise's mean energy binds nothing.
_ROOM_FOR_NOISE = 4.0
_INNER_SHARE = 0.5  # of the tolerance; the rest is left for rounding


def wiener_contrast(data: Dense, root: Array) -> Array:
    """The H of least mean squared error, for signals of covariance root' root."""
    with np.errstate(all="ignore"):
        seen = linalg.matmul(data.A, root.T) / data.sigma
        if not np.isfinite(seen).all():
            raise ValueError("A x over sigma does not fit in double precision; rescale them")
        left, values, right = linalg.svd(seen)
        values[values < forms.ROUNDING * values[0]] = 0
        gains = 1 / (values + 1 / values) / data.sigma
    wanted = forms.times(data.B, linalg.matmul(right[: values.size], root).T)
    return linalg.matmul(left * gains, wanted.T)


class RiskSolver(PythonSolver[ResultT]):
    """`H` and `A` have the real rows of the caller's observation."""

    def __init__(
        self,
        H: Array,
        A: Array,
        data: Dense,
        noise: Noise,
        options: tuple[Method | None, float],
        finish: Callable[[dict[str, Any], Run], ResultT],
    ) -> None:
        method, self._tol = options
        self._H, self._data, self._noise, self._finish = H, data, noise, finish
        self._offset = offset_of(H, A, data.B, data.centre)
        with np.errstate(all="ignore"), limit_blas.within_quota():
            inner = self._design_for(A)
        self._inner = DesignSolver(inner, Goal(), method, _INNER_SHARE * self._tol, lambda *_: None)
        self._ledger = ledger.Ledger(self._tol, None, None, 0.0)
        self._enter(self._inner.audited())

    def _design_for(self, A: Array) -> Dense:
        """Also sets what its bounds leave out: the rounding of M, and perhaps the noise."""
        H, data = self._H, self._data
        signals, loss = data.signals.native.reduced(), data.loss.native.reduced()
        missed = forms.add_to(-linalg.matmul(H.T, A), data.B)
        responses, loss_root = self._noise.responses(H), loss.root(loss.balanced())
        reach = forms.reach(signals.root(signals.balanced()))
        self._rounding = core.product_rounding(
            A, H, reach if data.centre is None else reach + data.centre**2, forms.reach(loss_root)
        )
        if not np.isfinite(length(missed) + length(responses) + self._rounding):
            raise ValueError("the risk of contrast does not fit in double precision; rescale it")
        if loss.count == 1:
            self._deviation = length(forms.divide(loss_root, responses.T))
            return Dense(np.zeros((1, A.shape[1])), missed, data.signals, data.loss, 1.0)
        self._deviation = 0.0
        responses = linalg.qr(responses, "r")
        rank = len(responses)
        ball = Ellitope.from_diagonals(np.full((1, rank), 1 / (_ROOM_FOR_NOISE * rank)))
        pairs = data.signals.beside(ball._forms)
        sensor, errors = (
            np.eye(rank, A.shape[1] + rank, A.shape[1]),
            np.hstack([missed, responses.T]),
        )
        return Dense(sensor, errors, pairs, data.loss, 1.0)

    def _bounds(self, progress: Progress) -> tuple[float, float]:
        upper = math.hypot(progress[3] + self._rounding, self._deviation)
        lower = math.hypot(max(progress[4] - self._rounding, 0), self._deviation)
        doubt = forms.ROUNDING * math.sqrt(self._H.size)  # of the sum of squares
        return upper * (1 + doubt), lower * (1 - doubt - 2 * core.uncertainty(self._data.condition))

    def _enter(self, audited: Progress) -> None:
        upper, lower = self._bounds(audited)
        self._ledger.enter_point(self._inner.designed(), upper)
        self._ledger.enter_witness(None, lower)
        self._ledger.audit(self._inner.auditor)  # nothing waits for it: this gives the verdict

    def step(self) -> None:
        self._inner.step()
        progress = self._inner.progress()
        upper, lower = self._bounds(progress)
        if progress[0] != State.running or upper - lower <= self._tol * upper:
            self.certify()

    def certify(self) -> Progress:
        self._enter(self._inner.certify())
        return self.progress()

    def audited(self) -> Progress:
        self._enter(self._inner.audited())
        return self.progress()

    def progress(self) -> Progress:
        inner_state, _, n_products, *_ = self._inner.progress()
        state, (_, upper, _, lower) = self._ledger.progress()[0], self._ledger.read()
        if state == State.running and inner_state != State.running:
            state = State.refuted if inner_state == State.refuted else State.stalled
        return state, self.n_iter, n_products, upper, lower

    def result(self, run: Run) -> ResultT:
        designed, risk, _, lower = self._ledger.read()
        task, point = required(designed)[:2]
        lam, mu, factor = self._certificate(*task.multipliers(point), risk)
        fields = {"risk_bound": risk, "lower_bound": lower, "method": self._inner.name}
        parts = {"_parts": DenseParts(self._H, factor), "_offset": self._offset}
        return self._finish(fields | parts | {"_lam": lam, "_mu": mu}, run)

    def _certificate(self, lam: Array, mu: Array, risk: float) -> tuple[Array, Array, Array]:
        """lam, mu and the factor of Theta = H inv(Lam) H', so that each side costs the risk."""
        signals, loss = self._data.signals.native, self._data.loss.native
        mu = mu[: signals.count]
        if risk == 0:
            return lam, mu, self._H[:, :0]
        if not lam.any():  # there is no bias
            lam, mu = np.ones(lam.size), 0 * mu
        balance = risk / loss.support(lam)
        lam, mu = lam * balance, mu / balance
        factor = forms.divide(loss.root(lam), self._H.T).T
        left_over = max(risk - length(self._noise.responses(factor)) ** 2, 0)
        if not mu.any():
            return lam, np.ones(mu.size) * (left_over / signals.support(np.ones(mu.size))), factor
        return lam, mu * max(left_over / signals.support(mu), 1), factor
