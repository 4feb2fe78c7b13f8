"""The caller's vectors, which may be complex or have a shape, as the real rows of a design."""

import math
from typing import Any, NamedTuple

import numpy as np

from linvex._types import Array, unit_scale
from linvex._validation import as_array, is_sparse, require_memory
from linvex.operators._base import as_operator

_DENSE_COPIES = 4  # for refusing what cannot fit: those that a design makes of a matrix


def entries(matrix: Any, name: str) -> Any:
    """A sparse matrix or an operator as an array; anything else as it is."""
    if not (is_sparse(matrix) or hasattr(matrix, "matvec")):
        return matrix
    size = _DENSE_COPIES * max(np.dtype(getattr(matrix, "dtype", float)).itemsize, 8)
    require_memory(size * math.prod(matrix.shape), f"{name} as a dense matrix")
    if is_sparse(matrix):
        return matrix.toarray()
    return as_operator(matrix, name) @ np.eye(matrix.shape[1])


def stacked(rows: Array) -> Array:
    """Along the last axis, the real parts and then the imaginary parts."""
    return np.concatenate([rows.real, rows.imag], axis=-1)


def length(array: Array) -> float:
    """The root of the sum of squares, which themselves may be beyond double precision."""
    scale = unit_scale(array)
    scaled = (array * scale).ravel("K")
    return math.sqrt(np.einsum("i,i->", scaled, scaled)) / scale


class Layout(NamedTuple):
    """A vector may be given flat, or in the shape `sides`."""

    sides: tuple[int, ...]
    is_complex: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.sides)

    @property
    def n_reals(self) -> int:
        return self.size * (1 + self.is_complex)

    def read(self, values: object, name: str) -> tuple[Array, bool]:
        """Real rows, which must not be written to, and whether a single vector was given."""
        ndim = sorted({1, 2, len(self.sides), len(self.sides) + 1})
        given = as_array(values, name, ndim=ndim, real=not self.is_complex, empty=True)
        shapes = (self.size,), self.sides
        single = given.shape[1:] not in shapes
        if single and given.shape not in shapes:
            shaped = f", or the shape {self.sides}" * (len(self.sides) > 1)
            raise ValueError(
                f"{name} must have {self.size} entries in a row{shaped}, got shape {given.shape}"
            )
        return self.split(given.reshape(-1, self.size)), single

    def split(self, rows: Array) -> Array:
        return stacked(rows) if self.is_complex else rows

    def joined(self, rows: Array) -> Array:
        """The inverse of `split`."""
        if not self.is_complex:
            return rows
        return rows[..., : self.size] + 1j * rows[..., self.size :]
