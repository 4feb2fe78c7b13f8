"""Runs CTL and barrier Newton on a design, and offers what they find to the ledger."""

import contextlib
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from linvex._core import ledger
from linvex._minimax.level_method import Domain, Frame, Piece, TruncatedLevel
from linvex._minimax.solver.audit import BREAKDOWNS, DesignAuditor, Stage
from linvex._minimax.solver.barrier_newton import BarrierNewton
from linvex._minimax.solver.coordinates import Coordinates, Diagonalising
from linvex._minimax.solver.reduced import Reduced
from linvex._minimax.solver.task import Feasible, Task
from linvex._runtime.driver import Progress, PythonSolver, ResultT, Run, State
from linvex._types import Array
from linvex.methods import Ctl, Method

# Below this gap a singular A needs a delta so small that rounding may win, so the problem is first
# solved to this gap, and its bounds are kept.
_SAFE_GAP = 2e-6
# "auto" takes CTL, whose steps are cheaper, from this dimension and this tolerance on. Newton takes
# over if it has not finished after so many decompositions.
_SMALLEST_FOR_CTL, _FINEST_FOR_CTL, _HANDOVER_DECOMPOSITIONS = 400, 0.025, 20
# Up to this ratio of signal to noise, A'A leaves the forms enough digits without new coordinates.
_LARGEST_PLAIN_RATIO = 1e5
# A method has stalled after this many steps that leave the gap above this share of what it was.
_PATIENCE, _STAGNANT = {"newton": 60, "ctl": 200}, 0.99
_ORACLE_SHARE = 0.05  # of the gap: the accuracy that CTL needs of an eigendecomposition
_ORDINARY_ROUNDING = 5e-7  # a smaller gap is no reason to withhold an estimator
_WIDEST_REGULARISED_GAP = 0.1  # however rough the aim, the regularised problem stays near the true
# CTL keeps Lam invertible by a floor, which costs one part in so many of the gap.
_FLOOR_PER_GAP = 20


def _delta(gap: float) -> float:
    """The regularisation of `Reduced`, which uses up a quarter of the gap."""
    return min(gap, _WIDEST_REGULARISED_GAP) / 4


class _Eigenvalues:
    """Phi as CTL sees it: the paper's oracle with a hinge for each of the largest eigenvalues."""

    def __init__(self, reduced: Reduced, hinges: int, tol: float) -> None:
        self._reduced, self._own, self.psi = reduced, hinges - 1, reduced.psi
        floor = np.zeros(reduced.weights.shape[0])
        floor[: reduced.n_lam] = reduced.lam0[: reduced.n_lam] * min(tol, 1) / _FLOOR_PER_GAP
        self.domain = Domain(floor)

    def query(self, y: Array) -> tuple[float, Piece]:
        accuracy = _ORACLE_SHARE * min(self._reduced.gap, 1)
        point = self._reduced.evaluate(y, max(self._own, 1), accuracy)
        weights = self._reduced.price.weights(point.theta.clip(0))
        first, pooled = max(point.theta.size - self._own, 0), weights * (point.theta > 0)
        self._reduced.offer_cut(float(point.b @ pooled), np.einsum("ij,j->i", point.d, pooled))
        pooled[first:] = 0
        offsets = np.append(point.b[first:] * weights[first:], point.b @ pooled)
        own = point.d[:, first:] * weights[first:]
        slopes = np.vstack([own.T, np.einsum("ij,j->i", point.d, pooled)])
        return point.value, Piece(0.0, np.zeros(y.size), offsets, -slopes)

    def offer_cut(self, offset: float, slope: Array) -> None:
        self._reduced.offer_cut(offset, -slope)

    def lower_bound(self) -> float:
        return self._reduced.to_value(self._reduced.lower)

    def frame(self, best: float) -> Frame:
        return Frame(base=0.0, unit=best, length=best, gap=min(1.0, abs(self._reduced.gap)))


class _Stepper(Protocol):
    def step(self) -> bool: ...


