"""Reasons to distrust a fit, each with what settles it."""

from collections.abc import Iterator

import numpy as np

from linvex._modes.record import Fit, Record
from linvex._modes.search import MOST_POLES
from linvex._types import Array

_CHANNELS_PER_SAMPLE = 4  # more suggest that the array is transposed
_FEWEST_TO_JUDGE = 3  # samples: fewer are matched by one mode, whatever they are
_WILD_FILL = 10  # times the largest observed value
_OUTLIER = 10  # times the RMS of the rest of the residual
_BANDS, _FEWEST_IN_BAND = 8, 16
_COLOURED, _CHANCE = 3, 4  # a ratio of two bands' powers, and standard errors on top of it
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
    power = np.abs(np.fft.fft(residual * np.hanning(len(residual)))) ** 2
    power = (power + power[::-1])[: len(power) // 2]
    if len(power) < _BANDS * _FEWEST_IN_BAND:
        return False
    levels = [band.mean() for band in np.array_split(power, _BANDS)]
    chance = np.exp(_CHANCE * np.sqrt(_BANDS / len(power)))
    return bool(max(levels) > _COLOURED * chance * min(levels))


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
    if order is None and fit.order >= MOST_POLES - 1:
        yield (
            f"the search ended at its limit of {MOST_POLES} poles, so y may not be a short sum of "
            "modes in white noise; give order, or use denoise"
        )
    elif order is None and fit.order and any(map(_is_coloured, residuals.T)):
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
