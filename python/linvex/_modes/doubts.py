"""Reasons to distrust a fit, each with what settles it."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from linvex._modes.moves import is_crowded
from linvex._modes.record import Fit, Record
from linvex._modes.search import MOST_POLES
from linvex._types import Array

_CHANNELS_PER_SAMPLE = 4  # more suggest that the array is transposed
_FEWEST_TO_JUDGE = 3  # samples: fewer are matched by one mode, whatever they are
_WILD_FILL = 10  # times the largest observed value
_OUTLIER = 10  # times the RMS of the rest of the residual
_BANDS, _FEWEST_IN_BAND = 8, 16
_COLOURED, _CHANCE = 3, 4  # a ratio of two bands' powers, and standard errors on top of it
_MANY_POLES = 32
_OFF_GRID = 0.01  # of a step
_DITHERED = 1.2  # times the variance of rounding; with less, rounding makes harmonics
_AUDIBLE = 1e-10  # of the energy; a smaller residual may be the method's own error
_DROWNED = 1e-13, 1e-15  # variation between these shares of the offset is real, but is not fitted


def _about_the_layout(record: Record, fit: Fit, n: int, order: int | None) -> Iterator[str]:
    channels = len(record.counts)
    if order is None and channels > _CHANNELS_PER_SAMPLE * n:
        yield (
            f"y has {n} rows, taken as times, and {channels} columns, taken as channels; "
            "transpose it, or give order if that is meant"
        )
    elif order is None and record.counts.max() < _FEWEST_TO_JUDGE:
        yield "y has too few samples to tell modes from noise; give order"
    if record.stride > 1 and fit.order:
        yield (
            f"observed samples lie a multiple of {record.stride} apart, so frequencies above "
            f"{0.5 / record.stride:.3g} are taken for lower ones; observed needs closer samples"
        )
    spreads = np.sqrt(record.variations / record.counts)
    largest, least = np.outer(_DROWNED, np.abs(record.y).max(axis=0))
    if ((spreads < largest) & (spreads > least)).any():
        yield "the offset of y is so large that its variation is lost; subtract the mean of y"


def _is_coloured(residual: Array) -> bool:
    in_band = len(residual) // (2 * _BANDS)
    if in_band < _FEWEST_IN_BAND:
        return False
    taper = 1 - np.linspace(-1, 1, len(residual)) ** 2
    power = np.abs(scipy.fft.fft(residual * taper**2)) ** 2
    levels = (power + power[::-1])[: _BANDS * in_band].reshape(_BANDS, -1).sum(axis=1)
    return bool(levels.max() > _COLOURED * math.exp(_CHANCE / in_band**0.5) * levels.min())


def _is_coarse(values: Array, variance: float) -> bool:
    """Whether they lie on a grid, with too little noise to make their rounding random."""
    levels = np.unique(values)
    if not 1 < len(levels) <= len(values) / 2:
        return False
    steps = np.diff(levels)
    step = steps.min()
    on_grid = np.abs(steps / step - np.rint(steps / step)).max() < _OFF_GRID
    return bool(on_grid and variance < _DITHERED * step**2 / 12)


def _about_the_noise(record: Record, fit: Fit, x: Array, order: int | None) -> Iterator[str]:
    floors = np.maximum(record.floors, _AUDIBLE * record.variations)
    noisy = fit.misfits > floors
    residuals = np.where(record.observed, record.y - x[record.start :][: record.span], 0)[:, noisy]
    squares, spare = np.abs(residuals) ** 2, record.counts[noisy] - 2 * fit.order - 1
    worst = squares.max(axis=0)
    if ((spare > _FEWEST_IN_BAND) & (worst * spare > _OUTLIER**2 * (squares.sum(0) - worst))).any():
        yield (
            "the noise has outliers, which pull a least-squares fit; rule them out with observed, "
            "or use hankel_approx with p=1"
        )
    if order is not None or fit.order == 0:
        return
    variances = fit.misfits / (record.width * np.maximum(record.counts - fit.order, 1))
    if fit.order > 2 and any(
        _is_coarse(record.y[record.observed[:, c], c].real, variances[c])
        for c in np.flatnonzero(noisy)
    ):
        yield "the rounding of y is above its noise, so some modes may be harmonics; give order"
    elif fit.order >= MOST_POLES - 1:
        yield (
            f"the search ended at its limit of {MOST_POLES} poles, so y may not be a short sum of "
            "modes in white noise; give order, or use denoise"
        )
    elif (
        not noisy.any()
        and fit.order > max(_MANY_POLES, record.counts.max() / 4)
        and is_crowded(fit)
    ):
        yield "many crowded poles leave no noise, as with resampled or filtered data; give order"
    elif any(map(_is_coloured, residuals.T)):
        yield "the noise is not white, so some of the modes may be noise; give order"


def _about_the_gaps(record: Record, fit: Fit, x: Array) -> Iterator[str]:
    if record.counts.min() < fit.order:
        yield (
            f"channel {record.counts.argmin()} has too few observed samples to settle "
            f"{fit.order} amplitudes; lower order, or leave it out"
        )
    elif (np.abs(x).max(axis=0) / _WILD_FILL > np.abs(record.y).max(axis=0)).any():
        yield (
            f"a mode makes the fit in a gap over {_WILD_FILL} times as large as any observed "
            "sample; distrust it there, or lower order"
        )


def doubts_about(record: Record, fit: Fit, x: Array, order: int | None) -> list[str]:
    """`x` is the fit at every sample, in the units of its record."""
    layout = _about_the_layout(record, fit, len(x), order)
    return [*layout, *_about_the_noise(record, fit, x, order), *_about_the_gaps(record, fit, x)]
