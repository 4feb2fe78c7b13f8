"""The design of estimators on the paper's family, with gamma = 0.196^2, and their use."""

import math
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.linalg

import linvex as lx
from bench.conic import conic
from bench.harness import (
    Row,
    SelfTimed,
    duration,
    in_new_process,
    loosest,
    median_time,
    race,
    timed,
)
from linvex._minimax.model import Model
from linvex._minimax.solver.design_solver import DesignSolver
from linvex._minimax.solver.task import Task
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


def sigma_for(n: int) -> float:
    return NOISE / math.sqrt(2 * math.log(2 * n / 0.05))


def design(problem: object, tol: float) -> object:
    return lx.design_polyhedral(problem.A, problem.signals, sigma_for(len(problem.A)), tol=tol)


def diagonals(n: int, blocks: int) -> np.ndarray:
    i = np.arange(n)
    return 0.04 * (i + 1) * (i * blocks // n == np.arange(blocks)[:, None])


def conic_row(n: int, solvers: list[str]) -> Row:
    """The peers get the variable A' Theta A, in which the program is sparse."""
    problem, T = lx.datasets.block_ellitope(n, n // 8), diagonals(n, n // 8)
    A, bound = problem.A, design(problem, 1e-8).lower_bound
    price = NOISE**2 * np.linalg.inv(A.T @ A)
    mu, W = cp.Variable(n // 8, nonneg=True), cp.Variable((n, n), PSD=True)
    cost = cp.sum(mu) + cp.sum(cp.multiply(price, W))
    model = cp.Problem(cp.Minimize(cost), [W + cp.diag(mu @ T) >> np.eye(n)])

    def check(answer: tuple[np.ndarray, np.ndarray]) -> bool:
        """The risk that the multipliers prove once they are scaled to be feasible."""
        values, vectors = np.linalg.eigh(answer[1])
        weights, cover = answer[0].clip(0), (vectors * values.clip(0)) @ vectors.T
        least = np.linalg.eigvalsh(cover + np.diag(weights @ T))[0]
        return (
            least > 0
            and 2 * math.sqrt((weights.sum() + np.vdot(price, cover)) / least) * (1 - 1e-6) <= bound
        )

    def ours() -> SelfTimed:
        estimator, seconds = timed(partial(design, problem, 1e-6))
        _, multipliers, Theta = estimator.certificate
        return SelfTimed((multipliers, A.T @ Theta @ A), seconds)

    peers = {
        solver: loosest(
            partial(conic, model, lambda: (mu.value, W.value), solver),
            [1e-6, 1e-7, 1e-8, 1e-9],
            check,
        )
        for solver in solvers
    }
    return race(f"design n = {n}, gap 1e-6", ours, peers, check, target=100 if n >= 96 else None)


def small(quick: bool) -> Iterator[Row]:
    yield conic_row(32, ["SCS", "CLARABEL"])
    if not quick:
        yield conic_row(64, ["SCS", "CLARABEL"])
        yield from (conic_row(n, ["SCS"]) for n in (96, 128))


def large(quick: bool) -> Iterator[Row]:
    n = 512 if quick else 1024
    matrix = np.random.default_rng(0).standard_normal((n, n))
    decompose = partial(scipy.linalg.eigh, matrix + matrix.T, driver="evd", check_finite=False)
    for blocks in (n // 8,) if quick else (n // 8, n):
        for tol, target in ((PAPERS_GAP, 20), (1e-6, 50)):
            before = median_time(decompose, 3)
            estimator, seconds = timed(partial(design, lx.datasets.block_ellitope(n, blocks), tol))
            unit = (before + median_time(decompose, 3)) / 2
            note = f"the time of {seconds / unit:.1f} dsyevd" + f" (target {target})" * (not quick)
            # One more decomposition gives the contrast.
            floor = (estimator.n_products + 1) * unit
            yield Row(f"design n = {n}, K = {blocks}, gap {tol:g}", seconds, floor=floor, note=note)


def tables(quick: bool) -> Iterator[Row]:
    for (n, blocks, hinges, memory), published in PUBLISHED.items():
        if quick and n > 256:
            continue
        problem = lx.datasets.block_ellitope(n, blocks)
        task = Task(Model(problem.A, problem.signals, NOISE, B=None, loss="l2").dense()[1])
        controls = Controls(PAPERS_GAP, None, None, None, False, None, default_max_iter=500)
        method = Ctl(hinges, memory, "l1l2")
        solver = DesignSolver(task, method, PAPERS_GAP, lambda *parts: parts[-1])
        run = drive(solver, controls)
        counts = f"{run['n_products']} calls, {solver._method.n_phases} phases"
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

    def ours() -> SelfTimed:
        estimates, seconds = timed(partial(estimator.predict, observations, n_threads=1))
        return SelfTimed(estimates, seconds / count)

    clarabel = loosest(
        partial(conic, model, lambda: x.value[None], "CLARABEL"),
        [0.5, 1e-1, 1e-2, 1e-4, 1e-8],
        check,
    )
    row = race(
        "polyhedral predict, n = 256, each", ours, {"Clarabel": clarabel}, check, target=1000
    )
    row.note = f"{duration(median_time(partial(estimator.predict, observations[0])))} for one alone"
    yield row


CASES = {"small": small, "large": large, "tables": tables, "huge": huge, "predict": predict}
