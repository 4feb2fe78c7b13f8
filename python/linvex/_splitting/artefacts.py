"""Samples of a series that are no measurements: no-data values, clipping, padding and fills."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from linvex._types import Array, unit_scale

_FEWEST_SAMPLES = 16  # fewer give no measure of what is usual
_MOST_MARKERS = 3  # distinct no-data values at each end of the range
_REPEATED_GAP, _LONE_GAP = 20.0, 100.0  # from the other values, in multiples of their range
_LEAST_FILL_VALUE = 1e9  # values such as 1e20 can hide the noise of the rest in their rounding

_FEWEST_LEVELS = 16  # with fewer, every value is frequent
_LEAST_PILE = 3  # two samples are often equal by chance
_NEIGHBOURS = 4  # levels on either side, which say how frequent a level should be
_PEAK_DENSITY = 5  # over that of its neighbours: a sinusoid lingers so much at its crest
_CHANCE = 1e-3  # that any level of an honest series is taken for a pile

_ROUNDINGS = 8  # of the values, in a difference that is zero
_ABRUPT = 100  # such tolerances: a fill ends at once, where a decay fades away
_QUANTA = 2.5  # times the least difference; smaller ones may be the steps of a converter
_OVER_CHANCE = 4  # zero differences for each of the next size, and that many more

_EXACT = 1e-11  # of the values: the misfit of a recurrence that holds but for rounding
_LONGEST_RECURRENCE, _MOST_WINDOWS = 64, 1024


class Artefact(NamedTuple):
    cause: str  # completes "some samples of y ..."
    at: Array  # flags


def _precision(y: Array) -> float:
    """That of single precision if the values fit in it."""
    with np.errstate(over="ignore"):
        single = (y.astype(np.complex64) == y).all()
    return float(np.finfo(np.float32 if single else float).eps)


def _far_values(y: Array) -> list[float]:
    levels, counts = np.unique(y.real / 2, return_counts=True)
    ends = min(_MOST_MARKERS, (len(levels) - 2) // 2)
    if ends < 1:
        return []
    far: list[float] = []
    for sign in 1, -1:
        values, repeats = sign * levels[::sign], counts[::sign]
        for k in range(len(values) - ends, len(values)):
            least = _REPEATED_GAP if repeats[k] > 1 else _LONE_GAP
            if (values[k] - values[k - 1]) / least > values[k - 1] - values[ends]:
                far += (2 * sign * values[k:]).tolist()
                break
    return sorted(far)


def _piled_values(y: Array) -> list[complex]:
    """Those that are far more frequent than the values next to them, and are not reached gently."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < _FEWEST_LEVELS or counts.max() < _LEAST_PILE:
        return []
    around = sliding_window_view(np.pad(counts - 1, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    piles = []
    for level in np.argsort(-counts)[: 2 * _MOST_MARKERS]:
        others = np.sort(np.delete(around[level], _NEIGHBOURS))[:-1]  # one may be another pile
        rate = _PEAK_DENSITY * (others.mean() + np.mean(counts > 1))
        chance = scipy.special.pdtrc(counts[level] - 2, rate) * len(levels)
        if counts[level] < _LEAST_PILE or chance > _CHANCE:
            continue
        ranks = np.searchsorted(levels, y)
        edges = np.diff(ranks == level)
        if np.median(np.abs(np.diff(ranks)[edges])) >= _NEIGHBOURS:
            piles.append(levels[level].item())
    return piles


def _flat(y: Array, seen: Array, degree: int) -> Array:
    """Flags for the differences of this degree that are zero, if chance cannot explain those."""
    scaled = y * unit_scale(y)
    sizes = np.abs(np.diff(scaled, degree))
    whole = np.convolve(~seen, np.ones(degree + 1), "valid") == 0
    rounding = _ROUNDINGS * _precision(y) * np.abs(scaled).max()
    flat, others = whole & (sizes <= rounding), sizes[whole & (sizes > rounding)]
    if not (flat.any() and others.size):
        return np.zeros(len(flat), bool)
    small = max(_ABRUPT * rounding, _QUANTA * others.min())
    beside = whole & ~flat & (np.r_[flat[1:], False] | np.r_[False, flat[:-1]])
    abrupt = beside.any() and np.median(sizes[beside]) > small
    nearest = np.count_nonzero(others <= max(2 * rounding, 1.5 * others.min()))
    flags: Array = flat & abrupt & (flat.sum() > _OVER_CHANCE * (nearest + 1))
    return flags


def _is_noiseless(y: Array, seen: Array) -> bool:
    """Whether it obeys a linear recurrence exactly, so that whatever looks odd is meant."""
    length = min(_LONGEST_RECURRENCE, len(y) // 3) + 1
    starts = np.flatnonzero(sliding_window_view(seen, length).all(axis=1))
    if len(starts) < length:
        return False
    starts = np.random.default_rng(0).permutation(starts)[:_MOST_WINDOWS]
    scaled = y * unit_scale(y)
    least = np.linalg.svd(sliding_window_view(scaled, length)[starts], compute_uv=False)[-1]
    floor = max(_EXACT * scaled[seen].std(), _precision(y) * np.abs(scaled).max())
    return bool(least <= floor * np.sqrt(len(starts)))


def _listed(values: list[float] | list[complex]) -> str:
    return " or ".join(f"{value:g}" for value in values)


def _suspects(y: Array, seen: Array) -> Iterator[Artefact]:
    """Each kind is sought among the samples that the earlier ones have left."""
    if piles := _piled_values(y[seen]):
        piled = seen & np.isin(y, piles)
        yield Artefact(f"equal {_listed(piles)}, as if clipped, padded or lost", piled)
        seen = seen & ~piled
    if (held := np.r_[False, _flat(y, seen, 1)]).any():
        yield Artefact("repeat the reading before them, as if it was held", held)
        seen = seen & ~held
    if (joined := np.r_[False, _flat(y, seen, 2), False]).any():
        yield Artefact("lie on straight lines, as if they were interpolated", joined)


def no_data(y: Array, seen: Array) -> list[Artefact]:
    """For one channel with zeros in its gaps: values that lie far from all the others."""
    far = _far_values(y[seen]) if seen.sum() >= _FEWEST_SAMPLES else []
    if not far or (max(map(abs, far)) < _LEAST_FILL_VALUE and _is_noiseless(y, seen)):
        return []
    cause = f"equal {_listed(far)}, far outside the range of the rest, like a no-data value"
    return [Artefact(cause, seen & np.isin(y.real, far))]


def artefacts(y: Array, seen: Array) -> list[Artefact]:
    """Those of `no_data`, and values that are too regular to hold the noise of the others."""
    found = no_data(y, seen)
    if found:
        seen = seen & ~found[0].at
        y = np.where(seen, y, 0)
    suspects = list(_suspects(y, seen)) if seen.sum() >= _FEWEST_SAMPLES else []
    return found if not suspects or _is_noiseless(y, seen) else found + suspects


def describe(found: list[Artefact]) -> str:
    """The start of a warning about the first kind."""
    count = sum(int(artefact.at.sum()) for artefact in found)
    others = ", or are otherwise suspect" * (len({artefact.cause for artefact in found}) > 1)
    return f"some samples of y ({count}) {found[0].cause}{others}"
