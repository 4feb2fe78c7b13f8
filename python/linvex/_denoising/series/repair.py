"""Gaps and outliers, filled with the values that an autoregression of the signal predicts best.

The method is that of Janssen, Veldhuis and Vries: fit the model, fill the gaps, and repeat.
"""

import math
from collections.abc import Generator

import numpy as np
import scipy

from linvex._denoising.series.colour import SAMPLES_PER_ORDER, autoregression
from linvex._denoising.series.layout import FEWEST_SAMPLES
from linvex._filtering.floor import noise_levels
from linvex._filtering.stretches import runs
from linvex._types import Array, from_doubles, unit_scale, width_of

_ROUNDS, _ROUNDS_WITH_DRAWS = 5, 20
_MANY_GAPS = 0.2  # of the samples
_BLOCK, _MARGIN = 8192, 1024  # a long signal has a model for each block and its surroundings
_LEAST_ORDER, _MOST_ORDER = 32, 256  # between them, twice the longest gap
_RIDGE = 1e-12  # of the diagonal; a clean signal makes the equations of a long gap singular
_OUTLIER_CUT = 4.5 / 0.6745  # in medians: 4.5 standard deviations
_LOCAL, _NEIGHBOURS, _AFTERMATH = 33, 5, 9  # windows: for the median, a peak, and errors left


def _noise(rng: np.random.Generator, like: Array) -> Array:
    width = width_of(like)
    return from_doubles(rng.standard_normal(like.size * width), width) / math.sqrt(width)


class _PredictionErrors:
    """A x stacks the errors of predicting each sample from earlier ones, and from later ones."""

    def __init__(self, x: Array, order: int) -> None:
        self._n, self._order = x.size, order
        scale = unit_scale(x)
        self.taps, variance = autoregression(x * scale, order)
        self._spread = math.sqrt(2 * variance) / scale  # A counts every error twice
        self._filters = self.taps, self.taps[::-1].conj()
        padded = np.pad(self._filters, ((0, 0), (0, order)))
        shifted = np.lib.stride_tricks.sliding_window_view(padded, order + 1, axis=1)
        products = shifted.conj() * np.array(self._filters)[:, None]
        # Entry (d, k) sums conj(a[m + d]) a[m] over m < k, for both filters a.
        self._sums = np.pad(products.sum(axis=0).cumsum(axis=1), ((0, 1), (1, 0)))

    def sizes(self, x: Array) -> Array:
        """At each sample, the larger of its two errors."""
        forward, backward = (np.abs(np.convolve(x, a, "valid")) for a in self._filters)
        both = np.pad(forward, (self._order, 0)), np.pad(backward, (0, self._order))
        larger: Array = np.maximum(*both)
        return larger

    def gradient(self, x: Array) -> Array:
        """A^H A x."""
        parts = [np.correlate(np.convolve(x, a, "valid"), a, "full") for a in self._filters]
        gradient: Array = parts[0] + parts[1]
        return gradient

    def gram(self, rows: Array, columns: Array) -> Array:
        """Entries of A^H A on or above the diagonal."""
        lags = np.minimum(columns - rows, self._order + 1)
        first = np.maximum(self._order - columns, 0)
        end = np.minimum(self._n - columns, self._order + 1)
        entries: Array = self._sums[lags, end] - self._sums[lags, first]
        return entries

    def filled(self, x: Array, lost: Array, rng: np.random.Generator | None = None) -> Array:
        """x with the lost samples that minimise |A x|; with `rng`, with a draw from the model."""
        at = np.flatnonzero(lost)
        if not at.size:
            return x
        reach = int((np.arange(at.size) - np.searchsorted(at, at - self._order)).max())
        earlier = np.maximum(np.arange(at.size) - np.arange(reach, -1, -1)[:, None], 0)
        bands = self.gram(at[earlier], at)
        bands[-1] = bands[-1].real * (1 + _RIDGE * (1 + reach))
        factor = scipy.linalg.cholesky_banded(bands, check_finite=False)
        x = x.copy()
        x[at] -= scipy.linalg.cho_solve_banded((factor, False), self.gradient(x)[at])
        if rng is not None:
            x[at] += self._spread * scipy.linalg.solve_banded(
                (0, reach), factor, _noise(rng, x[at])
            )
        return x

    def outliers(self, x: Array, lost: Array) -> Array:
        """The samples that miss their neighbours' guess by far more than those around them."""
        t = np.arange(x.size)
        miss = np.abs(self.gradient(x)) / np.sqrt(self.gram(t, t).real)
        usual = np.maximum(scipy.ndimage.median_filter(miss, _LOCAL), np.median(miss[~lost]))
        peaks = miss == scipy.ndimage.maximum_filter1d(miss, _NEIGHBOURS)
        found: Array = peaks & (miss > _OUTLIER_CUT * usual)
        return found


def _interpolated(x: Array, lost: Array) -> Array:
    x = x.copy()
    x[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), x[~lost])
    return x


def _repair_block(
    y: Array, gaps: Array, *, outliers: bool
) -> Generator[None, None, tuple[Array, Array]]:
    centre = np.median(y[~gaps])
    data = x = y - centre
    wanted = min(max(2 * runs(gaps)[1].max(initial=0), _LEAST_ORDER), _MOST_ORDER)
    order = int(min(wanted, np.count_nonzero(~gaps) // 4, y.size // SAMPLES_PER_ORDER))
    lost, rng = gaps, None
    if gaps.mean() > _MANY_GAPS:
        # A model of many smooth fills would take the noise for smooth, and so for signal. It is
        # fitted to fills with noise instead, by stochastic expectation maximisation.
        rng = np.random.default_rng(0)
        x = x + gaps * noise_levels(x[None, None, ~gaps], 1)[0] * _noise(rng, x)
    for _ in range(_ROUNDS if rng is None else _ROUNDS_WITH_DRAWS):
        errors = _PredictionErrors(x, order)
        x = errors.filled(x, lost, rng)
        if outliers and (found := errors.outliers(x, lost) & ~lost).any():
            lost = lost | found
            x = errors.filled(_interpolated(x, found), lost, rng)
        yield
    if rng is not None:
        x = errors.filled(x, lost)
    if outliers:  # an impulse of the signal's own leaves large errors behind, and is put back
        left = scipy.ndimage.maximum_filter1d(errors.sizes(x), _AFTERMATH)
        lost = gaps | (np.abs(data - x) * np.linalg.norm(errors.taps) > 2 * left)
        x = errors.filled(np.where(lost, x, data), lost)
    return x + centre, lost


def repaired(
    y: Array, gaps: Array, *, outliers: bool
) -> Generator[None, None, tuple[Array, Array]]:
    """The signal with its gaps and outliers filled, and flags for those. It pauses now and then."""
    scale = unit_scale(y[~gaps])
    start = _interpolated(np.where(gaps, 0, y) * scale, gaps)
    x, lost = start.copy(), gaps.copy()
    for first in range(0, y.size, _BLOCK):
        around = slice(max(min(first, y.size - _BLOCK) - _MARGIN, 0), first + _BLOCK + _MARGIN)
        own, within = slice(first, first + _BLOCK), slice(first - around.start, None)
        if (outliers or gaps[own].any()) and np.count_nonzero(~gaps[around]) >= FEWEST_SAMPLES:
            values, flags = yield from _repair_block(start[around], gaps[around], outliers=outliers)
            x[own], lost[own] = values[within][:_BLOCK], flags[within][:_BLOCK]
    with np.errstate(over="ignore"):
        return np.where(lost, x / scale, y), lost
