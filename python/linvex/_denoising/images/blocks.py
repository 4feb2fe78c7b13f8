"""A plane as small blocks, each with its energy in coarse and in fine detail.

In white noise the two are independent. So the blocks with the least coarse detail, which hold the
least of the picture, give an unbiased noise level by their fine detail (after Ponomarenko et al.,
"An automatic approach to lossy compression of AVIRIS images").
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from linvex._types import Array

SIDE = 8
FEWEST_BLOCKS = 8  # that give a noise level
_ENOUGH_BLOCKS = 900  # a smaller plane has its blocks overlap
# Bands of the DCT, by the sum of a coefficient's two indices. Fine detail begins where coarse ends.
_COARSE, _MIDDLE = range(1, 9), range(4, 7)
MIDDLE_COEFFICIENTS = sum(index + 1 for index in _MIDDLE)
_CLIPPED_SHARE = 0.04  # of a block's pixels; more would lower its noise
_FLAT_SHARE = 0.15  # of a block, beyond what rounding explains
_FEWEST_STEPS = 32  # in the range of the values; coarser steps belong to the picture
_QUIET_SHARE = 0.06  # of the blocks, that is taken for quiet in any case
_QUIET_ENERGY = 1.15  # in the coarse band, over that of the noise; most blocks of noise have less
_DENSE_SHARE = 0.4  # of the pixels; with fewer observed, a block is twice as wide
_FITTED_SHARE, _MOST_FITTED = 0.45, 28  # cosines fitted to a block with gaps: of its pixels; in all


@dataclass(frozen=True)
class Blocks:
    """For each block its mean, and the mean square of its coefficients in three bands."""

    level: Array
    coarse: Array
    middle: Array  # NaN where gaps hide it
    fine: Array

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: Array) -> Self:
        bands = self.coarse, self.middle, self.fine
        return type(self)(self.level[chosen], *(band[chosen] for band in bands))

    def quietest(self, share: float) -> Self:
        order = np.argsort(self.coarse, kind="stable")
        return self[order[: max(round(share * len(self)), FEWEST_BLOCKS)]]

    def noise(self) -> float:
        """The level of white noise."""
        if not len(self):
            return 0.0
        first_guess = self.quietest(_QUIET_SHARE).fine.mean()
        share = float(np.mean(self.coarse <= _QUIET_ENERGY * first_guess))
        return math.sqrt(self.quietest(max(share, _QUIET_SHARE)).fine.mean())


def _cut(plane: Array, shape: tuple[int, int]) -> Array:
    """The blocks, one to a row. They start two pixels in, to lie across those of a JPEG file."""
    windows = sliding_window_view(plane, shape)
    steps = list(shape)
    while windows[:: steps[0], :: steps[1], 0, 0].size < _ENOUGH_BLOCKS and min(steps) > 2:
        steps = [step // 2 for step in steps]
    top, left = (2 if size > 2 * SIDE else 0 for size in windows.shape[:2])
    return windows[top :: steps[0], left :: steps[1]].reshape(-1, math.prod(shape))


@functools.lru_cache(maxsize=8)
def _cosines(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The DCT's basis as columns, and their frequencies, which rise."""
    down, across = (scipy.fft.dct(np.eye(side), norm="ortho") for side in shape)
    frequencies = np.add.outer(*(np.arange(side) * SIDE / side for side in shape)).ravel()
    order = np.argsort(frequencies, kind="stable")
    return np.kron(down, across)[:, order], frequencies[order]


def _whole_blocks(pixels: Array) -> Blocks:
    basis, frequencies = _cosines((SIDE, SIDE))
    means = pixels.mean(axis=1)
    energies = ((pixels - means[:, None]) @ basis) ** 2
    bands = (
        np.isin(frequencies, _COARSE),
        np.isin(frequencies, _MIDDLE),
        frequencies >= _COARSE.stop,
    )
    return Blocks(means, *(energies @ (band / band.sum()) for band in bands))


