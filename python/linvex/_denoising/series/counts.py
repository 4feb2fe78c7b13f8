"""Counts, whose noise grows with their rate. Anscombe's square root gives it one size."""

import functools
import math

import numpy as np
import scipy

from linvex._filtering.stretches import is_coarse
from linvex._runtime.inputs import are_counts
from linvex._types import Array

_WINDOW = 16  # samples whose mean stands for the rate
_WIDE_RATIO = 4  # of rates. Within it, the root's distortion costs more than it gains
_LEAST_RATE = 0.15  # at the noise of a lower one, a single event would pass for signal
_LARGEST_TABULATED = 100  # beyond this rate, the mean of the root is 2 sqrt(rate + 1/8)


def stabilised(counts: Array) -> Array:
    return 2 * np.sqrt(counts + 3 / 8)


@functools.cache
def _moments() -> tuple[Array, Array, Array]:
    """Rates, and the mean and RMS deviation of `stabilised` at each."""
    rates = np.linspace(0, math.sqrt(_LARGEST_TABULATED), 400) ** 2
    k = np.arange(2.0 * _LARGEST_TABULATED)
    chances = np.exp(
        scipy.special.xlogy(k, rates[:, None]) - rates[:, None] - scipy.special.gammaln(k + 1)
    )
    means = chances @ stabilised(k)
    return rates, means, np.sqrt((chances * (stabilised(k) - means[:, None]) ** 2).sum(axis=1))


def rates_of(estimate: Array) -> Array:
    """The rates at which `stabilised` has this mean (Mäkitalo and Foi's unbiased inverse)."""
    rates, means, _ = _moments()
    return np.where(
        estimate < means[-1], np.interp(estimate, means, rates), estimate**2 / 4 - 1 / 8
    )


def stabilised_level(y: Array, seen: Array) -> float | None:
    """The noise RMS after `stabilised`; None unless these are counts of widely varying rate."""
    if not are_counts(y, seen) or (y.max() == 1 and not is_coarse(y[seen])):  # clean pulses
        return None
    local = np.convolve(y[seen], np.full(_WINDOW, 1 / _WINDOW), "valid")
    if local.max() < _WIDE_RATIO * local.min():
        return None
    rates, _, deviations = _moments()
    # The rate at which the typical event came: the chance of a neighbour, for each event.
    typical = (_WINDOW * (local @ local) / local.sum() - 1) / _WINDOW
    return float(np.interp(max(typical, local.mean(), _LEAST_RATE), rates, deviations))
