"""`lasso_path` and `min_norm_path`: one solver that moves from each problem to the next."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._constrained.analysis.bounds import BoundsLike
from linvex._constrained.analysis.direct import Direct
from linvex._constrained.analysis.level import flat_level
from linvex._constrained.analysis.request import NormLike, Request, default_tol
from linvex._constrained.analysis.solver import General
from linvex._constrained.analysis.task import Goal
from linvex._constrained.model import DEFAULT_MAX_ITER, Model
from linvex._constrained.plans import choose_plan
from linvex._constrained.solver import RecoverySolver, lasso_solver, min_norm_solver
from linvex._result import Result
from linvex._runtime.driver import Callback, Controls, Solver, drive, warn
from linvex._runtime.threads import team_for
from linvex._types import Array
from linvex._validation import as_array, as_exponent, as_float, require_memory
from linvex.methods import Method

_DEFAULT_SHARES = np.geomspace(1, 1e-3, 100)  # of the least penalty whose answer is 0


class Walk:
    """The problems of one call, which share its limits and its one warning."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._complaints: list[str] = []
        self.restate: Callable[[Solver[Result]], Solver[Result]] = lambda solver: solver

    def along(self, solver: RecoverySolver, values: Array, ridges: Array) -> Iterator[Result]:
        """Solve the solver's own problem, which is the first of these, and then the others."""
        solver.follow(values[1:], ridges[1:])
        for position, value in enumerate(values.tolist()):
            if position:
                solver.move_on(value)
            yield self.solve(solver)

    def solve(self, solver: Solver[Result]) -> Result:
        result = drive(self.restate(solver), self._controls, self._complaints.append)
        self._controls.started = time.perf_counter()
        return result

    def finish(self, results: Iterable[Result], order: Array) -> list[Result]:
        """Put the results of the problems `order` back in the caller's order, and warn."""
        found = dict(zip(order.tolist(), results, strict=True))
        if self._complaints:
            count, first = len(self._complaints), self._complaints[0]
            warn(f"{count} of {order.size} problems fell short; the first: {first}")
        return [found[index] for index in range(order.size)]


def _require_room(route: Direct | General, count: int) -> None:
    require_memory(8 * count * route.answer_size, f"a path of {count} answers")


def min_norm_results(
    walk: Walk, model: Model, b: Array, radii: Array, p: float, method: object, tol: float
) -> Iterator[Result]:
    """For descending radii. An exact fit has methods of its own."""
    positive, start = radii[radii > 0], None
    if positive.size:
        solver = min_norm_solver(model, b, positive[0], p, method, tol, None, radii.size)
        yield from walk.along(solver, positive, np.zeros(positive.size))
        start = solver.point() if positive.size < radii.size else None
    for _ in range(radii.size - positive.size):
        yield walk.solve(min_norm_solver(model, b, 0.0, p, method, tol, start))


def path_results(
    walk: Walk,
    route: Direct | General,
    b: Array,
    goals: list[Goal],
    tol: float,
    start: Array | None = None,
) -> Iterator[Result]:
    """For goals of one kind with descending radii or penalties, each result once it is known."""
    if isinstance(route, General):
        last: Array | Result | None = start
        for goal in goals:
            last = walk.solve(route.solver(b, goal, tol, last))
            yield last
    elif goals:
        model, target, widest = route.model, route.doubles(b), max(goals, key=lambda g: g.ridge)
        walk.restate = lambda solver: route.restated(solver, b, widest)
        if widest.eps is not None:
            radii = np.array([goal.eps for goal in goals])
            yield from min_norm_results(walk, model, target, radii, widest.p, route.method, tol)
            return
        settings = [(route.penalty(goal.penalty), goal.ridge) for goal in goals]
        options = route.method, tol, route.start(start), len(goals), widest.ridge > 0
        solver = lasso_solver(model, target, settings[0], *options)
        yield from walk.along(solver, *np.array(settings).T.copy())


def top_penalty(route: Direct | General, b: Array, ridge: float, controls: Controls) -> float:
    """The least penalty at which the prior of the answer is 0; for a general prior, about that."""
    if isinstance(route, General):
        return flat_level(route, b, ridge, controls)
    return route.model.zero_level(route.doubles(b)) / route.factor


