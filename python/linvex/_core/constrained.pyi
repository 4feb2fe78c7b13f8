from collections.abc import Sequence

from linvex._core.operators import Operator
from linvex._core.prox import Norm
from linvex._driver import Progress
from linvex._types import Array

largest_patch: int

class Stage:
    def limited(self, budget: int) -> Stage: ...

class Plan:
    def __init__(self, stages: Sequence[Stage]) -> None: ...

class Solver:
    def advance(self, steps: int, seconds: float) -> Progress: ...
    def certify(self) -> Progress: ...
    def audited(self) -> Progress: ...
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

class PatchDenoiser:
    def __init__(
        self,
        pixels: Array,
        sums: Array,
        side: int,
        tops: Array,
        lefts: Array,
        eps: float,
        tol: float,
    ) -> None: ...
    def advance(self, workers: int, seconds: float) -> tuple[int, int, float, float, float]: ...

def closed_form() -> Stage: ...
def active_set(largest_support: int) -> Stage: ...
def barrier() -> Stage: ...
def barrier_is_affordable(m: int, n: int, opaque_norm: bool) -> bool: ...
def conjugate_flips() -> Stage: ...
def fista(restart: bool) -> Stage: ...
def pdhg(restart: bool, ratio: float) -> Stage: ...
def feasible_start() -> Stage: ...
def flips(step: float, momentum: float) -> Stage: ...
def pagd() -> Stage: ...
def accelerated_cp() -> Stage: ...
def csalsa(penalty: float) -> Stage: ...
def newton() -> Stage: ...
def working_set(most_columns: int) -> Stage: ...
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
    tol: float,
    plan: Plan,
    start: Array | None,
) -> Solver: ...
def line_search(b: Array, r: Array, v: Array, eps: float) -> tuple[float, float]: ...
def proxcg(beta: float, multiplier: bool) -> Stage: ...
