"""The simple term of a composite function, which `ctl` may evaluate as often as it likes.

It is a sum of parts: one for each entry if it is separable, and else one in all. Each part has its
own tangents in the subproblems, which are solved again with more tangents until the term is exact
at their answer. None of that calls the oracle.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linvex._minimax.forms import ROUNDING
from linvex._minimax.vectors import entries, length
from linvex._types import Array
from linvex._validation import as_array
from linvex.norms._analysis import TV, Analysis, Sum, terms_of
from linvex.norms._builtin import Structure
from linvex.norms._gauge import CheckedMethods, as_norm
from linvex.operators import Identity
from linvex.prox import PowerLoss

# A prox that moves x by this share of the domain gives a slope at about x, to half of the digits.
_PROX_STEP = 1e-8


class Tangents(NamedTuple):
    """The parts' values at x, and minorants: heights at x, with the slope of their sum."""

    values: Array
    heights: Array
    slope: Array


Term = Callable[[Array], Tangents]


def as_term(simple: Any, widths: Array) -> Term:
    """`widths` are the half-sides of a box around the domain."""
    n = widths.size
    if isinstance(simple, str):
        simple = as_norm(simple)
    if isinstance(simple, PowerLoss):
        return _power_loss(simple, n)
    if getattr(simple, "_structure", None) is Structure.entries:
        return _weighted_l1(simple, n)
    if hasattr(simple, "value") and hasattr(simple, "gradient"):
        return _from_function(lambda x: (simple.value(x.copy()), simple.gradient(x)), n)
    if hasattr(simple, "value") and hasattr(simple, "prox"):
        return _FromProx(simple, widths)
    if isinstance(simple, TV | Sum):
        return _sum_of_norms(simple, widths)
    if callable(simple):
        return _from_function(simple, n)
    raise TypeError(
        "simple must be a norm, a linvex.prox.PowerLoss, an object with value and prox, "
        f"or a function that returns (value, slope), got {type(simple).__name__}"
    )


def _power_loss(loss: PowerLoss, n: int) -> Term:
    if loss.centre.shape not in ((), (n,)):
        raise ValueError(f"the centre of simple must have {n} entries, got {loss.centre.size}")

    def tangents(x: Array) -> Tangents:
        misfit = x - loss.centre
        slope = loss.weight * np.sign(misfit) * np.abs(misfit) ** (loss.power - 1)
        values = slope * misfit / loss.power
        return Tangents(values, values, slope)

    return tangents


def _weighted_l1(norm: Any, n: int) -> Term:
    weights = np.array([norm.value(np.eye(1, n, j)[0]) for j in range(n)])

    def tangents(x: Array) -> Tangents:
        if norm._nonneg and x.min() < 0:
            raise ValueError("simple must be finite on the domain; put x >= 0 into the box")
        slope = np.copysign(weights, x)
        return Tangents(slope * x, slope * x, slope)

    return tangents


def _sum_of_norms(prior: TV | Sum, widths: Array) -> Term:
    """Each norm of D x gives its tangents through D'."""
    n, terms = widths.size, []
    try:
        with_operators = Analysis(Identity(n), prior)
    except ValueError as error:
        raise ValueError(f"simple must be a norm of {n} entries, but {error}") from None
    for weight, norm, operator, _ in terms_of(with_operators):
        D = as_array(entries(operator, "simple"), "the operators in simple", real=True)
        terms.append((weight * D, as_term(norm, weight * np.abs(D) @ widths)))

    def tangents(x: Array) -> Tangents:
        parts = [(D, term(D @ x)) for D, term in terms]
        return Tangents(
            np.array([sum(part.values.sum() for _, part in parts)]),
            np.array([sum(part.heights.sum() for _, part in parts)]),
            np.sum([part.slope @ D for D, part in parts], axis=0),
        )

    return tangents


def _from_function(function: Callable[[Array], Any], n: int) -> Term:
    def tangents(x: Array) -> Tangents:
        answer = function(x.copy())
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError("simple must return (value, slope)")
        values = as_array(answer[0], "the value of simple", ndim=(0, 1), real=True).flatten()
        slope = as_array(answer[1], "the slope of simple", ndim=1, real=True).copy()
        if slope.size != n or values.size not in (1, n):
            raise ValueError(
                f"simple must return one value or {n}, and a slope of {n} entries, "
                f"got {values.size} and {slope.size}"
            )
        return Tangents(values, values, slope)

    return tangents


