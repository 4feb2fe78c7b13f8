"""Hankel approximation at gap 1e-4, mostly at 0.97 times the clean response's radius; and modes."""

from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import scipy.linalg

import linvex as lx
from bench.conic import conic
from bench.harness import Row, in_new_process, loosest, race, timed
from bench.isolated import hankel_instance
from bench.primal_dual import best_primal_dual
from bench.splitting.modes import modes

TOL = 1e-4


def positions(n: int) -> np.ndarray:
    return np.add.outer(np.arange((n + 1) // 2), np.arange(n // 2 + 1))


def accuracy_check(y: np.ndarray, radius: float, p: int) -> Callable[[np.ndarray], bool]:
    places = positions(y.size)
    witness = np.asarray(lx.hankel_approx(y, radius, p=p, weights="uniform", tol=TOL / 10).dual)
    z = np.bincount(places.ravel(), witness.ravel())
    bound = (z @ y - radius * np.linalg.norm(witness, 2)) / np.linalg.norm(
        z, 2 if p == 2 else np.inf
    )

    def check(x: np.ndarray) -> bool:
        scale = min(1, radius / scipy.linalg.svdvals(x[places]).sum())
        # The bound may itself be a tenth of TOL short.
        return np.linalg.norm(scale * x - y, p) * (1 - 1.1 * TOL) <= bound

    return check


class NuclearBall(pyproximal.ProxOperator):
    """An exact projection by one SVD and a sort, which is quicker than pyproximal's bisection."""

    def __init__(self, shape: tuple[int, int], radius: float) -> None:
        super().__init__(None, False)
        self.shape, self.radius = shape, radius

    def __call__(self, x: np.ndarray) -> bool:
        return True

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        U, values, Vh = np.linalg.svd(x.reshape(self.shape), full_matrices=False)
        level = max(((values.cumsum() - self.radius) / np.arange(1, values.size + 1)).max(), 0)
        kept = values > level
        return ((U[:, kept] * (values[kept] - level)) @ Vh[kept]).ravel()


def primal_dual(y: np.ndarray, radius: float, p: int, check: Callable) -> Callable | None:
    places = positions(y.size)
    H = pylops.FunctionOperator(
        lambda x: x[places.ravel()], partial(np.bincount, places.ravel()), places.size, y.size
    )
    fit = pyproximal.L2(b=y) if p == 2 else pyproximal.L1(g=y)
    ratios, limit = ([1, 3, 0.3, 10], 5000) if y.size < 1000 else ([1, 3], 300)
    ball = NuclearBall(places.shape, radius)
    return best_primal_dual(fit, ball, H, len(places) ** 0.5, ratios, limit, check, start=y)


def row(n: int, p: int, seed: int, with_scs: bool, target: float) -> Row:
    y, radius = hankel_instance(n, p, seed)
    check = accuracy_check(y, radius, p)
    peers = {"pyproximal": primal_dual(y, radius, p, check)}
    if with_scs:
        x = cp.Variable(n)
        matrix = cp.reshape(x[positions(n).ravel()], positions(n).shape, order="C")
        model = cp.Problem(cp.Minimize(cp.norm(x - y, p)), [cp.normNuc(matrix) <= radius])
        peers["SCS"] = loosest(
            partial(conic, model, lambda: x.value, "SCS"), [1e-4, 1e-5, 1e-6, 1e-7], check
        )
    solve = partial(lx.hankel_approx, y, radius, p=p, weights="uniform")
    result = race(
        f"Hankel l{p}, n = {n}, seed {seed}", lambda: solve().x, peers, check, target=target
    )
    if with_scs and result.peers["SCS"]:
        result.note = f"SCS {result.peers['SCS'] / result.seconds:.0f}x" + " (target 50x)" * (
            p == 2
        )
    return result


def small(quick: bool) -> Iterator[Row]:
    for seed in range(1 if quick else 3):
        yield row(200, 2, seed, not quick, 1)
        if not quick:
            yield row(200, 1, seed, False, 1)


def medium(quick: bool) -> Iterator[Row]:
    if not quick:
        yield row(2000, 2, 0, False, 10)


def large(quick: bool) -> Iterator[Row]:
    for n, share in [(2000, 1)] if quick else [(2000, 1), (20000, 1), (20000, 0.4)]:
        status, seconds, floor, peak = in_new_process("bench.isolated", "weighted_hankel", n, share)
        name = f"Hankel weighted, n = {n}, {share:.0%} seen"
        yield Row(
            name, seconds, floor=floor, note=f"{status}, peak {peak} MB for the whole process"
        )


def high_rank(quick: bool) -> Iterator[Row]:
    """Solutions whose rank is far above the order of the system."""
    y = lx.datasets.impulse_response(2001, 2).y
    solves = {"Hankel, order=4, n = 2001": partial(lx.hankel_approx, y, order=4)}
    if not quick:
        y, seen = lx.datasets.impulse_response(1023).y, np.random.default_rng(0).random(1023) < 0.25
        solves["Hankel, n = 1023, 25% seen"] = partial(lx.hankel_approx, y, order=6, observed=seen)
        solves["Hankel weighted l1, n = 4001"] = partial(
            lx.hankel_approx, *hankel_instance(4001, 1), p=1
        )
        solves["Hankel l2, n = 5001"] = partial(
            lx.hankel_approx, *hankel_instance(5001), weights="uniform"
        )
    for name, solve in solves.items():
        result, seconds = timed(partial(solve, time_limit=60))
        yield Row(name, seconds, note=f"{result.status} in {result.n_iter} steps")


CASES = {"small": small, "medium": medium, "large": large, "high_rank": high_rank, "modes": modes}
