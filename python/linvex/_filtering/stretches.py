"""Where a signal holds no noise: in silence, in clipping, and along lines that fill its gaps."""

import numpy as np

from linvex._types import Array, to_doubles, width_of

SHORTEST_LINE = 16  # noise all but never puts this many samples on a line
_SHORTEST_NOISE = 48  # a shorter stretch between lines may be a clean pulse
_FEWEST_FLICKERS = 8
_FEWEST_INTERVALS = 4  # distinct ones between flickers; a clean pulse train has fewer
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


def precision_of(signals: Array) -> Array:
    """The most by which computing and storing them, as doubles or as singles, may have erred."""
    doubles = to_doubles(signals, width_of(signals))
    with np.errstate(over="ignore"):
        single = (doubles.astype(np.float32) == doubles).all(axis=-1, keepdims=True)
    single &= (np.rint(doubles) != doubles).any(axis=-1, keepdims=True)
    precision = np.where(single, np.finfo(np.float32).eps, 4 * np.finfo(float).eps)
    rounding: Array = precision * np.abs(doubles).max(axis=-1, keepdims=True)
    return rounding


def bends_of(signals: Array, order: int = 2) -> Array:
    """The sizes of the differences of this order, with zero for those that are only rounding."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(signals)
        bends = np.abs(np.diff(steps, order - 1))
        rounding = 2 * precision_of(signals) + _INTERPOLATION_ERROR * np.abs(
            steps[..., order - 1 :]
        )
        return np.where(bends <= 2 ** (order - 2) * rounding, 0, bends)


def is_straight(signals: Array) -> Array:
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
    with np.errstate(over="ignore", invalid="ignore"):
        changes = np.diff(signal)
        steps, directions = np.abs(changes), np.sign(changes.real)
    moved = steps > 0
    flickers = np.count_nonzero(directions[1:] * directions[:-1] < 0)
    if moved.mean() > 0.75 or flickers < max(_FEWEST_FLICKERS, 0.2 * moved.sum()):
        return False
    if np.unique(np.diff(np.flatnonzero(moved))).size < _FEWEST_INTERVALS:
        return False
    return bool(np.mean(steps[moved] / 2.5 < steps[moved].min()) >= 0.9)


def noisy_part(signal: Array) -> Array:
    """Flags for the samples outside silence, clipping and gaps that were filled with a line."""
    straight = is_straight(signal)
    least = SHORTEST_LINE
    if is_coarse(signal):  # such noise leaves runs of its own
        least = max(least, 10 * np.quantile(runs(straight)[1], 0.9)) if straight.any() else least
    noisy = ~np.pad(in_long_runs(straight, least), 1, "edge")
    return noisy if runs(noisy)[1].max(initial=0) >= _SHORTEST_NOISE else np.ones_like(noisy)


def may_hold_lines(stack: Array) -> Array:
    """Flags for the signals that are straight or repeat themselves more often than noise would."""
    if stack.shape[1] > 1 or stack.shape[2] < SHORTEST_LINE + 2:
        return np.zeros(len(stack), bool)
    flags: Array = is_straight(stack[:, 0]).sum(axis=-1) >= SHORTEST_LINE
    return flags