class _FromProx:
    """(x - prox(x, t)) / t is a subgradient at prox(x, t)."""

    def __init__(self, source: Any, widths: Array) -> None:
        self._methods = CheckedMethods(source, "simple", widths.shape, 1)
        self._is_norm, self._widths = hasattr(source, "dual"), widths
        self._slope_length = 0.0  # the last that was not zero

    def __call__(self, x: Array) -> Tangents:
        value, reach = self._methods.value(x.copy()), (length(x) + length(self._widths)) or 1.0
        self._slope_length = self._slope_length or abs(value) / reach or 1.0
        t = _PROX_STEP * reach / self._slope_length
        near = self._methods.prox(x.copy(), t)
        slope = (x - near) / t
        self._slope_length = length(slope) or self._slope_length
        if self._is_norm:  # every slope of the dual ball gives a minorant, however rough the prox
            slope /= max(self._methods.dual(slope.copy()), 1)
            return Tangents(np.array([value]), np.array([slope @ x]), slope)
        rounding = ROUNDING * (np.abs(x) + np.abs(near)) @ self._widths / t
        height = self._methods.value(near.copy()) + slope @ (x - near) - rounding
        return Tangents(np.array([value]), np.array([height]), slope)


class TangentBundle:
    """The term at y is at least base + the sum over parts of max(0, that part's rows).

    A base or a row is an offset with a slope. `term` works in the coordinates y.
    """

    def __init__(self, term: Term, start: Array, most_rows: int) -> None:
        self._term, self._most_rows = term, most_rows
        first = term(start)
        self._n_parts, self.base_slope = first.values.size, first.slope
        self._bases = self._offsets_of(first, start)
        self.offsets, self.slopes = np.empty(0), np.empty((0, start.size))
        self.parts, self._idle = np.empty(0, np.int64), np.empty(0)

    @property
    def base_offset(self) -> float:
        return float(self._bases.sum())

    def _by_part(self, entries: Array) -> Array:
        return entries if self._n_parts > 1 else entries.sum(keepdims=True)

    def _offsets_of(self, tangents: Tangents, y: Array) -> Array:
        """Lowered by their rounding, and by that of a later mix."""
        sizes = np.abs(tangents.heights) + self._by_part(np.abs(tangents.slope))
        return np.asarray(tangents.heights - self._by_part(tangents.slope * y) - ROUNDING * sizes)

    def refine(self, y: Array, accuracy: float) -> bool:
        """Add the tangents at y, unless the model is already so accurate there."""
        tangents = self._term(y)
        if tangents.values.size != self._n_parts:
            raise ValueError("simple must always return the same number of values")
        offsets, slope = (
            self._offsets_of(tangents, y) - self._bases,
            tangents.slope - self.base_slope,
        )
        modelled = np.zeros(self._n_parts)
        np.maximum.at(modelled, self.parts, self.offsets + self.slopes @ y)
        gains = (offsets + self._by_part(slope * y) - modelled).clip(0)
        if gains.sum() <= accuracy:
            return False
        parts = np.flatnonzero(gains > accuracy / self._n_parts / 2)
        slopes = slope * (np.arange(y.size) == parts[:, None]) if self._n_parts > 1 else slope[None]
        kept = np.argsort(self._idle, kind="stable")[: self._most_rows - parts.size]
        self.offsets = np.concatenate([self.offsets[kept], offsets[parts]])
        self.slopes = np.concatenate([self.slopes[kept], slopes])
        self.parts = np.concatenate([self.parts[kept], parts])
        self._idle = np.concatenate([self._idle[kept], np.zeros(parts.size)])
        return True

    def mixed(self, weights: Array) -> tuple[float, Array]:
        """The minorant with these weights on the rows. The rows that have least go first."""
        self._idle = (self._idle + 1) * (1 - weights) ** self._most_rows
        return self.base_offset + float(
            weights @ self.offsets
        ), self.base_slope + weights @ self.slopes
