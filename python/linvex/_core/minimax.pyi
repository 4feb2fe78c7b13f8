from linvex._core.design import Forms
from linvex._types import Array

FIRST_PENALTY: float

class SupportFunction:
    def __init__(self) -> None: ...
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

class RecoveryModel:
    def __init__(self, d: Array, signals: Forms, curvatures: Array) -> None: ...

class RidgeStart:
    def __init__(
        self, h: Array, d: Array, ridge: Array, signals: Forms, centre_image: Array, rounding: float
    ) -> None: ...
    def __call__(
        self, observations: Array, exact: bool, workers: int
    ) -> tuple[Array, Array, Array, Array, Array]: ...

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
