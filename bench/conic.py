"""Conic solvers through cvxpy, charged for their own time alone."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp

from bench.harness import SelfTimed


def conic(model: cp.Problem, answer: Callable[[], Any], solver: str, tol: float) -> SelfTimed:
    if solver == "SCS":
        options = {"eps": tol, "max_iters": 200_000}
    else:
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol) | {
            "max_threads": 1
        }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.solve(solver=solver, warm_start=False, **options)
    stats = model.solver_stats
    return SelfTimed(answer(), stats.solve_time + (stats.setup_time or 0))
