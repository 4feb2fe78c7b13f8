"""Runs CTL and barrier Newton on a design, and checks their answer against its data."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from linvex import _linalg
from linvex._driver import Progress, PythonSolver, ResultT, Run, State
from linvex._minimax import forms
from linvex._minimax.barrier_newton import BarrierNewton
from linvex._minimax.level_method import Domain, Frame, Piece, TruncatedLevel
from linvex._minimax.reduced import Design, Point, Reduced
from linvex._result import relative_gap
from linvex._types import Array
from linvex.methods import Ctl, Method

# Below this gap a singular A needs a delta so small that rounding may win, so the problem is first
# solved to this gap, and its bounds are kept.
_SAFE_GAP = 2e-6
_SMALLEST_FOR_CTL = 400


class Feasible(NamedTuple):
    """A checked point of the design problem, with Theta = factor @ factor.T."""

    lam: Array
    mu: Array
    factor: Array
    risk: float


def checked(design: Design, lam: Array, mu: Array, factor: Array) -> Feasible | None:
    """The best feasible rescaling of any positive multipliers, found from the data alone."""
    A, B, signals, loss = design
    cover = forms.add_to(_linalg.gram(_linalg.matmul(factor.T, A)), signals.mix(mu))
    root = _linalg.cholesky(cover, overwrite=True)
    if root is None:
        return None
    gain = forms.as_matrix(forms.divide(forms.root(loss.mix(lam)), B))
    left = _linalg.solve_lower(root, gain.T)
    squared_norm = _linalg.eigenvalues(
        _linalg.gram(left if left.shape[1] <= len(left) else left.T)
    )[-1]
    lam = lam * (squared_norm * (1 + 1e-12))
    paid = forms.support_function(loss.ranges).value(lam)
    spent = forms.support_function(signals.ranges).value(mu) + float(
        np.einsum("ij,ij->", factor, factor)
    )
    balance = math.sqrt(spent / paid)
    return Feasible(lam * balance, mu / balance, factor / math.sqrt(balance), 2 * paid * balance)


class _Eigenvalues:
    """Phi as CTL sees it: the paper's oracle with a hinge for each of the largest eigenvalues."""

    def __init__(self, reduced: Reduced, hinges: int, tol: float) -> None:
        self._reduced, self._own, self.psi = reduced, hinges - 1, reduced.psi
        floor = np.zeros(reduced.weights.shape[0])
        floor[: reduced.n_lam] = reduced.lam0[: reduced.n_lam] * min(tol, 1) / 20
        self.domain = Domain(floor)

    def query(self, y: Array) -> tuple[float, Piece]:
        point = self._reduced.evaluate(y, at_least=max(self._own, 1))
        first, pooled = max(point.theta.size - self._own, 0), (point.theta > 0).astype(float)
        self._reduced.offer_cut(float(point.b @ pooled), np.einsum("ij,j->i", point.d, pooled))
        pooled[first:] = 0
        offsets = np.append(point.b[first:], point.b @ pooled)
        slopes = np.vstack([point.d[:, first:].T, np.einsum("ij,j->i", point.d, pooled)])
        return point.value, Piece(0.0, np.zeros(y.size), offsets, -slopes)

    def offer_cut(self, offset: float, slope: Array) -> None:
        self._reduced.offer_cut(offset, -slope)

    def lower_bound(self) -> float:
        return self._reduced.to_value(self._reduced.lower)

    def frame(self, best: float) -> Frame:
        return Frame(0.0, best, best, min(1.0, abs(self._reduced.gap)))


class _Stepper(Protocol):
    def step(self) -> bool: ...


