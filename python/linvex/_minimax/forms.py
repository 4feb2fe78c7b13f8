"""Quadratic forms stored as weights on rows: T_k = F' diag(weights[k]) F."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import scipy.sparse

from linvex._core import design as core
from linvex._core import runtime
from linvex._runtime import linalg
from linvex._types import Array

EPSILON = float(np.finfo(float).eps)
# The error of a factorisation or a product, relative to the lengths of the vectors in it.
ROUNDING = core.ROUNDING

# Consecutive forms whose values are bounded together: (how many, the p of their lp norm).
Ranges = tuple[tuple[int, float], ...]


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

    @functools.cached_property
    def native(self) -> core.Forms:
        """Which does their arithmetic."""
        weights = self.weights
        rows, starts = weights.indices.astype(np.int64), weights.indptr.astype(np.int64)
        return core.Forms(weights.data, rows, starts, self.diagonal, self.factor, self.ranges)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def squared_gauges(self, x: Array) -> Array:
        """Of each column."""
        return linalg.within_quota(2 * self.factor.size * x.shape[1], self.native.squared_gauges, x)

    def mix(self, multipliers: Array) -> Array:
        """sum multipliers[k] T_k: its diagonal alone if all the forms are diagonal."""
        return linalg.within_quota(self.factor.size * self.n, self.native.mix, multipliers)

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


def energy(a: Array) -> float:
    """The squared Frobenius norm of a matrix."""
    return float(np.einsum("ij,ij->", a, a))


def squared_singular_values(a: Array) -> Array:
    return linalg.within_quota(a.size * min(a.shape), core.squared_singular_values, a)


def finite(a: Array) -> Array:
    if not runtime.all_finite(a):
        raise np.linalg.LinAlgError("a matrix has left the range of double precision")
    return a


def reach(lower: Array) -> Array:
    """The diagonal of inv(L L'): the largest squares of the entries of x if |L' x| <= 1."""
    return linalg.within_quota(lower.size * len(lower), core.reach, lower)


def divide(lower: Array, x: Array, *, transpose: bool = False) -> Array:
    """inv(L) x or inv(L') x."""
    if lower.ndim == 1:
        return x / (lower if x.ndim == 1 else lower[:, None])
    return linalg.solve_lower(lower, as_matrix(x), transpose=transpose)
