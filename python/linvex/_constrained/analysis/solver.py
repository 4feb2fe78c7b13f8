"""The solver of one problem with a general prior, as the driver sees it."""

import math
from functools import cached_property

import numpy as np

from linvex._constrained.analysis.geometry import BandedGeometry, DiagonalGeometry
from linvex._constrained.analysis.model import AnalysisModel
from linvex._constrained.analysis.plan import Plan, Runner, Stepper, as_method
from linvex._constrained.analysis.task import Goal, Task
from linvex._constrained.diagnosis import Diagnosis
from linvex._constrained.solver import explanation
from linvex._result import Result, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State
from linvex._types import Array, from_doubles, lp_norms, to_doubles
from linvex._validation import as_array

_LARGEST_START = 1e100  # in our units; squares of larger entries could overflow
_LEAST_NORMAL = 1e-305
_CLOSE_FIT, _EASIER = 1e-4, 10  # a residual over |b|, and the advised eps over the residual


class General:
    """A model with the metrics that its problems share. `b_shape` is as the caller has it."""

    def __init__(self, model: AnalysisModel, method: object, b_shape: tuple[int, ...]) -> None:
        self.model, self.method, self.b_shape = model, as_method(method), b_shape
        self.geometries = DiagonalGeometry(model), BandedGeometry(model)

    def solver(
        self, b: Array, goal: Goal, tol: float, start: Array | Result | None
    ) -> "AnalysisSolver":
        """`start` is a point, or the answer to a nearby problem."""
        if goal.eps is None and goal.penalty == 0:
            return AnalysisSolver(self._without_prior, b, goal._replace(penalty=1.0), tol, start)
        return AnalysisSolver(self, b, goal, tol, start)

    @cached_property
    def _without_prior(self) -> "General":
        return General(self.model.without_prior(), self.method, self.b_shape)

    @property
    def answer_size(self) -> int:
        """In doubles."""
        return self.model.x.size + sum(K.rows for K in self.model.maps)

    def blank_answers(self, count: int) -> tuple[Array, Array, tuple[Array, ...]]:
        """Rows of x, r and every z that claim nothing."""
        model, kinds = self.model, {1: np.dtype(float), 2: np.dtype(complex)}
        x: Array = np.zeros((count, *model.x.shape), kinds[model.x.width])
        if model.bounds is not None:
            np.clip(x, *model.bounds, out=x)
        z = [np.zeros((count, *each.shape), kinds[each.map.width]) for each in model.all_blocks]
        return x, np.zeros((count, *self.b_shape), kinds[model.dual_width]), tuple(z)

    def complaint(
        self, b: Array, eps: float | None, outcome: tuple[Status, float, float], controls: Controls
    ) -> str:
        """For a status that falls short, with its gap and residual."""
        diagnosis = Diagnosis(self.model.A, self.model.precision, b, eps)
        message = explanation(*outcome, diagnosis, controls)
        status, gap, residual = outcome
        if status is Status.infeasible:
            where = " within the bounds" * (self.model.bounds is not None)
            return message.replace("reached", f"reached{where}", 1)
        if gap == math.inf and 0 < residual < _CLOSE_FIT * lp_norms(np.abs(b).ravel(), 2):
            message += (
                ". If A is ill-conditioned, as in blurring or tomography, so close a fit takes "
                f"many steps; eps={_EASIER * residual:.1e} takes far fewer"
            )
        return message


class AnalysisSolver(Solver[Result]):
    def __init__(
        self, shared: General, b: Array, goal: Goal, tol: float, start: Array | Result | None
    ) -> None:
        self._shared, self._model = shared, shared.model
        self._b, self._goal, self.suspect = b, goal, shared.model.suspect
        doubles = to_doubles(b, shared.model.data.width).ravel()
        self._task = task = Task(shared.model, doubles, goal, tol)
        self._problem = task.problem
        self._nearby = start if isinstance(start, Result) else None
        self._start = self._our_point(start.x if isinstance(start, Result) else start)
        self._turns = iter(Plan(task, shared.geometries, shared.method, self._start))
        self._runner: Runner | None = None
        self._stepper: Stepper | None = None  # of this turn, unless a step has been cut short
        self._turn_ends, self._products = 0.0, 0
        self._opened, self.method = False, "closed-form"

    def _our_point(self, x: Array | None) -> Array | None:
        if x is None:
            return None
        x = as_array(x, "x0", real=self._model.x.width == 1)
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
            z = [block.from_caller(dual) for block, dual in duals if block in model.blocks]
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
            stepper, self.method = self._runner.stepper, self._runner.name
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
        n_products += self._products
        return state, n_iter, n_products, unit * objective, unit * min(bound, objective)

    def answer(self, *, last: bool = False) -> tuple[Array, Array, tuple[Array, ...], float]:
        """The audited x, r, every z, and the norm of the residual. The `last` takes no copies."""
        model, task, has_point = self._model, self._task, self._problem.has_point()
        x, r, z, residual = self._problem.read(task.x_unit, task.r_unit, task.z_units, last)
        if not has_point:  # there was no time to audit one
            x = x if model.bounds is None else np.clip(x, *model.bounds)
            if not x.any():
                residual = float(lp_norms(np.abs(self._b).ravel(), task.p)) / task.residual_unit
        dual, duals = from_doubles(r, model.data.width), dict(zip(model.blocks, z, strict=True))
        return (
            from_doubles(x, model.x.width).reshape(model.x.shape),
            (dual.real if model.dual_width == 1 else dual).reshape(self._shared.b_shape),
            tuple(block.to_caller(duals.get(block)) for block in model.all_blocks),
            float(residual * task.residual_unit),
        )

    def last_result(self, run: Run) -> Result:
        return self.result(run, last=True)

    def result(self, run: Run, *, last: bool = False) -> Result:
        x, dual, prior_dual, residual = self.answer(last=last)
        return Result(
            x=x,
            dual=dual,
            prior_dual=prior_dual,
            objective=self._progress[3],
            lower_bound=self._progress[4],
            residual_norm=residual,
            method=self.method,
            **run,
        )

    def complaint(self, result: Result, status: Status, controls: Controls) -> str | None:
        if status is Status.optimal or status is Status.stopped:
            return None
        outcome = status, result.gap, result.residual_norm
        return self._shared.complaint(self._b, self._goal.eps, outcome, controls)