class DesignSolver(PythonSolver[ResultT]):
    """Bounds are reported times `unit`. `finish` makes the result from a point and a bound."""

    def __init__(
        self,
        design: Design,
        method: Method | None,
        tol: float,
        unit: float,
        finish: Callable[[Feasible, float, str, Run], ResultT],
    ) -> None:
        self._design, self._options, self._tol, self._unit, self._finish = (
            design,
            method,
            tol,
            unit,
            finish,
        )
        self._goal = (1 - tol) ** -2 - 1
        self._answer: Feasible | None = None
        self._checked: Point | None = None
        self._lower, self._decompositions, self._stalled = 0.0, 0, False
        if not design.B.any():
            self._answer = Feasible(
                np.zeros(design.loss.count), np.zeros(design.signals.count), design.A[:, :0], 0.0
            )
            self.name = "closed-form"
        else:
            self._attempt(max(self._goal, _SAFE_GAP), None)

    def _attempt(self, goal: float, start: Array | None) -> None:
        self._aim, self._idle, self._least_gap = goal, 0, math.inf
        self._reduced = reduced = Reduced(self._design, min(goal, 0.1) / 4, start)
        large = self._design.signals.n >= _SMALLEST_FOR_CTL and start is None
        if isinstance(self._options, Ctl) or (self._options is None and large):
            options = self._options if isinstance(self._options, Ctl) else Ctl()
            model = _Eigenvalues(reduced, options.hinges, goal)
            self.method: _Stepper = TruncatedLevel(model, reduced.start(), options)
            self.name = "ctl"
        else:
            self._use_newton()

    def _use_newton(self) -> None:
        self.method, self.name, self._idle = BarrierNewton(self._reduced, self._aim), "newton", 0

    def step(self) -> None:
        reduced = self._reduced
        try:
            going = self.method.step()
        except np.linalg.LinAlgError:
            going = False
        self._lower = max(self._lower, reduced.lower)
        self._idle = 0 if reduced.gap < 0.99 * self._least_gap else self._idle + 1
        self._least_gap = reduced.gap if self._idle == 0 else self._least_gap
        going = going and self._idle < (60 if self.name == "newton" else 200)
        if reduced.gap <= self._aim or not going:
            self._check()
        if self._converged():
            return
        if self._aim > self._goal and reduced.best and (reduced.gap <= self._aim or not going):
            self._decompositions += reduced.n_decompositions
            self._attempt(self._goal, reduced.best.y)
        elif self._options is None and self.name == "ctl" and (not going or self._newton_is_due()):
            self._use_newton()
        else:
            self._stalled = not going

    def _newton_is_due(self) -> bool:
        """CTL is the cheaper way to a rough point; Newton is the only quick way beyond it."""
        rough = self._reduced.gap <= 0.3 and self._aim < 0.05
        return rough or self._reduced.n_decompositions >= 25

    def _check(self) -> None:
        best = self._reduced.best
        if best is not None and best is not self._checked:
            self._checked, found = best, checked(self._design, *self._reduced.recover(best))
            if found and (self._answer is None or found.risk < self._answer.risk):
                self._answer = found

    def _converged(self) -> bool:
        return (
            self._answer is not None and relative_gap(self._answer.risk, self._lower) <= self._tol
        )

    def progress(self) -> Progress:
        risk, count = self._answer.risk if self._answer else math.inf, self._decompositions
        if risk > 0:
            count += self._reduced.n_decompositions
            best = self._reduced.best
            if best is not None and best is not self._checked:
                risk = min(risk, best.risk)
        state = (
            State.converged
            if self._converged()
            else State.stalled
            if self._stalled
            else State.running
        )
        return state, self.n_iter, count, risk * self._unit, min(self._lower, risk) * self._unit

    def certify(self) -> Progress:
        if not self._converged():
            self._check()
        if self._answer is None:  # ignoring the observation is always feasible
            reduced = self._reduced
            self._answer = checked(self._design, reduced.lam0, reduced.mu0, self._design.A[:, :0])
        return self.progress()

    def result(self, run: Run) -> ResultT:
        if self._answer is None:
            raise ValueError("signals is too close to unbounded for double precision")
        return self._finish(self._answer, min(self._lower, self._answer.risk), self.name, run)
