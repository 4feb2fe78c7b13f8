"""What an operator may tell of its structure: the pieces it is made of, and a bound on A^H A."""

from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from linvex._types import Array

if TYPE_CHECKING:
    from linvex.operators._base import Operator

#: An orthonormal transform over all axes of an array.
Basis: TypeAlias = Literal["identity", "dct", "dft"]
Shape: TypeAlias = tuple[int, ...]


def same_grid(first: Shape, second: Shape) -> bool:
    """Whether the shapes differ only by sides of 1, which no transform notices."""
    return [side for side in first if side > 1] == [side for side in second if side > 1]


def mirrored(bins: Array) -> Array:
    """Bin -k of a DFT in the place of bin k."""
    return np.roll(np.flip(bins), 1, tuple(range(bins.ndim)))


class GramBound(NamedTuple):
    """A^H A <= F^H diag(diagonal) F in some basis F, with equality if `exact`."""

    diagonal: Array
    exact: bool

    @classmethod
    def of_diagonal(cls, squares: Array, basis: Basis, shape: Shape) -> "GramBound":
        """The bound where A^H A = diag(squares), or is that multiple of the identity."""
        if basis == "identity" and squares.size > 1:
            return cls(squares.reshape(shape), exact=True)
        largest = squares.max()
        return cls(np.broadcast_to(largest, shape), exact=bool(squares.min() == largest))


class Transform(NamedTuple):
    basis: Basis
    shape: Shape
    inverse: bool = False

    def adjoint(self) -> "Transform":
        return self._replace(inverse=not self.inverse)


class Multiple(NamedTuple):
    factor: complex

    def adjoint(self) -> "Multiple":
        return Multiple(self.factor.conjugate())


class Weights(NamedTuple):
    values: Array  # flat

    def adjoint(self) -> "Weights":
        return Weights(self.values.conj())


class Selection(NamedTuple):
    """x -> x[indices] for x of length n or, if `transposed`, its adjoint."""

    indices: Array
    n: int
    transposed: bool = False

    def adjoint(self) -> "Selection | None":
        if np.bincount(self.indices).max() > 1:
            return None  # it would add entries up
        return self._replace(transposed=not self.transposed)


class Isometry(NamedTuple):
    """An operator that keeps the length of whatever the pieces before it can give."""

    operator: "Operator"
    unitary: bool

    def adjoint(self) -> "Isometry | None":
        return self._replace(operator=self.operator._adjoint()) if self.unitary else None


Piece: TypeAlias = Transform | Multiple | Weights | Selection | Isometry
