"""A plane as small blocks, each with its energy in coarse and in fine detail.

In white noise the two are independent. So the blocks with the least coarse detail, which hold the
least of the picture, give an unbiased noise level by their fine detail (after Ponomarenko et al.,
"An automatic approach to lossy compression of AVIRIS images").
"""

import functools
import math
from typing import Self

import numpy as np
import scipy.fft
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from linvex._types import Array

SIDE = 8
FEWEST_BLOCKS = 8  # that give a noise level
_ENOUGH_BLOCKS = 900  # a smaller plane has its blocks overlap
# Bands of the DCT, by the sum of a coefficient's two indices.
_COARSE, _MIDDLE, _FINE, _FINEST = range(1, 9), range(4, 7), range(9, 15), range(11, 15)
MIDDLE_COEFFICIENTS = sum(index + 1 for index in _MIDDLE)
QUIET_SHARE = 0.2  # of the blocks, in which bands are compared
_CLIPPED_SHARES = 0.04, 0.15, 0.6  # of a block's pixels; the fewer, the surer its noise
_FLAT_SHARE = 0.15  # of a block, beyond what rounding explains
_ROUNDING = 2.0**-21  # of the range; the data may once have had single precision
_FEWEST_STEPS = 32  # in the range of the values; coarser steps belong to the picture
_LEAST_QUIET = 0.06  # of the blocks, that is taken for quiet in any case
_QUIET_ENERGY = 1.15  # in the coarse band, over that of the noise; most blocks of noise have less
_SMOOTH_GAP, _BETWEEN_SHARE = 10, 0.15  # two levels so far apart, with so few blocks between them
_DENSE_SHARE = 0.4  # of the pixels; with fewer observed, a block is twice as wide
_FITTED_SHARE, _MOST_FITTED = 0.45, 28  # cosines fitted to a block with gaps: of its pixels; in all


class Blocks:
    """For each block its mean, and the mean square of its coefficients in four bands.

    The quietest blocks come first. Where gaps hide `middle` and `finest`, they are NaN.
    """

    def __init__(self, table: Array) -> None:
        self._table = table
        self.level, self.coarse, self.fine, self.middle, self.finest = table

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, chosen: Array | slice) -> Self:
        return type(self)(self._table[:, chosen])

    def quietest(self, share: float) -> Self:
        return self[: max(round(share * len(self)), FEWEST_BLOCKS)]

    def quiet_bands(self) -> tuple[float, ...]:
        """The RMS of quiet blocks in the middle, fine and finest bands."""
        quiet = self.quietest(QUIET_SHARE)
        return tuple(math.sqrt(band.mean()) for band in (quiet.middle, quiet.fine, quiet.finest))

    def colouring(self) -> float:
        """The middle band over the finest; 1 for white noise."""
        middle, _, finest = self.quiet_bands()
        return middle / finest if finest > 0 else 1.0

    def noise(self) -> float:
        """The level of white noise."""
        if not len(self):
            return 0.0
        first_guess = self.quietest(_LEAST_QUIET).fine.mean()
        share = int(self.coarse.searchsorted(_QUIET_ENERGY * first_guess, "right")) / len(self)
        return math.sqrt(self.quietest(max(share, _LEAST_QUIET)).fine.mean())


def halved(plane: Array) -> Array:
    """The sums of squares of four pixels, in a plane with even sides."""
    rows = plane[::2] + plane[1::2]
    sums: Array = rows[:, ::2] + rows[:, 1::2]
    return sums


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


@functools.cache
def _band_means() -> Array:
    """The matrix that averages the coefficients of each band."""
    frequencies = _cosines((SIDE, SIDE))[1]
    bands = np.array([np.isin(frequencies, band) for band in (_COARSE, _FINE, _MIDDLE, _FINEST)])
    weights: Array = bands / bands.sum(axis=1, keepdims=True)
    return weights


