"""An array as a stack of standardised signals or textures, and `estimate_noise`."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import filtering as core
from linvex._threads import available_threads
from linvex._types import Array, to_doubles, width_of
from linvex._validation import as_array, as_int, require_memory


def as_axes(axis: object, ndim: int) -> tuple[int, ...]:
    listed = axis if isinstance(axis, tuple | list) else [axis]
    axes = tuple(as_int(a, "axis", at_least=-ndim, at_most=ndim - 1) % ndim for a in listed)
    if len(set(axes)) != len(axes) or len(axes) not in (1, 2):
        raise ValueError(f"axis must be one axis, or two different ones, got {axis}")
    return axes


class Signals:
    """`centred` has shape (count, height, width), with each signal's mean removed, and is scaled
    by 1 / `sizes` to entries of order 1."""

    def __init__(self, y: ArrayLike, axis: object) -> None:
        array = as_array(y, "y")
        if array.ndim == 0:
            raise ValueError("y must have at least one axis, got a number")
        require_memory(5 * array.nbytes, f"working on y of shape {array.shape}")
        self._axes = as_axes(axis, array.ndim)
        self._last = tuple(range(-len(self._axes), 0))
        moved = np.moveaxis(array, self._axes, self._last)
        self._moved_shape, self.batch_shape = moved.shape, moved.shape[: -len(self._axes)]
        sides = moved.shape[-len(self._axes) :]
        shape = sides if len(sides) == 2 and min(sides) > 1 else (1, math.prod(sides))
        self.original = np.ascontiguousarray(moved).reshape(-1, *shape)
        self.width = width_of(array)
        doubles = to_doubles(self.original, self.width)
        self.sizes = np.abs(doubles).max(axis=(1, 2), initial=np.finfo(float).tiny)
        self.centred = self.original / self.sizes[:, None, None]
        self.centred -= self.centred[:, :1, :1].copy()  # a constant becomes exactly zero
        self.centred -= self.centred.mean(axis=(1, 2), keepdims=True)

    def noise_levels(self, workers: int) -> Array:
        """The noise RMS of each signal, in the caller's units."""
        doubles = to_doubles(self.centred, self.width)
        chunk = workers * max(1, 2**17 // doubles[0].size)  # Ctrl-C waits for one chunk
        chunks = (doubles[i : i + chunk] for i in range(0, len(doubles), chunk))
        least = np.concatenate([core.noise_levels(c, self.width, workers).min(0) for c in chunks])
        levels: Array = np.where(least < np.inf, least, 0) * self.sizes
        return levels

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
