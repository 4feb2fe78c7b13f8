"""Everything that `denoise_image` decides from the whole image, gathered in a `Recipe`.

It needs only a sample of the pixels and the extreme values, so an image in tiles gets the same one.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from linvex._denoising import inputs
from linvex._denoising.images.blocks import noisy_blocks
from linvex._denoising.images.colours import Bundle, find_bundles
from linvex._denoising.images.curves import Clipped, Counts, Linear
from linvex._denoising.images.noise import Noise, Trouble, count_gain, measure, middle_floor
from linvex._types import Array

_CELL = 64  # the sample is a mosaic of squares of this side
_SAMPLE_CELLS, _SAMPLE_VALUES = 64, 2**20  # at most: in one channel; in all
_QUANTILES = 0.005, 0.5, 0.995
_PILE_SHARE = 0.001  # of the pixels, at an end of the range that has clipped them
_CLIPPING_NOISE = 0.25  # of the range; with more, the two ends cannot be treated apart
SAME_LEVEL = 1.2  # estimates within this ratio are of one noise level
_LEAST_PLANE_LEVEL = 0.7  # compressed colour has blotches, which lie below the band measured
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


@dataclass(frozen=True, eq=False)
class Recipe:
    channels: list[Channel]  # the parts of complex channels count as two: first all the real ones
    bundles: list[Bundle]
    sigma: float | Array  # as it is reported
    contrast: float  # the largest value in units of the noise
    spread: float  # the same, without the few most extreme pixels
    observed_share: float
    n_markers: int
    troubles: list[Trouble]

    def warn(self) -> None:
        if self.n_markers:
            markers = sorted({value for channel in self.channels for value in channel.markers})
            inputs.warn_no_data(markers, self.n_markers, "image")
        for trouble in self.troubles:
            inputs.warn_ambiguous(*trouble.value)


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
            lines = np.add.outer(corners, np.arange(_CELL)).ravel()
            planes = planes[:, lines] if axis == 1 else planes[:, :, lines]
    return planes


def real_channels(planes: Array, seen: Array | None) -> tuple[Array, Array | None]:
    if planes.dtype.kind != "c":
        return planes, seen
    return np.concatenate([planes.real, planes.imag]), None if seen is None else np.r_[seen, seen]


def extremes_of(planes: Array, seen: Array | None) -> list[Counter[float]]:
    planes, seen = real_channels(planes, seen)
    return [inputs.extremes(p if seen is None else p[seen[k]]) for k, p in enumerate(planes)]


class _Sample:
    """One channel's sample, scaled to a range of 1."""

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
        self.clipped = np.isin(self.values, self.piles) if self.piles else None

    def estimated(self, *, colour: bool) -> tuple[Linear, Trouble | None]:
        """The curve for the noise that it holds, whose unit is that noise's level."""
        scale = self.scale
        noise = Noise(0.0)
        if self.high > self.low:
            if gain := count_gain(self.values, self.seen):
                known = self.values if self.seen is None else self.values[self.seen]
                return Counts(0.0, gain * math.sqrt(np.mean(known / gain)), gain), None
            noise = measure(scale.forward(self.values), self.seen, self.clipped, colour=colour)
        if noise.law is None:
            return Linear(scale.centre, noise.level * scale.unit), noise.trouble
        low, high = scale.forward(np.array([self.low, self.high]))
        return noise.law.curve(scale, noise.level, low, high), None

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


def _pooled(levels: Array) -> Array:
    """The levels, or their mean for all that are positive if those agree."""
    positive = levels[levels > 0]
    if positive.size and positive.max() <= SAME_LEVEL * positive.min():
        return np.where(levels > 0, positive.mean(), 0)
    return levels


def _paired(levels: Array) -> Array:
    """One level for the real and imaginary parts of each channel."""
    return np.tile(np.hypot(*levels.reshape(2, -1)) / math.sqrt(2), 2)


def _estimated(samples: list[_Sample], *, is_complex: bool) -> tuple[list[Channel], list[Trouble]]:
    curves, troubles = zip(
        *(sample.estimated(colour=len(samples) > 2) for sample in samples), strict=True
    )
    levels = np.array([curve.unit for curve in curves])
    even = [is_complex or type(curve) is Linear for curve in curves]
    levels = _paired(levels) if is_complex else levels
    levels = _pooled(levels) if all(even) else levels
    channels = [
        sample.channel(level) if plain else sample.channel(level)._replace(curve=curve)
        for sample, level, curve, plain in zip(samples, levels.tolist(), curves, even, strict=True)
    ]
    return channels, [trouble for trouble in Trouble if trouble in troubles]


