"""The terms of a prior, made ready for an x of one shape and kind."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from linvex._constrained.analysis.maps import RealMap
from linvex._core import analysis as core
from linvex._types import Array, from_doubles, to_doubles
from linvex.norms._analysis import TV, Term
from linvex.norms._builtin import L1, Norm, RowL1
from linvex.operators import Gradient, Identity
from linvex.operators._base import Operator, SparseOperator

# A basis of a null space is kept if it has up to this many doubles, or this many columns.
_LARGEST_NULL_SPACE, _FEW_COLUMNS = 2**21, 8


class Unknown(NamedTuple):
    """What x is."""

    shape: tuple[int, ...]
    width: int

    @property
    def channels(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def size(self) -> int:
        """In doubles."""
        return math.prod(self.shape) * self.width


class Block:
    """One term. It has no `rows` if it vanishes for every x."""

    #: Set if the term is total variation, which has kernels of its own.
    variation: TV | None = None

    def __init__(self, term: Term, x: Unknown) -> None:
        self.weight, self._term, self._x = term.weight, term, x
        norm, D = term.norm, term.operator
        if isinstance(norm, TV):
            self._take_variation(norm)
        elif isinstance(D, Gradient) and _is_anisotropic_variation(D, norm, x):
            self._take_variation(TV(D._sides, isotropic=False, axes=D._axes))
        else:
            self._take_norm(norm, Identity(x.shape[0]) if D is None else D)

    def _take_variation(self, variation: TV) -> None:
        D, x = variation._gradient, self._x
        columns = variation._columns(x.shape)
        self.variation, self.calls_python = variation, False
        self.map = RealMap(D, "D", (x.width, x.width), columns, gain=D._gain())
        self.rows = self.map.rows * any(variation.shape[axis] > 1 for axis in variation.axes)
        self.shape = (D.shape[0], *x.shape[1:]) if D.shape[1] == x.shape[0] else (D.shape[0],)

    def _take_norm(self, norm: Norm, D: Operator) -> None:
        x = self._x
        if D.shape[1] != x.shape[0]:
            raise ValueError(f"D must have {x.shape[0]} columns, as A does, got shape {D.shape}")
        self.shape = shape = (D.shape[0], *x.shape[1:])
        self.calls_python = norm._calls_python or D._calls_python
        norm._check_sign(x.width)
        norm, kept = norm._with_sign(nonneg=False) or norm, None  # the bounds take the sign
        if norm._has_zero_weights:
            kept, norm = norm._charged(shape)
            shape = kept.shape
        vanishes = kept is not None and kept.size == 0
        self.map = RealMap(D, "D", (x.width, x.width), x.channels, None if vanishes else kept)
        self.rows = 0 if vanishes or self.map.gain == 0 else self.map.rows
        self.norm = norm
        if self.rows:
            self._native_norm = norm._native(shape, self.map.width)

    def native(self, scale: float) -> core.Term:
        """`scale` times the term."""
        weight = scale * self.weight / self.map.scale
        if (tv := self.variation) is not None:
            shape = (*tv.shape, self.map.channels * self.map.width)
            return core.total_variation(shape, tv.axes, weight, isotropic=tv.isotropic)
        make = core.plain_term if self._term.is_plain else core.norm_term
        return make(self.map.native, self._native_norm, weight, self.map.gain)

    def to_caller(self, z: Array | None) -> Array:
        """A dual variable in the shape of D x, with zeros where the term has no rows."""
        if z is not None and self.map.kept is None:
            return from_doubles(z, self.map.width).reshape(self.shape)
        whole = np.zeros(self.shape, complex if self.map.width == 2 else float)
        if z is not None:
            whole.ravel()[self.map.kept] = from_doubles(z, self.map.width)
        return whole

    def from_caller(self, z: Array) -> Array:
        entries = z.ravel() if self.map.kept is None else z.ravel()[self.map.kept]
        return to_doubles(entries, self.map.width)

    @cached_property
    def matrix(self) -> scipy.sparse.csr_array | None:
        """D, if it is sparse or takes differences of one signal."""
        D = self.map.operator
        if isinstance(D, SparseOperator):
            columns = scipy.sparse.csc_array((D._entries, D._rows, D._starts), D.shape)
            rows: scipy.sparse.csr_array = columns.tocsr().astype(D.dtype)
            return rows
        if isinstance(D, Gradient) and len(D._sides) == 1 and D._order < D.shape[1]:
            order, n = D._order, D.shape[1]
            taps = np.diff(np.eye(order + 1), order)[:, 0]
            matrix: scipy.sparse.csr_array = scipy.sparse.diags_array(
                list(taps), offsets=range(order + 1), shape=(n - order, n), format="csr"
            )
            starts = np.pad(matrix.indptr, (0, order), mode="edge")  # the last rows are empty
            return scipy.sparse.csr_array((matrix.data, matrix.indices, starts), (n, n))
        return None

    @cached_property
    def known_null(self) -> Array | None:
        """Orthonormal rows of doubles that span the null space of the whole operator."""
        D = self.map.operator
        if isinstance(D, Gradient):
            sides = [min(D._order, n) if k in D._axes else n for k, n in enumerate(D._sides)]
            if not self._affords(math.prod(sides)):
                return None
        return self._as_doubles(D._null_space())

    @property
    def null(self) -> Array | None:
        """The same, or else some of it: the caller's, or the components of a graph."""
        if self.known_null is not None:
            return self.known_null
        given = self._term.null
        return self._as_doubles(self._components() if given is None else given)

    def _affords(self, count: int) -> bool:
        count *= self.map.channels * self._x.width
        return count <= _FEW_COLUMNS or count * self._x.size <= _LARGEST_NULL_SPACE

    def _components(self) -> Array | None:
        from scipy.sparse.csgraph import connected_components

        matrix = self.matrix
        if matrix is None or matrix.sum(axis=1).any():
            return None
        count, labels = connected_components(abs(matrix).T @ abs(matrix), directed=False)
        if not self._affords(count):
            return None
        members: Array = (labels[:, None] == np.arange(count)) / np.sqrt(np.bincount(labels))
        return members

    def _as_doubles(self, columns: Array | None) -> Array | None:
        if columns is None or not self._affords(columns.shape[1]):
            return None
        rows = np.kron(columns.T, np.eye(self.map.channels))
        if self._x.width == 2:
            return to_doubles(np.vstack([rows, 1j * rows]), 2)
        return None if np.iscomplexobj(rows) else to_doubles(rows, 1)


def _is_anisotropic_variation(D: Gradient, norm: Norm, x: Unknown) -> bool:
    if D._order > 1 or D.shape[1] != x.shape[0]:
        return False
    if any(side > 1 for axis, side in enumerate(D._sides) if axis not in D._axes):
        return False
    return type(norm) is RowL1 or (type(norm) is L1 and norm.weights is None and x.channels == 1)
