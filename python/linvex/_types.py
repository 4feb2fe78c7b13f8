"""Array types, and the interleaved form in which complex data reach the extension."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def width_of(*arrays: Any) -> int:
    """The doubles in one entry: 2 if any of the arrays or operators is complex, else 1."""
    for array in arrays:
        if array.dtype.kind == "c":
            return 2
    return 1


def to_doubles(array: Array, width: int) -> Array:
    """Contiguous doubles, `width` to an entry along the last axis; a view where possible."""
    if width == 1:
        return np.ascontiguousarray(array, np.float64)
    return np.ascontiguousarray(array, np.complex128).view(np.float64)


def from_doubles(doubles: Array, width: int) -> Array:
    """The inverse of `to_doubles`."""
    return doubles if width == 1 else doubles.view(np.complex128)


def unit_scale(array: Array) -> float:
    """The power of two that brings the largest entry to about 1. Scaling by it loses no digits."""
    parts = (array.real, array.imag) if array.dtype.kind == "c" else (array,)
    top = max(max(part.max(initial=0), -part.min(initial=0)) for part in parts)
    return math.ldexp(1.0, min(max(-math.frexp(top)[1], -1022), 1022))


def lp_norms(values: Array, p: float) -> Array:
    """The lp norms along the first axis of non-negative values."""
    top: Array = values.max(axis=0, initial=0)
    if p == math.inf:
        return top
    norms: Array = top * ((values / np.where(top > 0, top, 1)) ** p).sum(axis=0) ** (1 / p)
    return norms
