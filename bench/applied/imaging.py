"""Deblurring and inpainting of a photograph, through operators."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import spgl1

import linvex as lx
from bench.applied import peers, problems
from bench.constrained import plain
from bench.harness import Row, loosest, race

logging.getLogger("spgl1.spgl1").setLevel(logging.ERROR)


def _seeds(quick: bool) -> range:
    return range(1, 2 if quick else 4)


def _deblurring_row(seed: int) -> Row:
    """Both must prove the gap."""
    problem = problems.deblurring(seed)
    (penalty,) = problem.penalties

    def ours() -> list[np.ndarray]:
        result = lx.lasso(problem.A, problem.b, penalty, tol=problem.tol)
        return [result.x, result.dual]

    return race(
        f"deblurring, seed {seed}",
        ours,
        {"restarted FISTA": partial(peers.fista, problem, lipschitz=1)},
        lambda answer: problem.gap(answer[0], penalty, answer[1]) <= problem.tol,
        target=2,
    )


def _inpainting_row(seed: int) -> Row:
    """A peer need only be accurate: its point is made feasible, and compared with our bound."""
    problem, in_scipy = problems.inpainting(seed)
    A, b = problem.A, problem.b
    r = lx.min_norm(A, b, 0, tol=problem.tol / 10).dual
    bound = r @ b / np.abs(in_scipy.T @ r).max()

    def check(x: np.ndarray) -> bool:
        return np.abs(x + in_scipy.T @ (b - in_scipy @ x)).sum() * (1 - problem.tol) <= bound

    def with_spgl1(tol: float) -> np.ndarray:
        return spgl1.spg_bp(in_scipy, b, opt_tol=tol, bp_tol=tol, iter_lim=5000)[0]

    splitting = partial(plain.douglas_rachford, in_scipy, b, 0, plain.soft_threshold)
    rivals = {
        "spgl1": loosest(with_spgl1, 10 ** np.arange(-2, -9, -0.5), check),
        "Douglas-Rachford": plain.shortest(splitting, [0.2, 0.1, 0.4, 0.05, 0.8], check),
    }
    ours = partial(lx.min_norm, A, b, 0, tol=problem.tol)
    return race(f"inpainting, eps = 0, seed {seed}", lambda: ours().x, rivals, check, target=2)


def deblurring(quick: bool) -> Iterator[Row]:
    yield from map(_deblurring_row, _seeds(quick))


def inpainting(quick: bool) -> Iterator[Row]:
    yield from map(_inpainting_row, _seeds(quick))


CASES = {"deblurring": deblurring, "inpainting": inpainting}
