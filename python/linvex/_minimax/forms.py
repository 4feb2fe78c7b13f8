"""Quadratic forms stored as weights on rows: T_k = F' diag(weights[k]) F."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from linvex._core import minimax as core
from linvex._core import runtime
from linvex._runtime import linalg
from linvex._types import Array, lp_norms, unit_scale

EPSILON = float(np.finfo(float).eps)
# The error of a factorisation or a product, relative to the lengths of the vectors in it.
ROUNDING = 4 * EPSILON
# The forms of a set, each of unit trace, sum to at least n times this much of their diagonal.
LEAST_EIGENVALUE = 1e-15
# A Cholesky pivot that is this small a share of its diagonal entry has lost half of its digits.
_LEAST_PIVOT = 1e-8
_WIDEST_SPREAD = 10  # the powers of two between units that cost a design hardly a step

# Consecutive forms whose values are bounded together: (how many, the p of their lp norm).
Ranges = tuple[tuple[int, float], ...]


def native_weights(weights: Any) -> core.FormWeights:
    columns = weights.tocsc()
    form_of, starts = (array.astype(np.int64) for array in (columns.indices, columns.indptr))
    return core.FormWeights(columns.data, form_of, starts, weights.shape[0])


def _conjugate(p: float) -> float:
    return 1 if p == math.inf else math.inf if p == 1 else p / (p - 1)


@functools.lru_cache(maxsize=64)
def support_function(ranges: Ranges) -> core.SupportFunction:
    return core.SupportFunction([(size, _conjugate(p)) for size, p in ranges])


@dataclass(frozen=True, eq=False)
class Forms:
    """F is the identity if `diagonal`, followed by the rows of `factor`."""

    weights: Any  # CSR, one row for each form
    diagonal: bool
    factor: Array
    ranges: Ranges

    @property
    def n(self) -> int:
        return int(self.factor.shape[1])

    @property
    def count(self) -> int:
        return int(self.weights.shape[0])

    @property
    def only_diagonal(self) -> bool:
        return len(self.factor) == 0

    def rows(self, x: Array) -> Array:
        """F @ x."""
        if self.only_diagonal:
            return x
        image = linalg.matmul(self.factor, x)
        return np.concatenate([x.T, image.T], axis=1).T if self.diagonal else image

    def size(self, values: Array) -> Array:
        """The least t with values / t inside every range's ball, along the first axis."""
        if len(self.ranges) == 1:
            return lp_norms(values, self.ranges[0][1])
        parts = np.split(values, np.cumsum([size for size, _ in self.ranges])[:-1])
        largest: Array = np.max(
            [lp_norms(v, p) for v, (_, p) in zip(parts, self.ranges, strict=True)], axis=0
        )
        return largest

    def squared_gauges(self, x: Array) -> Array:
        """Of each column."""
        return self.size(self.weights @ np.square(self.rows(x)))

    def mix(self, multipliers: Array) -> Array:
        """sum multipliers[k] T_k: its diagonal alone if all the forms are diagonal."""
        on_rows: Array = self.on_rows(multipliers)
        if self.only_diagonal:
            return on_rows
        mixed = linalg.gram(self.factor * np.sqrt(on_rows[-len(self.factor) :, None]))
        return add_to(mixed, on_rows[: self.n]) if self.diagonal else mixed

    def half(self, multipliers: Array) -> Array:
        """Rows R with R' R = sum multipliers[k] T_k."""
        rows: Array = self.rows(np.eye(self.n)) * np.sqrt(self.on_rows(multipliers))[:, None]
        return rows

    def root(self, multipliers: Array) -> Array:
        """L with L L' = sum multipliers[k] T_k: only its diagonal if the forms are diagonal."""
        mixed = self.mix(multipliers)
        if mixed.ndim == 1:
            return np.sqrt(mixed)
        lower = linalg.cholesky(mixed)
        if lower is not None and (lower.diagonal() ** 2 > _LEAST_PIVOT * mixed.diagonal()).all():
            return lower
        return root_of_rows(self.half(multipliers))

    def mix_diagonal(self, multipliers: Array) -> Array:
        """The diagonal of sum multipliers[k] T_k."""
        on_rows, first = self.on_rows(multipliers), self.n * self.diagonal
        diagonal: Array = np.einsum("i,ij,ij->j", on_rows[first:], self.factor, self.factor)
        return diagonal + on_rows[:first] if self.diagonal else diagonal

    def floor(self, multipliers: Array) -> Array:
        """A diagonal matrix below sum multipliers[k] T_k, found without a factorisation."""
        own: Array = self.on_rows(multipliers)[: self.n]
        if self.diagonal and own.all():
            return own
        traces = self.traces()
        present = traces > 0
        diagonal = self.mix_diagonal(np.divide(1, traces, out=np.zeros(self.count), where=present))
        # The check of a new set proved twice this, up to its own rounding.
        share = float((multipliers * traces)[present].min()) * LEAST_EIGENVALUE * self.n / 2
        return share * diagonal

    def support(self, multipliers: Array) -> float:
        """phi: the most that sum multipliers[k] x' T_k x can be, given the budgets alone."""
        return support_function(self.ranges).value(multipliers)

    @functools.cached_property
    def _owners(self) -> Array:
        """The form of each weight."""
        return np.repeat(np.arange(self.count), np.diff(self.weights.indptr))

    def on_rows(self, multipliers: Array) -> Array:
        """multipliers @ weights, without the overhead of a sparse product."""
        weights = self.weights
        terms = weights.data * multipliers[self._owners]
        return np.bincount(weights.indices, terms, weights.shape[1])

    def traces(self) -> Array:
        return self._traces

    @functools.cached_property
    def _traces(self) -> Array:
        lengths = np.concatenate(
            [np.ones(self.n * self.diagonal), np.square(self.factor).sum(axis=1)]
        )
        terms = self.weights.data * lengths[self.weights.indices]
        return np.bincount(self._owners, terms, self.count)

    def balanced(self) -> Array:
        """Positive multipliers of unit support that give all forms the same trace."""
        traces = self.traces()
        multipliers: Array = traces.min() / traces
        return multipliers / self.support(multipliers)

    def even(self) -> Array:
        """Equal multipliers of unit support."""
        ones = np.ones(self.count)
        return ones / self.support(ones)

    def normalised(self) -> tuple["Forms", int]:
        """The forms of x / 2^exponent, which has entries of order 1, and that exponent."""
        exponent = -round(math.log2(float(self.traces() @ self.balanced()) / self.n) / 2)
        scaled = replace(self, weights=self.weights * 4.0**exponent) if exponent else self
        return scaled, exponent

    def equilibrated(self) -> tuple["Forms", Array]:
        """The forms of x / 2^exponents, and those; zeros unless the units differ widely."""
        exponents = -(np.frexp(self.mix_diagonal(np.ones(self.count)))[1] // 2)
        if np.ptp(exponents) <= _WIDEST_SPREAD:
            return self, 0 * exponents
        on_rows = np.concatenate(
            [4.0 ** exponents[: self.n * self.diagonal], np.ones(len(self.factor))]
        )
        weights = (self.weights @ scipy.sparse.diags(on_rows)).tocsr()
        return replace(self, weights=weights, factor=np.ldexp(self.factor, exponents)), exponents

    def reduced(self) -> tuple["Forms", Callable[[Array], Array]]:
        """Without zero forms, and with each l1 range summed into one form.

        Also returns the map that takes multipliers of those to multipliers of these.
        """
        present, first, ranges = self.traces() > 0, 0, list[tuple[int, float]]()
        members, owners = [], []
        for size, p in self.ranges:
            kept = first + np.flatnonzero(present[first : first + size])
            first += size
            if kept.size:
                single = p == 1 or kept.size == 1
                start = sum(count for count, _ in ranges)
                members.append(kept)
                owners.append(start + np.arange(kept.size) * (not single))
                ranges.append((1, math.inf) if single else (kept.size, p))
        places = np.concatenate(members), np.concatenate(owners)
        shape = self.count, sum(count for count, _ in ranges)
        if shape[1] == self.count:
            return replace(self, ranges=tuple(ranges)), np.asarray
        expansion = scipy.sparse.csr_array((np.ones(places[0].size), places), shape)
        weights = (expansion.T @ self.weights).tocsr()
        return replace(self, weights=weights, ranges=tuple(ranges)), expansion.dot

    def _placed(self, first: int, n: int) -> "Forms":
        """The same forms of the entries from `first` on, in a vector of length n."""
        old, own = self.weights.tocoo(), self.n * self.diagonal
        columns = np.where(old.col < own, old.col + first, old.col - own + n * self.diagonal)
        shape = self.count, n * self.diagonal + len(self.factor)
        weights = scipy.sparse.csr_array((old.data, (old.row, columns)), shape)
        factor = np.pad(self.factor, ((0, 0), (first, n - first - self.n)))
        return replace(self, weights=weights, factor=factor)

    def beside(self, other: "Forms") -> "Forms":
        """The set of pairs, with one vector of each set."""
        n = self.n + other.n
        return self._placed(0, n) & other._placed(self.n, n)

    def doubled(self) -> "Forms":
        """The forms of a complex vector, on its real parts and then its imaginary parts."""
        pairs = self.beside(self)
        weights = pairs.weights[: self.count] + pairs.weights[self.count :]
        return replace(pairs, weights=weights, ranges=self.ranges)

    def __and__(self, other: "Forms") -> "Forms":
        parts, diagonal = (self, other), self.diagonal or other.diagonal
        starts = np.cumsum([self.n * diagonal, len(self.factor), len(other.factor)])
        blocks = []
        for part, start in zip(parts, starts, strict=False):
            old, own = part.weights.tocoo(), part.n * part.diagonal
            columns = np.where(old.col < own, old.col, old.col - own + start)
            blocks.append(
                scipy.sparse.csr_array((old.data, (old.row, columns)), (part.count, starts[-1]))
            )
        factor = np.concatenate([self.factor, other.factor])
        return Forms(
            scipy.sparse.vstack(blocks, "csr"), diagonal, factor, self.ranges + other.ranges
        )


# A 1-D array stands for a diagonal matrix in the functions below.


def as_matrix(a: Array) -> Array:
    return np.diag(a).T if a.ndim == 1 else a


def add_to(matrix: Array, a: Array) -> Array:
    if a.ndim == 1:
        np.einsum("ii->i", matrix)[...] += a
    else:
        matrix += a
    return matrix


def times(a: Array, x: Array) -> Array:
    return a[:, None] * x if a.ndim == 1 else linalg.matmul(a, x)


def gram(a: Array) -> Array:
    return a * a if a.ndim == 1 else linalg.gram(a)


def energy(a: Array) -> float:
    """The squared Frobenius norm of a matrix."""
    return float(np.einsum("ij,ij->", a, a))


def squared_norm(a: Array) -> float:
    """The squared spectral norm of a matrix."""
    return float(squared_singular_values(a)[-1])


def squared_singular_values(a: Array) -> Array:
    if not a.size:
        return np.zeros(0)
    small_gram = linalg.gram(a if a.shape[1] <= len(a) else a.T)
    return np.asarray(linalg.eigenvalues(finite(small_gram)).clip(0))


def product_rounding(A: Array, H: Array, inputs: Array, outputs: Array) -> float:
    """The rounding of y'H'A x, where the entries of x and y have these largest squares."""
    scales = unit_scale(A), unit_scale(H)
    left, right = (
        np.einsum("ij,j->i", np.square(matrix * scale), squares)
        for matrix, scale, squares in zip((A, H), scales, (inputs, outputs), strict=True)
    )
    return EPSILON * float(np.linalg.norm(np.sqrt(left) * np.sqrt(right))) / scales[0] / scales[1]


def finite(a: Array) -> Array:
    if not runtime.all_finite(a):
        raise np.linalg.LinAlgError("a matrix has left the range of double precision")
    return a


def root_of_rows(rows: Array) -> Array:
    """L with L L' = rows' rows, which loses half as many digits as Cholesky does."""
    return np.asfortranarray(linalg.qr(finite(rows), "r").T)


def reach(lower: Array) -> Array:
    """The diagonal of inv(L L'): the largest squares of the entries of x if |L' x| <= 1."""
    if lower.ndim == 1:
        return np.asarray(1 / lower**2)
    return column_energies(inverse(lower))


def inverse(lower: Array) -> Array:
    return linalg.solve_lower(lower, np.eye(len(lower)).T, overwrite=True)


def column_energies(a: Array) -> Array:
    energies: Array = np.einsum("ij,ij->j", a, a)
    return energies


def cancellation(lower: Array) -> float:
    """By how much a term of L' x can exceed the length of the whole."""
    if lower.ndim == 1:
        return 1.0
    return math.sqrt((np.einsum("ij,ij->i", lower, lower) * reach(lower)).max())


def divide(lower: Array, x: Array, *, transpose: bool = False) -> Array:
    """inv(L) x or inv(L') x."""
    if lower.ndim == 1:
        return x / (lower if x.ndim == 1 else lower[:, None])
    return linalg.solve_lower(lower, as_matrix(x), transpose=transpose)
