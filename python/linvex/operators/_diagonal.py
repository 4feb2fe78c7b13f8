"""Diagonal matrices."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import operators as core
from linvex._core import transforms
from linvex._types import Array, to_doubles, width_of
from linvex._validation import as_array
from linvex.operators._base import ArrayOperator, as_sides
from linvex.operators._traits import Basis, GramBound, Piece, Shape, Weights


class Identity(ArrayOperator):
    """The map ``x -> x``, for denoising.

    Parameters
    ----------
    n : int or tuple of int
        The length of the input, or its shape.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.operators.Identity(3) @ [1, 2, 3]
    array([1., 2., 3.])
    """

    _entrywise = True

    def __init__(self, n: int | Sequence[int]) -> None:
        self._sides = as_sides(n, "n")
        super().__init__((math.prod(self._sides),) * 2, is_complex=False)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return transforms.identity(self.shape[0] * width * channels)

    @property
    def _product_cost(self) -> float:
        return self.shape[0]

    def _pieces(self) -> list[Piece]:
        return []


class Diagonal(ArrayOperator):
    """The map ``x -> d * x``.

    Parameters
    ----------
    d : array_like
        The real or complex factors, in the shape of the signal or image; not a square matrix.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.operators.Diagonal([2, 0, -1]) @ [1, 2, 3]
    array([ 2.,  0., -3.])
    """

    _entrywise = True

    def __init__(self, d: ArrayLike) -> None:
        factors = as_array(d, "d")
        if factors.ndim == 0:
            raise ValueError("d must be an array, got one number; use d * Identity(n)")
        self._sides, self._entries = factors.shape, factors.flatten()
        super().__init__((factors.size,) * 2, is_complex=width_of(factors) == 2)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        own = width_of(self)
        return transforms.diagonal(to_doubles(self._entries, own), own, width * channels)

    def _values(self) -> Array:
        return self._entries

    def _gain(self) -> float:
        return float(np.abs(self._entries).max())

    @property
    def _product_cost(self) -> float:
        return self.shape[0] * (1 if width_of(self) == 1 else 6)

    def _pieces(self) -> list[Piece]:
        return [Weights(self._entries)]

    def _null_space(self) -> Array | None:
        return np.zeros((self.shape[1], 0)) if self._entries.all() else None

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound:
        return GramBound.of_diagonal(np.abs(self._entries) ** 2, basis, shape)
