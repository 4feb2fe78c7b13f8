"""The observed samples of an (n, channels) array, with time counted from the first of them."""

import math
from typing import TypeAlias

import numpy as np
import scipy.fft

from linvex._core import modes as core
from linvex._types import Array

Fit: TypeAlias = core.Fit

EPSILON = float(np.finfo(float).eps)
LEAST_LEAKAGE = 0.05  # scattered gaps stay below it, and regular or long ones do not

# Data computed in double precision err by some epsilons, and phases by that times the time. The
# margin keeps the rounding of an exact channel from steering the others.
_VALUE_ROUNDING, _PHASE_ROUNDING = 256 * EPSILON, 16 * EPSILON
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


def energies(a: Array) -> Array:
    """The squared norms of the columns."""
    squares: Array = np.einsum("ij,ij->j", a.conj(), a).real
    return squares


def _leakage(observed: Array) -> float:
    """The highest false peak that the gaps give a line, over its own."""
    if observed.all():
        return 0.0
    sizes = np.abs(scipy.fft.rfft(observed))
    return float(sizes[1:].max() / sizes[0]) ** 2


def _stride(times: Array) -> int:
    """The greatest common divisor of their distances."""
    steps = times[1:] - times[:-1]
    return 1 if (steps == 1).any() else int(np.gcd.reduce(steps))


def _was_single(doubles: Array) -> bool:
    """Values that fit in single precision were rounded to it, unless they need far fewer bits."""
    bits = int(np.bitwise_or.reduce(doubles.view(np.uint64)))
    return bits & -bits == 1 << (np.finfo(float).nmant - np.finfo(np.float32).nmant)


class Record(core.Record):
    """`y` is zero in the gaps."""

    def __init__(self, y: Array, observed: Array) -> None:
        anywhere = np.logical_or.reduce(observed, axis=1)
        self.start, end = int(anywhere.argmax()), len(y) - int(anywhere[::-1].argmax())
        self.span = end - self.start
        self.observed, self.y = observed[self.start : end], np.asfortranarray(y[self.start : end])
        self.is_real = not np.iscomplexobj(y)
        self.width = 1 if self.is_real else 2  # real numbers in a sample
        self.leakage = _leakage(anywhere[self.start : end])
        patterns: dict[bytes, list[int]] = {}
        for channel, mask in enumerate(self.observed.T):
            patterns.setdefault(mask.tobytes(), []).append(channel)
        self.groups = list(patterns.values())  # of channels that are observed at the same times
        times = [np.flatnonzero(self.observed[:, channels[0]]) for channels in self.groups]
        # If all samples of each channel are this far apart, higher frequencies are aliases.
        self.stride = max(math.gcd(*map(_stride, times)), 1)
        super().__init__(self.start, self.span, self.width, self.stride, self.leakage)
        doubles = self.y.T.view(float)
        self.counts = np.empty(len(doubles), int)
        for channels, seen in zip(self.groups, times, strict=True):
            leaky = _leakage(self.observed[:, channels[0]]) >= LEAST_LEAKAGE
            self.add_group(channels, seen, doubles[channels].T, leaky)
            self.counts[channels] = len(seen)

        self.energies = energies(self.y)
        self.variations = energies((self.y - self.y.sum(axis=0) / self.counts) * self.observed)
        relative = _VALUE_ROUNDING**2 + _SINGLE_ROUNDING**2 * np.array([*map(_was_single, doubles)])
        floors = relative * self.energies + (_PHASE_ROUNDING * self.span) ** 2 * self.variations
        # The energy of each channel that may be nothing but rounding.
        self.floors = np.where(self.energies > 0, floors, EPSILON**2)


def poles_of(record: Record, fit: Fit) -> tuple[Array, Array, Array]:
    """The rates, the caller's times at which they peak, and the channels' amplitudes there."""
    rates = fit.all_rates
    origins = record.start + np.array([*map(record.origin, rates)], int)
    sizes = fit.sizes().view(complex).reshape(len(rates), len(record.counts))
    return np.array(rates, complex), origins, sizes


def values(record: Record, fit: Fit, first: int, count: int) -> Array:
    """The fit at `count` times from the caller's `first`, as the product of two short tables."""
    rates, origins, sizes = poles_of(record, fit)
    steps = np.arange(math.isqrt(count) + 1)[:, None]
    coarse = np.exp((first + len(steps) * steps - origins) * rates)
    table = (coarse * sizes.T[:, None]) @ np.exp(steps * rates).T
    series: Array = table.reshape(len(table), -1)[:, :count].T
    return series.real if record.is_real else series
