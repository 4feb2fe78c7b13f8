"""Fills the gaps of planes in units of their noise.

A smooth fill is refined by thresholding the DCTs of patches at a falling level, and putting the
observed pixels back each time (after Guleryuz, "Nonlinear approximation based image recovery using
adaptive sparse reconstructions and iterated denoising").
"""

import math
import time

import numpy as np

from linvex._core import images as core
from linvex._denoising.images.blocks import halved
from linvex._denoising.images.colours import Bundle
from linvex._denoising.images.stages import DCT_REACH, LARGEST, SLICE, THRESHOLD
from linvex._denoising.images.survey import Recipe
from linvex._runtime.driver import Controls
from linvex._types import Array

_HALVINGS = 5  # of the smooth fill; far inside a larger hole, it fades to the channel's median
_LEAST_SHARE = 0.1  # of observed pixels; fewer lie in a few areas, and are not spread thin
_ROUNDS = 12
_RELAXATION = 1.9  # long steps make up for few rounds
_FIRST_LEVEL = 0.4  # of the planes' spread
_MOST_FALL = 16.0  # of the level; the few rounds do more good at high levels than at tiny ones

LATTICE = 2**_HALVINGS  # a crop that starts on it is filled as the whole image is
REACH = 3 * LATTICE + _ROUNDS * DCT_REACH  # of the pixels on which a filled one depends


def _halved(plane: Array) -> Array:
    return halved(np.pad(plane, [(0, size % 2) for size in plane.shape]))


def _doubled(plane: Array, shape: tuple[int, ...]) -> Array:
    """Linear interpolation to twice the rows and columns, cut to `shape`."""
    for size in shape:
        padded = np.r_[plane[:1], plane, plane[-1:]]
        finer = np.repeat(0.75 * plane, 2, axis=0)
        finer[::2] += 0.25 * padded[:-2]
        finer[1::2] += 0.25 * padded[2:]
        plane = finer[:size].T
    return plane


def _smooth(sums: Array, counts: Array, halvings: int) -> Array:
    """The means of cells; an empty one takes its value from the cells of twice the side."""
    coarser: Array | float = 0.0
    if halvings:
        coarser = _doubled(_smooth(_halved(sums), _halved(counts), halvings - 1), sums.shape)
    return np.where(counts > 0, sums / np.maximum(counts, 1), coarser)


def _around(lost: Array) -> tuple[slice, ...]:
    """The box of the gaps and of the patches that touch them."""
    lines = np.flatnonzero(lost.any(axis=(0, 2))), np.flatnonzero(lost.any(axis=(0, 1)))
    return tuple(
        slice(max(at[0] - DCT_REACH, 0) // LATTICE * LATTICE, at[-1] + DCT_REACH + 1)
        for at in lines
    )


def fill(units: Array, seen: Array, recipe: Recipe, controls: Controls) -> None:
    """Overwrite the gaps, whose values are zero. At the time limit they stay as they then are."""
    for plane, known in zip(units, seen, strict=True):
        if not known.all():
            plane[...] = _smooth(plane, known.astype(plane.dtype), _HALVINGS)
    first = max(_FIRST_LEVEL * min(recipe.spread, LARGEST), THRESHOLD)
    levels = np.geomspace(first, max(first / _MOST_FALL, THRESHOLD), _ROUNDS)
    levels *= math.sqrt(max(recipe.observed_share, _LEAST_SHARE))  # fewer pixels bring less noise
    noiseless = [k for k, c in enumerate(recipe.channels) if c.high > c.low and not c.is_noisy]
    for bundle in recipe.bundles + list(map(Bundle.alone, noiseless)):
        lost = ~seen[bundle.channels]
        if not lost.any():
            continue
        box = slice(None), *_around(lost)
        for level, step in zip(levels, [_RELAXATION] * (_ROUNDS - 1) + [1.0], strict=True):
            planes = bundle.planes(units[box])
            estimate = np.zeros_like(planes)
            stage = core.dct_stage(planes, None, estimate, level)
            while not stage.advance(controls.workers, SLICE):
                if time.perf_counter() >= controls.deadline:
                    return
            moved = units[box].copy()
            bundle.add(planes + step * (estimate - planes), planes, moved)
            np.copyto(units[box], moved, where=~seen[box])
            if time.perf_counter() >= controls.deadline:
                return
