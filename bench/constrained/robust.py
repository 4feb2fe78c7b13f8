"""Residual bounds in the l1 and l1.5 norms against Clarabel and pyproximal."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
from scipy.optimize import brentq

import linvex as lx
from bench.conic import conic
from bench.constrained.recovery import TOL, l1, linf, seeds
from bench.harness import Row, loosest, race
from bench.primal_dual import best_primal_dual


def accuracy_check(problem: Any) -> Callable[[np.ndarray], bool]:
    A, b, eps, p = problem.A, problem.b, problem.eps, problem.p
    r = lx.min_norm(A, b, eps, p=p, tol=1e-8).dual
    bound = (r @ b - eps * np.linalg.norm(r, p / (p - 1) if p > 1 else np.inf)) / linf(A.T @ r)

    def check(x: np.ndarray) -> bool:
        u = A @ x
        excess = lambda t: np.linalg.norm(b - t * u, p) - eps  # noqa: E731
        inside = next((t for t in (1, 1.0001, 1.001) if excess(t) <= 0), None)
        return inside is not None and brentq(excess, 0, inside) * l1(x) * (1 - TOL) <= bound

    return check


class Ball(pyproximal.ProxOperator):
    """pyproximal has no general lp ball, so it is lent linvex's projection."""

    def __init__(self, problem: Any) -> None:
        super().__init__(None, False)
        self.problem = problem

    def __call__(self, x: np.ndarray) -> bool:
        return True

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        b = self.problem.b
        return b + lx.prox.project_lp_ball(x - b, self.problem.eps, self.problem.p)


def row(m: int, n: int, k: int, p: float, seed: int) -> Row:
    problem = lx.datasets.heavy_tailed_recovery(m, n, k, p=p, seed=seed)
    A, b, eps, check = problem.A, problem.b, problem.eps, accuracy_check(problem)
    x, r = cp.Variable(n), cp.Variable(m)
    model = cp.Problem(cp.Minimize(cp.norm1(x)), [r == b - A @ x, cp.norm(r, p) <= eps])
    clarabel = partial(conic, model, lambda: x.value, "CLARABEL")
    splitting = pyproximal.L1(), Ball(problem), pylops.MatrixMult(A), np.linalg.norm(A, 2)
    peers = {
        "Clarabel": loosest(clarabel, [1e-6, 1e-7, 1e-8, 1e-9], check),
        "pyproximal": best_primal_dual(
            *splitting, [10, 3, 30, 1, 100], 20000 if m < 500 else 4000, check
        ),
    }
    name = f"l{p:g} residual {m} x {n}, seed {seed}"
    result = race(name, lambda: lx.min_norm(A, b, eps, p=p).x, peers, check)
    if result.peers["Clarabel"]:
        result.note = f"Clarabel {result.peers['Clarabel'] / result.seconds:.0f}x (target 150x)"
    return result


def residuals(quick: bool) -> Iterator[Row]:
    for p in (1, 1.5):
        for seed in seeds(quick):
            yield row(200, 1000, 20, p, seed)


def large_residuals(quick: bool) -> Iterator[Row]:
    for p in () if quick else (1, 1.5):
        yield row(720, 2560, 80, p, 0)


CASES = {"lp": residuals, "lp-large": large_residuals}
