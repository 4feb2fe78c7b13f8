"""The dense design on the paper's family, with gamma = 0.196^2."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.optimize

import linvex as lx
from bench.conic import conic
from bench.harness import Row, SelfTimed, in_new_process, loosest, median_time, race, timed
from linvex._minimax.model import Goal, Model
from linvex._minimax.solver.design_solver import DesignSolver
from linvex._runtime.driver import Controls, drive
from linvex.methods import Ctl

NOISE = 0.196
PAPERS_GAP = 0.0465
# Oracle calls and phases in the paper's Tables 1 and 2, by (n, K, hinges, memory).
PUBLISHED = {
    (64, 8, 10, 10): (23, 11),
    (128, 16, 10, 10): (8, 4),
    (256, 32, 10, 10): (10, 5),
    (512, 64, 10, 10): (28, 14),
    (1024, 128, 10, 10): (24, 11),
    (1024, 1024, 10, 10): (26, 11),
    (1024, 128, 1, 1): (50, 11),
    (1024, 128, 10, 1): (31, 12),
    (1024, 128, 1, 10): (26, 11),
}

Answer = tuple[np.ndarray, np.ndarray]


def sigma_for(n: int) -> float:
    return NOISE / math.sqrt(2 * math.log(2 * n / 0.05))


def design(problem: object, tol: float) -> object:
    return lx.design_polyhedral(problem.A, problem.signals, sigma_for(len(problem.A)), tol=tol)


def diagonals(n: int, blocks: int) -> np.ndarray:
    i = np.arange(n)
    return 0.04 * (i + 1) * (i * blocks // n == np.arange(blocks)[:, None])


class Instance:
    """An answer is mu and A' Theta A, in which variable the program is sparse."""

    def __init__(self, n: int, blocks: int) -> None:
        self.problem, self.T = lx.datasets.block_ellitope(n, blocks), diagonals(n, blocks)
        self.A, self.bound = self.problem.A, design(self.problem, 1e-8).lower_bound
        self.price = NOISE**2 * np.linalg.inv(self.A.T @ self.A)

    def check(self, tol: float, answer: Answer) -> bool:
        """By the risk that the multipliers prove once they are scaled to be feasible."""
        values, vectors = np.linalg.eigh(answer[1])
        weights, cover = answer[0].clip(0), (vectors * values.clip(0)) @ vectors.T
        least = np.linalg.eigvalsh(cover + np.diag(weights @ self.T))[0]
        cost = weights.sum() + np.vdot(self.price, cover)
        return least > 0 and 2 * math.sqrt(cost / least) * (1 - tol) <= self.bound

    def ours(self, tol: float) -> SelfTimed:
        estimator, seconds = timed(partial(design, self.problem, tol))
        _, multipliers, Theta = estimator.certificate
        self.decompositions = estimator.n_products
        return SelfTimed((multipliers, self.A.T @ Theta @ self.A), seconds)

    def conic(self, solver: str, tol: float) -> Callable[[], SelfTimed] | None:
        count, n = self.T.shape
        mu, W = cp.Variable(count, nonneg=True), cp.Variable((n, n), PSD=True)
        cost = cp.sum(mu) + cp.sum(cp.multiply(self.price, W))
        model = cp.Problem(cp.Minimize(cost), [W + cp.diag(mu @ self.T) >> np.eye(n)])
        solve = partial(conic, model, lambda: (mu.value, W.value), solver)
        return loosest(solve, tol * np.logspace(0, -3, 4), partial(self.check, tol))

    def quasi_newton(self, tol: float, start: float, patience: float) -> SelfTimed | None:
        """SciPy's L-BFGS-B on the paper's reduced problem, stopped by knowledge of the optimum."""
        started, goal, found = time.perf_counter(), (self.bound / (1 - tol) / 2) ** 2, []
        T, G = self.T, NOISE * np.linalg.inv(self.A)
        covering = 1 / np.where(T > 0, T, np.inf).min(axis=1)
        units = np.sqrt(covering * covering.mean())  # the best of several scalings

        def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
            matrix = G.T @ (G * (1 - (z * units) @ T)[:, None])
            theta, V = scipy.linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
            theta, V = theta[theta > 0], V[:, theta > 0]
            value = z @ units + theta.sum()
            if value <= goal:
                found.extend([z * units, V * np.sqrt(theta)])
            if found or time.perf_counter() - started > patience:
                raise StopIteration
            return value, units * (1 - T @ np.square(G @ V).sum(axis=1))

        options = {"maxcor": 30, "ftol": 0, "gtol": 0}
        bounds = scipy.optimize.Bounds(0, np.inf)
        with contextlib.suppress(StopIteration):
            first = start * covering / units
            scipy.optimize.minimize(cost, first, jac=True, bounds=bounds, options=options)
        seconds = time.perf_counter() - started
        if not found:
            return None
        root = self.A.T @ found[1] / NOISE
        return SelfTimed((found[0], root @ root.T), seconds)

    def best_quasi_newton(self, tol: float) -> Callable[[], SelfTimed] | None:
        best, seconds = None, 60.0
        for start in (0.5, 1.0):
            if run := self.quasi_newton(tol, start, seconds):
                again = partial(self.quasi_newton, tol, start, math.inf)
                # A run of seconds is timed well enough already.
                seconds = run.seconds
                best = partial(SelfTimed, run.answer, seconds) if seconds > 1 else again
        return best

    def row(self, tol: float, solvers: tuple[str, ...] = ()) -> Row:
        peers = {solver: self.conic(solver, tol) for solver in solvers}
        peers["NumPy L-BFGS"] = self.best_quasi_newton(tol)
        name = "design n = {1}, K = {0}, gap {2:g}".format(*self.T.shape, tol)
        return race(name, partial(self.ours, tol), peers, partial(self.check, tol), rounds=15)


