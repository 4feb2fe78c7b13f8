"""Splitting methods at their best: told their best step, and stopped once they are accurate."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyproximal

from bench.harness import Row


def best_primal_dual(
    f: Any,
    g: Any,
    operator: Any,
    norm: float,
    ratios: list[float],
    limit: int,
    check: Callable,
    every: int = 5,
    start: np.ndarray | None = None,
) -> Callable | None:
    """pyproximal's PrimalDual."""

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


def best_iteration(
    iterates: Callable[[float], Iterator[np.ndarray]],
    settings: list[float],
    limit: int,
    check: Callable,
    every: int = 2,
) -> Callable | None:
    """A loop in NumPy, which yields its point after each step."""

    def solve(setting: float, count: int) -> np.ndarray:
        return next(itertools.islice(iterates(setting), count - 1, None))

    best = None
    for setting in settings:
        for count, x in zip(range(1, limit + 1), iterates(setting), strict=False):
            if count % every == 0 and check(x):
                best, limit = partial(solve, setting, count), count - 1
                break
    return best


def against_pyproximal(row: Row) -> Row:
    if row.peers["pyproximal"] and row.seconds:
        ratio = row.peers["pyproximal"] / row.seconds
        row.note = f"pyproximal {ratio:.1f}x (target 5x{', MISSED' * (ratio < 5)})"
    return row
