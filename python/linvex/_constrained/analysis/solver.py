"""The solver of one problem with a general prior, as the driver sees it."""

import math

import numpy as np

from linvex._constrained.analysis.geometry import BandedGeometry, DiagonalGeometry
from linvex._constrained.analysis.model import AnalysisModel
from linvex._constrained.analysis.plan import Plan, Runner, Stepper, as_method
from linvex._constrained.analysis.task import Goal, Task
from linvex._constrained.diagnosis import Diagnosis
from linvex._constrained.model import explanation
from linvex._result import Result, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State
from linvex._types import Array, from_doubles, to_doubles

_LARGEST_START = 1e100  # in our units; squares of larger entries could overflow
_LEAST_NORMAL = 1e-305


class General:
    """A model with the metrics that its problems share."""

    def __init__(self, model: AnalysisModel, method: object) -> None:
        self.model, self.method = model, as_method(method)
        self.geometries = DiagonalGeometry(model), BandedGeometry(model)

    def solver(
        self, b: Array, goal: Goal, tol: float, start: Array | Result | None
    ) -> Solver[Result]:
        """`start` is a point, or the answer to a nearby problem."""
        return AnalysisSolver(self, b, goal, tol, start)


class AnalysisSolver(Solver[Result]):
    def __init__(
        self, shared: General, b: Array, goal: Goal, tol: float, start: Array | Result | None
    ) -> None:
        self._model = model = shared.model
        self._b, self._goal, self.suspect = b, goal, model.suspect
        self._task = task = Task(model, to_doubles(b, model.data.width).ravel(), goal, tol)
        self._problem = task.problem
        self._nearby = start if isinstance(start, Result) else None
        self._start = self._our_point(start.x if isinstance(start, Result) else start)
        self._turns = iter(Plan(task, shared.geometries, shared.method, self._start))
        self._runner: Runner | None = None
        self._stepper: Stepper | None = None  # unless a step has been cut short
        self._turn_ends = self._products = 0.0
        self._opened = False

    def _our_point(self, x: Array | None) -> Array | None:
        if x is None:
            return None
        with np.errstate(over="ignore"):
            point = to_doubles(x, self._model.x.width).ravel() / self._task.x_unit
        return point if np.abs(point).max() < _LARGEST_START else None

    def _open(self) -> None:
        if self._opened:
            return
        self._opened = True
        if self._start is not None:
            self._problem.enter_point(self._start)
        if self._nearby is not None and self._nearby.prior_dual is not None:
            model, task = self._model, self._task
            duals = zip(model.all_blocks, self._nearby.prior_dual, strict=True)
            z = [block.from_caller(dual) for block, dual in duals if block.rows]
            r = to_doubles(self._nearby.dual, model.data.width).ravel()
            units = zip(z, task.z_units, strict=True)
            self._problem.enter_witness(r / task.r_unit, [dual / unit for dual, unit in units])
        self._problem.certify()

    def advance(self, steps: int, seconds: float) -> Progress:
        self._open()
        problem = self._problem
        state, done, *_ = problem.progress()
        if state == State.running and done >= self._turn_ends:
            self._next_turn()
        if problem.progress()[0] == State.running:
            assert self._runner is not None
            self._stepper = None
            stepper = self._runner.stepper
            stepper.advance(math.ceil(min(steps, self._turn_ends - done)), seconds)
            state, done, *_ = problem.progress()
            if state == State.stalled or done >= self._turn_ends:
                self._end_turn(self._runner, stalled=state == State.stalled)
            else:
                self._stepper = stepper
        return self._to_caller(problem.progress())

    def _next_turn(self) -> None:
        turn = next(self._turns, None)
        state, done, *_ = self._problem.progress()
        if turn is None and state == State.running:
            self._problem.stall()
        elif turn is not None:
            self._runner, self._turn_ends = turn.runner, done + turn.steps

    def _end_turn(self, runner: Runner, *, stalled: bool) -> None:
        if stalled:
            runner.spent = True
            self._problem.resume()
        runner.stepper.publish()
        self._problem.certify()
        self._turn_ends = 0

    def certify(self) -> Progress:
        self._open()
        if (stepper := self._stepper) is not None and self._problem.progress()[0] == State.running:
            self._stepper = None
            stepper.publish()
            self._stepper = stepper
        self._problem.certify()
        if not self._problem.has_point():
            self._problem.enter_point(np.zeros(self._model.x.size))
            self._problem.certify()
        return self.audited()

    def audited(self) -> Progress:
        audited = self._problem.audited()
        self._progress = self._to_caller(audited)
        if 0 < audited[3] < math.inf and not _LEAST_NORMAL < self._progress[3] < math.inf:
            raise ValueError("the objective is beyond double precision; rescale A or b")
        return self._progress

    def _to_caller(self, progress: Progress) -> Progress:
        state, n_iter, n_products, objective, bound = progress
        data, unit = self._model.data, self._task.objective_unit
        self._products, data.products = self._products + data.products, 0
        n_products += int(self._products)
        return state, n_iter, n_products, unit * objective, unit * min(bound, objective)

    def result(self, run: Run) -> Result:
        model, task = self._model, self._task
        x, r, z, residual = self._problem.read(task.x_unit, task.r_unit, task.z_units)
        if model.bounds is not None:
            np.clip(x, *model.bounds, out=x)  # also if no point has been audited yet
        duals = iter(z)
        return Result(
            x=from_doubles(x, model.x.width).reshape(model.x.shape),
            dual=from_doubles(r, model.data.width).reshape(self._b.shape),
            prior_dual=tuple(
                block.to_caller(next(duals) if block.rows else x[:0]) for block in model.all_blocks
            ),
            objective=self._progress[3],
            lower_bound=self._progress[4],
            residual_norm=residual * task.residual_unit,
            method="closed-form" if run["n_iter"] == 0 or not self._runner else self._runner.name,
            **run,
        )

    def complaint(self, result: Result, status: Status, controls: Controls) -> str | None:
        if status is Status.optimal or status is Status.stopped:
            return None
        diagnosis = Diagnosis(self._model.A, self._model.precision, self._b, self._goal.eps)
        message = explanation(status, result.gap, result.residual_norm, diagnosis, controls)
        if status is Status.infeasible and self._model.bounds is not None:
            return message.replace("reached", "reached within the bounds", 1)
        return message
