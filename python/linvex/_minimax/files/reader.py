"""Stored arrays, handed out only with their shapes and values checked."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from linvex._types import Array
from linvex._validation import as_array, as_float, as_indices, as_int

# The axes of each array. Those of one name must agree.
Axes = Mapping[str, tuple[str, ...]]

_MAY_BE_EMPTY = ("rank", "factor rows")
# A dense design keeps matrices with a row and a column for each form, so it never has this many.
_LONGEST_LIST = 2**20
_LONGEST = dict.fromkeys(("loss forms", "forms", "sets", "steps"), _LONGEST_LIST)
_LONGEST["partitions"] = 2**12  # each is an intersected set from a spectrum
_MOST_AXES = 30  # NumPy 1 has 32, and a batch of frames takes two


def in_parts(array: Array) -> Array:
    """With a last axis for the real part, and for the imaginary part if there is one."""
    return np.stack([array.real, array.imag] if array.dtype.kind == "c" else [array], axis=-1)


class Reader:
    """Shapes can be checked before an array is touched, since reading one may be costly."""

    def __init__(
        self, stored: Mapping[str, Array], shape_of: Callable[[str], tuple[int, ...]]
    ) -> None:
        self.stored, self._shape_of = stored, shape_of
        self.lengths = {"indices": 2}

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self.stored:
            raise ValueError(f"it lacks the array {name}")
        return self._shape_of(name)

    def require(self, axes: Axes) -> None:
        """Check these shapes against one another and against `lengths`, which they extend."""
        for name, labels in axes.items():
            shape = self.shape(name)
            if len(shape) != len(labels):
                raise ValueError(f"{name} must be {len(labels)}-D, got shape {shape}")
            for label, length in zip(labels, shape, strict=True):
                if length != self.lengths.setdefault(label, length):
                    raise ValueError(f"the shapes of its arrays disagree: {name} has {shape}")
                if length == 0 and label not in _MAY_BE_EMPTY:
                    raise ValueError(f"{name} must not be empty, got shape {shape}")
                if length > _LONGEST.get(label, length):
                    raise ValueError(f"{name} has {length} entries, more than any design")

    def agree(self, label: str, length: int, source: str) -> None:
        if length != self.lengths.setdefault(label, length):
            raise ValueError(f"the shapes of its arrays disagree with {source}")

    def scalar(self, name: str) -> Any:
        if self.shape(name) != ():
            raise ValueError(f"{name} must be a single value, got shape {self.shape(name)}")
        value = np.asarray(self.stored[name])
        if value.dtype.kind == "U":  # NumPy does not check that the codes are characters
            codes = value.astype(value.dtype.newbyteorder("<")).tobytes()
            return codes.decode("utf-32-le").rstrip("\0")
        return value[()]

    def text(self, name: str) -> str:
        return str(self.scalar(name))

    def array(self, name: str) -> Array:
        return as_array(self.stored[name], name, real=True, empty=True)

    def non_negative(self, name: str) -> Array:
        array = self.array(name)
        as_float(array.min(), name, at_least=0)
        return array

    def optional(self, name: str, *labels: str) -> Array | None:
        """None is stored as an empty vector, so that an array that has gone missing is noticed."""
        if self.shape(name) == (0,):
            return None
        self.require({name: labels})
        return self.array(name)

    def joined(self, name: str, most_parts: int) -> Array:
        """The inverse of `in_parts`."""
        if self.shape(name)[-1] > most_parts:
            raise ValueError(f"{name} has too many parts: its shape is {self.shape(name)}")
        parts = np.ascontiguousarray(self.array(name))
        return (parts.view(complex) if parts.shape[-1] == 2 else parts)[..., 0]

    def indices(self, name: str, end: int) -> Array:
        indices = as_indices(self.stored[name], name)
        if indices.min() < 0 or indices.max() >= end:
            raise ValueError(f"{name} must lie in [0, {end})")
        return indices

    def sides(self, name: str) -> tuple[int, ...]:
        shape = self.shape(name)
        if len(shape) != 1 or not 0 < shape[0] <= _MOST_AXES:
            raise ValueError(f"{name} must list 1 to {_MOST_AXES} sides, got shape {shape}")
        return tuple(as_int(side, name, at_least=1) for side in self.stored[name])
