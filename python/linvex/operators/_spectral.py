"""Operators that a fast transform diagonalises: A = U diag(gains) F."""

import math
from dataclasses import dataclass

import numpy as np

from linvex._types import Array, lp_norms
from linvex.operators._base import Operator
from linvex.operators._diagonal import Diagonal, Identity
from linvex.operators._traits import (
    Basis,
    Isometry,
    Multiple,
    Piece,
    Selection,
    Shape,
    Transform,
    Weights,
    mirrored,
    same_grid,
)
from linvex.operators._transforms import Dct, Fourier, Sampling

_ROUNDING = 4 * float(np.finfo(float).eps)  # of the modulus of a complex product


def _transform(basis: Basis, shape: Shape) -> Operator:
    return Identity(shape) if basis == "identity" else (Dct if basis == "dct" else Fourier)(shape)


@dataclass(frozen=True, eq=False)
class Spectral:
    """A = left @ diag(gains) @ F, where F is the orthonormal transform `basis` of gains' shape.

    The gains are real and not negative. The columns of `left` are orthonormal where the gain is
    positive, and zero elsewhere. So
    |b - A x|^2 = |coordinates(b) - gains F x|^2 + unexplained(b)^2.
    """

    basis: Basis
    gains: Array
    left: Operator

    @property
    def shape(self) -> Shape:
        return self.gains.shape

    @property
    def transform(self) -> Operator:
        return _transform(self.basis, self.shape)

    @property
    def is_flat(self) -> bool:
        """Whether all gains are equal, so that any other basis serves as well."""
        return bool(self.gains.min() >= (1 - _ROUNDING) * self.gains.max())

    def coordinates(self, b: Array) -> Array:
        return self.left._rmatvec(np.ravel(b)).reshape(self.shape)

    def observation(self, coordinates: Array) -> Array:
        return self.left._matvec(np.ravel(coordinates))

    def unexplained(self, b: Array) -> float:
        """The distance from b to the range of A."""
        return float(lp_norms(np.abs(np.ravel(b) - self.observation(self.coordinates(b))), 2))

    def in_basis(self, basis: Basis, shape: Shape) -> "Spectral | None":
        """The same operator in that basis, if it is diagonal there too."""
        if math.prod(shape) != self.gains.size:
            return None
        if basis == self.basis and (basis == "identity" or same_grid(shape, self.shape)):
            return Spectral(basis, self.gains.reshape(shape), self.left)
        if not self.is_flat:
            return None
        left = self.left.dot(self.transform).dot(_transform(basis, shape).H)
        return Spectral(basis, np.full(shape, self.gains.max()), left)


class _Monomial:
    """The map x -> weights * x[sources]. With one entry in each row, its columns are orthogonal."""

    def __init__(self, n: int, factor: complex) -> None:
        self._n = n
        self._sources: Array = np.arange(n)
        self._weights: Array = np.full(n, factor)

    def follow_by(self, piece: Weights | Selection) -> None:
        if isinstance(piece, Weights):
            self._weights = self._weights * piece.values
        elif piece.transposed:
            sources, weights = np.zeros(piece.n, int), np.zeros(piece.n, self._weights.dtype)
            sources[piece.indices], weights[piece.indices] = self._sources, self._weights
            self._sources, self._weights = sources, weights
        else:
            self._sources = self._sources[piece.indices]
            self._weights = self._weights[piece.indices]

    def column_lengths(self) -> Array:
        lengths = np.zeros(self._n)
        np.hypot.at(lengths, self._sources, np.abs(self._weights))
        return lengths

    def divided_by(self, lengths: Array) -> Operator:
        divisors = np.where(lengths > 0, lengths, 1)[self._sources]
        # Part by part, since a complex division overflows on a subnormal divisor.
        parts = self._weights.view(float).reshape(divisors.size, -1) / divisors[:, None]
        scaling = Diagonal(parts.view(self._weights.dtype).ravel())
        if np.array_equal(self._sources, np.arange(self._n)):
            return scaling
        scaled: Operator = scaling.dot(Sampling(self._sources, self._n))
        return scaled


def _undoes(first: Piece, second: Piece) -> bool:
    return (
        isinstance(first, Transform)
        and isinstance(second, Transform)
        and first.basis == second.basis
        and first.inverse != second.inverse
        and same_grid(first.shape, second.shape)
    )


def _simplified(pieces: list[Piece]) -> tuple[complex, list[Piece]]:
    """The product of the multiples, and the other pieces without transforms that cancel."""
    factor: complex = 1.0
    kept: list[Piece] = []
    for piece in pieces:
        if isinstance(piece, Multiple):
            factor *= piece.factor
        elif kept and _undoes(kept[-1], piece):
            kept.pop()
        else:
            kept.append(piece)
    return factor, kept


def _take_basis(pieces: list[Piece], shape: Shape) -> tuple[Transform, list[Piece]]:
    """The forward transform with which the pieces begin, and those that follow it."""
    first = pieces[0] if pieces else None
    if isinstance(first, Transform) and not first.inverse:
        return first, pieces[1:]
    if isinstance(first, Transform) and first.basis == "dft":
        # The inverse DFT is the DFT with its bins mirrored.
        bins = np.arange(math.prod(first.shape)).reshape(first.shape)
        return first.adjoint(), [Selection(mirrored(bins).ravel(), bins.size), *pieces[1:]]
    return Transform("identity", shape), pieces


def spectral_form(A: Operator) -> Spectral | None:
    """Found if A is a transform, then weights and selections, and then isometries."""
    pieces = A._pieces()
    if pieces is None:
        return None
    factor, pieces = _simplified(pieces)
    first, pieces = _take_basis(pieces, A._input_shape)
    middle = _Monomial(A.shape[1], factor)
    with np.errstate(over="ignore", invalid="ignore"):
        while pieces and isinstance(piece := pieces[0], Weights | Selection):
            middle.follow_by(piece)
            pieces = pieces[1:]
        gains = middle.column_lengths()
    if not np.isfinite(gains).all():
        return None
    left = middle.divided_by(gains)
    for piece in pieces:
        if isinstance(piece, Isometry):
            left = piece.operator.dot(left)
        elif isinstance(piece, Transform):
            transform = _transform(piece.basis, piece.shape)
            left = (transform._adjoint() if piece.inverse else transform).dot(left)
        else:
            return None
    return Spectral(first.basis, gains.reshape(first.shape), left)
