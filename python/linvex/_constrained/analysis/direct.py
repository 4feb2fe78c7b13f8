"""Problems that the methods for a plain norm can solve, perhaps after a change of form."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from linvex._constrained.analysis.free import FreeColumns
from linvex._constrained.analysis.task import Goal
from linvex._constrained.model import Model
from linvex._constrained.solver import lasso_solver, min_norm_solver
from linvex._result import Result, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver
from linvex._types import Array, to_doubles
from linvex._validation import as_float

ResultT = TypeVar("ResultT")


class Restated(Solver[ResultT]):
    """A solver whose results are converted, and whose objective is multiplied by `factor`."""

    def __init__(
        self, inner: Solver[ResultT], factor: float, convert: Callable[[ResultT], ResultT]
    ) -> None:
        self._inner, self._factor, self._convert = inner, factor, convert
        self.n_tasks, self.suspect = inner.n_tasks, inner.suspect

    def _scaled(self, progress: Progress) -> Progress:
        state, n_iter, n_products, objective, bound = progress
        return state, n_iter, n_products, self._factor * objective, self._factor * bound

    def advance(self, steps: int, seconds: float) -> Progress:
        return self._scaled(self._inner.advance(steps, seconds))

    def certify(self) -> Progress:
        return self._scaled(self._inner.certify())

    def audited(self) -> Progress:
        return self._scaled(self._inner.audited())

    def result(self, run: Run) -> ResultT:
        self.original = self._inner.result(run)
        return self._convert(self.original)

    def complaint(self, result: ResultT, status: Status, controls: Controls) -> str | None:
        return self._inner.complaint(self.original, status, controls)


@dataclasses.dataclass
class Direct:
    """The caller's norm is `factor` times that of the model."""

    model: Model
    method: object
    b_shape: tuple[int, ...]  # as the caller has it
    factor: float = 1.0
    free: FreeColumns | None = None
    in_orthant: bool = False  # whether bounds=(0, None) has become the sign of the norm

    @property
    def answer_size(self) -> int:
        """In doubles."""
        return self.model.m + self.model.n

    def target(self, b: Array) -> Array:
        """One right-hand side, or rows of them, as the model takes it."""
        return b if self.free is None else self.free.project(b)

    def doubles(self, b: Array) -> Array:
        return to_doubles(self.target(b), self.model.width)

    def start(self, x0: Array | None) -> Array | None:
        if x0 is None or self.free is None:
            return self.model.start(x0)
        return self.model.start(x0[self.free.charged])

    def penalty(self, penalty: float) -> float:
        return penalty and as_float(
            self.factor * penalty, "penalty times the norm's factor", above=0
        )

    def solver(self, b: Array, goal: Goal, tol: float, x0: Array | None) -> Solver[Result]:
        model, target, start = self.model, self.doubles(b), self.start(x0)
        if goal.eps is None:
            setting = self.penalty(goal.penalty), goal.ridge
            return self.restated(
                lasso_solver(model, target, setting, self.method, tol, start), b, goal
            )
        solver = min_norm_solver(model, target, goal.eps, goal.p, self.method, tol, start)
        return self.restated(solver, b, goal)

    def restated(self, solver: Solver[ResultT], b: Array, goal: Goal) -> Solver[ResultT]:
        """The solver, with answers to the caller's problem; it may be that of a batch."""
        factor = 1.0 if goal.eps is None else self.factor
        if (
            factor == 1
            and self.b_shape == self.model.b_shape
            and not (self.free or self.in_orthant)
        ):
            return solver
        return Restated(solver, factor, lambda result: self._converted(result, b, goal, factor))

    def _converted(self, result: Any, b: Array, goal: Goal, factor: float) -> Any:
        x, dual, residual = result.x, result.dual, result.residual_norm
        prior_dual = None
        if self.free is not None:
            (x, residuals), dual = self.free.complete(x, b), self.free.project(dual)
            residual = residuals if residuals.ndim else float(residuals)
        if self.in_orthant and not goal.ridge:
            rows = to_doubles(dual, self.model.width).reshape(-1, self.model.m)
            prior_dual = (np.maximum(self.model.operator.multiply(rows, True), 0).reshape(x.shape),)
        stack = dual.shape[: dual.ndim - len(self.model.b_shape)]
        return dataclasses.replace(
            result,
            x=x,
            dual=dual.reshape(*stack, *self.b_shape),
            prior_dual=prior_dual,
            residual_norm=residual,
            objective=factor * result.objective,
            lower_bound=factor * result.lower_bound,
        )
