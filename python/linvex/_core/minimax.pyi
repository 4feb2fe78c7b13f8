from collections.abc import Sequence

from linvex._types import Array

FIRST_PENALTY: float

class SupportFunction:
    def __init__(self, ranges: Sequence[tuple[int, float]]) -> None: ...
    def value(self, y: Array) -> float: ...
    def derivatives(self, y: Array) -> tuple[Array, Array]: ...
    def solve_bundle(
        self,
        offsets: Array,
        slopes: Array,
        piece_of: Array,
        lower: Array,
        upper: Array,
        simplex: bool,
        ball: bool,
        centre: Array,
        metric: Array,
        level: float | None,
        tol: float,
    ) -> tuple[Array, Array]: ...
    def minimise_model(
        self, y: Array, theta: Array, d: Array, tilt: Array, hessian: Array, last_e: float, e: float
    ) -> Array: ...

class FormWeights:
    def __init__(self, entries: Array, form_of: Array, starts: Array, forms: int) -> None: ...
    def evaluate(self, left: Array, right: Array) -> Array: ...
    def exact_hessian(self, rows: Array, w: Array, v: Array, e: float) -> Array: ...
    def shared_hessian(self, rows: Array, w: Array, v: Array, e: float) -> Array: ...
    def rough_hessian(self, rows: Array, w: Array, v: Array, e: float) -> Array: ...

class RecoveryModel:
    def __init__(
        self,
        d: Array,
        rows: Array,
        curvatures: Array,
        row_of: Array,
        factors: Array,
        form_of: Array,
        ranges: Sequence[tuple[int, float]],
    ) -> None: ...

class Recovery:
    def __init__(
        self,
        model: RecoveryModel,
        c: Array,
        rounding: Array,
        x: Array,
        residual: Array,
        lower_bound: Array,
        iterations: Array,
        chunk: int,
        tol: float,
        max_iter: int,
        workers: int,
    ) -> None: ...
    def advance(self, seconds: float) -> int: ...

def verdicts(residuals: Array, bounds: Array, tol: float) -> Array: ...
def smooth_hinges(theta: Array, e: float) -> tuple[float, Array, Array]: ...
