"""What noise a channel holds: its level, and whether it is white, even and of one size.

Planes come scaled so that their values have a range of 1.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from linvex._denoising.images.blocks import QUIET_SHARE, Blocks, noisy_blocks
from linvex._denoising.images.correlation import correlated_level, repeated_level
from linvex._denoising.images.curves import Counts, NoiseLaw
from linvex._runtime.inputs import are_counts
from linvex._types import Array

_LEAST_SIDE, _LEAST_AREA, _ENOUGH_BLOCKS = 32, 3600, 200  # to tell one kind of noise from another

# Noise that changes with brightness or with the place.
_BINS, _FEWEST_BINS = 8, 3
_WHITE = 1.3  # the most that the middle band of white noise and some detail exceeds the finest by
_GROWTH = 1.45  # of the noise from dark to bright, below which one level does as well
_LAW_ERROR = 0.2  # the largest relative RMS error of a law that is believed
_NEGLIGIBLE = 0.25  # of the loudest noise; a law need not fit less to a share of its own size
_LOUD = 1.7  # times the noise of the quiet blocks
_LEAST_LOUD = 0.03  # the grain of wood or cloth can be white too, but is fainter
# Coarse over fine detail in a block of noise alone; and the share of all blocks that are so and
# loud, which the finest textures of photographs stay below.
_WHITE_BLOCK, _LOUD_SHARE = (0.7, 1.2), 0.125
_FEW_COUNTS = 20  # above this median, counts are as good as Gaussian noise that grows
_MOST_COUNTS, _WHOLE = 2**16, 0.02  # so many, stored in single precision, are still this whole
# Of the pixels; and an impulse's height over the range of all values, and over its neighbours'.
_IMPULSE_SHARE, _IMPULSE_SIZE, _IMPULSE_CONTRAST = 0.002, 0.25, 4


class Trouble(enum.Enum):
    """Noise that the denoisers are not made for: its warning's cause, and the remedy."""

    correlated = (
        "the noise of image seems correlated between pixels, as after JPEG compression or "
        "enlargement, so its level is a guess",
        "pass sigma= to set how much is removed, or denoise the original",
    )
    uneven = (
        "the noise of image is much stronger in some places, where much of it stays",
        "pass sigma= to choose the level, or denoise the parts one by one",
    )
    impulses = (
        "image has many lone pixels that are 0 or at an end of its range, like missing ones or "
        "salt-and-pepper noise, which stay",
        "pass observed= that is False there to fill them in, or sigma= if they are real",
    )
    missed = (
        "image is so nearly constant or unobserved that a sample of it showed no noise, so none "
        "is removed",
        "pass sigma=, or crop it",
    )


class Noise(NamedTuple):
    level: float
    white: float  # the level if there is no trouble after all
    law: NoiseLaw | None = None
    trouble: Trouble | None = None


def _noise_by_brightness(blocks: Blocks) -> tuple[Array, Array]:
    """Rising levels of brightness, and the noise at each."""
    bins = np.array_split(np.argsort(blocks.level, kind="stable"), _BINS)
    parts = [blocks[np.sort(chosen)] for chosen in bins]
    noise = np.array([part.noise() for part in parts])
    if noise.max() <= _GROWTH * noise.min():
        return np.empty(0), np.empty(0)
    levels = np.array([part.quietest(QUIET_SHARE).level.mean() for part in parts])
    white = np.array([not part.colouring() > _WHITE for part in parts])
    # A texture passes for noise, so it tells only that there is no more than that.
    telling = white | (_WHITE * noise < (noise[white].min() if white.any() else 0))
    return levels[telling], noise[telling]


