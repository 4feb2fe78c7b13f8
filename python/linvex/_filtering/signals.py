"""An array as a stack of signals or textures."""

import math

import numpy as np
from numpy.typing import ArrayLike

from linvex._filtering.floor import noise_levels
from linvex._types import Array
from linvex._validation import as_array, as_int, require_memory

_COPIES_IN_MEMORY = 5  # the data, their standardised forms and the answer


def as_axes(axis: object, ndim: int) -> tuple[int, ...]:
    listed = axis if isinstance(axis, tuple | list) else [axis]
    axes = tuple(as_int(a, "axis", at_least=-ndim, at_most=ndim - 1) % ndim for a in listed)
    if len(set(axes)) != len(axes) or len(axes) not in (1, 2):
        raise ValueError(f"axis must be one axis, or two different ones, got {axis}")
    return axes


def require_finite(values: Array, name: str) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(f"the {name} overflows in double precision; rescale y")
    return values


class Signals:
    """`original` has shape (count, height, width); a signal has a height of 1."""

    def __init__(self, y: ArrayLike, axis: object) -> None:
        array = as_array(y, "y")
        if array.ndim == 0:
            raise ValueError("y must have at least one axis, got a number")
        require_memory(_COPIES_IN_MEMORY * array.nbytes, f"working on y of shape {array.shape}")
        self.axes = as_axes(axis, array.ndim)
        self._last = tuple(range(-len(self.axes), 0))
        self._moved_shape = np.moveaxis(array, self.axes, self._last).shape
        self.batch_shape = self._moved_shape[: -len(self.axes)]
        sides = self._moved_shape[-len(self.axes) :]
        self._sides = sides if len(sides) == 2 and min(sides) > 1 else (1, math.prod(sides))
        self.original = self.stacked(array)

    def stacked(self, array: Array) -> Array:
        """An array of the caller's shape in the layout of `original`."""
        moved = np.moveaxis(array, self.axes, self._last)
        return np.ascontiguousarray(moved).reshape(-1, *self._sides)

    def noise_levels(self, workers: int) -> Array:
        """The noise RMS of each signal in the caller's units."""
        return require_finite(noise_levels(self.original, workers), "noise level")

    def restore(self, stack: Array) -> Array:
        """A stack of signals in the layout of the caller's array."""
        return np.moveaxis(stack.reshape(self._moved_shape), self._last, self.axes)

    def per_signal(self, values: Array) -> float | Array:
        return values.reshape(self.batch_shape) if self.batch_shape else float(values[0])