def _plane_levels(
    bundle: Bundle, units: Array, samples: list[_Sample], troubles: list[Trouble]
) -> Array:
    """The noise of a bundle's planes. It is not 1 if the channels' noises are correlated.

    The later planes hold little of the picture, and so give the best estimate of a common level.
    """
    members = [samples[k] for k in bundle.channels]
    if len(members) == 1:
        return bundle.levels
    masks = [sample.seen for sample in members if sample.seen is not None]
    piles = [sample.clipped for sample in members if sample.clipped is not None]
    seen = np.all(masks, axis=0) if masks else None
    clipped = np.any(piles, axis=0) if piles else None
    blocks = [noisy_blocks(plane, seen, clipped, np.ptp(plane)) for plane in bundle.planes(units)]
    correlated = troubles == [Trouble.correlated]
    levels = np.array([middle_floor(part)[0] if correlated else part.noise() for part in blocks])
    if not levels.all() or (troubles and not correlated):
        return bundle.levels
    if correlated:  # only the shares of the planes can be measured
        levels = np.maximum(levels / math.sqrt(np.mean(levels**2)), _LEAST_PLANE_LEVEL)
    if len(levels) > 1 and levels.max() <= SAME_LEVEL * levels.min():
        levels[:] = levels[1:].mean()
    refined: Array = levels * bundle.levels
    return refined


def _bundles(
    channels: list[Channel], samples: list[_Sample], troubles: list[Trouble] | None
) -> list[Bundle]:
    """The bundles of the noisy channels. `troubles` is None if the noise was given."""
    noisy = [k for k, channel in enumerate(channels) if channel.is_noisy]
    if len(noisy) < 2:
        return list(map(Bundle.alone, noisy))
    units = np.array([c.curve.forward(s.values) for c, s in zip(channels, samples, strict=True)])
    seen = None
    if any(sample.seen is not None for sample in samples):
        seen = np.array(
            [np.ones(units[0].shape, bool) if s.seen is None else s.seen for s in samples]
        )
    bundles = find_bundles(units, seen, noisy)
    # Few counts have less noise than their curve says, which keeps lone ones from showing.
    if troubles is None or any(isinstance(channel.curve, Counts) for channel in channels):
        return bundles
    return [replace(b, levels=_plane_levels(b, units, samples, troubles)) for b in bundles]


def _reported(channels: list[Channel], bundles: list[Bundle], parts: int) -> float | Array:
    """The estimated level of each channel, or one number if the noisy ones share it."""
    sigmas = np.array([channel.sigma for channel in channels])
    if len(bundles) == 1:
        sigmas *= math.sqrt(np.sum(bundles[0].levels ** 2) / len(bundles[0].channels))
    sigmas = sigmas.reshape(parts, -1)[0] * math.sqrt(parts)
    distinct = np.unique(sigmas[sigmas > 0])
    return sigmas if distinct.size > 1 else float(sigmas.max())


def _largest(channels: list[Channel], values: list[Array]) -> float:
    """The largest of some values of each channel, in units of the noise."""
    pairs = zip(channels, values, strict=True)
    return max(float(np.abs(channel.curve.forward(some)).max()) for channel, some in pairs)


def survey(
    planes: Array,
    seen: Array | None,
    extremes: list[Counter[float]],
    sigma: Array | None,
    *,
    find_markers: bool,
) -> Recipe:
    """The recipe for an image, from `sample_of` it and its mask, and its `extremes_of`."""
    is_complex = planes.dtype.kind == "c"
    planes, seen = real_channels(planes, seen)
    markers = [inputs.no_data_values(found) if find_markers else [] for found in extremes]
    samples = [
        _Sample(plane, None if seen is None else seen[k], extremes[k], markers[k])
        for k, plane in enumerate(planes)
    ]
    parts = 2 if is_complex else 1
    if sigma is None:
        channels, troubles = _estimated(samples, is_complex=is_complex)
    else:
        levels = np.tile(np.broadcast_to(sigma, len(planes) // parts), parts) / math.sqrt(parts)
        channels, troubles = list(map(_Sample.channel, samples, levels.tolist())), []

    bundles = _bundles(channels, samples, troubles if sigma is None else None)
    if sigma is None:
        reported = _reported(channels, bundles, parts)
    else:
        reported = sigma.copy() if sigma.ndim else float(sigma)
    contrast = _largest(channels, [np.array([c.low, c.high]) for c in channels])
    share = float(np.mean([1 if s.seen is None else s.seen.mean() for s in samples]))
    spread = _largest(channels, [sample.quantiles for sample in samples])
    n_markers = sum(
        found[v] for found, values in zip(extremes, markers, strict=True) for v in values
    )
    return Recipe(channels, bundles, reported, contrast, spread, share, n_markers, troubles)
