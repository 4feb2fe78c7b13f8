from linvex._types import Array

search_window: tuple[int, int]

class Stage:
    def advance(self, workers: int, seconds: float) -> bool: ...

def dct_stage(noisy: Array, pilot: Array | None, estimate: Array, level: float) -> Stage: ...
def group_stage(
    noisy: Array,
    pilot: Array,
    estimate: Array,
    side: int,
    step: int,
    ridge: float,
    top: int,
    left: int,
) -> Stage: ...
def holds_a_group(height: int, width: int, side: int) -> bool: ...
