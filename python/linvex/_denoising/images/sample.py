"""A sample of an image's pixels, and what each channel of it shows."""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from linvex._denoising.images.blocks import SIDE, noisy_blocks
from linvex._denoising.images.curves import Clipped, Counts, Linear
from linvex._denoising.images.noise import Noise, Trouble, counts_curve, measure
from linvex._types import Array

_CELL = 64  # the sample is a mosaic of squares of this side
_SAMPLE_CELLS, _SAMPLE_VALUES = 64, 2**20  # at most: in one channel; in all
_QUANTILES = 0.005, 0.5, 0.995
_PILE_SHARE = 0.001  # of the pixels, at an end of the range that has clipped them
_MASK_JUMP = 0.2  # of the range; clipped pixels have nearer neighbours than a mask has
_FEW_LEVELS = 8  # an image with fewer is a drawing
_CLIPPING_NOISE = 0.25  # of the range; with more, the two ends cannot be treated apart
# As shares of a channel's range.
_UNIT_WITHOUT_NOISE = 1 / 500  # to which gaps are then filled in
_LEAST_NOISE, _MOST_NOISE = 1e-100, 1e30  # beyond these, nothing changes


class Channel(NamedTuple):
    """The `low` and `high` ends of its data, without the no-data `markers`."""

    curve: Linear
    sigma: float
    markers: list[float]
    low: float
    high: float

    @property
    def is_noisy(self) -> bool:
        return self.sigma > 0 and self.high > self.low


def sample_of(planes: Any) -> Any:
    """The planes or, of a large image, a mosaic of evenly spread squares."""
    count, height, width = planes.shape
    cells = max(min(_SAMPLE_CELLS, _SAMPLE_VALUES // (count * _CELL**2)), 4)
    if height * width <= cells * _CELL**2:
        return planes
    down = min(max(round(math.sqrt(cells * height / width)), 1), cells)
    for axis, size, number in (1, height, down), (2, width, cells // down):
        if size > number * _CELL:
            corners = ((np.arange(number) + 0.5) * size / number - _CELL / 2).astype(int)
            corners -= corners % SIDE  # which keeps the grid of a JPEG file
            lines = np.add.outer(corners, np.arange(_CELL)).ravel()
            planes = planes[:, lines] if axis == 1 else planes[:, :, lines]
    return planes


class Sample:
    """One channel's sample. Of the `seen` pixels, those that no mask has zeroed are `noisy`."""

    def __init__(
        self, values: Array, seen: Array | None, found: Counter[float], markers: list[float]
    ) -> None:
        if not found:
            raise ValueError("image must have an observed pixel in every channel, but one has none")
        levels = sorted(set(found) - set(markers))
        self.markers, self.low, self.high = markers, levels[0], levels[-1]
        if math.isinf(self.high - self.low):
            raise ValueError("the range of image overflows in double precision; rescale it")
        if markers:
            seen = ~np.isin(values, markers) & (True if seen is None else seen)
        self.seen = None if seen is None or seen.all() else seen
        known = values.ravel() if self.seen is None else values[self.seen]
        some = known[:: 1 + known.size // _CELL**2]
        self.quantiles = np.quantile(some if some.size else levels, _QUANTILES, method="lower")
        centre = float(self.quantiles[1])
        self.scale = Linear(centre, self.high - self.low or 1.0)
        self.values = np.ascontiguousarray(
            values if seen is None else np.where(seen, values, centre)
        )
        least = max(_PILE_SHARE * known.size, 2)
        self.piles = [end for end in (self.low, self.high) if np.sum(known == end) > least]
        self._zeros = self.values == 0
        self.noisy, clipping = self.seen, self.piles
        if np.sum(known == 0) > least and len(levels) >= _FEW_LEVELS and self._is_masked():
            self.noisy = ~self._zeros if self.seen is None else self.seen & ~self._zeros
            clipping = [end for end in self.piles if end != 0]
        self.clipped = np.isin(self.values, clipping) if clipping else None
        self._missed = len(levels) >= _FEW_LEVELS and not (known.size and np.ptp(known))

    def _is_masked(self) -> bool:
        """Whether the pixels that border on the zeros are far from zero."""
        plane = self.scale.forward(self.values)
        jumps = [np.diff(plane, axis=axis)[np.diff(self._zeros, axis=axis)] for axis in (0, 1)]
        sizes = np.abs(np.concatenate(jumps))
        return bool(sizes.size and np.median(sizes) > _MASK_JUMP)

    @property
    def clipped_share(self) -> float:
        return 0.0 if self.clipped is None else float(self.clipped.mean())

    def white_level(self) -> float:
        plane = self.scale.forward(self.values)
        return noisy_blocks(plane, self.noisy, self.clipped, 1).noise() * self.scale.unit

    def noise(self, *, colour: bool) -> Noise | Counts:
        if self._missed or self.high == self.low:
            return Noise(0.0, 0.0, trouble=Trouble.missed if self._missed else None)
        if counts := counts_curve(self.values, self.seen, self.low):
            return counts
        plane = self.scale.forward(self.values)
        return measure(plane, self.noisy, self.clipped, self._zeros, colour=colour)

    def curve(self, noise: Noise | Counts, troubles: list[Trouble]) -> Linear:
        """The curve whose unit is the level of the noise."""
        if isinstance(noise, Counts):
            return noise
        scale = self.scale
        if noise.law is not None:
            low, high = scale.forward(np.array([self.low, self.high]))
            return noise.law.curve(scale, noise.level, low, high)
        level = noise.level if noise.trouble in (None, *troubles) else noise.white
        return Linear(scale.centre, level * scale.unit)

    def channel(self, sigma: float) -> Channel:
        """For noise of one level."""
        centre, span = self.scale.centre, self.scale.unit
        unit = min(max(sigma, _LEAST_NOISE * span), _MOST_NOISE * span)
        curve = Linear(centre, (unit if sigma else _UNIT_WITHOUT_NOISE * span) or span)
        if self.piles and 0 < sigma < _CLIPPING_NOISE * span:
            low = self.low if self.low in self.piles else -math.inf
            high = self.high if self.high in self.piles else math.inf
            curve = Clipped(centre, unit, low, high)
        return Channel(curve, sigma, self.markers, self.low, self.high)
