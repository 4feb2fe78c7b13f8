"""Residual bounds in the l1 and l1.5 norms against HiGHS, Clarabel and primal-dual steps."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import scipy.sparse
from scipy.optimize import brentq, linprog

import linvex as lx
from bench.conic import conic
from bench.constrained.recovery import TOL, l1, linf, seeds
from bench.harness import Row, loosest, race
from bench.primal_dual import against_pyproximal, best_iteration, best_primal_dual

RELAXATION = 1.7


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


def primal_dual(problem: Any, norm: float, ratio: float) -> Iterator[np.ndarray]:
    """Over-relaxed steps in plain NumPy, with products by the support alone."""
    A, b = problem.A, problem.b
    tau, sigma = 0.99 / (norm * ratio), ratio / norm
    x, r = np.zeros(A.shape[1]), np.zeros(b.size)
    image = np.zeros(b.size)
    while True:
        trial = x + tau * (r @ A)
        new = trial - trial.clip(-tau, tau)
        support = np.flatnonzero(new)
        new_image = A[:, support] @ new[support] if 8 * support.size < x.size else A @ new
        v = r / sigma + b - 2 * new_image + image
        new_r = sigma * (v - lx.prox.project_lp_ball(v, problem.eps, problem.p))
        x += RELAXATION * (new - x)
        r += RELAXATION * (new_r - r)
        image += RELAXATION * (new_image - image)
        yield new


def highs(problem: Any, method: str) -> Callable[[], np.ndarray]:
    """The linear program in the positive and negative parts of x and the residual."""
    m, n = problem.A.shape
    both = scipy.sparse.hstack([scipy.sparse.csc_array(problem.A), scipy.sparse.eye_array(m)])
    costs = np.tile(np.r_[np.ones(n), np.zeros(m)], 2)
    program = costs, [1 - costs], problem.eps, scipy.sparse.hstack([both, -both]), problem.b

    def solve() -> np.ndarray:
        parts = linprog(*program, method=method, options={"presolve": False}).x.reshape(2, -1)
        return (parts[0] - parts[1])[:n]

    return solve


def row(m: int, n: int, k: int, p: float, seed: int) -> Row:
    problem = lx.datasets.heavy_tailed_recovery(m, n, k, p=p, seed=seed)
    A, b, eps, check = problem.A, problem.b, problem.eps, accuracy_check(problem)
    peers: dict[str, Callable | None] = {}
    if m < 500:  # beyond, it takes half a minute and is never the fastest
        x, r = cp.Variable(n), cp.Variable(m)
        model = cp.Problem(cp.Minimize(cp.norm1(x)), [r == b - A @ x, cp.norm(r, p) <= eps])
        clarabel = partial(conic, model, lambda: x.value, "CLARABEL")
        peers["Clarabel"] = loosest(clarabel, [1e-6, 1e-7, 1e-8, 1e-9], check)
    if p == 1:
        peers["HiGHS simplex"] = highs(problem, "highs-ds")
        peers["HiGHS interior"] = highs(problem, "highs-ipm")
    norm, ratios, limit = np.linalg.norm(A, 2), [10, 3, 30, 6, 17], 20000 if m < 500 else 1000
    if p > 1 or m < 500:  # with p = 1, the large one takes them many thousands of steps
        splitting = pyproximal.L1(), Ball(problem), pylops.MatrixMult(A), norm
        peers["pyproximal"] = best_primal_dual(*splitting, ratios, limit, check)
        steps = partial(primal_dual, problem, norm)
        peers["NumPy PDHG"] = best_iteration(steps, ratios, limit, check, 2 if p > 1 else 20)
    name = f"l{p:g} residual {m} x {n}, seed {seed}"
    result = race(name, lambda: lx.min_norm(A, b, eps, p=p).x, peers, check, target=1)
    return against_pyproximal(result) if p > 1 else result


def residuals(quick: bool) -> Iterator[Row]:
    for p in (1, 1.5):
        for seed in seeds(quick):
            yield row(200, 1000, 20, p, seed)


def large_residuals(quick: bool) -> Iterator[Row]:
    for p in () if quick else (1, 1.5):
        yield row(720, 2560, 80, p, 0)


CASES = {"lp": residuals, "lp-large": large_residuals}
