"""What the denoisers make of data as people have them: gaps, no-data values and counts."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from linvex._core import runtime
from linvex._runtime.complaints import Complaint, passed_on
from linvex._runtime.doubts import warn_of_input
from linvex._types import Array
from linvex._validation import as_array

_MOST_MARKERS = 3  # distinct no-data values at each end of the range
_SIFTED, _SIFTING_STEP = 2**13, 7  # more values than this are first sifted by every seventh
# How far a no-data value lies from the other data, in multiples of their range.
_CUSTOMARY_GAP, _REPEATED_GAP, _LONE_GAP = 0.5, 20.0, 1e6
_INTEGER_LIMITS = {
    sign * (2**bits - k) for sign in (1, -1) for bits in (15, 16, 31, 32) for k in (0, 1)
}

_FEWEST_COUNTED = 8  # groups of samples from which counts can be recognised
_LARGEST_CONTRAST = 9.0  # squared, in units of the noise; more is an edge of the signal
_DISPERSIONS = 0.85, 1.35  # of variance over mean; the signal's own detail adds to it


@dataclass(frozen=True)
class Doubt(Complaint):
    """A complaint about the input, not the solve. Its warning is a plain `UserWarning`."""


def warn_ambiguous(cause: str, remedy: str) -> None:
    """Warn at the caller's line, or hand a `Doubt` to `collecting`. `remedy` names the keyword."""
    text = passed_on(Doubt(f"{cause}; {remedy}"))
    if text is not None:
        warn_of_input(text)


def _without_mask(data: Any) -> tuple[Any, Array | None]:
    """The entries of anything that may hold masked ones, and where those are."""
    if hasattr(data, "__dask_graph__") and hasattr(data, "chunks"):
        data = data.compute()
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        data = np.ma.stack(data)
    if np.ma.isMaskedArray(data):
        return data.data, np.ma.getmaskarray(data)
    if hasattr(data, "isna") and hasattr(data, "to_numpy") and np.asarray(data).dtype.kind == "O":
        absent = np.asarray(data.isna())  # pandas' nullable types
        return np.where(absent, 0, np.asarray(data)), absent
    return data, None


def as_mask(observed: object, shape: tuple[int, ...], name: str) -> Array:
    """`observed` as booleans, broadcast to the shape of the data called `name`."""
    entries, masked = _without_mask(observed)
    mask = np.asarray(entries)
    if mask.dtype.kind != "b":
        if mask.dtype.kind not in "iuf" or not ((mask == 0) | (mask == 1)).all():
            raise TypeError(f"observed must hold True or False, got other values of {mask.dtype}")
        mask = mask != 0
    if masked is not None:
        mask = mask & ~masked
    try:
        return np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(
            f"observed must have the shape of {name}, {shape}, got shape {mask.shape}"
        ) from None


def values_and_mask(data: object, observed: object, name: str) -> tuple[Array, Array | None]:
    """Finite values, zero in the gaps, and a mask of the observed ones; None if there is no gap.

    A gap is an entry that is masked or that `observed` rules out; True rules out NaN. Without
    `observed` there must be none. The values may be the caller's own array. The mask may be all
    False.
    """
    entries, masked = _without_mask(data)
    values = as_array(entries, name, finite=False)
    if observed is None:
        if masked is not None and masked.any():
            raise ValueError(f"{name} has masked entries; pass observed=True to fill them in")
        if not runtime.all_finite(values):
            raise ValueError(
                f"{name} must be finite, but contains NaN or infinity; pass observed=True to fill "
                "in NaN, or a mask that rules them out"
            )
        return values, None
    seen = ~np.isnan(values) if observed is True else as_mask(observed, values.shape, name)
    if masked is not None:
        seen = seen & ~masked
    complete = bool(seen.all())
    if not complete:
        values = np.where(seen, values, 0)
    if not np.isfinite(values).all():
        fault = "infinity" if observed is True else "NaN or infinity where observed is True"
        raise ValueError(f"{name} must be finite, but contains {fault}; rule it out by observed=")
    return values, None if complete else np.array(seen)


