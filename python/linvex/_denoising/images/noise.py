"""What noise a channel holds: its level, and whether it is white, even and of one size.

Planes come scaled so that their values have a range of 1.
"""

import enum
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from linvex._denoising.images.blocks import (
    MIDDLE_COEFFICIENTS,
    SIDE,
    Blocks,
    noisy_blocks,
)
from linvex._denoising.images.curves import NoiseLaw
from linvex._denoising.inputs import are_counts
from linvex._types import Array

_ENOUGH_BLOCKS = 200  # to tell one kind of noise from another
_QUIET_SHARE = 0.2  # of the blocks, in which bands are compared

# Correlated noise. Clean photographs have a floor of up to 0.015 in their middle band.
_VISIBLE = 0.018
_VISIBLE_IN_COLOUR = 0.012  # where compression keeps little but the noise of the brightness
_QUANTILES = np.array([0.05, 0.3])
_CHI_SQUARED = scipy.special.chdtri(MIDDLE_COEFFICIENTS, 1 - _QUANTILES) / MIDDLE_COEFFICIENTS
# Ratios of the middle band to the finest. Compression leaves some fine noise, and smoothing none.
_COMPRESSED, _SMOOTHED, _ENLARGED = 1.6, 3.2, 6.0
_TEXTURE_GROWTH = 1.8  # of the floor when the plane is halved; that of a texture grows by more
_EVEN = 1.27  # the most that the two quantiles of a floor of noise differ by
_REPEATED_SHARE, _LONGEST_REPEAT, _FEWEST_LINES = 0.25, 8, 16  # of rows, in an enlargement
_VISIBLE_REPEATED = 0.01

# Noise that changes with brightness or with the place.
_BINS, _FEWEST_BINS = 8, 3
_WHITE = 1.3  # the most that the middle band of white noise and some detail exceeds the finest by
_GROWTH = 1.45  # of the noise from dark to bright, below which one level does as well
_LOUD = 1.7  # times the noise of the quiet blocks
_LEAST_LOUD = 0.03  # the grain of wood or cloth can be white too, but is fainter
# A sixth of the blocks of white noise have so weak a middle band, and hardly any of a texture.
_WHITEST, _LOUD_SHARE = 0.6, 0.027
_FEW_COUNTS = 20  # above this median, counts are as good as Gaussian noise that grows
_IMPULSE_SHARE, _IMPULSE_SIZE = 0.002, 0.25


class Trouble(enum.Enum):
    """Noise that the denoisers are not made for: its warning's cause, and the remedy."""

    correlated = (
        "the noise of image seems correlated between pixels, as after JPEG compression or "
        "enlargement, so its level is a guess",
        "pass sigma= to set how much is removed, or denoise the original",
    )
    uneven = (
        "the noise of image is much stronger in some places than in others, but one level is used",
        "pass sigma= to choose it, or denoise the parts one by one",
    )
    impulses = (
        "image has lone pixels at the ends of its range, like salt-and-pepper noise, which stay",
        "pass observed= that is False there to fill them in, or sigma= if they are real",
    )


class Noise(NamedTuple):
    level: float
    law: NoiseLaw | None = None
    trouble: Trouble | None = None


