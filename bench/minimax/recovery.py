"""Polyhedral estimates from many observations, and from one, of signals at the edge of the set."""

from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np

import linvex as lx
from bench.conic import conic
from bench.harness import Row, SelfTimed, loosest, median_time, race
from bench.minimax.dense import design, diagonals, sigma_for


class RidgeAndProjections:
    """A ridge estimate, and then accelerated projected gradient steps for the rows that it misfits.

    In the variable z = sqrt(T) x the set is a product of balls. What depends on the estimator
    alone is not timed, here as in linvex.
    """

    def __init__(self, H: np.ndarray, A: np.ndarray, T: np.ndarray, ridge: float) -> None:
        self._H, self._blocks, self._widths = H, len(T), 1 / np.sqrt(T.sum(axis=0))
        self._D = D = H.T @ A * self._widths
        self._first = np.linalg.solve(D.T @ D + ridge * np.eye(len(D)), D.T).T.copy()
        self._step = 1 / np.linalg.norm(D, 2) ** 2

    def _projected(self, z: np.ndarray) -> np.ndarray:
        balls = z.reshape(len(z), self._blocks, -1)
        balls /= np.sqrt(np.einsum("ijk,ijk->ij", balls, balls).clip(1))[..., None]
        return z

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        c = observations @ self._H
        z = self._projected(c @ self._first)
        rows, ahead = np.arange(len(z)), z
        for k in range(1000):
            unfit = np.abs(c[rows] - z[rows] @ self._D.T if k else c - z @ self._D.T).max(1) > 1
            rows, ahead = rows[unfit], ahead[unfit]
            if not rows.size:
                break
            misfit = c[rows] - ahead @ self._D.T
            new = self._projected(ahead + self._step * (misfit - misfit.clip(-0.8, 0.8)) @ self._D)
            ahead = new + k / (k + 3) * (new - z[rows])
            z[rows] = new
        return z * self._widths


def predict(quick: bool) -> Iterator[Row]:
    n, count, rng = 256, 500, np.random.default_rng(0)
    problem, T = lx.datasets.block_ellitope(n, 32), diagonals(n, 32)
    estimator, signals = design(problem, 1e-4), rng.standard_normal((count, n))
    signals /= problem.signals.gauge(signals)[:, None]
    observations = signals @ problem.A.T + sigma_for(n) * rng.standard_normal((count, n))
    H, x, r = estimator.contrast, cp.Variable(n), cp.Variable(n)
    inside = [cp.norm(cp.multiply(np.sqrt(row[row > 0]), x[row > 0])) <= 1 for row in T]
    model = cp.Problem(
        cp.Minimize(cp.norm(r, "inf")), [r == H.T @ observations[0] - H.T @ problem.A @ x, *inside]
    )

    def check(estimates: np.ndarray) -> bool:
        misfit = (observations[: len(estimates)] - estimates @ problem.A.T) @ H
        return np.abs(misfit).max() <= 1 + 1e-9 and (estimates**2 @ T.T).max() <= 1 + 1e-9

    def clarabel(size: int) -> SelfTimed:
        """It solves for the first observation, and is charged as much for each other."""
        run = one_by_clarabel()
        return SelfTimed(run.answer, size * run.seconds)

    solve = partial(conic, model, lambda: x.value[None], "CLARABEL")
    one_by_clarabel = loosest(solve, [0.5, 1e-1, 1e-2, 1e-4, 1e-8], check)
    ridges = [RidgeAndProjections(H, problem.A, T, ridge) for ridge in np.logspace(-1, 2, 7)]
    for size in (count, 1):
        given = observations[:size]
        runs = [partial(ridge, given) for ridge in ridges if check(ridge(given))]
        peers = {
            "NumPy ridge": min(runs, key=partial(median_time, repeats=5), default=None),
            "Clarabel": one_by_clarabel and partial(clarabel, size),
        }
        ours = partial(estimator.predict, given, n_threads=1)
        yield race(f"polyhedral predict, n = 256, {size} at once", ours, peers, check, rounds=31)