def extremes(values: Array) -> Counter[float]:
    """How often each of the few least and greatest values occurs. Those of parts add up."""
    found: dict[float, int] = {}
    rest = values.real
    if rest.size > _SIFTED:  # the extremes of a part bound those of the whole
        levels = sorted(extremes(rest[(slice(None, None, _SIFTING_STEP),) * rest.ndim]))
        if len(levels) > 2 * _MOST_MARKERS + 1:
            rest = rest[(rest <= levels[_MOST_MARKERS]) | (rest >= levels[-1 - _MOST_MARKERS])]
    for _ in range(_MOST_MARKERS + 1):
        if not rest.size:
            break
        low, high = rest.min(), rest.max()
        at_low, at_high = rest == low, rest == high
        found[float(low)] = int(np.count_nonzero(at_low))
        found[float(high)] = int(np.count_nonzero(at_high))
        rest = rest[~(at_low | at_high)]
    return Counter(found)


def _is_customary(value: float) -> bool:
    """Whether it is written like -9999, -99.99 or -1e10, or is the limit of an integer type."""
    digits = f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")
    if value in _INTEGER_LIMITS or (digits == "1" and value <= -1000):
        return True
    return abs(value) >= 99 and re.fullmatch(r"9{2,}|8{4,}|99925", digits) is not None


def no_data_values(found: Counter[float]) -> list[float]:
    """Those of the `extremes` that lie so far from all other data that they must mark gaps."""
    levels = sorted(found)
    ends = min(_MOST_MARKERS, (len(levels) - 2) // 2)
    if ends < _MOST_MARKERS:  # so few levels are labels or steps, and have no range to judge by
        return []
    low, high = levels[ends], levels[-1 - ends]
    markers: list[float] = []
    for edge, outwards in (low, levels[:ends][::-1]), (high, levels[-ends:]):
        for index, value in enumerate(outwards):
            least = _REPEATED_GAP if found[value] > 1 else _LONE_GAP
            least = _CUSTOMARY_GAP if _is_customary(value) else least
            if abs(value - edge) > least * (high - low):
                markers += outwards[index:]
                break
            edge = value
    return sorted(markers)


def warn_no_data(markers: list[float], count: int, name: str) -> None:
    """The warning for entries that a denoiser has set aside and returned as they were."""
    listed = " or ".join(f"{marker:g}" for marker in markers)
    warn_ambiguous(
        f"{count} entries of {name} equal {listed}, far outside the range of the rest, so they "
        "were taken for a no-data value and left as they are",
        "pass observed= to fill them in, or to say that they are data",
    )


def are_counts(values: Array, observed: Array | None = None) -> bool:
    """Whether these are whole numbers whose variance along the last axis equals their mean.

    Of four neighbouring Poisson counts with a linear rate, (a - b - c + d)^2 / (a + b + c + d) has
    mean 1. That must hold at low, middle and high levels, which noise of one size cannot do.
    """
    if values.dtype.kind == "c" or values.shape[-1] < 4 or values.min() < 0:
        return False
    if (values != np.rint(values)).any() or values.max() > 2**53:
        return False
    marked = values if observed is None else np.where(observed, values, np.nan)
    a, b, c, d = (marked[..., k : values.shape[-1] - 3 + k : 2] for k in range(4))
    totals = a + b + c + d
    counted = totals > 0
    totals, contrasts = totals[counted], (a - b - c + d)[counted]
    if totals.size < 3 * _FEWEST_COUNTED:
        return False
    ratios = np.minimum(contrasts**2 / totals, _LARGEST_CONTRAST)
    for third in np.array_split(ratios[np.argsort(totals, kind="stable")], 3):
        chance = 3 * math.sqrt(2 / third.size)  # three standard errors
        if not _DISPERSIONS[0] / (1 + chance) <= third.mean() <= _DISPERSIONS[1] + chance:
            return False
    return True
