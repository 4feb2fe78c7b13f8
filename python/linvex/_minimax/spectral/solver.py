"""Runs an allocation under the driver, and turns its costs into bounds on the risk."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linvex._core import ledger
from linvex._minimax.forms import EPSILON
from linvex._minimax.noise import refuse_rounding
from linvex._minimax.spectral.allocation import Allocation, ColumnGeneration, Filling, Multipliers
from linvex._runtime.driver import Progress, PythonSolver, ResultT, Run, State

_PATIENCE = 10  # rounds that improve neither bound


class Scale(NamedTuple):
    """The risk is unit * (sqrt(cost + variance) + rounding(point))."""

    unit: float
    variance: float
    rounding: Callable[[Multipliers], float]


class Proven(NamedTuple):
    point: Multipliers
    risk: float
    lower_bound: float
    method: str


class AllocationSolver(PythonSolver[ResultT]):
    """Points and fillings are valued from the data as they enter the ledger, which is in `unit`."""

    def __init__(
        self,
        problem: Allocation,
        scale: Scale,
        tol: float,
        finish: Callable[[Proven, Run], ResultT],
    ) -> None:
        self._problem, self._scale, self._tol, self._finish = problem, scale, tol, finish
        self._ledger = ledger.Ledger(tol, None, None, 0.0)
        self._columns: ColumnGeneration | None = None
        is_simple = problem.bands.is_disjoint and not problem.price.is_tail
        self._wants_nothing = not problem.worth.any()
        self._name = "closed-form" if is_simple or self._wants_nothing else "column-generation"
        self._sums = EPSILON * math.sqrt(
            problem.bands.basis.size
        )  # the relative error of long sums
        self._idle, self._rounding, self._stalled = 0, 0.0, False

    def step(self) -> None:
        before = self._ledger.progress()
        with np.errstate(all="ignore"):  # the ledger refuses what is not finite
            try:
                point, filling = self._candidates()
            except np.linalg.LinAlgError:
                self._stalled = True
                return
            self._ledger.enter_point(*self.audit_point(point))
            self._ledger.enter_witness(filling, self.audit_witness(filling))
        self._ledger.audit(self)
        self._idle = self._idle + 1 if self._ledger.progress() == before else 0
        self._stalled = self._name == "closed-form" or self._idle >= _PATIENCE
        if self._stalled and self._ledger.progress()[0] == State.running:
            refuse_rounding(2 * self._rounding / self._ledger.read()[1], self._tol)

    def _candidates(self) -> tuple[Multipliers, Filling]:
        problem = self._problem
        if self._wants_nothing:
            return problem.blind(), Filling(*np.zeros((3, problem.caps.size)))
        if self._name == "closed-form":
            return problem.knapsack()
        self._columns = self._columns or ColumnGeneration(problem)
        return self._columns.step()

    def audit_point(self, point: Multipliers, /) -> tuple[Multipliers, float]:
        self._rounding = self._scale.rounding(point)
        risk = math.sqrt(point.cost + self._scale.variance) * (1 + self._sums)
        return point, risk + self._rounding

    def audit_witness(self, filling: Filling, /) -> float:
        """The gains are only known to rounding, which may move the optimum as it does the point."""
        bound = math.sqrt(self._problem.value(filling) + self._scale.variance) * (1 - self._sums)
        return bound - self._rounding

    def leeway(self, point: object, witness: object, /) -> float:
        return 0.0

    def progress(self) -> Progress:
        state, (_, risk, _, lower) = self._ledger.progress()[0], self._ledger.read()
        if state == State.running and self._stalled:
            state = State.stalled
        return state, self.n_iter, 0, self._scale.unit * risk, self._scale.unit * lower

    def certify(self) -> Progress:
        if self._ledger.read()[0] is None:
            self._ledger.enter_point(*self.audit_point(self._problem.blind()))
            self._ledger.audit(self)
        return self.progress()

    def result(self, run: Run) -> ResultT:
        point, (*_, risk, lower) = self._ledger.read()[0], self.progress()
        if point is None or not risk < math.inf:
            raise ValueError(
                "the risk bound does not fit in double precision; rescale B or signals"
            )
        return self._finish(Proven(point, risk, lower, self._name), run)
