"""A validated operator and norm, and the solver of one problem on them."""

import math

from numpy.typing import ArrayLike

from linvex._constrained.diagnosis import Diagnosis
from linvex._constrained.plans import Plan
from linvex._constrained.traits import Traits
from linvex._core import constrained as core
from linvex._result import Result, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, shortfall
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array, require_memory
from linvex.norms._gauge import as_norm
from linvex.operators._accuracy import examine
from linvex.operators._base import Operator

DEFAULT_MAX_ITER = 50_000
_BYTES_PER_DOUBLE = 128  # of x and of b: a method and the ledger keep some 16 copies


class Model:
    """An operator and a norm, for right-hand sides of one shape and kind."""

    def __init__(self, A: Operator, norm: object, b_shape: tuple[int, ...], width: int) -> None:
        self.width = width = max(width, width_of(A))
        self.b_shape, self.x_shape = b_shape, (A.shape[1], *b_shape[1:])
        self.m, self.n = math.prod(b_shape) * width, math.prod(self.x_shape) * width
        require_memory(_BYTES_PER_DOUBLE * (self.m + self.n), "a problem with A of this shape")
        self._norm = as_norm(norm)
        self.calls_python = A._calls_python or self._norm._calls_python
        self.norm = self._norm._native(self.x_shape, width)
        self.operator = A._native(width, math.prod(b_shape[1:]))
        self._A = A
        precision, gain, self.uncounted_products = examine(A, "A")
        self.accuracy = precision, gain

    @property
    def suspect(self) -> str | None:
        """What a refuted proof says of the caller's own code."""
        suspects = ["A.rmatvec is not the adjoint of A.matvec"] * self._A._calls_python
        suspects += ["norm.dual underestimates"] * self._norm._calls_python
        return " or ".join(suspects) or None

    def diagnosis(self, doubles: Array, eps: float | None) -> Diagnosis:
        return Diagnosis(self._A, self.accuracy[0], from_doubles(doubles, self.width), eps)

    def traits(self, p: float = 2.0, exact: bool = False, penalised: bool = False) -> Traits:
        entries, channels = self._A._n_entries, math.prod(self.b_shape[1:])
        return Traits(
            m=self.m,
            n=self.n,
            # Pivots on a joint problem would ignore that its columns share one matrix.
            stored=entries is not None and channels == 1,
            entries=(entries or 0) * channels * self.width**2,
            orthonormal=entries is None and self.operator.orthonormal_columns,
            structure=self._norm._structure,
            nonneg=self._norm._nonneg,
            is_complex=self.width == 2,
            p=p,
            exact=exact,
            penalised=penalised,
        )

    def start(self, x0: ArrayLike | None) -> Array | None:
        if x0 is None:
            return None
        start = as_array(x0, "x0", real=self.width == 1)
        if start.shape != self.x_shape:
            raise ValueError(f"x0 must have shape {self.x_shape}, got {start.shape}")
        return to_doubles(start, self.width)


def model_for(A: Operator, b: ArrayLike, norm: object) -> tuple[Model, Array]:
    """The model of one problem, and b as doubles."""
    target = as_array(b, "b", ndim=(1, 2))
    if target.shape[0] != A.shape[0]:
        raise ValueError(f"b must have {A.shape[0]} rows, as A does, got shape {target.shape}")
    model = Model(A, norm, target.shape, width_of(target))
    return model, to_doubles(target, model.width)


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

    def result(self, run: Run) -> Result:
        x, dual, residual, stage = self._native.read()
        model = self._model
        return Result(
            x=from_doubles(x, model.width).reshape(model.x_shape),
            dual=from_doubles(dual, model.width).reshape(model.b_shape),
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
