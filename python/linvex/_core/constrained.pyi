from collections.abc import Mapping, Sequence

from linvex._core.operators import Operator
from linvex._core.prox import Norm
from linvex._runtime.driver import Progress
from linvex._types import Array

class Plan:
    def __init__(self, stages: Sequence[tuple[str, Mapping[str, float], int | None]]) -> None: ...

class Solver:
    def advance(self, steps: int, seconds: float) -> Progress: ...
    def certify(self) -> Progress: ...
    def audited(self) -> Progress: ...
    def follow(self, values: Array, ridges: Array) -> None: ...
    def move_on(self) -> None: ...
    def read(self) -> tuple[Array, Array, float, int]: ...

class BatchModel:
    def __init__(
        self,
        a: Operator,
        accuracy: tuple[float, float],
        norm: Norm,
        width: int,
        p: float,
        plan: Plan,
        exact_plan: Plan,
        share_gram: bool,
        tol: float,
        max_iter: int,
    ) -> None: ...

class Batch:
    def __init__(
        self,
        model: BatchModel,
        b: Array,
        eps: Array,
        x: Array,
        dual: Array,
        numbers: Array,
        counts: Array,
        workers: int,
    ) -> None: ...
    def advance(self, seconds: float) -> int: ...
    def certify(self) -> None: ...
    def record(self) -> None: ...

def block_layout(a: Operator, norm: Norm) -> tuple[int, bool]: ...
def barrier_is_affordable(m: int, n: int, opaque_norm: bool) -> bool: ...
def min_norm(
    a: Operator,
    accuracy: tuple[float, float],
    norm: Norm,
    b: Array,
    width: int,
    p: float,
    eps: float,
    tol: float,
    plan: Plan,
    start: Array | None,
) -> Solver: ...
def lasso(
    a: Operator,
    accuracy: tuple[float, float],
    norm: Norm,
    b: Array,
    penalty: float,
    ridge: float,
    tol: float,
    plan: Plan,
    start: Array | None,
) -> Solver: ...
def line_search(b: Array, r: Array, v: Array, eps: float) -> tuple[float, float]: ...
