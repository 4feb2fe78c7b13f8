"""Operators, coherent dictionaries and completion."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import spgl1

import linvex as lx
from bench.applied import peers, problems
from bench.applied.lasso import solve
from bench.applied.problems import Problem
from bench.harness import Row, loosest, race

logging.getLogger("spgl1.spgl1").setLevel(logging.ERROR)


def _answer(problem: Problem, method: str = "auto") -> list[np.ndarray]:
    (result,) = solve(problem, method=method)
    return [result.x, result.dual]


def _is_proven(problem: Problem, answer: list[np.ndarray]) -> bool:
    return problem.gap(answer[0], problem.penalties[0], answer[1]) <= problem.tol


def deblurring(quick: bool) -> Iterator[Row]:
    problem = problems.deblurring(seed=1)
    rivals = {"restarted FISTA": partial(peers.fista, problem, lipschitz=1)}
    check = partial(_is_proven, problem)
    yield race("deblurring", partial(_answer, problem), rivals, check, target=2)


def inpainting(quick: bool) -> Iterator[Row]:
    """spgl1 need only be accurate: its point is made feasible, and compared with our bound."""
    problem, plain = problems.inpainting(seed=1)
    A, b = problem.A, problem.b
    r = lx.min_norm(A, b, 0, tol=1e-4).dual
    bound = r @ b / np.abs(plain.T @ r).max()

    def check(x: np.ndarray) -> bool:
        return np.abs(x + plain.T @ (b - plain @ x)).sum() * (1 - problem.tol) <= bound

    def with_spgl1(tol: float) -> np.ndarray:
        return spgl1.spg_bp(plain, b, opt_tol=tol, bp_tol=tol, iter_lim=5000)[0]

    rivals = {"spgl1": loosest(with_spgl1, 10 ** np.arange(-2, -9, -0.5), check)}
    ours = partial(lx.min_norm, A, b, 0, tol=problem.tol)
    yield race("inpainting, eps = 0", lambda: ours().x, rivals, check, target=2)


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


CASES = {"deblurring": deblurring, "inpainting": inpainting, "choices": choices}
