"""Samples that are no new readings: a value held, or a line drawn between two readings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from linvex._filtering.stretches import (
    SHORTEST_LINE,
    bends_of,
    in_long_runs,
    is_coarse,
    noisy_part,
    runs,
)
from linvex._types import Array, unit_scale

_FEWEST_READINGS = 32  # fewer are the steps or corners of a clean signal
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.6  # of stale samples: fewer do no harm, more cannot be refilled
_FRESH_IN_A_ROW = 6  # a clean signal of short steps or ramps has no such run
_AUDIBLE = 0.1  # of the steps between readings; with less noise they may well be true steps
_FEWEST_DROPOUTS, _FEWEST_LEVELS = 3, 16  # runs of one value; other values, to judge a range by
_DROPOUT_VALUES = 0, -1  # what loggers write for a lost reading
_WIDE_HOLE = 0.3  # of the range of the other values


class Readings(NamedTuple):
    """Where a slower sensor was read, and how to get from there to every sample."""

    at: Array
    spread: Callable[[Array], Array]


def _joined(at: Array, n: int, *, degree: int) -> Readings:
    times = np.arange(n).clip(at[0], at[-1])

    def spread(values: Array) -> Array:
        scale = unit_scale(values)
        curve: Array = scipy.interpolate.make_interp_spline(at, values * scale, degree)(times)
        return curve / scale

    return Readings(at, spread)


def _held(y: Array, starts: Array) -> Readings:
    """What a noisy sensor measures moves on between its readings. Clean steps stay steps."""
    at = np.r_[0, starts]

    def spread(values: Array) -> Array:
        if np.abs(values - y[at]).mean() > _AUDIBLE * np.abs(np.diff(values)).mean():
            return _joined(at, y.size, degree=3).spread(values)
        return np.repeat(values, np.diff(at, append=y.size))

    return Readings(at, spread)


def _on_grid(events: Array, n: int) -> Array | None:
    """Every position on the coarsest grid that holds these; None if that is the samples' own."""
    if events.size < _FEWEST_READINGS or (step := int(np.gcd.reduce(np.diff(events)))) == 1:
        return None
    return np.arange(events[0] % step or step, n, step)


def regular_readings(y: Array, gaps: Array) -> Readings | None:
    """For a signal that is observed, changes or bends only at even intervals."""
    if (grid := _on_grid(np.flatnonzero(~gaps), y.size)) is not None:
        step = grid[1] - grid[0]
        return _joined(np.arange(grid[0] % step, y.size, step), y.size, degree=3)
    if np.unique(y[~gaps]).size <= 2:  # bits
        return None
    changes = np.flatnonzero((y[1:] != y[:-1]) & ~gaps[1:] & ~gaps[:-1]) + 1
    if (grid := _on_grid(changes, y.size)) is not None:
        return _held(y, grid)
    if gaps.any():
        return None
    if changes.size >= _FEWEST_READINGS:  # two clocks whose ratio is not a whole number
        low, high = np.quantile(np.diff(changes), [0.05, 0.95])
        if low >= 2 and high <= 1.5 * low:
            return _held(y, changes)
    if (grid := _on_grid(np.flatnonzero(bends_of(y)) + 1, y.size - 1)) is not None:
        return _joined(np.r_[0, grid, y.size - 1], y.size, degree=1)
    return None


def _beyond_chance(sizes: Array) -> bool:
    """Whether zeros are far more common among these differences than rounding would make them."""
    others = sizes[sizes > 0]
    nearest = np.count_nonzero(others / 1.5 < others.min(initial=np.inf))
    return bool(sizes.size - others.size > 3 * nearest and nearest < others.size / 2)


class Stale(NamedTuple):
    """Flags for short gaps that were filled, and whether the readings suffice to refill them."""

    flags: Array
    can_refill: bool


def stale_samples(y: Array) -> Stale | None:
    """The samples that hold the last reading or lie on a line between two, if there are many."""
    if is_coarse(y):
        return None
    with np.errstate(over="ignore"):
        steps, bends = np.abs(np.diff(y)), bends_of(y)
    stale = np.zeros(y.size, bool)
    if _beyond_chance(steps):
        stale[1:] = steps == 0
    if _beyond_chance(bends[steps[1:] > 0]):
        stale[1:-1] |= (bends == 0) & (steps[1:] > 0)
    short = stale & noisy_part(y) & ~in_long_runs(stale, SHORTEST_LINE)
    short &= (y.real != y.real.min()) & (y.real != y.real.max())  # those were clipped
    if short.mean() < _LEAST_SHARE or runs(short)[0].size < _FEWEST_READINGS // 2:
        return None
    longest_fresh = runs(~stale)[1].max()
    return Stale(short, short.mean() <= _MOST_SHARE and longest_fresh >= _FRESH_IN_A_ROW)


def dropouts(y: Array) -> list[float]:
    """The value, if any, to which it falls for a moment from a range that lies well above."""
    lowest = y.real.min()
    if lowest not in _DROPOUT_VALUES:
        return []
    levels, lengths = np.unique(y.real), runs(y.real == lowest)[1]
    if levels.size < _FEWEST_LEVELS or lengths.size < _FEWEST_DROPOUTS:
        return []
    is_apart = levels[1] - lowest > _WIDE_HOLE * (levels[-1] - levels[1])
    return [float(lowest)] if is_apart and np.median(lengths) < SHORTEST_LINE else []
