"""Finite differences."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from linvex._core import operators as core
from linvex._core import transforms
from linvex._types import Array
from linvex._validation import as_int, require_memory
from linvex.operators._base import ArrayOperator, as_sides
from linvex.operators._traits import Basis, GramBound, Shape, same_grid

_HIGHEST_ORDER = 52  # the gain, 2**order, would then bring rounding errors to the size of the data


def as_axes(axes: Any, ndim: int) -> tuple[int, ...]:
    """Distinct axes counted from 0, from None (all), one integer or a sequence of them."""
    if axes is None:
        return tuple(range(ndim))
    listed = axes if np.iterable(axes) else [axes]
    chosen = tuple(as_int(axis, "axes", at_least=-ndim, at_most=ndim - 1) % ndim for axis in listed)
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"axes must name at least one axis, and none twice, got {axes}")
    return chosen


def _polynomials(n: int, count: int) -> Array:
    """Orthonormal columns that span the polynomials of degree below `count` on n points."""
    points, columns = np.linspace(-1, 1, n), np.full((n, 1), 1 / math.sqrt(n))
    for _ in range(1, min(count, n)):
        column = points * columns[:, -1]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            column -= columns @ (column @ columns)
        columns = np.column_stack([columns, column / np.linalg.norm(column)])
    return columns


class Gradient(ArrayOperator):
    """Forward differences along each of some axes.

    The output has the shape ``(len(axes), *shape)``, flattened. Its block for an axis is
    ``numpy.diff(x, order, axis)``, followed along that axis by `order` zeros.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image.
    axes : int or sequence of int, optional
        All axes by default.
    order : int
        How often to take differences: 1 vanishes on constants, 2 on straight lines.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.operators.Gradient(4) @ [1, 4, 9, 16]
    array([3., 5., 7., 0.])
    >>> lx.operators.Gradient(4, order=2) @ [1, 4, 9, 16]
    array([2., 2., 0., 0.])
    """

    def __init__(
        self, shape: int | Sequence[int], axes: int | Sequence[int] | None = None, order: int = 1
    ) -> None:
        self._sides = as_sides(shape, "shape")
        self._axes = as_axes(axes, len(self._sides))
        self._order = as_int(order, "order", at_least=1, at_most=_HIGHEST_ORDER)
        n = math.prod(self._sides)
        super().__init__((len(self._axes) * n, n), is_complex=False)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return transforms.gradient(self._sides, self._axes, self._order, width * channels)

    def _gain(self) -> float:
        return 2.0**self._order * math.sqrt(len(self._axes))

    @property
    def _output_shape(self) -> Shape:
        return len(self._axes), *self._sides

    @property
    def _product_cost(self) -> float:
        return self._order * self.shape[0]

    def _null_space(self) -> Array:
        """Products of polynomials along the chosen axes, and of anything along the others."""
        sides = list(enumerate(self._sides))
        count = math.prod(min(self._order, n) if axis in self._axes else n for axis, n in sides)
        require_memory(16 * self.shape[1] * count, "the null space of this Gradient")
        bases = [
            _polynomials(n, self._order) if axis in self._axes else np.eye(n) for axis, n in sides
        ]
        return functools.reduce(np.kron, bases)

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound | None:
        """Our differences are among those of the mirrored (DCT) or periodic (DFT) extension."""
        if basis == "identity":
            return GramBound(np.broadcast_to(self._gain() ** 2, shape), exact=False)
        if not same_grid(shape, self._sides):
            return None
        diagonal = np.zeros(self._sides)
        for axis in self._axes:
            n = self._sides[axis]
            k = np.arange(n)
            half_angles = np.pi * (k / 2 if basis == "dct" else np.minimum(k, n - k)) / n
            np.moveaxis(diagonal, axis, -1)[...] += (2 * np.sin(half_angles)) ** (2 * self._order)
        return GramBound(diagonal.reshape(shape), exact=basis == "dct" and self._order == 1)