def _law(blocks: Blocks) -> NoiseLaw | None:
    """How the noise grows with brightness, if it does: as for photons, or in proportion."""
    levels, noise = _noise_by_brightness(blocks)
    if len(levels) < _FEWEST_BINS or not noise[-1] > _GROWTH * noise[0]:
        return None
    if noise.min() == 0 or np.ptp(levels) == 0:
        return None
    laws = []
    for power in 2, 1:
        rows = np.c_[levels, np.ones_like(levels)] / noise[:, None] ** power  # relative errors
        slope, intercept = np.linalg.lstsq(rows, np.ones_like(levels), rcond=None)[0]
        laws.append(NoiseLaw(power, slope, intercept, noise.min() / 2))
    least = _NEGLIGIBLE * noise.max()
    errors = [np.mean(np.log(law(levels).clip(least) / noise.clip(least)) ** 2) for law in laws]
    best = int(np.argmin(errors))
    return laws[best] if laws[best].slope > 0 and errors[best] < _LAW_ERROR**2 else None


def _is_uneven(blocks: Blocks, level: float) -> bool:
    """Whether much of the plane holds white noise that is far louder than `level`."""
    loud = blocks[blocks.fine > max(_LOUD * level, _LEAST_LOUD) ** 2]
    ratios = loud.coarse / loud.fine
    white = (ratios > _WHITE_BLOCK[0]) & (ratios < _WHITE_BLOCK[1])
    return bool(white.sum() > _LOUD_SHARE * len(blocks))


def _has_impulses(plane: Array, piled: Array) -> bool:
    """Whether many of the `piled` pixels stand alone, far from their four neighbours."""
    rows, columns = np.nonzero(piled[1:-1, 1:-1])
    if rows.size < _IMPULSE_SHARE * plane.size:
        return False
    around = np.array([plane[rows + i, columns + j] for i, j in [(0, 1), (1, 0), (1, 2), (2, 1)]])
    jumps = np.abs(plane[rows + 1, columns + 1] - around.mean(axis=0))
    spreads = np.ptp(around, axis=0)
    alone = (jumps > _IMPULSE_SIZE) & (jumps > _IMPULSE_CONTRAST * spreads) & (spreads > 0)
    return bool(alone.sum() > _IMPULSE_SHARE * plane.size)


def counts_curve(values: Array, seen: Array | None, low: float) -> Counts | None:
    """The curve for a few Poisson counts, if these are some: in their own units, from `low` up."""
    above = values - low
    gain = float(above.min(where=above > 0, initial=np.inf))
    if not gain <= above.max() <= _MOST_COUNTS * gain:
        return None
    counts = np.rint(above / gain)
    if np.median(counts[::2, ::2]) > _FEW_COUNTS:
        return None
    if np.abs(above / gain - counts).max() > _WHOLE:
        return None
    for zero in dict.fromkeys([low, 0.0]):  # the least value may be some counts, or an offset
        shifted = counts + round((low - zero) / gain)
        if are_counts(shifted, seen):
            mean = np.mean(shifted if seen is None else shifted[seen])
            return Counts(zero, gain * math.sqrt(mean), gain)
    return None


def measure(
    plane: Array, seen: Array | None, clipped: Array | None, zeros: Array, *, colour: bool
) -> Noise:
    """The noise of a plane. `clipped` marks the pixels that pile up at an end of its range.

    `zeros` marks those that were 0 before it was scaled.
    """
    blocks = noisy_blocks(plane, seen, clipped, 1)
    white = blocks.noise()
    if level := repeated_level(plane, seen):
        return Noise(level, white, trouble=Trouble.correlated)
    if min(plane.shape) < _LEAST_SIDE or plane.size < _LEAST_AREA:
        return Noise(white, white)
    if _has_impulses(plane, zeros if clipped is None else zeros | clipped):
        return Noise(white, white, trouble=Trouble.impulses)
    if len(blocks) < _ENOUGH_BLOCKS:
        return Noise(white, white)
    if level := correlated_level(plane, seen, blocks, colour=colour):
        return Noise(level, white, trouble=Trouble.correlated)
    if law := _law(blocks):
        return Noise(math.sqrt(np.mean(law(blocks.level) ** 2)), white, law)
    return Noise(white, white, trouble=Trouble.uneven if _is_uneven(blocks, white) else None)
