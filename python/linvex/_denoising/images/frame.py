"""An image, or a crop of one, on its way to units of the noise and back."""

import itertools
from collections.abc import Collection

import numpy as np

from linvex._denoising.images import gaps
from linvex._denoising.images.colours import bands_of
from linvex._denoising.images.curves import Clipped, Counts, Linear
from linvex._denoising.images.stages import LARGEST
from linvex._denoising.images.survey import Recipe, real_channels
from linvex._runtime.driver import Controls
from linvex._types import Array

FLAT_SIDE = 8  # a constant square of this side holds no noise

# In units of the noise. Beyond it, single precision would blur the distances between patches.
_SINGLE_CONTRAST = 512.0


def _constant_cells(plane: Array) -> Array:
    corner = plane[:-1, :-1]
    same: Array = (
        (corner == plane[1:, :-1]) & (corner == plane[:-1, 1:]) & (corner == plane[1:, 1:])
    )
    return same


def _flat_areas(plane: Array, seen: Array | None) -> Array | None:
    """The pixels that lie in some constant square."""
    if not _constant_cells(plane[:: FLAT_SIDE // 2, :: FLAT_SIDE // 2]).any():
        return None
    flat = _constant_cells(plane)
    if seen is not None:
        flat &= seen[:-1, :-1] & seen[1:, :-1] & seen[:-1, 1:] & seen[1:, 1:]
    for shift in 1, 2, 3:  # squares of side 3, 5 and 8
        if not flat.any():
            return None
        flat = flat[shift:] & flat[:-shift]
        flat = flat[:, shift:] & flat[:, :-shift]
    covered = np.zeros(plane.shape, bool)
    covered[: flat.shape[0], : flat.shape[1]] = flat
    for shift in 1, 2, 4:
        covered[shift:] |= covered[:-shift]
        covered[:, shift:] |= covered[:, :-shift]
    return covered


class Frame:
    """`units` holds the real channels in units of their noise, with their gaps filled.

    A `plain` frame, for patch coding, has double precision, and leaves flat or clipped areas to it.
    """

    def __init__(
        self, planes: Array, seen: Array | None, recipe: Recipe, controls: Controls, *, plain: bool
    ) -> None:
        self.recipe, self._plain = recipe, plain
        self.is_complex = planes.dtype.kind == "c"
        self._values, self._given = real_channels(planes, seen)
        self._seen = self._without_markers()
        single = not plain and recipe.contrast <= _SINGLE_CONTRAST
        self.units = np.empty(self._values.shape, np.float32 if single else np.float64)
        with np.errstate(over="ignore"):  # only in gaps
            for band, (k, channel) in itertools.product(
                bands_of(planes), enumerate(recipe.channels)
            ):
                self.units[k, band] = channel.curve.forward(self._values[k, band])
        if recipe.contrast > LARGEST:
            self.units.clip(-LARGEST, LARGEST, out=self.units)
        if self._seen is not None:
            self.units[~self._seen] = 0
            gaps.fill(self.units, self._seen, recipe, controls)

    def _without_markers(self) -> Array | None:
        seen = self._given
        if self.recipe.n_markers:
            channels = zip(self._values, self.recipe.channels, strict=True)
            data = np.array([~np.isin(values, channel.markers) for values, channel in channels])
            seen = data if seen is None else seen & data
        return None if seen is None or seen.all() else seen

    def crop(self, rows: slice, columns: slice) -> None:
        box = ..., rows, columns
        self.units, self._values = self.units[box], self._values[box]
        self._given, self._seen = (m if m is None else m[box] for m in (self._given, self._seen))

    def _kept(self, index: int, *, denoised: bool) -> Array | None:
        """The pixels of a channel that keep their values."""
        values, channel = self._values[index], self.recipe.channels[index]
        given = None if self._given is None else self._given[index]
        if not (denoised and channel.is_noisy):
            return np.ones(values.shape, bool) if given is None else given
        seen = None if self._seen is None else self._seen[index]
        masks = []
        if channel.markers:
            masks.append(np.isin(values, channel.markers))
        if self.recipe.contrast > LARGEST:
            masks.append(np.abs(self.units[index]) >= LARGEST)
        if not self._plain and not isinstance(channel.curve, Counts):  # those are often all zero
            masks += [flat] if (flat := _flat_areas(values, seen)) is not None else []
        if not masks:
            return None
        kept: Array = np.any(masks, axis=0)
        return kept if given is None else kept & given

    def restore(
        self, estimate: Array, denoised: Collection[int], channel_axis: int | None
    ) -> Array:
        """The image from an estimate of `units`, of which only these channels have changed."""
        count, height, width = estimate.shape
        count //= 2 if self.is_complex else 1
        shape = [height, width]
        shape.insert((channel_axis or 0) % 3, count)
        image = np.empty(shape, complex if self.is_complex else float)
        planes = np.moveaxis(image, channel_axis or 0, 0)
        outputs = [*planes.real, *planes.imag] if self.is_complex else list(planes)
        curves = [channel.curve for channel in self.recipe.channels]
        if self._plain:
            curves = [Linear(c.centre, c.unit) if isinstance(c, Clipped) else c for c in curves]
        kept = [self._kept(k, denoised=k in denoised) for k in range(len(curves))]
        for band, (k, curve) in itertools.product(bands_of(estimate), enumerate(curves)):
            mask, values = kept[k], self._values[k, band]
            if mask is None:
                values = curve.inverse(estimate[k, band])
            elif not mask[band].all():
                values = np.where(mask[band], values, curve.inverse(estimate[k, band]))
            outputs[k][band] = values
        return image[0] if channel_axis is None else image
