"""`min_norm` and `lasso`."""

from typing import Any

from numpy.typing import ArrayLike

from linvex._constrained.model import DEFAULT_MAX_ITER, model_for
from linvex._constrained.solver import lasso_solver, min_norm_solver
from linvex._result import Result
from linvex._runtime.driver import Callback, Controls, drive
from linvex._validation import as_exponent, as_float
from linvex.methods import Method
from linvex.norms import Gauge
from linvex.operators._base import as_operator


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
        ``"auto"``, ``"flips"``, ``"active-set"``, ``"coordinate-descent"``, ``"gram"``,
        ``"completion"``, ``"pagd"``, ``"accelerated-cp"``,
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
    solver = min_norm_solver(model, target, eps, p, method, controls.tol, model.start(x0))
    return drive(solver, controls)


def lasso(
    A: Any,
    b: ArrayLike,
    penalty: float,
    *,
    norm: str | Gauge = "l1",
    ridge: float = 0.0,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise ``||b - A x||_2^2 / 2 + penalty * norm(x) + ridge * ||x||_2^2 / 2``.

    Parameters
    ----------
    A, b, norm, x0, tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`.
    penalty : float
        Positive, or 0 with a ridge. From ``dual_norm(A^H b)`` upwards the answer is 0.
    ridge : float
        A positive one makes this the elastic net.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"fista"``, ``"active-set"``, ``"coordinate-descent"``, ``"gram"``,
        ``"completion"`` or ``"flips"``.

    Returns
    -------
    Result
        With ``r = dual``, `lower_bound` is ``t * Re <r, b> - t^2 * ||r||^2 / 2`` at
        ``t = min(Re <r, b> / ||r||^2, penalty / dual_norm(A^H r))``. With a ridge it is
        ``Re <r, b> - ||r||^2 / 2 - ||prox(A^H r, penalty)||^2 / (2 * ridge)``.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> lx.lasso(np.eye(3), [3, 0.5, -2], penalty=1).x
    array([ 2.,  0., -1.])
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    ridge, penalty = as_float(ridge, "ridge", at_least=0), as_float(penalty, "penalty")
    if ridge == 0 or penalty < 0:
        as_float(penalty, "penalty", above=0)
    model, target = model_for(as_operator(A, "A"), b, norm)
    solver = lasso_solver(model, target, (penalty, ridge), method, controls.tol, model.start(x0))
    return drive(solver, controls)
