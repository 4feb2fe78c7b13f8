"""Everything that `denoise_image` decides from the whole image, gathered in a `Recipe`.

It needs only a sample of the pixels and the extreme values, so an image in tiles gets the same one.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from linvex._denoising.images.blocks import SIDE, is_clipped_throughout, noisy_blocks
from linvex._denoising.images.colours import Bundle, find_bundles
from linvex._denoising.images.correlation import floor_of
from linvex._denoising.images.curves import Counts, Linear
from linvex._denoising.images.noise import Noise, Trouble
from linvex._denoising.images.sample import Channel, Sample
from linvex._runtime import inputs
from linvex._types import Array

SAME_LEVEL = 1.2  # estimates within this ratio are of one noise level
_LEAST_PLANE_LEVEL = 0.7  # compressed colour has blotches, which lie below the band measured
# Clipped shares of a channel, beyond which its noise is hard to measure: once mixed; at all.
_CLIPPED, _SATURATED = 0.05, 0.7
_CLEAN_SHARE = 0.1  # of the noise; rounding leaves less in an alpha channel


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


def real_channels(planes: Array, seen: Array | None) -> tuple[Array, Array | None]:
    if planes.dtype.kind != "c":
        return planes, seen
    return np.concatenate([planes.real, planes.imag]), None if seen is None else np.r_[seen, seen]


def extremes_of(planes: Array, seen: Array | None) -> list[Counter[float]]:
    planes, seen = real_channels(planes, seen)
    return [inputs.extremes(p if seen is None else p[seen[k]]) for k, p in enumerate(planes)]


def _borrowed(levels: Array, samples: list[Sample]) -> Array:
    """A saturated channel takes the level of the least clipped one with the same limit."""
    sources = []
    for k, sample in enumerate(samples):
        alike = [j for j, other in enumerate(samples) if {other.low, other.high} & {*sample.piles}]
        alike = [j for j in alike if levels[j] > 0]
        saturated = alike and levels[k] > 0 and sample.clipped_share > _SATURATED
        sources.append(min(alike, key=lambda j: samples[j].clipped_share) if saturated else k)
    return levels[sources]


def _pooled(levels: Array) -> Array:
    """The levels, or their mean for all that are positive if those agree."""
    positive = levels[levels > 0]
    if positive.size and positive.max() <= SAME_LEVEL * positive.min():
        return np.where(levels > 0, positive.mean(), 0)
    return levels


def _ends_in_alpha(samples: list[Sample], sigma: float) -> bool:
    """Whether the last of two or four channels is far cleaner than `sigma` and than the others."""
    if len(samples) not in (2, 4) or min(samples[0].values.shape) < 2 * SIDE:
        return False
    *colours, last = (sample.white_level() for sample in samples)
    return last < _CLEAN_SHARE * min(sigma, *colours)


def _paired(levels: Array) -> Array:
    """One level for the real and imaginary parts of each channel."""
    return np.tile(np.hypot(*levels.reshape(2, -1)) / math.sqrt(2), 2)


def _estimated(samples: list[Sample], *, is_complex: bool) -> tuple[list[Channel], list[Trouble]]:
    noises = [sample.noise(colour=len(samples) > 2) for sample in samples]
    votes = [noise.trouble for noise in noises if isinstance(noise, Noise) and any(noise)]
    # What only one channel of several shows is more likely its texture.
    troubles = [t for t in Trouble if votes.count(t) >= max(len(votes) / 2, 1)]
    curves = [sample.curve(noise, troubles) for sample, noise in zip(samples, noises, strict=True)]
    levels = _borrowed(np.array([curve.unit for curve in curves]), samples)
    even = [is_complex or type(curve) is Linear for curve in curves]
    levels = _paired(levels) if is_complex else levels
    levels = _pooled(levels) if all(even) else levels
    channels = [
        sample.channel(level) if plain else sample.channel(level)._replace(curve=curve)
        for sample, level, curve, plain in zip(samples, levels.tolist(), curves, even, strict=True)
    ]
    return channels, troubles


def _plane_levels(
    bundle: Bundle, units: Array, samples: list[Sample], troubles: list[Trouble]
) -> Array:
    """The noise of a bundle's planes. It is not 1 if the channels' noises are correlated.

    The later planes hold little of the picture, and so give the best estimate of a common level.
    """
    members = [samples[k] for k in bundle.channels]
    if len(members) == 1:
        return bundle.levels
    masks = [sample.noisy for sample in members if sample.noisy is not None]
    piles = [sample.clipped for sample in members if sample.clipped is not None]
    seen = np.all(masks, axis=0) if masks else None
    clipped = np.any(piles, axis=0) if piles else None
    correlated = troubles == [Trouble.correlated]
    if not correlated and (troubles or (clipped is not None and is_clipped_throughout(clipped))):
        return bundle.levels
    blocks = [noisy_blocks(plane, seen, clipped, np.ptp(plane)) for plane in bundle.planes(units)]
    levels = np.array([floor_of(part).level if correlated else part.noise() for part in blocks])
    if not levels.all():
        return bundle.levels
    if correlated or (clipped is not None and clipped.mean() > _CLIPPED):
        # Only the shares of the planes can be measured.
        levels = np.maximum(levels / math.sqrt(np.mean(levels**2)), _LEAST_PLANE_LEVEL)
    if len(levels) > 1 and levels.max() <= SAME_LEVEL * levels.min():
        levels[:] = levels[1:].mean()
    refined: Array = levels * bundle.levels
    return refined


def _bundles(
    channels: list[Channel], samples: list[Sample], troubles: list[Trouble] | None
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
        Sample(plane, None if seen is None else seen[k], extremes[k], markers[k])
        for k, plane in enumerate(planes)
    ]
    parts = 2 if is_complex else 1
    if sigma is None:
        channels, troubles = _estimated(samples, is_complex=is_complex)
    else:
        levels = np.tile(np.broadcast_to(sigma, len(planes) // parts), parts) / math.sqrt(parts)
        if not (sigma.ndim or is_complex) and _ends_in_alpha(samples, float(sigma)):
            levels[-1] = 0
        channels, troubles = list(map(Sample.channel, samples, levels.tolist())), []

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
