from linvex._types import Array

largest_patch: int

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
