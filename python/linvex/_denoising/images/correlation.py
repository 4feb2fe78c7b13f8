"""Recognises noise that was compressed, smoothed or enlarged, in a plane with a range of 1.

Such noise has little fine detail, like a picture. But even the quietest blocks have it, they all
have about as much, and it levels off at coarser scales, where a picture's detail keeps growing. The
thresholds part 18 photographs with such noise from crops of them with white noise or none.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from linvex._denoising.images.blocks import MIDDLE_COEFFICIENTS, SIDE, Blocks, halved, noisy_blocks
from linvex._types import Array

_QUANTILES = np.array([0.05, 0.3])
_CHI_SQUARED = scipy.special.chdtri(MIDDLE_COEFFICIENTS, 1 - _QUANTILES) / MIDDLE_COEFFICIENTS

_VISIBLE = 0.018  # clean photographs have a floor of up to 0.015
_VISIBLE_IN_COLOUR = 0.012  # where compression keeps little but the noise of the brightness
_VISIBLE_REPEATED = 0.01
_PURE, _EVEN = 1.09, 1.27  # the spread of a floor of noise alone; with some of the picture
_GRID = 1.03  # of the steps between JPEG's blocks, over those inside them

# Noise that keeps some fine detail: the least colouring, with the most growth of the floor at it.
_MILD = (1.3, 1.35), (1.6, 1.8), (2.1, 2.0)
_LOUD = 0.027  # at the last colouring, such a floor is noise even if it is not pure
# Noise that keeps none. Beyond the last colouring its floor may grow steeply at the first halving.
_SMOOTHED, _ENLARGED, _CUT_OFF = 3.2, 6.0, 9.0
_STEEP = 2.9
# At the second halving. Periodic patterns fall below the first, and smooth ones pass the last.
_LEAST_GROWTH, _LEVELLED, _MOST_GROWTH = 0.95, 2.0, 3.6
_FINEST_LEFT, _ROUNDING = 0.025, 0.0035  # in the finest band: by smoothing; by rounding to 8 bits
_FLAT = 1.12  # the fine band over the finest, below which they hold white noise

_REPEATED_SHARE, _LONGEST_REPEAT, _FEWEST_LINES = 0.25, 8, 16  # of rows, in an enlargement
_PICTURE_SHARE = 0.8  # of a plane's RMS; with more noise than that, there is no picture beneath


class Floor(NamedTuple):
    """The noise that the quietest blocks have in the middle band, and how much others exceed it."""

    level: float
    spread: float


def floor_of(blocks: Blocks) -> Floor:
    if not len(blocks) or np.isnan(blocks.middle[0]):
        return Floor(0.0, math.inf)
    least, more = np.sqrt(np.quantile(blocks.middle, _QUANTILES) / _CHI_SQUARED).tolist()
    return Floor(least, more / least if least else math.inf)


def _coarser_floors(plane: Array, seen: Array | None) -> list[Floor]:
    """The floors of the plane at a half and a quarter of its size."""
    floors = []
    for span in 2, 4:
        height, width = (size // 2 * 2 for size in plane.shape)
        plane = halved(plane[:height, :width]) / 2  # this keeps the level of white noise
        seen = None if seen is None else halved(seen[:height, :width].astype(int)) == 4
        floors.append(floor_of(noisy_blocks(plane, seen, None, span)))
    return floors


def _has_grid(plane: Array) -> bool:
    """Whether every eighth row and column is rougher than the others."""
    for lines in plane, plane.T:
        steps = np.sqrt(np.abs(np.diff(lines, 3, axis=0))).mean(axis=1)
        phases = steps[: steps.size // SIDE * SIDE].reshape(-1, SIDE).mean(axis=0)
        if phases.max() <= _GRID * np.median(phases):
            return False
    return True


def _is_smoothed(plane: Array, blocks: Blocks, floors: list[Floor], visible: float) -> bool:
    full, half, quarter = floors
    _, fine, finest = blocks.quiet_bands()
    has_white_noise = finest > _ROUNDING and fine < _FLAT * finest
    if finest > _FINEST_LEFT or (has_white_noise and half.level > _PICTURE_SHARE * plane.std()):
        return False  # what is smooth is then the picture
    if not _LEAST_GROWTH * half.level < quarter.level < _MOST_GROWTH * half.level:
        return False
    colouring = blocks.colouring()
    if colouring < _CUT_OFF and half.level > _STEEP * full.level:
        return False
    levelled = quarter.level < _LEVELLED * half.level
    return any(
        colouring > least and floor.level > lowest and (floor.spread < _EVEN or levelled)
        for floor, least, lowest in [(full, _SMOOTHED, _VISIBLE), (half, _ENLARGED, 2 * visible)]
    )


def correlated_level(
    plane: Array, seen: Array | None, blocks: Blocks, *, colour: bool
) -> float | None:
    """The level to denoise with, if the noise was compressed or smoothed."""
    colouring = blocks.colouring()
    growths = [growth for least, growth in _MILD if colouring > least]
    if not growths:
        return None
    full, half, _ = floors = [floor_of(blocks), *_coarser_floors(plane, seen)]
    visible = _VISIBLE_IN_COLOUR if colour else _VISIBLE
    if _is_smoothed(plane, blocks, floors, visible):
        return max(full.level, half.level)
    levels_off = _LEAST_GROWTH * full.level < half.level < growths[-1] * full.level
    if colouring > _ENLARGED or full.level < visible or not levels_off:
        return None
    spread = _EVEN if len(growths) == len(_MILD) and full.level > _LOUD else _PURE
    return full.level if full.spread < spread or _has_grid(plane) else None


def _distinct_lines(plane: Array) -> tuple[Array, float]:
    """The rows that differ from the one before, and how often each is repeated, if many are."""
    firsts = np.flatnonzero(np.r_[True, (plane[1:] != plane[:-1]).any(axis=1)])
    repeats = np.diff(firsts, append=len(plane))
    if len(firsts) < _FEWEST_LINES or np.mean(repeats > 1) < _REPEATED_SHARE:
        return np.arange(len(plane)), 1.0
    return firsts, float(np.minimum(repeats, _LONGEST_REPEAT).mean())


def repeated_level(plane: Array, seen: Array | None) -> float | None:
    """The level to denoise with, if noisy pixels were enlarged by repeating them."""
    (rows, down), (columns, across) = _distinct_lines(plane), _distinct_lines(plane.T)
    if down == across == 1:
        return None
    distinct = np.ix_(rows, columns)
    if np.unique(plane[distinct]).size < _FEWEST_LINES:  # a pattern, such as a bar code
        return None
    level = noisy_blocks(plane[distinct], None if seen is None else seen[distinct], None, 1).noise()
    if not _VISIBLE_REPEATED < level < _PICTURE_SHARE * plane.std():
        return None
    return float(level * (down * across) ** (3 / 8))
