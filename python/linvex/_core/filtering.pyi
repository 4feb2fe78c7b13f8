from collections.abc import Sequence

from linvex._core.operators import Operator
from linvex._runtime.driver import Progress
from linvex._types import Array

class Solver:
    def __init__(
        self,
        y: Array,
        width: int,
        delay: int,
        uniform: bool,
        kind: int,
        size: float,
        tol: float,
        sigma: float,
        stages: Sequence[tuple[str, int]],
    ) -> None: ...
    def advance(self, steps: int, seconds: float) -> Progress: ...
    def certify(self) -> Progress: ...
    def costs(self) -> tuple[float, float]: ...
    def read(self) -> tuple[Array, Array, Array, float, int]: ...

class Denoiser:
    def __init__(
        self,
        data: Array,
        changes: Array,
        width: int,
        tol: float,
        max_iter: int,
        working_sets: bool,
        workers: int,
    ) -> None: ...
    def advance(self, seconds: float) -> tuple[int, int, int, int, float, bool]: ...
    def blend_unfinished(self) -> None: ...

def operator(y: Array, width: int) -> Operator: ...
def entries(y: Array, width: int, bins: Array) -> tuple[Array, Array]: ...
def count_window_sizes(height: int, width: int) -> int: ...
def noise_levels(data: Array, width: int, workers: int) -> Array: ...
