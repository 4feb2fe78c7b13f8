"""The noise floor of signals, measured where they hold noise."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from linvex._core import filtering as core
from linvex._filtering.stretches import (
    SHORTEST_LINE,
    in_long_runs,
    is_coarse,
    is_straight,
    may_hold_lines,
    noisy_part,
    precision_of,
)
from linvex._types import Array, to_doubles, width_of

LEAST_NOISE = 1e-12  # of the signal's size; less is lost in the rounding of a fit
_LEAKY = 1e-3  # of the size; a lower floor may be what Hann's taper leaks
_KAISER_BETA = 34  # its side lobes lie below the rounding
_KAISER_LENGTHS = 64, 512, 4096
_MOST_FRAMES = 64
_CLEAR_SHARE = 0.2  # of the bins, which the wide main lobes must leave free
_FAR_LOWER = 0.3  # beyond the chance differences of two estimates
_MOST_EXCESS = 1.5  # of the longest window over the others; more is what jumps leak into it

_SHORTEST_STRAIGHT, _MOST_STRAIGHT = 3, 0.1  # more of such runs lower the floor of a periodogram
_STENCILS = 16, 9, 6  # samples
_WINDOWS_PER_SAMPLE = 8  # of a stencil, for a covariance that can be trusted
_WHITE_SPREAD = 3  # within the lowest third of its eigenvalues; a clean pulse has far more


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


def frames_of(signals: Array, length: int, most: int) -> Array:
    """Half-overlapping frames, or fewer if they would be too many."""
    hop = max((length + 1) // 2, (signals.shape[-1] - length) // most)
    return sliding_window_view(signals, length, axis=-1)[..., ::hop, :]


def _without_leakage(centred: Array, level: float, rounding: float) -> float:
    """A very low floor, measured again under a taper that leaks nothing. Rounding is no noise."""
    lowest = level
    for length in {min(length, centred.size) for length in _KAISER_LENGTHS}:
        taper = np.kaiser(length, _KAISER_BETA)
        powers = np.abs(np.fft.fft(frames_of(centred, length, _MOST_FRAMES) * taper)) ** 2
        variance = np.quantile(powers, _CLEAR_SHARE) / -math.log(1 - _CLEAR_SHARE)
        lowest = min(lowest, math.sqrt(variance / (taper @ taper)))
    if lowest <= max(rounding, LEAST_NOISE):
        return 0.0
    return lowest if lowest < _FAR_LOWER * level else level


def _levels(stack: Array, workers: int, *, coarse: bool = False) -> Array:
    centred, sizes = standardised(stack)
    if coarse:  # this mirrors the spectrum, and keeps repeated readings from passing for silence
        centred[..., 1::2] *= -1
    width = width_of(stack)
    by_window = core.noise_levels(to_doubles(centred, width), width, workers)
    least = by_window.min(axis=0)
    if coarse:  # such noise comes and goes with the level, so it takes a long window to average it
        least = np.minimum(by_window[0], _MOST_EXCESS * np.median(by_window, axis=0))
    least[least == np.inf] = 0
    with np.errstate(over="ignore"):
        if stack.shape[1] == 1 and stack.shape[2] >= SHORTEST_LINE:
            for row in np.flatnonzero((least > 0) & (least < _LEAKY)):
                rounding = precision_of(stack[row, 0]).item() / 2 / sizes[row]
                least[row] = _without_leakage(centred[row, 0], least[row], rounding)
        levels: Array = least * sizes
    return levels


def _level_between_lines(signal: Array, straight: Array) -> float:
    """From stretches too short for a periodogram: the low eigenvalues of their covariance.

    It is 0 unless those are alike, as white noise makes them.
    """
    (centred,), (size,) = standardised(signal[None])
    for length in _STENCILS:
        starts = np.flatnonzero(~sliding_window_view(straight, length).any(axis=1))
        if starts.size >= _WINDOWS_PER_SAMPLE * length:
            windows = sliding_window_view(centred, length)[starts]
            values = np.linalg.eigvalsh(windows.conj().T @ windows / starts.size)
            typical = values[length // 3]
            is_white = LEAST_NOISE < typical < _WHITE_SPREAD * values[0]
            return math.sqrt(typical) * float(size) if is_white else 0.0
    return 0.0


def _level_among_lines(signal: Array, workers: int) -> float:
    excerpt, coarse = signal[noisy_part(signal)], is_coarse(signal)
    level = float(_levels(excerpt[None, None], workers, coarse=coarse)[0])
    if coarse:  # however rare the flickers, rounding errs by this much
        steps = np.abs(np.diff(signal))
        return max(level, float(steps[steps > 0].min()) / math.sqrt(12))
    straight = np.pad(in_long_runs(is_straight(excerpt), _SHORTEST_STRAIGHT), 1, "edge")
    if straight.mean() > _MOST_STRAIGHT:
        return max(level, _level_between_lines(excerpt, straight))
    return level


def noise_levels(stack: Array, workers: int) -> Array:
    """The noise RMS of each signal or texture in a stack of shape (count, height, width)."""
    levels, lined = np.empty(len(stack)), may_hold_lines(stack)
    if not lined.all():
        levels[~lined] = _levels(stack[~lined], workers)
    for row in np.flatnonzero(lined):
        levels[row] = _level_among_lines(stack[row, 0], workers)
    return levels