def small(quick: bool) -> Iterator[Row]:
    for n in (32,) if quick else (32, 64, 96, 128):
        row = Instance(n, n // 8).row(1e-6, ("SCS", "CLARABEL") if n <= 64 else ("SCS",))
        if row.peers["SCS"]:
            row.note = f"{row.peers['SCS'] / row.seconds:.0f}x SCS" + " (target 100x)" * (n >= 64)
        yield row


def large(quick: bool) -> Iterator[Row]:
    n = 400 if quick else 1024
    matrix = np.random.default_rng(0).standard_normal((n, n))
    decompose = partial(scipy.linalg.eigh, matrix + matrix.T, driver="evd", check_finite=False)
    for blocks in (n // 8,) if quick else (n // 8, n):
        instance = Instance(n, blocks)
        for tol, target in ((PAPERS_GAP, 15), (1e-6, 35)):
            row, unit = instance.row(tol), median_time(decompose, 5)
            row.note = f"{instance.decompositions} decompositions in the time of "
            row.note += f"{row.seconds / unit:.1f} dsyevd" + f" (target {target})" * (not quick)
            yield row


def tables(quick: bool) -> Iterator[Row]:
    for (n, blocks, hinges, memory), published in PUBLISHED.items():
        if quick and n > 256:
            continue
        problem = lx.datasets.block_ellitope(n, blocks)
        data = Model(problem.A, problem.signals, NOISE, B=None, loss="l2").dense()[1]
        controls = Controls(PAPERS_GAP, None, None, None, False, None, default_max_iter=500)
        method = Ctl(hinges, memory, "l1l2")
        solver = DesignSolver(data, Goal(), method, PAPERS_GAP, lambda *parts: parts[-1])
        run = drive(solver, controls)
        counts = f"{run['n_products']} calls, {solver._method.method.n_phases} phases"
        name = f"CTL ({n}, {blocks}), rho {hinges}, tau {memory}"
        yield Row(name, run["elapsed"], note=f"{counts} (paper: {published[0]}, {published[1]})")


def huge(quick: bool) -> Iterator[Row]:
    """In a process of its own, for the sake of its peak memory."""
    if quick:
        return
    done, seconds = timed(
        partial(in_new_process, "bench.isolated", "huge_design", sigma_for(4096), PAPERS_GAP)
    )
    status, calls, peak = done
    yield Row(
        "design n = 4096, K = 512, gap 0.0465",
        seconds,
        note=f"{status}, {calls} calls, peak {peak} MB (target 3000)",
    )
