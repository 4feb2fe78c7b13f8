"""One large solve on two threads, beside the same on one."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bench.applied import problems
from bench.applied.lasso import solve
from bench.applied.problems import Problem
from bench.harness import Row, SelfTimed, race, timed


def _instances() -> Iterator[tuple[str, Problem]]:
    dense = problems.regression(1, (2000, 20_000), 0, 100, 0.05).at(0.02)
    yield "dense 2000 x 20000", dense
    yield "the same in float32", replace(dense, A=dense.A.astype(np.float32))
    yield "tall", problems.tall(seed=1)
    corpus = problems.corpus(1, 100_000, 200_000)
    yield "sparse, few words used", corpus.at(0.1)
    yield "text", problems.text(seed=1)


def _on_threads(problem: Problem, count: int) -> SelfTimed:
    with threadpool_limits(count):
        return SelfTimed(*timed(partial(solve, problem, n_threads=count)))


def two_threads(quick: bool) -> Iterator[Row]:
    if quick or (os.cpu_count() or 1) < 2:
        return
    for name, problem in _instances():
        two, one = (partial(_on_threads, problem, count) for count in (2, 1))
        row = race(name, two, {"one": one}, lambda results: results[0].status == "optimal")
        yield Row(f"{name}, two threads", row.seconds, note=f"{row.ratio:.2f} times one thread")


CASES = {"threads": two_threads}
