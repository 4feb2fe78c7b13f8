"""The solver of a problem on a model, or of one problem after another along a path."""

import math

from linvex._constrained.diagnosis import Diagnosis
from linvex._constrained.model import Model
from linvex._constrained.plans import Plan, choose_plan
from linvex._core import constrained as core
from linvex._result import Result, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State, shortfall
from linvex._types import Array

_COARSE_TOL = 1e-4  # about the least gap that single-precision products can prove


def explanation(
    status: Status, gap: float, residual: float, diagnosis: Diagnosis, controls: Controls
) -> str:
    """The warning for one problem that fell short."""
    if status is Status.infeasible:
        message = (
            f"eps is infeasible: the smallest residual that can be reached is {residual:.8g}; "
            "raise eps above it"
        )
        return message + diagnosis.of_precision(residual)
    message = shortfall(status, gap, controls)
    if gap == math.inf:
        message += f". x is not feasible: its residual is {residual:.8g}"
    if status is Status.time_limit:
        return message + diagnosis.of_precision(residual)
    return message + (diagnosis.of_scales() or diagnosis.of_precision(residual))


class RecoverySolver(Solver[Result]):
    """`b` is in doubles, and `eps` is None for a Lasso."""

    def __init__(
        self, native: core.Solver, model: Model, plan: Plan, b: Array, eps: float | None
    ) -> None:
        self._native, self._model, self._plan = native, model, plan
        self._b, self._eps = b, eps
        self._test_products = model.uncounted_products
        if model.calls_python:
            self.suspect = model.suspect
            model.uncounted_products = 0

    def follow(self, values: Array, ridges: Array) -> None:
        """Name the penalties or bounds that will follow, so that methods can work ahead."""
        self._native.follow(values, ridges)

    def move_on(self, value: float) -> None:
        """Become the next of those problems."""
        self._native.move_on()
        self._eps = None if self._eps is None else value
        self._test_products = 0

    def advance(self, steps: int, seconds: float) -> Progress:
        return self._counted(self._native.advance(steps, seconds))

    def certify(self) -> Progress:
        self._progress = self._counted(self._native.certify())
        return self._progress

    def audited(self) -> Progress:
        self._progress = self._counted(self._native.audited())
        return self._progress

    def _counted(self, progress: Progress) -> Progress:
        if not self._test_products:
            return progress
        state, n_iter, n_products, objective, lower_bound = progress
        return state, n_iter, n_products + self._test_products, objective, lower_bound

    def point(self) -> Array:
        """The answer so far, in doubles."""
        return self._native.read()[0]

    def result(self, run: Run) -> Result:
        x, dual, residual, stage = self._native.read()
        model = self._model
        return Result(
            x=model.points(x).reshape(model.x_shape),
            dual=model.duals(dual).reshape(model.b_shape),
            objective=self._progress[3],
            lower_bound=self._progress[4],
            residual_norm=residual,
            method=self._plan.names[stage],
            **run,
        )

    def complaint(self, result: Result, status: Status, controls: Controls) -> str | None:
        if status is Status.stopped or (status is Status.optimal and self._eps != 0):
            return None
        diagnosis = self._model.diagnosis(self._b, self._eps)
        if status is Status.optimal:
            return diagnosis.of_exact_fit(result.dual)
        return explanation(status, result.gap, result.residual_norm, diagnosis, controls)


class _RoundedFit(RecoverySolver):
    """Stands in for eps = 0 where products are too coarse for it, with a radius of their rounding.

    Its bound holds for the exact problem too. Its point is near the answer, but is not feasible.
    """

    def _counted(self, progress: Progress) -> Progress:
        state, n_iter, n_products, _, bound = super()._counted(progress)
        state = State.stalled if state == State.converged else state
        return state, n_iter, n_products, math.inf, bound


def min_norm_solver(
    model: Model,
    b: Array,
    eps: float,
    p: float,
    method: object,
    tol: float,
    start: Array | None,
    count: int = 1,
) -> RecoverySolver:
    """For the first of `count` problems."""
    if eps == 0:
        p = 2.0  # every norm of the residual then gives the same problem
    radius = eps or model.diagnosis(b, eps).rounding_radius()
    plan = choose_plan(method, model.traits(p, exact=radius == 0, count=count))
    kind, tol = (RecoverySolver, tol) if radius == eps else (_RoundedFit, max(tol, _COARSE_TOL))
    native = core.min_norm(
        model.operator,
        model.accuracy,
        model.norm,
        b,
        model.width,
        p,
        radius,
        tol,
        plan.native,
        start,
    )
    return kind(native, model, plan, b, eps)


def lasso_solver(
    model: Model,
    b: Array,
    setting: tuple[float, float],
    method: object,
    tol: float,
    start: Array | None,
    count: int = 1,
    has_ridge: bool = False,
) -> RecoverySolver:
    """For the first of `count` problems, whose penalty and ridge are `setting`."""
    traits = model.traits(penalised=True, ridge=has_ridge or setting[1] > 0, count=count)
    plan = choose_plan(method, traits)
    native = core.lasso(
        model.operator, model.accuracy, model.norm, b, *setting, tol, plan.native, start
    )
    return RecoverySolver(native, model, plan, b, None)
