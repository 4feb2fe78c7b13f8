"""The Composite Truncated Level method, for any model of a convex function.

Bekri, Juditsky and Nemirovski, "First Order Algorithms for Computing Linear and Polyhedral
Estimates", with all three control parameters 1/2. Two aggregate cuts, one from each subproblem,
stand in for the paper's truncating half-space: they are true minorants however rough the solves.
"""

import collections
from typing import NamedTuple, Protocol

import numpy as np

from linvex._core import minimax as core
from linvex._core import process
from linvex._minimax.simple_term import TangentBundle
from linvex._types import Array
from linvex.methods import Ctl

_NONE = np.empty(0)
_METRIC_FLOOR = 0.01  # of the mean entry, so that the scaled metric lets an entry leave zero
# A subproblem's tolerance is this share of the gap, or for a projection of its square, since that
# minimises a squared distance. Below the second number there is only rounding.
_SUBPROBLEM_SHARE, _FINEST_TOL = 1e-4, 1e-13
# A simple term counts as exact at a subproblem's answer within this share of the gap. A subproblem
# that is left rougher still gives true bounds, and the next one has its tangents.
_SIMPLE_SHARE, _MOST_REFINEMENTS = 0.05, 20


class Piece(NamedTuple):
    """The minorant offset + slope @ y + sum(max(hinge_offsets + hinge_slopes @ y, 0))."""

    offset: float
    slope: Array
    hinge_offsets: Array
    hinge_slopes: Array

    @classmethod
    def affine(cls, offset: float, slope: Array) -> "Piece":
        return cls(offset, slope, _NONE, np.empty((0, slope.size)))


class Domain(NamedTuple):
    lower: Array
    upper: Array = _NONE
    simplex: bool = False
    ball: bool = False


class Frame(NamedTuple):
    """Subproblems see (value - base) / unit and y / length, so that their data are of order 1."""

    base: float
    unit: float
    length: float
    gap: float  # between the bounds, in those units


class Model(Protocol):
    """The function psi(y) + f(y), of which f is known through pieces."""

    psi: core.SupportFunction
    domain: Domain  # in the units of a frame

    def query(self, y: Array) -> tuple[float, Piece]: ...

    def offer_cut(self, offset: float, slope: Array) -> None:
        """Learn that f(y) >= offset + slope @ y."""

    def lower_bound(self) -> float: ...

    def frame(self, best: float) -> Frame: ...


class TruncatedLevel:
    """The model's values, and the cuts that it is offered, include `simple`; its pieces do not."""

    def __init__(
        self, model: Model, start: Array, options: Ctl, simple: TangentBundle | None = None
    ) -> None:
        self._model, self._setup, self._simple = model, options.setup, simple
        self._pieces: collections.deque[Piece] = collections.deque(maxlen=options.memory)
        self._aggregates: dict[bool, Piece] = {}
        self._best, self._best_value = start, np.inf
        self._phase: tuple[Array, float, float] | None = None  # centre, and bounds at its start
        self.n_phases = 0

    def step(self) -> bool:
        """One oracle call; always True, as the method cannot tell when it is stuck."""
        if not self._pieces:
            self._visit(self._best)
            return True
        if self._phase is None:
            self._phase = self._best, self._model.lower_bound(), self._best_value
            self.n_phases += 1
        centre, low, high = self._phase
        level, margin = (low + high) / 2, (high - low) / 4
        value = self._visit(self._subproblem(centre, level))
        if value <= level + margin or self._model.lower_bound() >= level - margin:
            self._phase = None
        return True

    def _visit(self, y: Array) -> float:
        value, piece = self._model.query(y)
        self._pieces.append(piece)
        if value < self._best_value:
            self._best, self._best_value = y, value
        self._subproblem(self._best, level=None)
        return value

    def _metric(self, centre: Array) -> Array:
        if self._setup == "l1l2" and centre.size > 2:
            return _NONE
        if self._setup == "scaled" and self._model.domain.upper.size == 0:
            return 1 / (centre + _METRIC_FLOOR * float(centre.mean()))
        return np.ones(centre.size)

    def _subproblem(self, centre: Array, level: float | None) -> Array:
        """Minimise the bundle's model or, given a level, project the centre on that level set."""
        y = self._solve(centre, level)
        for _ in range(_MOST_REFINEMENTS):
            _, unit, _, gap = self._model.frame(self._best_value)
            if self._simple is None or not self._simple.refine(y, _SIMPLE_SHARE * gap * unit):
                break
            process.poll()
            y = self._solve(centre, level)
        return y

    def _solve(self, centre: Array, level: float | None) -> Array:
        model, simple = self._model, self._simple
        pieces = [*self._pieces, *self._aggregates.values()]
        piece_of = np.repeat(np.arange(len(pieces)), [piece.hinge_offsets.size for piece in pieces])
        offsets = np.concatenate([*(p.hinge_offsets for p in pieces), [p.offset for p in pieces]])
        slopes = np.concatenate([*(p.hinge_slopes for p in pieces), [p.slope for p in pieces]])
        is_piece = np.arange(offsets.size) >= piece_of.size
        base, unit, length, gap = model.frame(self._best_value)
        heights, tilts = offsets - base * is_piece, slopes
        if simple is not None:
            heights = np.concatenate([simple.offsets, heights + simple.base_offset * is_piece])
            tilts = np.concatenate([simple.slopes, slopes + np.outer(is_piece, simple.base_slope)])
            shared = np.unique(simple.parts, return_inverse=True)[1]
            piece_of = np.concatenate([-1 - shared, piece_of])
        y, all_weights = model.psi.solve_bundle(
            heights / unit,
            tilts.T / (unit / length),
            piece_of,
            *model.domain,
            centre / length,
            self._metric(centre / length),
            None if level is None else (level - base) / unit,
            _SUBPROBLEM_SHARE * gap
            if level is None
            else max(_SUBPROBLEM_SHARE * gap**2, _FINEST_TOL),
        )
        if np.isfinite(all_weights).all():
            weights = all_weights[-offsets.size :]
            cut = Piece.affine(float(weights @ offsets), np.einsum("i,ij->j", weights, slopes))
            self._aggregates[level is None] = cut
            offset, slope = simple.mixed(all_weights[: -offsets.size]) if simple else (0.0, 0.0)
            model.offer_cut(cut.offset + offset, cut.slope + slope)
        return y * length
