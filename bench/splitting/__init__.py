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
from bench.primal_dual import against_pyproximal, best_iteration, best_primal_dual
from bench.splitting.modes import modes

TOL = 1e-4
RELAXATION = 1.8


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


def threshold(values: np.ndarray, radius: float) -> float:
    return max(((values.cumsum() - radius) / np.arange(1, values.size + 1)).max(), 0)


class NuclearBall(pyproximal.ProxOperator):
    """An exact projection by one SVD and a sort, which is quicker than pyproximal's bisection."""

    def __init__(self, shape: tuple[int, int], radius: float) -> None:
        super().__init__(None, False)
        self.shape, self.radius = shape, radius

    def __call__(self, x: np.ndarray) -> bool:
        return True

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        U, values, Vh = np.linalg.svd(x.reshape(self.shape), full_matrices=False)
        level = threshold(values, self.radius)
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


def admm(y: np.ndarray, radius: float, p: int, penalty: float) -> Iterator[np.ndarray]:
    """Over-relaxed, and projecting through the Gram matrix, which is twice as quick as an SVD."""
    places = positions(y.size)
    copies = np.bincount(places.ravel())
    stiffness, M = penalty * copies, y[places]
    while True:
        squares, U = scipy.linalg.eigh(M @ M.T, driver="evd", check_finite=False)
        values = np.sqrt(squares[::-1].clip(0))
        level = threshold(values, radius)
        U = U[:, ::-1][:, values > level]
        Y = (U * (1 - level / values[values > level])) @ (U.T @ M)
        step = np.bincount(places.ravel(), (2 * Y - M).ravel()) / copies - y
        step -= step / (1 + stiffness) if p == 2 else step.clip(-1 / stiffness, 1 / stiffness)
        M += RELAXATION * ((y + step)[places] - Y)
        yield y + step


def numpy_admm(y: np.ndarray, radius: float, p: int, check: Callable) -> Callable | None:
    penalties = [200, 100, 400, 50] if p == 1 else [30, 60, 15, 120]
    scaled = [penalty / y.size for penalty in penalties[: 4 if y.size < 1000 else 2]]
    limit = 1000 if y.size < 1000 else 100
    return best_iteration(partial(admm, y, radius, p), scaled, limit, check)


def row(n: int, p: int, seed: int, with_scs: bool) -> Row:
    y, radius = hankel_instance(n, p, seed)
    check = accuracy_check(y, radius, p)
    peers = {
        "NumPy ADMM": numpy_admm(y, radius, p, check),
        "pyproximal": primal_dual(y, radius, p, check),
    }
    if with_scs:
        x = cp.Variable(n)
        matrix = cp.reshape(x[positions(n).ravel()], positions(n).shape, order="C")
        model = cp.Problem(cp.Minimize(cp.norm(x - y, p)), [cp.normNuc(matrix) <= radius])
        peers["SCS"] = loosest(
            partial(conic, model, lambda: x.value, "SCS"), [1e-4, 1e-5, 1e-6, 1e-7], check
        )
    solve = partial(lx.hankel_approx, y, radius, p=p, weights="uniform")
    name = f"Hankel l{p}, n = {n}, seed {seed}"
    return against_pyproximal(race(name, lambda: solve().x, peers, check, target=1))


def small(quick: bool) -> Iterator[Row]:
    for seed in range(1 if quick else 3):
        yield row(200, 2, seed, with_scs=not quick and seed == 0)
        if not quick:
            yield row(200, 1, seed, with_scs=False)


def medium(quick: bool) -> Iterator[Row]:
    if not quick:
        yield row(2000, 2, 0, with_scs=False)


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
        solves["Hankel l1, n = 1000"] = partial(
            lx.hankel_approx, *hankel_instance(1000, 1), p=1, weights="uniform"
        )
        solves["Hankel l2, n = 5001"] = partial(
            lx.hankel_approx, *hankel_instance(5001), weights="uniform"
        )
    for name, solve in solves.items():
        result, seconds = timed(partial(solve, time_limit=60))
        yield Row(name, seconds, note=f"{result.status} in {result.n_iter} steps")


CASES = {"small": small, "medium": medium, "large": large, "high_rank": high_rank, "modes": modes}