class DesignSolver(PythonSolver[ResultT]):
    """`finish` makes the result from a point and a bound.

    All cubic work is in `step` and `certify`. Wherever an exception cuts those short, the ledger
    holds a true estimator for `result`.
    """

    def __init__(
        self,
        task: Task,
        method: Method | None,
        tol: float,
        finish: Callable[[Feasible, float, str, Run], ResultT],
    ) -> None:
        self._task, self._options, self._tol, self._finish = task, method, tol, finish
        self._goal = (1 - tol) ** -2 - 1
        self.auditor = DesignAuditor(task, tol)
        self._ledger = ledger.Ledger(tol, None, None, 0.0)
        self._stage: Stage | None = None
        self._offered: tuple[object, object] = None, None
        self._earlier_decompositions = 0
        self._stalled = False
        self._blind_is_rough = True
        suits_ctl = task.design.signals.n >= _SMALLEST_FOR_CTL and tol >= _FINEST_FOR_CTL
        uses_ctl = suits_ctl if method is None else isinstance(method, Ctl)
        self.name = "ctl" if uses_ctl else "newton"
        blind = task.blind()
        self._ledger.enter_point(blind, blind.risk)
        if not task.B.any():
            self.name = "closed-form"
            self._ledger.audit(self.auditor)

    def step(self) -> None:
        with np.errstate(all="ignore"):  # the ledger refuses what is not finite
            try:
                self._step(self._stage or self._begin(diagonalise=self._noise_is_small()))
            except BREAKDOWNS:
                self._stalled = True

    def _noise_is_small(self) -> bool:
        return self._task.design.signal_to_noise() > _LARGEST_PLAIN_RATIO

    def _begin(self, *, diagonalise: bool) -> Stage:
        task = self._task
        coordinates = (
            Diagonalising(
                task.design,
                _delta(self._goal),
                is_linear=task.is_linear,
                is_exact=lambda: task.selection is not None,
                heaviest=task.price.heaviest,
            )
            if diagonalise
            else Coordinates(task.design)
        )
        return self._attempt(coordinates, max(self._goal, _SAFE_GAP), start=None)

    def _attempt(self, coordinates: Coordinates, aim: float, start: Array | None) -> Stage:
        reduced = Reduced(coordinates.design, self._task.price, _delta(aim), start)
        self._aim = aim
        self._idle, self._least_gap = 0, math.inf
        if self.name == "ctl":
            options = self._options if isinstance(self._options, Ctl) else Ctl()
            model = _Eigenvalues(reduced, options.hinges, aim)
            self._method: _Stepper = TruncatedLevel(model, reduced.start(), options)
        else:
            self._use_newton(reduced)
        self._earlier_decompositions = self._decompositions()
        self._stage = Stage(coordinates, reduced)
        return self._stage

    def _use_newton(self, reduced: Reduced) -> None:
        self._method = BarrierNewton(reduced, self._aim)
        self.name = "newton"
        self._idle = 0

    def _step(self, stage: Stage) -> None:
        coordinates, reduced = stage
        going = self._advance_method(reduced)
        self._offer(stage)
        reached = reduced.gap <= self._aim
        if reached or not going or self._ledger.within_tol():
            self._ledger.audit(self.auditor)
        if self._ledger.progress()[0] != State.running:
            return
        finished = not going or (reached and self.auditor.rounding > self._tol)
        if self._aim > self._goal and reduced.best and (reached or not going):
            self._attempt(coordinates, self._goal, reduced.best.y)
        elif self._options is None and self.name == "ctl":
            if finished or reduced.n_decompositions >= _HANDOVER_DECOMPOSITIONS:
                self._use_newton(reduced)
        elif finished and self.name == "newton" and not isinstance(coordinates, Diagonalising):
            self._begin(diagonalise=True)
        elif finished:
            self._refuse_if_noise_is_below_rounding()
            self._stalled = True

    def _advance_method(self, reduced: Reduced) -> bool:
        """False if the method has no more to give."""
        try:
            going = self._method.step()
        except BREAKDOWNS:
            going = False
        self._idle += 1
        if reduced.gap < _STAGNANT * self._least_gap:
            self._idle, self._least_gap = 0, reduced.gap
        return going and self._idle < _PATIENCE[self.name]

    def _offer(self, stage: Stage) -> None:
        point, risk, cut, bound = stage.reduced.read()
        if point is not None and point is not self._offered[0]:
            self._ledger.offer_point((stage, point), risk)
        if cut is not None and cut is not self._offered[1]:
            self._ledger.offer_witness((stage, cut), stage.coordinates.lower(bound))
        self._offered = point, cut

    def _refuse_if_noise_is_below_rounding(self) -> None:
        rounding = min(self.auditor.rounding, 1)
        if rounding > max(self._tol / 2, _ORDINARY_ROUNDING) and self._noise_is_small():
            raise ValueError(
                f"sigma={self._task.sigma:g} is too small beside A x for double precision: "
                f"rounding alone leaves a gap of {rounding:.2g} "
                f"(tol={self._tol:g}); raise sigma or tol"
            )

    def _decompositions(self) -> int:
        latest = self._stage.reduced.n_decompositions if self._stage else 0
        return self._earlier_decompositions + latest

    def progress(self) -> Progress:
        return self._report(*self._ledger.progress()[3:])

    def audited(self) -> Progress:
        _, risk, _, lower = self._ledger.read()
        return self._report(risk, lower)

    def _report(self, risk: float, lower: float) -> Progress:
        state = self._ledger.progress()[0]
        if state == State.running and self._stalled:
            state = State.stalled
        bounds = self._task.risk(risk), self._task.risk(min(lower, risk))
        return state, self.n_iter, self._decompositions(), *bounds

    def certify(self) -> Progress:
        with np.errstate(all="ignore"):
            self._ledger.audit(self.auditor)
            ignores_observation = self.point is None or not self.point.factor.size
            if self._blind_is_rough and ignores_observation and self._task.B.any():
                self._sharpen_blind()
        return self.progress()

    def _sharpen_blind(self) -> None:
        design = self._task.design
        A, _, signals, loss = design
        with contextlib.suppress(*BREAKDOWNS):
            multipliers = loss.balanced(), signals.balanced(), A[:, :0]
            blind = self.auditor.checked(Coordinates(design), *multipliers)
            self._ledger.enter_point(blind, blind.risk)
        self._blind_is_rough = False
        self._ledger.audit(self.auditor)

    @property
    def point(self) -> Feasible | None:
        """The best that has been audited."""
        point: Feasible | None = self._ledger.read()[0]
        return point

    def result(self, run: Run) -> ResultT:
        point, _, _, lower = self._ledger.read()
        if point is None:
            raise ValueError("signals is too close to unbounded for double precision")
        return self._finish(point, lower, self.name, run)
