from linvex._types import Array

largest_patch: int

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

def count_window_sizes(height: int, width: int) -> int: ...
