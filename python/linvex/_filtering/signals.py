"""An array as a stack of standardised signals or textures, and `estimate_noise`."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import filtering as core
from linvex._runtime.threads import available_threads
from linvex._types import Array, to_doubles, width_of
from linvex._validation import as_array, as_int, require_memory

_DOUBLES_AT_ONCE = 2**17  # for each worker: a few hundredths of a second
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
    """`centred` has shape (count, height, width), with each signal's mean removed, and is scaled
    by 1 / `sizes` to entries of order 1."""

    def __init__(self, y: ArrayLike, axis: object) -> None:
        array = as_array(y, "y")
        if array.ndim == 0:
            raise ValueError("y must have at least one axis, got a number")
        require_memory(_COPIES_IN_MEMORY * array.nbytes, f"working on y of shape {array.shape}")
        self._axes = as_axes(axis, array.ndim)
        self._last = tuple(range(-len(self._axes), 0))
        moved = np.moveaxis(array, self._axes, self._last)
        self._moved_shape = moved.shape
        self.batch_shape = moved.shape[: -len(self._axes)]
        sides = moved.shape[-len(self._axes) :]
        shape = sides if len(sides) == 2 and min(sides) > 1 else (1, math.prod(sides))
        self.original = np.ascontiguousarray(moved).reshape(-1, *shape)
        self.width = width_of(array)
        doubles = to_doubles(self.original, self.width)
        self.sizes = np.abs(doubles).max(axis=(1, 2), initial=np.finfo(float).tiny)
        self.centred = self.original / self.sizes[:, None, None]
        self.centred -= self.centred[:, :1, :1].copy()  # a constant becomes exactly zero
        self.centred -= self.centred.mean(axis=(1, 2), keepdims=True)

    def noise_chunks(self, workers: int) -> Iterator[Array]:
        """The noise RMS of each signal in the caller's units, for a few signals at a time."""
        doubles = to_doubles(self.centred, self.width)
        count = workers * max(1, _DOUBLES_AT_ONCE // doubles[0].size)
        for first in range(0, len(doubles), count):
            chunk = slice(first, first + count)
            least = core.noise_levels(doubles[chunk], self.width, workers).min(axis=0)
            with np.errstate(over="ignore"):
                levels = np.where(least < np.inf, least, 0) * self.sizes[chunk]
            yield require_finite(levels, "noise level")

    def noise_levels(self, workers: int) -> Array:
        return np.concatenate(list(self.noise_chunks(workers)))

    def restore(self, stack: Array) -> Array:
        """A stack of signals in the layout of the caller's array."""
        return np.moveaxis(stack.reshape(self._moved_shape), self._last, self._axes)

    def per_signal(self, values: Array) -> float | Array:
        return values.reshape(self.batch_shape) if self.batch_shape else float(values[0])


def estimate_noise(y: ArrayLike, *, axis: int | Sequence[int] = -1) -> float | Array:
    """Estimate the RMS of the white noise in a signal, from the floor of its periodograms.

    Parameters
    ----------
    y : array_like
        Real or complex. A white floor of the signal's own counts as noise.
    axis : int or (int, int)
        The axis of time, or the two axes of a texture. Other axes are a batch.

    Returns
    -------
    float or ndarray
        One level for each signal.

    Examples
    --------
    >>> import linvex as lx
    >>> y = lx.datasets.random_tones(2001, snr=5).y
    >>> round(lx.estimate_noise(y), 1)
    0.2
    """
    signals = Signals(y, axis)
    return signals.per_signal(signals.noise_levels(available_threads()))
