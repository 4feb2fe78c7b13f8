from linvex._types import Array

largest_patch: int

class FitRule:
    def __init__(self, *, tol: float, max_iter: int, working_sets: bool) -> None: ...

class Denoiser:
    def __init__(
        self,
        data: Array,
        width: int,
        whiteners: Array,
        quietest: Array,
        changes: Array,
        variances: Array,
        lowpasses: list[Array],
        rule: FitRule,
        workers: int,
    ) -> None: ...
    def advance(self, seconds: float) -> tuple[int, int, int, int, float, bool]: ...
    def blend_unfinished(self) -> None: ...

class _CausalDenoiser:
    def __init__(
        self,
        data: Array,
        observed: Array,
        starts: Array,
        estimates: Array,
        sigmas: Array,
        outliers: bool,
        rule: FitRule,
        workers: int,
    ) -> None: ...
    def advance(self, seconds: float) -> tuple[int, int, int, int, float, bool]: ...

class RealCausalDenoiser(_CausalDenoiser): ...
class ComplexCausalDenoiser(_CausalDenoiser): ...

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

def count_tasks(height: int, width: int) -> int: ...
def autoregression(y: Array, width: int, order: int) -> tuple[Array, float]: ...
