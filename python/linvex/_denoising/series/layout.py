"""Which axis is time, where the caller has not said."""

from typing import Any

import numpy as np

from linvex._filtering.floor import noise_levels, standardised
from linvex._runtime.inputs import warn_ambiguous
from linvex._types import Array

FEWEST_SAMPLES = 16  # fewer cannot tell a signal from its noise
_TIME_NAMES = {"t", "time", "times", "timestamp", "date", "datetime", "seconds", "year"}
_MOST_LINES, MOST_SAMPLES = 16, 2048  # of an axis, to measure its noise floor
# Filtering across the signals takes their differences for noise. These are ratios of two floors.
_LOWER, _FAR_LOWER = 0.8, 0.65
ALL_NOISE = 0.85  # a floor at this share of the RMS leaves no signal to speak of


def labelled_time_axis(y: Any) -> int | None:
    """The axis that a table's index or an array's named dimensions call time."""
    names = [str(name).lower() for name in getattr(y, "dims", ())]
    index = getattr(y, "index", None)
    if hasattr(y, "columns") and hasattr(index, "dtype"):
        kind = str(getattr(index, "dtype", ""))
        dated = kind.startswith(("datetime", "timedelta", "period", "timestamp"))
        dated |= getattr(index, "inferred_type", "") in ("date", "datetime", "time")
        names = ["time" if dated else str(getattr(index, "name", "")).lower()]
    return next((axis for axis, name in enumerate(names) if name in _TIME_NAMES), None)


def noise_share(y: Array) -> float:
    """The noise floor of a signal over its RMS; 1 if it is constant."""
    centred = standardised(y[None, None])[0]
    return float(noise_levels(centred, 1)[0] / centred.std()) if centred.any() else 1.0


def _lines(values: Array, seen: Array | None, axis: int) -> list[Array]:
    """The starts of a few lines along this axis, with their gaps closed up."""
    moved = np.moveaxis(values, axis, -1)
    count = moved.size // moved.shape[-1]
    lines = []
    for line in np.linspace(0, count - 1, min(count, _MOST_LINES)).astype(int):
        at = np.unravel_index(line, moved.shape[:-1])
        lines.append(moved[at] if seen is None else moved[at][np.moveaxis(seen, axis, -1)[at]])
    return [line[:MOST_SAMPLES] for line in lines if line.size]


def _typical_floor(lines: list[Array]) -> float:
    levels = [noise_levels(line[None, None], 1)[0] for line in lines]
    return float(np.median(levels)) if levels else np.nan


def _warn_of(axis: int, cause: str) -> None:
    warn_ambiguous(cause, f"pass axis={axis} if that axis is time, or axis=-1 if the last one is")


def warn_if_too_short(shape: tuple[int, ...]) -> bool:
    """Whether the last axis is too short to denoise while another one is not."""
    if not shape or not shape[-1] < FEWEST_SAMPLES <= max(shape):
        return False
    _warn_of(
        int(np.argmax(shape)),
        f"the last axis of {shape} has under {FEWEST_SAMPLES} samples, so nothing is denoised",
    )
    return True


def default_axis(values: Array, seen: Array | None, labelled: int | None, *, switch: bool) -> int:
    """The last axis, with a warning if another looks like time.

    With `switch`, an axis that is `labelled` as time is taken if the data agree.
    """
    shape, last = values.shape, values.ndim - 1
    other = int(np.argmax(shape[:-1])) if labelled is None and last > 0 else labelled
    if other is None or other == last or shape[other] < FEWEST_SAMPLES:
        return -1
    settled = switch and labelled is not None
    if shape[-1] < FEWEST_SAMPLES:
        if not settled:
            warn_if_too_short(shape)
        return other if settled else -1
    lines = _lines(values, seen, other)
    along, across = _typical_floor(lines), _typical_floor(_lines(values, seen, last))
    if settled and along < _LOWER * across:
        return other
    if labelled is not None:
        if across > _LOWER * along:
            _warn_of(other, f"the last axis was denoised, but axis {other} is labelled as time")
    # Trials of one signal have a low floor along their axis too, but nothing else.
    elif along < _FAR_LOWER * across and np.median([*map(noise_share, lines)]) < ALL_NOISE:
        _warn_of(other, f"the last axis was denoised, but the data are smoother along axis {other}")
    return -1
