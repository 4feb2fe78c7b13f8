"""Which channels show the same scene, and the rotation that gathers it into few planes."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np

from linvex._denoising.images.blocks import halved
from linvex._types import Array

_BAND = 2**15  # pixels
_CELL = 4  # pixels are averaged in squares of this side, which leaves little noise
_RELATED = 0.3  # the correlation of two channels' edges from which they gain by being mixed
_FEWEST_EDGES = 16
_EMPTY = 1e-10  # of the first plane's variance; a plane with less holds only rounding errors


@dataclass(frozen=True, eq=False)
class Bundle:
    """Channels that are denoised together, as the planes `rotation` @ channels."""

    channels: list[int]
    rotation: Array
    levels: Array  # of the planes' noise, if each channel's is 1; none is zero

    @classmethod
    def alone(cls, channel: int) -> Self:
        return cls([channel], np.ones((1, 1)), np.ones(1))

    def planes(self, units: Array) -> Array:
        out = np.zeros((len(self.levels), *units.shape[1:]), units.dtype)
        matrix = self.rotation / self.levels[:, None]
        for band in bands_of(units):
            _add_product(matrix, [units[k, band] for k in self.channels], out[:, band])
        return out

    def add(self, estimate: Array, planes: Array, units: Array) -> None:
        """Change the channels as their `planes` have changed."""
        matrix = self.rotation.T * self.levels
        for band in bands_of(units):
            changes = estimate[:, band] - planes[:, band]
            _add_product(matrix, changes, [units[k, band] for k in self.channels])


def bands_of(planes: Array) -> list[slice]:
    """Rows to work on at once, so that temporaries stay in the cache."""
    rows = max(_BAND // planes.shape[-1], 1)
    return [slice(top, top + rows) for top in range(0, planes.shape[-2], rows)]


def _add_product(matrix: Array, planes: Collection[Array], totals: Collection[Array]) -> None:
    """totals += matrix @ planes, rounded alike at every pixel, which BLAS does not promise."""
    for total, weights in zip(totals, matrix.tolist(), strict=True):
        for weight, plane in zip(weights, planes, strict=True):
            total += weight * plane


def _cell_sums(planes: Array) -> Array:
    height, width = (size // _CELL * _CELL for size in planes.shape[1:])
    return np.array([halved(halved(plane[:height, :width])) for plane in planes])


def _edges(units: Array, seen: Array | None) -> tuple[Array, Array]:
    """Each channel's differences of neighbouring cells, and the variance of their noise."""
    if seen is None:
        means, noise = _cell_sums(units) / _CELL**2, np.full(len(units), 2 / _CELL**2)
    else:
        counts = _cell_sums(seen.astype(float))
        means = _cell_sums(units * seen) / np.where(counts > 0, counts, np.nan)
        noise = 2 / _CELL**2 / seen.mean(axis=(1, 2)).clip(1 / _CELL**2)
    edges = np.hstack([np.diff(means, axis=axis).reshape(len(units), -1) for axis in (1, 2)])
    return edges[:, ~np.isnan(edges).any(axis=0)], noise


def _components(related: Array) -> list[list[int]]:
    labels = np.arange(len(related))
    for row in related:
        joined = np.isin(labels, labels[row])
        labels[joined] = labels[joined].min()
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def find_bundles(units: Array, seen: Array | None, channels: list[int]) -> list[Bundle]:
    """Related `channels` with the principal axes of their edges, for independent noise of level 1.

    Channels that are copies of one another also share their noise, which fewer planes then hold.
    """
    alone = list(map(Bundle.alone, channels))
    if len(channels) < 2:
        return alone
    every = slice(None) if len(channels) == len(units) else channels  # a slice makes no copy
    edges, noise = _edges(units[every], None if seen is None else seen[every])
    if edges.shape[1] < _FEWEST_EDGES:
        return alone
    covariance = edges @ edges.T / edges.shape[1]
    sizes = np.sqrt(np.maximum(covariance.diagonal() - noise, 0))
    related = np.abs(covariance) >= _RELATED * np.outer(sizes, sizes)
    bundles = []
    for members in _components(related):
        variances, axes = np.linalg.eigh(covariance[np.ix_(members, members)])
        rank = np.count_nonzero(variances >= _EMPTY * variances[-1])
        # A plane may be empty only because the noise is tiny; copies have no variance even of that.
        rank = max(rank, np.count_nonzero(variances > noise[members].min() / 100))
        levels = np.full(rank, math.sqrt(len(members) / rank))
        bundles.append(Bundle([channels[k] for k in members], axes.T[::-1][:rank], levels))
    return bundles
