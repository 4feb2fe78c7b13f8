"""The noise floor of signals, measured where they hold noise: not in silence or along a line."""

import math

import numpy as np

from linvex._core import filtering as core
from linvex._types import Array, to_doubles, width_of

SHORTEST_LINE = 16  # noise all but never puts this many samples on a line
_SHORTEST_NOISE = 48  # a shorter stretch between lines may be a clean pulse
_FEWEST_FLICKERS = 8
_INTERPOLATION_ERROR = 1e-9  # of a step: what rounded times add to a line drawn through them


def runs(flags: Array) -> tuple[Array, Array]:
    """The starts and lengths of the runs of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def in_long_runs(flags: Array, least: float) -> Array:
    """The flags that belong to a run of at least this length."""
    lengths = runs(flags)[1]
    long = np.zeros_like(flags)
    long[flags] = np.repeat(lengths >= least, lengths)
    return long


def standardised(stack: Array) -> tuple[Array, Array]:
    """Each signal without its mean and divided by its size, to entries of order 1; the sizes."""
    width, axes, tiny = width_of(stack), tuple(range(1, stack.ndim)), np.finfo(float).tiny
    first = (slice(None), *[slice(1)] * len(axes))
    # Quarters cannot overflow. Subtracting before dividing keeps the digits under a large offset.
    centred = stack / 4 - stack[first] / 4
    sizes = np.abs(to_doubles(centred, width)).max(axis=axes, initial=tiny, keepdims=True)
    centred /= sizes
    centred *= 4
    centred -= centred.mean(axis=axes, keepdims=True)
    return centred, sizes.ravel()


def _rounding_of(signals: Array) -> Array:
    """What storing them, as doubles or as singles, may have added to a second difference."""
    doubles = to_doubles(signals, width_of(signals))
    with np.errstate(over="ignore"):
        single = (doubles.astype(np.float32) == doubles).all(axis=-1, keepdims=True)
    single &= (np.rint(doubles) != doubles).any(axis=-1, keepdims=True)
    precision = np.where(single, np.finfo(np.float32).eps, 4 * np.finfo(float).eps)
    rounding: Array = 2 * precision * np.abs(doubles).max(axis=-1, keepdims=True)
    return rounding


def bends_of(signals: Array, order: int = 2) -> Array:
    """The sizes of the differences of this order, with zero for those that are only rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(signals)
        bends = np.abs(np.diff(steps, order - 1))
        rounding = _rounding_of(signals) + _INTERPOLATION_ERROR * np.abs(steps[..., order - 1 :])
        return np.where(bends <= 2 ** (order - 2) * rounding, 0, bends)


def _is_straight(signals: Array) -> Array:
    """Whether the inner samples lie on a line, or on a cubic as a spline's do.

    A line that was rounded bends by one quantum, the least bend.
    """
    bends = bends_of(signals)
    quantum = bends.min(axis=-1, keepdims=True, initial=np.inf, where=bends > 0)
    straight: Array = bends / 1.5 <= quantum
    straight[..., 1:-1] |= bends_of(signals, 4) == 0
    return straight


def is_coarse(signal: Array) -> bool:
    """Whether it flickers between neighbouring levels, as rounded readings and rare counts do."""
    with np.errstate(over="ignore"):
        steps = np.abs(np.diff(signal))
    moved = steps > 0
    flickers = np.count_nonzero(moved[1:] & moved[:-1])
    if moved.mean() > 0.75 or flickers < max(_FEWEST_FLICKERS, 0.2 * moved.sum()):
        return False
    return bool(np.mean(steps[moved] / 2.5 < steps[moved].min()) >= 0.9)


def noisy_part(signal: Array) -> Array:
    """Flags for the samples outside silence, clipping and gaps that were filled with a line."""
    straight = _is_straight(signal)
    least = SHORTEST_LINE
    if is_coarse(signal):  # such noise leaves runs of its own
        least = max(least, 10 * np.quantile(runs(straight)[1], 0.9)) if straight.any() else least
    noisy = ~np.pad(in_long_runs(straight, least), 1, "edge")
    return noisy if runs(noisy)[1].max(initial=0) >= _SHORTEST_NOISE else np.ones_like(noisy)


def may_hold_lines(stack: Array) -> Array:
    """Flags for the signals that are straight or repeat themselves more often than noise would."""
    if stack.shape[1] > 1 or stack.shape[2] < SHORTEST_LINE + 2:
        return np.zeros(len(stack), bool)
    flags: Array = _is_straight(stack[:, 0]).sum(axis=-1) >= SHORTEST_LINE
    return flags


def _levels(stack: Array, workers: int, *, coarse: bool) -> Array:
    centred, sizes = standardised(stack)
    if coarse:  # this mirrors the spectrum, and keeps repeated readings from passing for silence
        centred[..., 1::2] *= -1
    width = width_of(stack)
    by_window = core.noise_levels(to_doubles(centred, width), width, workers)
    # Coarse noise comes and goes with the level, so it takes the longest window to average it.
    least = by_window[0] if coarse else by_window.min(axis=0)
    with np.errstate(over="ignore"):
        levels: Array = np.where(least < np.inf, least, 0) * sizes
    return levels


def noise_levels(stack: Array, workers: int) -> Array:
    """The noise RMS of each signal or texture in a stack of shape (count, height, width)."""
    levels, lined = np.empty(len(stack)), may_hold_lines(stack)
    if not lined.all():
        levels[~lined] = _levels(stack[~lined], workers, coarse=False)
    for row in np.flatnonzero(lined):
        signal = stack[row, 0]
        excerpt = signal[None, None, noisy_part(signal)]
        coarse = is_coarse(signal)
        levels[row] = _levels(excerpt, workers, coarse=coarse)[0]
        if coarse:  # however rare the flickers, rounding errs by this much
            steps = np.abs(np.diff(signal))
            levels[row] = max(levels[row], steps[steps > 0].min() / math.sqrt(12))
    return levels
