"""The `bounds` argument."""

import math
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from linvex._types import Array
from linvex._validation import as_array

BoundsLike: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]


class Bounds(NamedTuple):
    """One value for every entry of x, flat; perhaps read-only."""

    low: Array
    high: Array

    @classmethod
    def none(cls, size: int) -> "Bounds":
        return cls(np.broadcast_to(-math.inf, size), np.broadcast_to(math.inf, size))

    @property
    def is_free(self) -> bool:
        return bool(self.low.max() == -math.inf and self.high.min() == math.inf)

    @property
    def is_orthant(self) -> bool:
        return not self.low.any() and self.high.min() == math.inf

    def in_orthant(self) -> "Bounds":
        if self.high.min() < 0:
            raise ValueError("bounds must allow x >= 0, as a norm with nonneg=True requires")
        return Bounds(np.maximum(self.low, 0), self.high)


def _as_end(end: object, absent: float, shapes: list[tuple[int, ...]]) -> Array:
    size = math.prod(shapes[0])
    array = as_array(absent if end is None else end, "bounds", real=True, finite=False)
    if np.isnan(array).any() or (array == -absent).any():
        side = "lower" if absent < 0 else "upper"
        raise ValueError(f"the {side} end of bounds must not be NaN or {-absent}")
    if array.size in (1, size) and (len(shapes[0]) == 1 or array.ndim < 2):
        return np.broadcast_to(array.flatten(), size)
    if array.shape == shapes[0][:1]:
        array = array[:, None]  # one value for each row, as weights have
    for shape in shapes:
        try:
            return np.broadcast_to(array, shape).flatten()
        except ValueError:
            continue
    raise ValueError(f"bounds must be numbers or match x, of shape {shapes[0]}, got {array.shape}")


def as_bounds(bounds: object, shapes: list[tuple[int, ...]]) -> Bounds:
    """`shapes` are that of x, and those of the images that it may stand for."""
    is_sequence = isinstance(bounds, tuple | list) or np.ndim(bounds) > 0  # type: ignore[arg-type]
    if not is_sequence or len(bounds) != 2:  # type: ignore[arg-type]
        raise TypeError("bounds must be a pair (low, high) of numbers, arrays or None")
    first, second = cast(BoundsLike, bounds)
    low, high = _as_end(first, -math.inf, shapes), _as_end(second, math.inf, shapes)
    if (crossed := np.flatnonzero(low > high)).size:
        j = crossed[0]
        raise ValueError(
            f"bounds must have low <= high, got {low[j]:g} > {high[j]:g} at entry {j} of x"
        )
    return Bounds(low, high)
