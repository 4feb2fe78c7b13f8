"""`design_linear` and `design_polyhedral`."""

from typing import Any

from linvex._minimax.ellitope import Ellitope
from linvex._minimax.estimators import LinearEstimator, PolyhedralEstimator
from linvex._minimax.solver.design_solver import DesignSolver
from linvex._minimax.solver.task import Feasible, Task
from linvex._runtime.driver import Callback, Controls, Run, drive
from linvex._validation import as_float
from linvex.methods._base import Method, resolve_method

_MAX_ITER = 500  # each is an eigendecomposition, and a design seldom needs a hundred


def _method(method: object) -> Method | None:
    return resolve_method(method, ("ctl", "newton"), "the design of an estimator")


def design_linear(
    A: Any,
    signals: Ellitope,
    sigma: float,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> LinearEstimator:
    """Design the linear estimate of B x from ``A x + sigma * noise`` with the best risk bound.

    The bound holds for the expected error, for every x in `signals` and all noise of zero mean and
    covariance at most the identity.

    Parameters
    ----------
    A : array_like, sparse matrix or linear operator, shape (m, n)
        Real, of any shape and rank. It is made dense.
    signals : Ellitope
    sigma : float
        Positive. If rounding in the contrast would outweigh so little noise, it is refused.
    B : array_like, sparse matrix or linear operator, optional
        What to estimate; by default x itself.
    loss : {"l2", "l1"} or Ellitope
        The norm of the error. An ellitope Y stands for the norm ``max(y @ error for y in Y)``.
    method : "auto", "ctl", "newton" or `linvex.methods.Ctl`
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`; `max_iter` is 500 by default.

    Returns
    -------
    LinearEstimator
        With `predict`, `contrast`, `risk_bound`, `lower_bound`, `gap`, `status`, `certificate`,
        `quantile_bound` and `save`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> estimator = lx.design_linear(np.diag([10, 0.1]), lx.Ellitope.box(2), sigma=1)
    >>> print(round(estimator.risk_bound, 3), estimator.predict([5, 5]).round(1) + 0)
    1.005 [0.5 0. ]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    chosen, task = _method(method), Task(A, signals, sigma, B, loss, None)

    def finish(point: Feasible, lower: float, name: str, run: Run) -> LinearEstimator:
        return LinearEstimator(method=name, **task.fields(point, lower), **run)

    return drive(DesignSolver(task, chosen, controls.tol, finish), controls)


def design_polyhedral(
    A: Any,
    signals: Ellitope,
    sigma: float,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
    epsilon: float = 0.05,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> PolyhedralEstimator:
    """Design the polyhedral estimate of B x from ``A x + sigma * noise`` with the best risk bound.

    The error exceeds the bound with probability at most `epsilon`, for every x in `signals` and all
    sub-Gaussian noise of zero mean and unit parameter, such as standard Gaussian noise.

    Parameters
    ----------
    A, signals, sigma, B, loss, method, tol, max_iter, time_limit, callback, progress, n_threads
        As in `design_linear`.
    epsilon : float
        Between 0 and 1.

    Returns
    -------
    PolyhedralEstimator
        With `predict`, `recover`, `contrast`, `risk_bound`, `lower_bound`, `gap`, `status`,
        `certificate` and `save`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> estimator = lx.design_polyhedral(np.eye(2), lx.Ellitope.box(2), sigma=0.001)
    >>> print(round(estimator.risk_bound, 4), estimator.predict([0.5, -0.2]).round(1))
    0.0084 [ 0.5 -0.2]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    epsilon, chosen = as_float(epsilon, "epsilon", above=0, below=1), _method(method)
    task = Task(A, signals, sigma, B, loss, epsilon)

    def finish(point: Feasible, lower: float, name: str, run: Run) -> PolyhedralEstimator:
        return PolyhedralEstimator(
            method=name,
            epsilon=epsilon,
            signals=signals,
            _A=task.A.copy(),
            _B=task.B,
            **task.fields(point, lower),
            **run,
        )

    return drive(DesignSolver(task, chosen, controls.tol, finish), controls)
