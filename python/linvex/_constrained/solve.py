"""`min_norm` and `lasso`."""

from typing import Any

from numpy.typing import ArrayLike

from linvex._constrained.analysis.bounds import BoundsLike
from linvex._constrained.analysis.request import NormLike, Request, default_tol
from linvex._constrained.analysis.task import Goal
from linvex._constrained.model import DEFAULT_MAX_ITER
from linvex._result import Result
from linvex._runtime.driver import Callback, Controls, drive
from linvex._runtime.threads import team_for
from linvex._validation import as_exponent, as_float
from linvex.methods import Method


def min_norm(
    A: Any,
    b: ArrayLike,
    eps: float,
    *,
    norm: NormLike = "l1",
    bounds: BoundsLike | None = None,
    real: bool = False,
    p: float = 2,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float | None = None,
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
        A 2-D `b` is one joint problem, with the residual's norm taken over all entries. It may
        also have the shape of the output of `A`, such as an image; `x` is flat even so.
    eps : float
        The bound on the residual. With 0, a residual of ``1e-9 * ||b||_2`` is accepted.
    norm : {"l1", "linf", "l21"} or an object from `linvex.norms`
        Such as total variation, or a sum of norms.
    bounds : (low, high), optional
        Numbers, arrays or None, with ``low <= x <= high``. They make `x` real.
    real : bool
        Keep `x` real, though `A` or `b` is complex.
    p : float
        From 1 to infinity. Use 1 when the noise has outliers.
    x0 : array_like, optional
        A point to start from.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"flips"``, ``"active-set"``, ``"coordinate-descent"``, ``"gram"``,
        ``"completion"``, ``"pagd"``, ``"accelerated-cp"``,
        ``"chambolle-pock"``, ``"csalsa"``, ``"pdhg"``, ``"newton"``, ``"working-set"`` or
        ``"proxcg"``. Analysis terms, sums and most bounds take ``"pdhg"`` or ``"admm"``.
    tol : float, optional
        The relative gap to prove: 1e-3 with `TV` or `Analysis`, and else 1e-6.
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
        smallest residual that can be reached. If there is a `prior_dual`, the manual's page on
        priors has the formula.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> A = np.random.default_rng(0).standard_normal((20, 50))
    >>> result = lx.min_norm(A, 2 * A[:, 7], eps=1e-3)
    >>> print(result.status, np.flatnonzero(result.x), round(result.objective, 2))
    optimal [7] 2.0
    """
    tol = default_tol(tol, norm)
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    goal = Goal(as_float(eps, "eps", at_least=0), as_exponent(p))
    with team_for(A, controls.n_threads):
        return _solve(Request(A, norm, bounds, real, method), b, goal, x0, controls)


def lasso(
    A: Any,
    b: ArrayLike,
    penalty: float,
    *,
    norm: NormLike = "l1",
    bounds: BoundsLike | None = None,
    real: bool = False,
    ridge: float = 0.0,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise ``||b - A x||_2^2 / 2 + penalty * norm(x) + ridge * ||x||_2^2 / 2``.

    Parameters
    ----------
    A, b, norm, bounds, real, x0, tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`.
    penalty : float
        Positive, or 0 with a ridge. From ``dual_norm(A^H b)`` upwards the answer is 0.
    ridge : float
        A positive one makes this the elastic net.
    method : str or an object from `linvex.methods`
        ``"auto"``, ``"fista"``, ``"active-set"``, ``"coordinate-descent"``, ``"gram"``,
        ``"completion"``, ``"flips"`` or ``"pdhg"``.

    Returns
    -------
    Result
        With ``r = dual``, `lower_bound` is ``t * Re <r, b> - t^2 * ||r||^2 / 2`` at
        ``t = min(Re <r, b> / ||r||^2, penalty / dual_norm(A^H r))``. With a ridge it is
        ``Re <r, b> - ||r||^2 / 2 - ||prox(A^H r, penalty)||^2 / (2 * ridge)``. If there is a
        `prior_dual`, the manual's page on priors has the formula.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> lx.lasso(np.eye(3), [3, 0.5, -2], penalty=1).x
    array([ 2.,  0., -1.])
    """
    tol = default_tol(tol, norm)
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    ridge, penalty = as_float(ridge, "ridge", at_least=0), as_float(penalty, "penalty")
    if ridge == 0 or penalty < 0:
        as_float(penalty, "penalty", above=0)
    goal = Goal(None, 2, penalty, ridge)
    with team_for(A, controls.n_threads):
        return _solve(Request(A, norm, bounds, real, method), b, goal, x0, controls)


def _solve(
    request: Request, b: ArrayLike, goal: Goal, x0: ArrayLike | None, controls: Controls
) -> Result:
    route, target = request.prepare(b, goal)
    return drive(route.solver(target, goal, controls.tol, request.start(x0, target)), controls)
