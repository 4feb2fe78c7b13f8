"""Samples that are no new readings: a value held, or a line drawn between two readings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from linvex._filtering.floor import (
    SHORTEST_LINE,
    bends_of,
    in_long_runs,
    is_coarse,
    noisy_part,
    runs,
)
from linvex._types import Array

_FEWEST_READINGS = 32  # fewer are the steps or corners of a clean signal
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.6  # of stale samples: fewer do no harm, more cannot be refilled
_FRESH_IN_A_ROW = 6  # a clean signal of short steps or ramps has no such run


class Readings(NamedTuple):
    """Where a slower sensor was read, and how to get from there to every sample."""

    at: Array
    spread: Callable[[Array], Array]


def _held(starts: Array, n: int) -> Readings:
    at = np.r_[0, starts]
    return Readings(at, lambda values: np.repeat(values, np.diff(at, append=n)))


def _joined(at: Array, n: int, *, degree: int) -> Readings:
    times = np.arange(n).clip(at[0], at[-1])
    return Readings(
        at, lambda values: scipy.interpolate.make_interp_spline(at, values, degree)(times)
    )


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
    changes = np.flatnonzero((y[1:] != y[:-1]) & ~gaps[1:] & ~gaps[:-1]) + 1
    if (grid := _on_grid(changes, y.size)) is not None:
        return _held(grid, y.size)
    if gaps.any():
        return None
    if changes.size >= _FEWEST_READINGS:  # two clocks whose ratio is not a whole number
        low, high = np.quantile(np.diff(changes), [0.05, 0.95])
        if low >= 2 and high <= 1.5 * low:
            return _held(changes, y.size)
    if (grid := _on_grid(np.flatnonzero(bends_of(y)) + 1, y.size - 1)) is not None:
        return _joined(np.r_[0, grid, y.size - 1], y.size, degree=1)
    return None


def _beyond_chance(sizes: Array) -> bool:
    """Whether zeros are far more common among these differences than the least other value."""
    others = sizes[sizes > 0]
    nearest = np.count_nonzero(others / 1.5 < others.min(initial=np.inf))
    return bool(sizes.size - others.size > 3 * nearest)


def stale_samples(y: Array) -> Array | None:
    """Flags for short gaps that were filled with the last reading or a line, if there are many."""
    if is_coarse(y):
        return None
    with np.errstate(over="ignore"):
        steps, bends = np.abs(np.diff(y)), bends_of(y)
    stale = np.zeros(y.size, bool)
    if _beyond_chance(steps):
        stale[1:] = steps == 0
    if _beyond_chance(bends[steps[1:] > 0]):
        stale[1:-1] |= (bends == 0) & (steps[1:] > 0)
    stale &= noisy_part(y) & ~in_long_runs(stale, SHORTEST_LINE)
    stale &= (y.real != y.real.min()) & (y.real != y.real.max())  # those were clipped
    many = stale.mean() >= _LEAST_SHARE and runs(stale)[0].size >= _FEWEST_READINGS // 2
    return stale if many else None


def can_refill(stale: Array) -> bool:
    return bool(stale.mean() <= _MOST_SHARE and runs(~stale)[1].max() >= _FRESH_IN_A_ROW)
