"""`ctl`: the bundle method for the caller's own convex function."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import ledger
from linvex._core import minimax as core
from linvex._minimax.forms import ROUNDING
from linvex._minimax.level_method import Domain, Frame, Piece, TruncatedLevel
from linvex._minimax.simple_term import TangentBundle, Tangents, Term, as_term
from linvex._result import Result, Status
from linvex._runtime.driver import Callback, Controls, Progress, PythonSolver, Run, State, drive
from linvex._types import Array
from linvex._validation import as_array, as_float, as_int, require_memory
from linvex.methods import Ctl
from linvex.methods._base import Method, resolve_method

_MAX_ITER = 2000  # calls of the oracle, each with two subproblems
# Twice the dimension is remembered, within these: more answers save calls, but make each dearer.
_LEAST_MEMORY, _MOST_MEMORY = 10, 100
_BYTES_PER_VARIABLE = 1000  # a full memory of slopes
_MOST_HINGES = 4000  # a subproblem factorises a matrix of this order
# The subproblems keep so many tangents of a simple term for each variable, and a few more. Two
# bracket the answer, and the third is new.
_TANGENTS_PER_VARIABLE, _SPARE_TANGENTS = 3, 30
_SUBPROBLEM_MATRICES = 4  # each with a row and a column for every tangent
_FARTHEST = 1e150  # a length can be taken of a vector with such entries
_PATIENCE = 200  # calls that improve neither bound
# The spread is how much f varies on the domain, or this share of its value if that is more.
_LEAST_SPREAD = 1e-3
# As shares of the spread: the error that an oracle's arithmetic may have, for each variable; the
# gap below which the subproblems see only rounding; and the least gap to which they are scaled.
_ORACLE_ERROR, _FINEST_GAP, _FINEST_FRAME = 1e-9, 1e-12, 1e-15
# Within these, sums of values cannot overflow, and the allowances for rounding cannot underflow.
_SMALLEST_SPREAD, _LARGEST_SPREAD = 1e-305, 1e305


class _Cut(NamedTuple):
    """f is at least height + slope @ (y - anchor)."""

    height: float
    slope: Array
    anchor: Array


class _Region:
    """The domain, as x = origin + scale * y with y in a unit box, simplex or ball."""

    def __init__(self, box: Any, simplex: int | None, ball: Any) -> None:
        if sum(given is not None for given in (box, simplex, ball)) != 1:
            raise ValueError("give exactly one of box, simplex and ball")
        if simplex is not None:
            n = as_int(simplex, "simplex", at_least=1)
            require_memory(_BYTES_PER_VARIABLE * n, f"a simplex of dimension {n}")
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
            # The origin is rounded, so the sides need not be at -1 and 1.
            free = self.scale > 0
            self.domain = Domain(
                np.where(free, self.coordinates(first), -1),
                np.where(free, self.coordinates(upper), 1),
            )
        else:
            radius = as_float(pair[1], "ball[1]", at_least=0)
            if not math.isfinite(float(np.abs(first).max()) + radius):
                raise ValueError("ball must fit in double precision; rescale x")
            self.origin, self.scale = first, np.full(first.size, radius)
            self.domain = Domain(-np.ones(first.size), np.ones(first.size), ball=True)

    def per_unit(self, values: Array) -> Array:
        """values / scale, and 0 where the domain has no width."""
        with np.errstate(over="ignore"):
            return np.divide(values, self.scale, out=np.zeros(values.size), where=self.scale > 0)

    def coordinates(self, x: Array) -> Array:
        """The y of x; a point that is too far for double precision is brought closer."""
        with np.errstate(over="ignore"):
            return self.per_unit(x - self.origin).clip(-_FARTHEST, _FARTHEST)

    def inside(self, y: Array) -> Array:
        """y moved into the domain, from which an inexact subproblem can leave it slightly."""
        if self.domain.simplex:
            y = np.maximum(y, 1e-300)
            return y / float(y.sum())
        if self.domain.ball:
            return y / max(1.0, float(np.linalg.norm(y)))
        return y.clip(self.domain.lower, self.domain.upper)

    def point(self, y: Array) -> Array:
        x: Array = self.origin + self.scale * y
        return x if self.domain.simplex or self.domain.ball else x.clip(*self._sides)

    def drops(self, slope: Array, anchor: Array) -> Array:
        """Terms whose sum is the minimum of slope @ (y - anchor)."""
        if self.domain.simplex:
            return np.append(-slope * anchor, slope.min())
        if self.domain.ball:
            return np.append(-slope * anchor, -np.hypot.reduce(np.abs(slope)))
        lower, upper = self.domain.lower, self.domain.upper
        drops: Array = np.minimum(slope * (lower - anchor), slope * (upper - anchor))
        return drops


class _OwnFunction(PythonSolver[Result]):
    """The model that CTL sees, and the auditor of its ledger. A point's cost is the oracle's."""

    psi = core.SupportFunction()
    suspect = "the oracle contradicts itself: f must be convex, and the slopes subgradients"

    def __init__(
        self,
        oracle: Callable[[Array], Any],
        simple: Term | None,
        region: _Region,
        x0: ArrayLike | None,
        options: Ctl,
        tol: float,
    ) -> None:
        self._oracle, self._region, self.domain = oracle, region, region.domain
        self._n, self._memory = region.origin.size, options.memory
        start = np.ones(self._n) * self.domain.simplex
        if x0 is not None:
            start = region.coordinates(self._vector(x0, "x0"))
        start = region.inside(start)
        self._simple, tangents = simple, None
        if simple is not None:
            most_rows = _TANGENTS_PER_VARIABLE * self._n + _SPARE_TANGENTS
            tangents = TangentBundle(self._tangents, start, most_rows)
            self.suspect += "; so must simple be"
        self._method = TruncatedLevel(self, start, options, tangents)
        no_cut = _Cut(0.0, np.zeros(self._n), np.zeros(self._n))
        self._ledger = ledger.Ledger(tol, region.point(start), no_cut, -math.inf)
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

    def _tangents(self, y: Array) -> Tangents:
        """Of the simple term, at the point of the domain for y, with their heights at y itself."""
        region = self._region
        if self._simple is None:
            return Tangents(np.zeros(1), np.zeros(1), np.zeros(self._n))
        x = region.point(region.inside(y))
        values, heights, slope = self._simple(x)
        slope = slope * region.scale
        rises = slope * (y - region.coordinates(x))
        return Tangents(values, heights + (rises if values.size > 1 else rises.sum()), slope)

    def _simple_value(self, x: Array) -> float:
        return 0.0 if self._simple is None else float(self._simple(x).values.sum())

    def query(self, y: Array) -> tuple[float, Piece]:
        region = self._region
        x = region.point(region.inside(y))
        y = region.coordinates(x)  # the oracle answers for the rounded point
        answer = self._oracle(x.copy())
        if not isinstance(answer, tuple | list) or len(answer) not in (2, 4):
            raise TypeError(
                "oracle must return (value, slope) or (value, slope, hinge_values, hinge_slopes)"
            )
        value = as_float(answer[0], "the oracle's value")
        slope = self._vector(answer[1], "the oracle's slope")
        heights, tilts = self._hinges(answer)
        active = heights > 0
        with np.errstate(over="ignore", invalid="ignore"):
            slope, tilts = slope * region.scale, tilts * region.scale
            _, simple_heights, simple_slope = self._tangents(y)
            subgradient = slope + tilts[active].sum(axis=0) + simple_slope
            hinge_sizes = np.abs(heights) + np.abs(tilts).sum(axis=1)
            size = float(abs(value) + np.abs(slope).sum() + hinge_sizes[active].sum())
            at_zero = np.abs(subgradient) @ region.per_unit(np.abs(region.origin))  # as in `dual`
            total = size + hinge_sizes.sum() + at_zero + np.abs(simple_heights).sum()
        if not total < _LARGEST_SPREAD or 0 < max(total, self._spread) < _SMALLEST_SPREAD:
            raise ValueError(
                "the oracle's values, or its slopes times the size of the domain, are beyond "
                "double precision; rescale f"
            )
        cost = value + self._simple_value(x)
        steepest = max(np.abs(subgradient).max(), np.abs(simple_slope).max())
        self._spread = max(self._spread, steepest, max(abs(value), abs(cost)) * _LEAST_SPREAD)
        self._ledger.enter_point(x, cost)
        self._enter(_Cut(value + simple_heights.sum(), subgradient, y))
        # The offsets are lowered by their rounding, and by that of any later mix of pieces.
        offset = value - heights[active].sum() - slope @ y - ROUNDING * size
        return cost, Piece(offset, slope, heights - tilts @ y - ROUNDING * hinge_sizes, tilts)

    def offer_cut(self, offset: float, slope: Array) -> None:
        self._enter(_Cut(offset, slope, np.zeros(self._n)))

    def _enter(self, cut: _Cut) -> None:
        self._ledger.enter_witness(cut, self.audit_witness(cut))

    def audit_point(self, x: Array, /) -> tuple[Array, float]:
        return x, as_float(self._oracle(x.copy())[0], "the oracle's value") + self._simple_value(x)

    def audit_witness(self, cut: _Cut, /) -> float:
        drops = self._region.drops(cut.slope, cut.anchor)
        return float(cut.height + drops.sum() - ROUNDING * np.abs(drops).sum())

    def leeway(self, x: Array, cut: _Cut, /) -> float:
        """What the oracle's rounding explains, and that of x, which may leave a ball slightly."""
        outside = ROUNDING * np.abs(cut.slope) @ self._region.per_unit(np.abs(x))
        return float(_ORACLE_ERROR * self._spread * self._n + outside * self.domain.ball)

    def lower_bound(self) -> float:
        return self._ledger.read()[3]

    def frame(self, best: float) -> Frame:
        lower = self.lower_bound()
        gap = max(best - lower, _FINEST_FRAME * self._spread)
        unit = max(gap, math.sqrt(gap) * math.sqrt(self._spread)) or 1.0
        return Frame(base=lower - unit, unit=unit, length=1.0, gap=gap / unit)

    def step(self) -> None:
        before = self._ledger.progress()
        self._method.step()
        self._idle = self._idle + 1 if self._ledger.progress() == before else 0

    def _gap_is_rounding(self) -> bool:
        _, value, _, lower = self._ledger.read()
        return value - lower <= _FINEST_GAP * self._spread

    def certify(self) -> Progress:
        self._ledger.audit(self)
        state, _, _, value, lower = self._ledger.progress()
        if state == State.running and (self._idle > _PATIENCE or self._gap_is_rounding()):
            state = State.stalled
        return state, self.n_iter, self.n_iter, value, lower

    def audited(self) -> Progress:
        """Every point and cut was valued as it entered the ledger."""
        state, _, _, value, lower = self._ledger.progress()
        if lower > value:  # only the verdict tells rounding from a false oracle; it calls none
            return self.certify()
        return state, self.n_iter, self.n_iter, value, lower

    def result(self, run: Run) -> Result:
        x, value, cut, lower = self._ledger.read()
        slope = self._region.per_unit(cut.slope)
        offset = cut.height - cut.slope @ cut.anchor - slope @ self._region.origin
        return Result(
            x=x.copy(),
            objective=value,
            lower_bound=lower,
            dual=np.append(slope, offset),
            residual_norm=0.0,
            method="ctl",
            **run,
        )

    def complaint(self, result: Result, status: Status, controls: Controls) -> str | None:
        message = super().complaint(result, status, controls)
        if message and status is Status.stalled and self._gap_is_rounding():
            message += (
                f". f varies by {self._spread:.1g} on the domain, and double precision resolves "
                "no smaller gap beside that; narrow the domain"
            )
        if message and result.lower_bound <= 0 <= result.objective < math.inf:
            message += ". The minimum may be 0, where no relative gap exists: add a constant"
        return message