def _partial_blocks(pixels: Array, seen: Array, shape: tuple[int, int]) -> Blocks:
    """Coarse detail is the least-squares fit of the first cosines, and fine detail its residual."""
    counts = seen.sum(axis=1)
    fitted = int(np.clip(_FITTED_SHARE * np.median(counts), 1, _MOST_FITTED))
    basis = _cosines(shape)[0][:, :fitted]
    means = (pixels * seen).sum(axis=1) / counts
    centred = (pixels - means[:, None]) * seen
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    grams = (seen @ products).reshape(-1, fitted, fitted)
    # A pattern of gaps may hide a cosine. The ridge drops it, and the trace counts the others.
    inverses = np.linalg.inv(grams + 1e-9 * np.eye(fitted))
    ranks = np.einsum("bij,bij->b", inverses, grams)
    fits = np.einsum("bij,bj->bi", inverses, centred @ basis) @ basis.T * seen
    coarse = (fits**2).sum(axis=1) / np.maximum(ranks - 1, 1)
    fine = ((centred - fits) ** 2).sum(axis=1) / np.maximum(counts - ranks, 1)
    return Blocks(means, coarse, np.full(len(means), np.nan), fine)[counts - ranks > 0.5]


def _are_flat(pixels: Array, seen: Array | None, shape: tuple[int, int], span: float) -> Array:
    """Whether noise is absent from part of each block, as from a mask or from padding.

    There the mixed differences vanish. In noise of RMS s, rounded to steps q, 0.4 q / s of them do.
    """
    steps = pixels.reshape(-1, *shape)
    known = np.ones((1, *shape), bool) if seen is None else seen.reshape(steps.shape)
    if shape[0] > 1:
        steps, known = steps[:, 1:] - steps[:, :-1], known[:, 1:] & known[:, :-1]
    if shape[1] > 1:
        steps, known = steps[..., 1:] - steps[..., :-1], known[..., 1:] & known[..., :-1]
    sizes = np.abs(steps if seen is None else steps * known).reshape(len(pixels), -1)
    counts = known.sum(axis=(1, 2))
    moving = sizes > 0
    still = 1 - np.count_nonzero(moving, axis=1) / np.maximum(counts, 1)
    flat: Array = still > _FLAT_SHARE
    if flat.any():
        quantum = sizes.min(where=moving, initial=span / _FEWEST_STEPS)
        rms = np.sqrt((sizes**2).sum(axis=1) / np.maximum(counts, 1))
        flat = (still == 1) | ((still - _FLAT_SHARE) * rms > 1.5 * 0.4 * quantum)
    if seen is not None:  # too sparse a block has no differences, and is flat only if constant
        highest = pixels.max(axis=1, where=seen, initial=-np.inf)
        lowest = pixels.min(axis=1, where=seen, initial=np.inf)
        flat = np.where(counts < SIDE, highest == lowest, flat)
    return flat


def _shape_for_gaps(seen: Array) -> tuple[int, int]:
    """Square if the plane allows it, and large enough to hold a few dozen observed pixels."""
    side = SIDE if seen.mean() > _DENSE_SHARE else 2 * SIDE
    height, width = seen.shape
    rows = min(height, max(side, side * side // width))
    return rows, min(width, side * side // rows)


def noisy_blocks(plane: Array, seen: Array | None, clipped: Array | None, span: float) -> Blocks:
    """The blocks that show the noise: if there are enough, none that is flat or clipped.

    `span` is the range of the values.
    """
    shape = SIDE, SIDE
    whole = min(plane.shape) >= SIDE
    chosen: Array | slice = slice(None)
    if whole and seen is not None:
        present = _cut(seen, shape)
        chosen = present.all(axis=1)
        whole = chosen.sum() >= max(present.any(axis=1).sum() / 4, 1)
    known = None
    if not whole:
        seen = np.ones(plane.shape, bool) if seen is None else seen
        shape = _shape_for_gaps(seen)
        known = _cut(seen, shape)
        counts = known.sum(axis=1)
        chosen = counts >= max(counts.max() / 2, 2)
        known = known[chosen]
    pixels = _cut(plane, shape)[chosen]
    if not len(pixels):
        return Blocks(*np.empty((4, 0)))

    def measured(which: Array | slice) -> Blocks:
        if known is None:
            return _whole_blocks(pixels[which])
        return _partial_blocks(pixels[which], known[which], shape)

    noisy = ~_are_flat(pixels, known, shape, span)
    if noisy.sum() < FEWEST_BLOCKS:
        return measured(slice(None))
    if clipped is not None:
        shares = _cut(clipped, shape)[chosen].mean(axis=1)
        least = np.sort(shares[noisy])[: max(noisy.sum() // 10, FEWEST_BLOCKS)]
        noisy &= shares <= max(_CLIPPED_SHARE, least[-1])
    return measured(noisy)