def min_norm_path(
    A: Any,
    b: ArrayLike,
    eps_values: ArrayLike,
    *,
    norm: NormLike = "l1",
    bounds: BoundsLike | None = None,
    real: bool = False,
    p: float = 2,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> list[Result]:
    """Solve `min_norm` for several bounds, from the largest down.

    Each problem goes on from the last one's answer, working set and factorisation.

    Parameters
    ----------
    A, b, norm, bounds, real, p, method, tol, progress, n_threads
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
    tol = default_tol(tol, norm)
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    radii, p = as_array(eps_values, "eps_values", ndim=1, real=True, empty=True), as_exponent(p)
    exact = as_float(radii.min(initial=1), "eps_values", at_least=0) == 0
    route, target = Request(A, norm, bounds, real, method).prepare(b, Goal(1.0, p))
    _require_room(route, radii.size)
    if exact and isinstance(route, Direct):
        choose_plan(method, route.model.traits(exact=True))  # refuse the method before any work
    walk, order = Walk(controls), np.argsort(-radii, kind="stable")
    goals = [Goal(eps, p) for eps in radii[order].tolist()]
    with team_for(A, controls.n_threads):
        return walk.finish(path_results(walk, route, target, goals, tol), order)


def _as_ridges(ridge: ArrayLike, count: int) -> Array:
    ridges = as_array(ridge, "ridge", ndim=(0, 1), real=True, empty=True)
    if ridges.shape not in ((), (count,)):
        raise ValueError(
            f"ridge must be a number or one for each of {count} penalties, got {ridges.shape}"
        )
    as_float(ridges.min(initial=0), "ridge", at_least=0)
    return np.full(count, ridges)


def lasso_path(
    A: Any,
    b: ArrayLike,
    penalties: ArrayLike | None = None,
    *,
    norm: NormLike = "l1",
    bounds: BoundsLike | None = None,
    real: bool = False,
    ridge: ArrayLike = 0.0,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> list[Result]:
    """Minimise ``||b - A x||^2 / 2 + penalty * norm(x) + ridge * ||x||^2 / 2`` for many penalties.

    They are solved from the largest down. Each problem goes on from the last one's answer, working
    set and factorisation.

    Parameters
    ----------
    A, b, norm, bounds, real, method, tol, progress, n_threads
        As in `lasso`.
    penalties : array_like, 1-D, optional
        In any order. By default ``top * numpy.geomspace(1, 1e-3, 100)``, where
        ``top = dual_norm(A^H b)`` is the least penalty whose answer is 0. With an analysis
        term, a sum or bounds, `top` is about the least penalty at which the prior of the answer
        is 0, found by a few solves.
    ridge : float or array_like
        One for all penalties, or one for each.
    max_iter : int, optional
        For each problem.
    time_limit, callback
        For the whole path. Problems that are not reached return their starting point.

    Returns
    -------
    list of Result
        In the order of `penalties`, each with its own proof.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> [result.x.tolist() for result in lx.lasso_path(np.eye(2), [3, -1], [2, 0.5])]
    [[1.0, 0.0], [2.5, -0.5]]
    """
    tol = default_tol(tol, norm)
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    given = None
    if penalties is not None:
        given = as_array(penalties, "penalties", ndim=1, real=True, empty=True)
    ridges = _as_ridges(ridge, _DEFAULT_SHARES.size if given is None else given.size)
    if given is not None:
        as_float(given.min(initial=1), "penalties", at_least=0)
        as_float(given[ridges == 0].min(initial=1), "penalties", above=0)
    request = Request(A, norm, bounds, real, method)
    route, target = request.prepare(b, Goal(ridge=ridges.max(initial=0)))
    _require_room(route, ridges.size)
    levels = given
    if levels is None:
        levels = (top_penalty(route, target, float(ridges[0]), controls) or 1.0) * _DEFAULT_SHARES
    walk, order = Walk(controls), np.argsort(-levels, kind="stable")
    goals = [Goal(None, 2, *pair) for pair in np.c_[levels, ridges][order].tolist()]
    with team_for(A, controls.n_threads):
        return walk.finish(path_results(walk, route, target, goals, tol), order)
