"""`ctl`: the bundle method for the caller's own convex function."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import minimax as core
from linvex._driver import Callback, Controls, Progress, PythonSolver, Run, State, drive
from linvex._minimax.level_method import Domain, Frame, Piece, TruncatedLevel
from linvex._result import Result, Status, relative_gap
from linvex._types import Array
from linvex._validation import as_array, as_float, as_int, require_memory
from linvex.methods import Ctl
from linvex.methods._base import Method, resolve_method

_MOST_HINGES = 4000


class _Region:
    """The domain, as x = origin + scale * y with y in a unit box, simplex or ball."""

    def __init__(self, box: Any, simplex: int | None, ball: Any) -> None:
        if sum(given is not None for given in (box, simplex, ball)) != 1:
            raise ValueError("give exactly one of box, simplex and ball")
        if simplex is not None:
            n = as_int(simplex, "simplex", at_least=1)
            require_memory(1000 * n, f"a simplex of dimension {n}")
            self.origin, self.scale = np.zeros(n), np.ones(n)
            self.domain = Domain(np.zeros(n), simplex=True)
            return
        name, pair = ("box", box) if ball is None else ("ball", ball)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(
                f"{name} must be a pair: {'(lower, upper)' if ball is None else '(centre, radius)'}"
            )
        first = as_array(pair[0], f"{name}[0]", ndim=1, real=True)
        if ball is None:
            upper = as_array(pair[1], "box[1]", ndim=1, real=True)
            if upper.shape != first.shape or (upper < first).any():
                raise ValueError(
                    "box must be (lower, upper), of one length and with lower <= upper"
                )
            self.origin, self.scale = first / 2 + upper / 2, upper / 2 - first / 2
            self._sides = first, upper
        else:
            self.origin, self.scale = (
                first,
                np.full(first.size, as_float(pair[1], "ball[1]", at_least=0)),
            )
        self.domain = Domain(-np.ones(first.size), np.ones(first.size), ball=ball is not None)

    def inside(self, y: Array) -> Array:
        """y moved into the domain, from which an inexact subproblem can leave it slightly."""
        if self.domain.simplex:
            y = np.maximum(y, 1e-300)
            return y / float(y.sum())
        return y / max(1.0, float(np.linalg.norm(y))) if self.domain.ball else y.clip(-1, 1)

    def point(self, y: Array) -> Array:
        x: Array = self.origin + self.scale * y
        return x if self.domain.simplex or self.domain.ball else x.clip(*self._sides)

    def least(self, slope: Array) -> float:
        """The minimum of slope @ y."""
        if self.domain.simplex:
            return float(slope.min())
        return -float(np.hypot.reduce(np.abs(slope)) if self.domain.ball else np.abs(slope).sum())


class _OwnFunction(PythonSolver[Result]):
    psi = core.SupportFunction([])

    def __init__(
        self,
        oracle: Callable[[Array], Any],
        region: _Region,
        x0: ArrayLike | None,
        options: Ctl,
        tol: float,
    ) -> None:
        self._oracle, self._region, self._tol, self.domain = oracle, region, tol, region.domain
        self._n, self._memory = region.origin.size, options.memory
        start = np.ones(self._n) * self.domain.simplex
        if x0 is not None:
            given = self._vector(x0, "x0") - region.origin
            start = np.divide(given, region.scale, out=np.zeros(self._n), where=region.scale > 0)
        start = region.inside(start)
        self._method = TruncatedLevel(self, start, options)
        self._x, self._value, self._lower = region.point(start), math.inf, -math.inf
        self._cut = np.zeros(self._n + 1)
        self._spread, self._idle = 0.0, 0

    def _vector(self, value: object, name: str) -> Array:
        vector = as_array(value, name, ndim=1, real=True)
        if vector.size != self._n:
            raise ValueError(f"{name} must have {self._n} entries, got {vector.size}")
        return vector

    def _hinges(self, answer: Sequence[Any]) -> tuple[Array, Array]:
        if len(answer) == 2:
            return np.empty(0), np.empty((0, self._n))
        values = as_array(answer[2], "the oracle's hinge values", ndim=1, real=True, empty=True)
        slopes = as_array(answer[3], "the oracle's hinge slopes", ndim=2, real=True, empty=True)
        if slopes.shape != (values.size, self._n):
            raise ValueError(
                f"the oracle's hinge slopes must have one row for each of {values.size} values"
                f" and {self._n} columns, got shape {slopes.shape}"
            )
        if values.size * self._memory > _MOST_HINGES:
            raise ValueError(f"the oracle's hinges times memory must be <= {_MOST_HINGES}")
        return values, slopes

    def query(self, y: Array) -> tuple[float, Piece]:
        y, scale = self._region.inside(y), self._region.scale
        x = self._region.point(y)
        answer = self._oracle(x.copy())
        if not isinstance(answer, tuple | list) or len(answer) not in (2, 4):
            raise TypeError(
                "oracle must return (value, slope) or (value, slope, hinge_values, hinge_slopes)"
            )
        value, slope = (
            as_float(answer[0], "the oracle's value"),
            scale * self._vector(answer[1], "the oracle's slope"),
        )
        heights, tilts = self._hinges(answer)
        tilts, active = tilts * scale, heights > 0
        if value < self._value:
            self._x, self._value, self._idle = x, value, 0
        subgradient = slope + tilts[active].sum(axis=0)
        self._spread = max(self._spread, float(np.abs(subgradient).max()), abs(value) * 1e-3)
        self.offer_cut(value - subgradient @ y, subgradient)
        if self._lower > self._value + 1e-9 * self._spread * self._n:
            raise ValueError(
                "oracle contradicts itself: f must be convex, and the slopes subgradients"
            )
        return value, Piece(
            value - heights[active].sum() - slope @ y, slope, heights - tilts @ y, tilts
        )

    def offer_cut(self, offset: float, slope: Array) -> None:
        bound, region = float(offset + self._region.least(slope)), self._region
        if bound > self._lower:
            in_x = np.divide(slope, region.scale, out=np.zeros(self._n), where=region.scale > 0)
            self._lower, self._cut, self._idle = (
                bound,
                np.append(in_x, offset - in_x @ region.origin),
                0,
            )

    def lower_bound(self) -> float:
        return self._lower

    def frame(self, best: float) -> Frame:
        gap = max(best - self._lower, 1e-15 * self._spread)
        unit = max(gap, math.sqrt(gap) * math.sqrt(self._spread)) or 1.0
        return Frame(self._lower - unit, unit, 1.0, gap / unit)

    def step(self) -> None:
        self._idle += 1
        self._method.step()

    def certify(self) -> Progress:
        lower, state = min(self._lower, self._value), State.running
        if relative_gap(self._value, lower) <= self._tol:
            state = State.converged
        elif self._idle > 200 or self._value - lower <= 1e-12 * self._spread:
            state = State.stalled
        return state, self.n_iter, self.n_iter, self._value, lower

    def result(self, run: Run) -> Result:
        return Result(
            x=self._x.copy(),
            objective=self._value,
            lower_bound=min(self._lower, self._value),
            dual=self._cut.copy(),
            residual_norm=0.0,
            method="ctl",
            **run,
        )

    def complaint(self, result: Result, status: Status, controls: Controls) -> str | None:
        message = super().complaint(result, status, controls)
        if message and result.lower_bound <= 0 <= result.objective < math.inf:
            return f"{message}. The minimum may be 0, where no relative gap exists: add a constant"
        return message


def ctl(
    oracle: Callable[[Array], Any],
    *,
    box: tuple[ArrayLike, ArrayLike] | None = None,
    simplex: int | None = None,
    ball: tuple[ArrayLike, float] | None = None,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Minimise a convex function f over a box, simplex or ball, from an oracle.

    Parameters
    ----------
    oracle : callable
        ``oracle(x)`` returns ``(f(x), g)`` with g a subgradient. A richer oracle returns
        ``(f(x), g, h, H)``, such that at every z, f is at least
        ``f(x) + g @ (z - x) + sum(max(h + H @ (z - x), 0) - max(h, 0))``.
    box : (array_like, array_like), optional
        The lower and upper bounds.
    simplex : int, optional
        The dimension of the set ``x >= 0``, ``sum(x) = 1``.
    ball : (array_like, float), optional
        The centre and radius of a Euclidean ball.
    x0 : array_like, optional
        The first point; by default the centre of the domain.
    method : "auto", "ctl" or `linvex.methods.Ctl`
        ``"auto"`` remembers up to 100 answers where ``"ctl"`` remembers 10.
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`. An iteration is one call of the oracle; `max_iter` is 2000 by default.

    Returns
    -------
    Result
        f is at least ``dual[:-1] @ x + dual[-1]``, whose minimum on the domain is `lower_bound`.
        The gap is relative to ``abs(objective)``.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> target = np.array([0.5, 3.0])
    >>> def oracle(x): return abs(x - target).sum(), np.sign(x - target)
    >>> result = lx.ctl(oracle, box=([0, 0], [1, 1]))
    >>> print(result.status, result.x.round(2))
    optimal [0.5 1. ]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=2000
    )
    if not callable(oracle):
        raise TypeError(f"oracle must be callable, got {type(oracle).__name__}")
    region, options = (
        _Region(box, simplex, ball),
        resolve_method(method, ("ctl",), "one's own function"),
    )
    if not isinstance(options, Ctl):
        options = Ctl(memory=min(max(2 * region.origin.size, 10), 100))
    if options.setup == "l1l2" and simplex is None:
        raise ValueError("method with setup='l1l2' needs a simplex; use 'euclidean'")
    return drive(_OwnFunction(oracle, region, x0, options, controls.tol), controls)
