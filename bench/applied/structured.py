"""Operators, coherent dictionaries and completion."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bench.applied import problems
from bench.applied.lasso import solve
from bench.applied.problems import Problem
from bench.harness import Row, race


def _answer(problem: Problem, method: str = "auto") -> list[np.ndarray]:
    (result,) = solve(problem, method=method)
    return [result.x, result.dual]


def _is_proven(problem: Problem, answer: list[np.ndarray]) -> bool:
    return problem.gap(answer[0], problem.penalties[0], answer[1]) <= problem.tol


def choices(quick: bool) -> Iterator[Row]:
    """No package was found that proves these, so "auto" is timed beside the method that suits."""
    cases = {
        "change points": (problems.change_points, "active-set"),
        "deconvolution": (problems.deconvolution, "active-set"),
        "microscopy": (problems.microscopy, "active-set"),
        "directions": (problems.directions, "coordinate-descent"),
        "completion": (problems.completion, "completion"),
        "completion, uneven": (partial(problems.completion, unevenness=1), "completion"),
    }
    for name, (make, method) in list(cases.items())[:: 3 if quick else 1]:
        problem = make(seed=1)
        named = {method: partial(_answer, problem, method)}
        row = race(name, partial(_answer, problem), named, partial(_is_proven, problem), rounds=3)
        yield Row(name, row.seconds, note=f'{1 / row.ratio:.2f} times method="{method}"')


CASES = {"choices": choices}
