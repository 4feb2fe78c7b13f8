"""The native denoiser on prepared signals. Long ones go in overlapping segments."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from linvex._core import denoising as core
from linvex._denoising.series.layout import FEWEST_SAMPLES
from linvex._denoising.series.preparation import Part
from linvex._filtering.floor import LEAST_NOISE, standardised
from linvex._filtering.signals import require_finite
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex.operators import Wavelet

# Segments keep the working memory small and each step short, and let the weights follow the signal.
_LONGEST_SEGMENT = 2**16
_OVERLAP = 2**11
_WAVELETS = "haar", "db2", "sym8"  # for steps, corners and smooth transients
_SHARP_BOUND = 1e-4  # of the variance; a quieter tile is digital silence, and bounds nothing

MOST_NOISE = 1e100  # of the size; more changes nothing, and would underflow in the squares


@functools.cache
def _lowpasses() -> list[Array]:
    return [Wavelet(2, name)._taps for name in _WAVELETS]


class Segments:
    """Equal, evenly spread pieces of signals. A texture stays whole."""

    def __init__(self, height: int, width: int) -> None:
        pieces = math.ceil((width - _OVERLAP) / (_LONGEST_SEGMENT - _OVERLAP))
        self.count = max(pieces, 1) if height == 1 else 1
        self.length = math.ceil((width + (self.count - 1) * _OVERLAP) / self.count)
        self._width = width
        self._starts = np.linspace(0, width - self.length, self.count).round().astype(int)
        self.tasks = self.count * core.count_tasks(height, self.length)

    def cut(self, stack: Array) -> Array:
        if self.count == 1:
            return stack
        pieces = np.stack([stack[..., start : start + self.length] for start in self._starts], 1)
        return pieces.reshape(-1, 1, self.length)

    def joined(self, pieces: Array) -> Array:
        """Each fades out while the next fades in."""
        if self.count == 1:
            return pieces
        pieces = pieces.reshape(-1, self.count, self.length)
        whole = np.zeros((len(pieces), self._width), pieces.dtype)
        end = 0
        for index, start in enumerate(self._starts):
            shared = end - start
            end = start + self.length
            weights = np.minimum((np.arange(self.length) + 1) / (shared + 1), 1)
            whole[:, start:end] += weights * (pieces[:, index] - whole[:, start:end])
        return whole[:, None]


class Batch:
    """Parts whose signals have one shape."""

    def __init__(self, parts: Sequence[Part], rule: core.FitRule, workers: int) -> None:
        self._parts = parts
        self._values = np.concatenate([part.values for part in parts])
        levels = np.concatenate([part.levels for part in parts])
        bounds = np.concatenate([part.quietest for part in parts])
        self._width = width_of(self._values)
        centred, sizes = standardised(self._values)
        with np.errstate(over="ignore"):
            shares = np.minimum(levels / sizes, MOST_NOISE)
        # On a large offset, the rounding of the samples is all the noise that a clean signal has.
        rounding = np.finfo(float).eps * np.abs(self._values[:, 0, 0].real)
        audible = (shares > LEAST_NOISE) & (levels > rounding) & centred.any(axis=(1, 2))
        self._noisy = np.flatnonzero(audible & (centred[0].size >= FEWEST_SAMPLES))
        self._units = (shares * sizes)[self._noisy, None, None]
        self._segments = Segments(*centred.shape[1:])
        self.n_tasks = self._segments.tasks * self._noisy.size
        data = self._segments.cut(centred[self._noisy] / shares[self._noisy, None, None])
        if self._segments.count > 1:
            data -= data.mean(axis=-1, keepdims=True)
        with np.errstate(over="ignore"):
            variances = (bounds[self._noisy] / levels[self._noisy]) ** 2
        variances[variances < _SHARP_BOUND] = np.inf
        whiteners = np.array([[] if part.whitener is None else part.whitener for part in parts])
        whiteners = np.repeat(whiteners, [part.rows.size for part in parts], axis=0)[self._noisy]
        self._data = to_doubles(data, self._width)
        self._whiteners = to_doubles(np.repeat(whiteners, self._segments.count, 0), self._width)
        self._quietest = np.repeat(variances, self._segments.count)
        self._changes, self._variances = np.zeros_like(self._data), np.ones(len(data))
        self._native = core.Denoiser(
            self._data,
            self._width,
            self._whiteners,
            self._quietest,
            self._changes,
            self._variances,
            _lowpasses(),
            rule,
            workers,
        )

    def advance(self, seconds: float) -> tuple[int, int, int, int, float, bool]:
        return self._native.advance(seconds)

    def write(self, x: Array, sigma: Array) -> None:
        """The estimates so far, and the noise levels that they have used."""
        self._native.blend_unfinished()
        estimates, factors = self._values.copy(), np.ones(len(self._values))
        changes = self._segments.joined(from_doubles(self._changes, self._width))
        with np.errstate(over="ignore", invalid="ignore"):
            estimates[self._noisy] += self._units * changes
        factors[self._noisy] = np.sqrt(self._variances.reshape(-1, self._segments.count).mean(1))
        end = 0
        for part in self._parts:
            own = slice(end, end := end + part.rows.size)
            x[part.rows] = require_finite(part.restored(estimates[own]), "estimate")
            sigma[part.rows] = part.sigma * factors[own]