def _whole_blocks(pixels: Array) -> Array:
    corners = pixels[:, :1]  # taken off, so that a constant block has exactly no detail
    coefficients = (pixels - corners) @ _cosines((SIDE, SIDE))[0]
    means = corners[:, 0] + coefficients[:, 0] / SIDE
    return np.vstack([means, _band_means() @ np.square(coefficients, out=coefficients).T])


def _partial_blocks(pixels: Array, seen: Array, shape: tuple[int, int]) -> Array:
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
    fine[counts - ranks < 0.5] = np.nan  # no residual is left
    return np.array([means, coarse, fine, *np.full((2, len(means)), np.nan)])


def _variance_left(shares: Array) -> Array:
    """That of max(t + noise, 0), for the t at which these shares of the values are clipped."""
    kept = 1 - shares.clip(1e-9)
    t = scipy.special.ndtri(kept)
    density = np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    variances: Array = (t * t + 1) * kept + t * density - (t * kept + density) ** 2
    return variances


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
    moving = sizes > _ROUNDING * span
    still = 1 - np.count_nonzero(moving, axis=1) / np.maximum(counts, 1)
    flat: Array = still > _FLAT_SHARE
    if flat.any():
        quantum = sizes.min(where=moving, initial=span / _FEWEST_STEPS) + _ROUNDING * span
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


def _without_smooth_areas(blocks: Blocks) -> Blocks:
    """Only the blocks with white noise, if others are far smoother, as a rim that fades is."""
    faint = blocks.noise()
    for gap in _SMOOTH_GAP, _SMOOTH_GAP**2:
        rest = blocks[blocks.fine > (gap * faint) ** 2]
        if len(rest) < _LEAST_QUIET * len(blocks) + 4 * FEWEST_BLOCKS:
            break
        level = rest.noise()
        between = (blocks.fine > (level / _SMOOTH_GAP) ** 2) & (blocks.fine < (level / 2) ** 2)
        is_white = rest.quietest(QUIET_SHARE).coarse.mean() < _QUIET_ENERGY * level**2
        if is_white and between.sum() < _BETWEEN_SHARE * len(rest):
            return rest
    return blocks


def is_clipped_throughout(clipped: Array) -> bool:
    """Whether hardly any block is nearly free of clipped pixels."""
    shape = min(clipped.shape[0], SIDE), min(clipped.shape[1], SIDE)
    return bool(np.mean(_cut(clipped, shape).mean(axis=1) <= _CLIPPED_SHARES[0]) < _LEAST_QUIET)


def noisy_blocks(plane: Array, seen: Array | None, clipped: Array | None, span: float) -> Blocks:
    """The blocks that show the noise: if there are enough, none that is flat.

    Their energies are those before clipping. `span` is the range of the values.
    """
    shape = SIDE, SIDE
    whole = min(plane.shape) >= SIDE
    chosen: Array | slice = slice(None)
    if whole and seen is not None:
        present = _cut(seen, shape)
        chosen = np.flatnonzero(present.all(axis=1))
        whole = chosen.size >= max(present.any(axis=1).sum() / 4, 1)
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
        return Blocks(np.empty((5, 0)))

    noisy = ~_are_flat(pixels, known, shape, span)
    used: Array | slice = noisy if FEWEST_BLOCKS <= noisy.sum() < noisy.size else slice(None)
    variances: Array | float = 1.0
    if clipped is not None:
        shares = _cut(clipped, shape)[chosen].mean(axis=1)
        for most in _CLIPPED_SHARES:
            few = noisy & (shares <= most)
            if few.sum() >= max(_LEAST_QUIET * noisy.sum(), FEWEST_BLOCKS):
                used, variances = few, _variance_left(shares[few])
                break
    pixels = pixels[used]
    table = _whole_blocks(pixels) if known is None else _partial_blocks(pixels, known[used], shape)
    table[1:] /= variances
    order = np.argsort(table[1], kind="stable")
    return _without_smooth_areas(Blocks(table[:, order[~np.isnan(table[2, order])]]))
