"""pyproximal's PrimalDual at its best."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyproximal


def best_primal_dual(
    f: Any,
    g: Any,
    operator: Any,
    norm: float,
    ratios: list[float],
    limit: int,
    check: Callable,
    every: int = 10,
    start: np.ndarray | None = None,
) -> Callable | None:
    """With its best step ratio, and stopped as soon as it is accurate."""

    def solve(ratio: float, count: int, callback: Callable | None = None) -> np.ndarray:
        return pyproximal.optimization.primaldual.PrimalDual(
            f,
            g,
            operator,
            np.zeros(operator.shape[1]) if start is None else start,
            tau=0.99 / (norm * ratio),
            mu=ratio / norm,
            niter=count,
            callback=callback,
        )

    best = None
    for ratio in ratios:
        steps = [0]

        def watch(x: np.ndarray, steps: list[int] = steps) -> None:
            steps[0] += 1
            if steps[0] % every == 0 and check(x):
                raise StopIteration

        try:
            solve(ratio, limit, watch)
        except StopIteration:
            best, limit = partial(solve, ratio, steps[0]), steps[0]
    return best
