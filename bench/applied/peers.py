"""Other solvers of a Lasso or a path. Each takes its own tolerance, and returns the answers."""

import importlib.util
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import celer
import celer.homotopy
import numpy as np
import scipy.sparse
import skglm
import sklearn.linear_model
import spams

from bench.applied.problems import GROUP_SIZE, Problem

warnings.filterwarnings("ignore", module="celer|sklearn|skglm|numba|adelie")

Peer = Callable[[float], list[np.ndarray]]
_ENDLESS = 100_000  # iterations


def _estimator(make: Callable[..., Any], problem: Problem, tol: float) -> list[np.ndarray]:
    model = make(tol=tol, fit_intercept=False, warm_start=problem.penalties.size > 1)
    alphas = problem.penalties / len(problem.b)
    return [model.set_params(alpha=a).fit(problem.A, problem.b).coef_.T.copy() for a in alphas]


def _sklearn_path(problem: Problem, tol: float) -> list[np.ndarray]:
    """It takes the Gram matrix of tall data."""
    A, b, alphas = problem.A, problem.b, problem.penalties / len(problem.b)
    options = {"tol": tol, "max_iter": _ENDLESS, "copy_X": False}
    return list(sklearn.linear_model.lasso_path(A, b, alphas=alphas, **options)[1].T)


def _celer_path(problem: Problem, tol: float) -> list[np.ndarray]:
    alphas = problem.penalties / len(problem.b)
    return list(celer.celer_path(problem.A, problem.b, "lasso", alphas=alphas, tol=tol)[1].T)


def _celer_tasks(problem: Problem, tol: float) -> list[np.ndarray]:
    """Its estimator calls a method that scikit-learn no longer has."""
    A, b, alphas = problem.A, problem.b, problem.penalties / len(problem.b)
    return list(celer.homotopy.mtl_path(A, b, alphas=alphas, tol=tol)[1].T)


def _spams(problem: Problem, tol: float) -> list[np.ndarray]:
    """One exact homotopy, on the Gram matrix if A is tall. Its kinks give all the answers."""
    A, b, penalties = problem.A, np.asfortranarray(problem.b[:, None]), problem.penalties
    correlation = A.T @ b
    tall = A.shape[0] > A.shape[1]
    data = (
        {"Q": np.asfortranarray(A.T @ A), "q": np.asfortranarray(correlation)} if tall else {"D": A}
    )
    solve = partial(spams.lasso, b, **data, lambda1=penalties[-1], mode=2, numThreads=1)
    if penalties.size == 1:
        return [solve().toarray()[:, 0]]
    kinks = solve(return_reg_path=True, max_length_path=4 * min(A.shape))[1]
    kinks = kinks[:, kinks.any(axis=0)]
    # The penalty at a kink is the correlation of any column in use, such as its largest.
    used, largest = np.flatnonzero(kinks.any(axis=1)), np.abs(kinks).argmax(axis=0)
    probes, which = np.unique(largest, return_inverse=True)
    gram = data["Q"][np.ix_(used, probes)] if tall else A[:, used].T @ A[:, probes]
    levels = np.abs(correlation[largest, 0] - (gram[:, which] * kinks[used]).sum(axis=0))
    levels = np.r_[np.abs(correlation).max(), levels]
    answers = np.zeros((penalties.size, A.shape[1]))
    for j in used:
        answers[:, j] = np.interp(-penalties, -levels, np.r_[0, kinks[j]])
    return list(answers)


def _adelie(problem: Problem, size: int, tol: float) -> list[np.ndarray]:
    import adelie

    A, b, (m, n) = problem.A, problem.b, problem.A.shape
    glm = adelie.glm.gaussian(b) if b.ndim == 1 else adelie.glm.multigaussian(b)
    tasks, starts = b.size // m, np.arange(0, n, size)
    state = adelie.grpnet(
        adelie.matrix.sparse(A) if scipy.sparse.issparse(A) else A,
        glm,
        groups=starts,
        penalty=np.ones(starts.size),
        lmda_path=problem.penalties / (m * tasks),
        intercept=False,
        early_exit=False,
        tol=tol**2,  # of a squared step
        max_iters=_ENDLESS,
        progress_bar=False,
        n_threads=1,
    )
    return list(state.betas.toarray().reshape(-1, n, *b.shape[1:]))


def packages(problem: Problem) -> dict[str, Peer]:
    """Those that can solve it; the last are the quickest on dense paths. adelie may be missing."""
    size, peers = 1, {}
    if problem.norm == "l21":
        makers = {
            "skglm": skglm.MultiTaskLasso,
            "scikit-learn": partial(sklearn.linear_model.MultiTaskLasso, max_iter=_ENDLESS),
        }
        peers = {"celer": _celer_tasks}
    elif problem.norm == "l1":
        makers = {"skglm": skglm.Lasso}
        peers = {"celer": _celer_path, "scikit-learn": _sklearn_path}
        if isinstance(problem.A, np.ndarray):
            peers["SPAMS"] = _spams
    else:
        size = GROUP_SIZE
        makers = {
            "skglm": partial(skglm.GroupLasso, size),
            "celer": partial(celer.GroupLasso, size),
        }
    found = {name: partial(_estimator, make, problem) for name, make in makers.items()}
    if importlib.util.find_spec("adelie"):
        found["adelie"] = partial(_adelie, problem, size)
    return found | {name: partial(solve, problem) for name, solve in peers.items()}


def fista(problem: Problem, lipschitz: float) -> list[np.ndarray]:
    """With gradient restarts, for the l1 norm. Its gap comes from products that it makes anyway."""
    A, b, (penalty,) = problem.A, problem.b, problem.penalties
    x = ahead = np.zeros(A.shape[1])
    residual = residual_ahead = b
    t, bound = 1.0, 0.0
    while True:
        g = A.rmatvec(residual_ahead)
        along, squared = residual_ahead @ b, residual_ahead @ residual_ahead
        share = min(along / squared, penalty / np.abs(g).max())
        if (found := share * (along - share * squared / 2)) > bound:
            bound, witness = found, residual_ahead
        moved = ahead + g / lipschitz
        new = moved - moved.clip(-penalty / lipschitz, penalty / lipschitz)
        new_residual = b - A.matvec(new)
        if bound >= (1 - problem.tol) * (
            new_residual @ new_residual / 2 + penalty * np.abs(new).sum()
        ):
            return [new, witness]
        if (ahead - new) @ (new - x) > 0:
            t = 1.0
        last_t, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        momentum = (last_t - 1) / t
        ahead = new + momentum * (new - x)
        residual_ahead = new_residual + momentum * (new_residual - residual)
        x, residual = new, new_residual