def ctl(
    oracle: Callable[[Array], Any],
    *,
    box: tuple[ArrayLike, ArrayLike] | None = None,
    simplex: int | None = None,
    ball: tuple[ArrayLike, float] | None = None,
    simple: Any = None,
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

    With `simple` it minimises the composite function ``f(x) + simple(x)``.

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
    simple : norm, `linvex.prox.PowerLoss`, object or callable, optional
        A convex term that is cheap, and finite on the domain. The model keeps it exact, so it costs
        no calls of the oracle. An object needs `value`, and `prox` or `gradient`. A callable
        returns ``(value, subgradient)``; for a sum over the entries, a value for each is quicker.
    x0 : array_like, optional
        The first point; by default the centre of the domain.
    method : "auto", "ctl" or `linvex.methods.Ctl`
        ``"auto"`` remembers up to 100 answers where ``"ctl"`` remembers 10.
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`. An iteration is one call of the oracle; `max_iter` is 2000 by default.

    Returns
    -------
    Result
        The function is at least ``dual[:-1] @ x + dual[-1]``, whose minimum on the domain is
        `lower_bound`. The gap is relative to ``abs(objective)``.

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
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    if not callable(oracle):
        raise TypeError(f"oracle must be callable, got {type(oracle).__name__}")
    region = _Region(box, simplex, ball)
    options = resolve_method(method, ("ctl",), "one's own function")
    if not isinstance(options, Ctl):
        options = Ctl(memory=min(max(2 * region.origin.size, _LEAST_MEMORY), _MOST_MEMORY))
    if options.setup == "l1l2" and simplex is None:
        raise ValueError("method with setup='l1l2' needs a simplex; use 'euclidean'")
    term = None
    if simple is not None:
        rows = _TANGENTS_PER_VARIABLE * region.origin.size
        require_memory(8 * _SUBPROBLEM_MATRICES * rows**2, "the model of simple")
        term = as_term(simple, region.scale)
    return drive(_OwnFunction(oracle, term, region, x0, options, controls.tol), controls)