def _halved(plane: Array) -> Array:
    """Sums of four pixels, scaled to keep the level of white noise."""
    height, width = (size // 2 * 2 for size in plane.shape)
    rows = plane[:height:2] + plane[1:height:2]
    return (rows[:, :width:2] + rows[:, 1:width:2]) / 2


def middle_floor(blocks: Blocks) -> tuple[float, bool]:
    """The noise that even quiet blocks have in the middle band, and whether they agree on it."""
    if not len(blocks) or np.isnan(blocks.middle[0]):
        return 0.0, False
    least, more = np.sqrt(np.quantile(blocks.middle, _QUANTILES) / _CHI_SQUARED)
    return float(least), bool(more < _EVEN * least)


def _colouring(blocks: Blocks) -> float:
    """The middle band over the finest, in quiet blocks; 1 for white noise."""
    quiet = blocks.quietest(_QUIET_SHARE)
    middle, fine = float(quiet.middle.mean()), float(quiet.finest.mean())
    return math.sqrt(middle / fine) if fine > 0 else 1.0


def _correlated_level(
    plane: Array, seen: Array | None, blocks: Blocks, visible: float
) -> float | None:
    """The level to denoise with, if the noise was compressed or smoothed."""
    colouring = _colouring(blocks)
    if not colouring > _COMPRESSED:
        return None
    floor, even = middle_floor(blocks)
    half_seen = None if seen is None else _halved(seen.astype(float)) == 2
    coarser, coarser_even = middle_floor(noisy_blocks(_halved(plane), half_seen, None, 2))
    smoothed = colouring > _SMOOTHED and floor > _VISIBLE and even
    enlarged = colouring > _ENLARGED and coarser > 2 * _VISIBLE and coarser_even
    if smoothed or enlarged:
        return max(floor, coarser)
    return floor if floor > visible and coarser < _TEXTURE_GROWTH * floor else None


def _distinct_lines(plane: Array) -> tuple[Array, float]:
    """The rows that differ from the one before, and how often each is repeated, if many are."""
    firsts = np.flatnonzero(np.r_[True, (plane[1:] != plane[:-1]).any(axis=1)])
    repeats = np.diff(firsts, append=len(plane))
    if len(firsts) < _FEWEST_LINES or np.mean(repeats > 1) < _REPEATED_SHARE:
        return np.arange(len(plane)), 1.0
    return firsts, float(np.minimum(repeats, _LONGEST_REPEAT).mean())


def _repeated_level(plane: Array, seen: Array | None) -> float | None:
    """The level to denoise with, if noisy pixels were enlarged by repeating them."""
    (rows, down), (columns, across) = _distinct_lines(plane), _distinct_lines(plane.T)
    if down == across == 1:
        return None
    distinct = np.ix_(rows, columns)
    if np.unique(plane[distinct]).size < _FEWEST_LINES:  # a pattern, such as a bar code
        return None
    level = noisy_blocks(plane[distinct], None if seen is None else seen[distinct], None, 1).noise()
    return level * (down * across) ** (3 / 8) if level > _VISIBLE_REPEATED else None


def _law(blocks: Blocks) -> NoiseLaw | None:
    """How the noise grows with brightness, if it does: as for photons, or in proportion."""
    points = []
    for chosen in np.array_split(np.argsort(blocks.level, kind="stable"), _BINS):
        part = blocks[np.sort(chosen)]
        if not _colouring(part) > _WHITE:  # else its texture would pass for noise
            points.append((part.quietest(_QUIET_SHARE).level.mean(), part.noise()))
    if len(points) < _FEWEST_BINS:
        return None
    levels, noise = np.transpose(points)
    if not noise[-1] > _GROWTH * noise[0] > 0 or noise.min() == 0 or np.ptp(levels) == 0:
        return None
    laws = []
    for power in 2, 1:
        rows = np.c_[levels, np.ones_like(levels)] / noise[:, None] ** power  # relative errors
        slope, intercept = np.linalg.lstsq(rows, np.ones_like(levels), rcond=None)[0]
        laws.append(NoiseLaw(power, slope, intercept, noise.min() / 2))
    errors = [np.abs(np.log(law(levels) / noise)).max() for law in laws]
    best = int(np.argmin(errors))
    return laws[best] if laws[best].slope > 0 and errors[best] < math.log(_WHITE) else None


def _uneven_level(blocks: Blocks, level: float) -> float | None:
    """A typical level, if the noise is much louder in some places than `level`."""
    loud = blocks[blocks.fine > max(_LOUD * level, _LEAST_LOUD) ** 2]
    if np.sum(loud.middle < _WHITEST * loud.finest) < _LOUD_SHARE * len(blocks):
        return None
    return max(math.sqrt(np.median(blocks.fine[blocks.middle < blocks.finest])), level)


def _has_impulses(plane: Array, clipped: Array) -> bool:
    """Whether many pixels at the ends of the range stand alone, far from quiet neighbours."""
    rows, columns = np.nonzero(clipped[1:-1, 1:-1])
    if rows.size < _IMPULSE_SHARE * plane.size:
        return False
    around = np.array(
        [plane[rows + i, columns + j] for i, j in np.ndindex(3, 3) if (i, j) != (1, 1)]
    )
    around.sort(axis=0)
    jumps = np.abs(plane[rows + 1, columns + 1] - (around[3] + around[4]) / 2)
    spreads = around[6] - around[1]  # 1.7 times the level of Gaussian noise
    alone = (jumps > _IMPULSE_SIZE) & (jumps > 5 * spreads) & (spreads > 0)
    return bool(alone.sum() > _IMPULSE_SHARE * plane.size)


def count_gain(values: Array, seen: Array | None) -> float | None:
    """The value of one count, if these are a few Poisson counts. They are in their own units."""
    if values.min() < 0 or values.max() <= 0:
        return None
    gain = float(values.min(where=values > 0, initial=np.inf))
    if values.max() > gain * 2**32 or np.median(values[::2, ::2]) > _FEW_COUNTS * gain:
        return None
    counts = np.rint(values / gain)
    whole = np.allclose(counts, values / gain, rtol=np.finfo(np.float32).eps * 4, atol=0)
    return gain if whole and are_counts(counts, seen) else None


def measure(plane: Array, seen: Array | None, clipped: Array | None, *, colour: bool) -> Noise:
    """The noise of a plane. `clipped` marks the pixels that pile up at an end of its range."""
    if level := _repeated_level(plane, seen):
        return Noise(level, trouble=Trouble.correlated)
    blocks = noisy_blocks(plane, seen, clipped, 1)
    white = blocks.noise()
    if len(blocks) < _ENOUGH_BLOCKS or min(plane.shape) < 4 * SIDE:
        return Noise(white)
    if clipped is not None and _has_impulses(plane, clipped):
        return Noise(white, trouble=Trouble.impulses)
    if level := _correlated_level(plane, seen, blocks, _VISIBLE_IN_COLOUR if colour else _VISIBLE):
        return Noise(level, trouble=Trouble.correlated)
    noise = Noise(white)
    if law := _law(blocks):
        levels = law(blocks.level)
        noise = Noise(math.sqrt(np.mean(levels**2)), law)
        evened = blocks.scaled(noise.level / levels)
        if not _uneven_level(evened, evened.noise()):
            return noise
    if level := _uneven_level(blocks, white):
        return Noise(level, trouble=Trouble.uneven)
    return noise
