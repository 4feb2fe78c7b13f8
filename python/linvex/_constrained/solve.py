"""`min_norm`, `min_norm_path` and `lasso`."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._constrained.model import DEFAULT_MAX_ITER, Model, RecoverySolver, model_for
from linvex._constrained.plans import choose_plan
from linvex._core import constrained as core
from linvex._result import Result
from linvex._runtime.driver import Callback, Controls, drive, warn
from linvex._types import Array, to_doubles
from linvex._validation import as_array, as_exponent, as_float, require_memory
from linvex.methods import Method
from linvex.norms import Gauge
from linvex.operators._base import as_operator


def _solver(
    model: Model, b: Array, eps: float, p: float, method: object, tol: float, start: Array | None
) -> RecoverySolver:
    if eps == 0:
        p = 2.0  # every norm of the residual then gives the same problem
    plan = choose_plan(method, model.traits(p, eps == 0))
    native = core.min_norm(
        model.operator, model.accuracy, model.norm, b, model.width, p, eps, tol, plan.native, start
    )
    return RecoverySolver(native, model, plan, b, eps)


def min_norm(
    A: Any,
    b: ArrayLike,
    eps: float,
    *,
    norm: str | Gauge = "l1",
    p: float = 2,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise ``norm(x)`` subject to ``||b - A x||_p <= eps``.

    Parameters
    ----------
    A : array_like, sparse matrix or linear operator, shape (m, n)
        Real or complex. An operator needs ``shape``, ``matvec`` and ``rmatvec``.
    b : array_like, shape (m,) or (m, k)
        A 2-D `b` is one joint problem, with the residual's norm taken over all entries.
    eps : float
        The bound on the residual. With 0, a residual of ``1e-9 * ||b||_2`` is accepted.
    norm : {"l1", "linf", "l21"} or an object from `linvex.norms`
    p : float
        From 1 to infinity. Use 1 when the noise has outliers.
    x0 : array_like, optional
        A point to start from.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"flips"``, ``"active-set"``, ``"pagd"``, ``"accelerated-cp"``,
        ``"chambolle-pock"``, ``"csalsa"``, ``"pdhg"``, ``"newton"``, ``"working-set"`` or
        ``"proxcg"``.
    tol : float
        The relative gap to prove.
    max_iter : int, optional
        50000 by default.
    time_limit : float, optional
        In seconds.
    callback : callable, optional
        Sees the result so far after each iteration; returning True stops the solve.
    progress : bool
        Show a progress bar.
    n_threads : int, optional
        By default the cores this process may use, within ``OMP_NUM_THREADS``.

    Returns
    -------
    Result
        With ``r = dual`` and q conjugate to p, `lower_bound` is
        ``(Re <r, b> - eps * ||r||_q) / dual_norm(A^H r)``. If `eps` is infeasible, `x` has the
        smallest residual that can be reached.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> A = np.random.default_rng(0).standard_normal((20, 50))
    >>> result = lx.min_norm(A, 2 * A[:, 7], eps=1e-3)
    >>> print(result.status, np.flatnonzero(result.x), round(result.objective, 2))
    optimal [7] 2.0
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    eps, p = as_float(eps, "eps", at_least=0), as_exponent(p)
    model, target = model_for(as_operator(A, "A"), b, norm)
    return drive(_solver(model, target, eps, p, method, controls.tol, model.start(x0)), controls)


def min_norm_path(
    A: Any,
    b: ArrayLike,
    eps_values: ArrayLike,
    *,
    norm: str | Gauge = "l1",
    p: float = 2,
    method: str | Method = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> list[Result]:
    """Solve `min_norm` for several bounds, from the largest down, each started from the last.

    Parameters
    ----------
    A, b, norm, p, method, tol, progress, n_threads
        As in `min_norm`.
    eps_values : array_like, 1-D
        In any order.
    max_iter : int, optional
        For each problem.
    time_limit, callback
        For the whole path. Problems that are not reached return their starting point.

    Returns
    -------
    list of Result
        In the order of `eps_values`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> path = lx.min_norm_path(np.eye(2), [3, 0], [1, 4, 2])
    >>> [round(result.objective, 6) for result in path]
    [2.0, 0.0, 1.0]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    radii, p = as_array(eps_values, "eps_values", ndim=1, real=True, empty=True), as_exponent(p)
    model, target = model_for(as_operator(A, "A"), b, norm)
    require_memory(8 * radii.size * (model.m + model.n), f"a path of {radii.size} answers")
    if as_float(radii.min(initial=1), "eps_values", at_least=0) == 0:
        choose_plan(method, model.traits(exact=True))  # refuse the method before any work

    results: dict[int, Result] = {}
    complaints: list[str] = []
    start = None
    for index in np.argsort(-radii, kind="stable").tolist():
        solver = _solver(model, target, float(radii[index]), p, method, controls.tol, start)
        results[index] = result = drive(solver, controls, complaints.append)
        start, controls.started = to_doubles(result.x, model.width), time.perf_counter()
    if complaints:
        warn(f"{len(complaints)} of {radii.size} problems fell short; the first: {complaints[0]}")
    return [results[index] for index in range(radii.size)]


def lasso(
    A: Any,
    b: ArrayLike,
    penalty: float,
    *,
    norm: str | Gauge = "l1",
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise ``||b - A x||_2^2 / 2 + penalty * norm(x)``.

    Parameters
    ----------
    A, b, norm, x0, tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`.
    penalty : float
        Positive. From ``dual_norm(A^H b)`` upwards the answer is 0.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"fista"``, ``"active-set"`` or ``"flips"``.

    Returns
    -------
    Result
        With ``r = dual``, `lower_bound` is ``t * Re <r, b> - t^2 * ||r||^2 / 2`` at
        ``t = min(Re <r, b> / ||r||^2, penalty / dual_norm(A^H r))``.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> lx.lasso(np.eye(3), [3, 0.5, -2], penalty=1).x
    array([ 2.,  0., -1.])
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    penalty = as_float(penalty, "penalty", above=0)
    model, target = model_for(as_operator(A, "A"), b, norm)
    plan = choose_plan(method, model.traits(penalised=True))
    native = core.lasso(
        model.operator,
        model.accuracy,
        model.norm,
        target,
        penalty,
        controls.tol,
        plan.native,
        model.start(x0),
    )
    return drive(RecoverySolver(native, model, plan, target, None), controls)
