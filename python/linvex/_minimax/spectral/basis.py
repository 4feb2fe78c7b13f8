"""The DCT and the DFT of real signals."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from linvex._core import spectral as core
from linvex._minimax.forms import ROUNDING
from linvex._types import Array

NAMES = "dct", "dft"
_CHUNK_ENTRIES = 2**18  # rows are transformed together up to this size, which stays in the cache


def chunks(rows: Array) -> Iterator[Array]:
    """Consecutive groups of rows; one empty group if there are none."""
    count = rows_in_a_chunk(rows.shape[1])
    return (rows[first : first + count] for first in range(0, max(len(rows), 1), count))


def rows_in_a_chunk(length: int) -> int:
    return max(_CHUNK_ENTRIES // length, 1)


def doubles(values: Array) -> Array:
    """As the core takes them: a view, unless their rows have gaps."""
    return np.ascontiguousarray(values).view(float)


@functools.lru_cache(maxsize=4)
def _transform(sides: tuple[int, ...], is_fourier: bool) -> core.Transform:
    return core.Transform(sides, is_fourier)


def squares(values: Array) -> Array:
    """abs(values) ** 2, without the roots."""
    squared: Array = np.square(values.real)
    if values.dtype.kind == "c":
        squared += np.square(values.imag)
    return squared


@dataclass(frozen=True)
class Basis:
    """An orthonormal transform over all `sides`. Signals and coefficients are flat rows.

    Of the DFT only the half that `scipy.fft.rfftn` gives is kept; the rest are its conjugates. A
    signal also has n real *coordinates*: its DCT, or the real less the imaginary part of its DFT.
    """

    name: str
    sides: tuple[int, ...]

    @property
    def n(self) -> int:
        return math.prod(self.sides)

    @property
    def is_fourier(self) -> bool:
        return self.name == "dft"

    @property
    def kept_sides(self) -> tuple[int, ...]:
        return (*self.sides[:-1], self.sides[-1] // 2 + 1) if self.is_fourier else self.sides

    @property
    def size(self) -> int:
        """The number of coefficients that are kept."""
        return math.prod(self.kept_sides)

    @property
    def rounding(self) -> float:
        """The error of a transform, relative to the length of its input."""
        return ROUNDING * math.log2(2 * self.n)

    @functools.cached_property
    def counts(self) -> Array:
        """For how many coefficients each kept one stands: a signal's energy is counts @ squares."""
        counts = np.ones(self.kept_sides)
        if self.is_fourier:
            counts[..., 1 : (self.sides[-1] + 1) // 2] = 2
        return counts.ravel()

    @property
    def width(self) -> int:
        """The doubles of a coefficient."""
        return 1 + self.is_fourier

    @property
    def dtype(self) -> type:
        return complex if self.is_fourier else float

    @property
    def native(self) -> core.Transform:
        return _transform(self.sides, self.is_fourier)

    def forward(self, rows: Array) -> Array:
        return self.native.forward(rows).view(self.dtype)

    def inverse(self, coefficients: Array) -> Array:
        """The signals. It may overwrite the coefficients."""
        return self.native.inverse(doubles(coefficients.astype(self.dtype, copy=False)))

    def frequencies(self) -> Array:
        """Of each of the n coefficients, in cycles a sample."""
        lines = [
            np.fft.fftfreq(side) if self.is_fourier else np.arange(side) / (2 * side)
            for side in self.sides
        ]
        return np.sqrt(sum(np.ix_(*(line**2 for line in lines)))).ravel()

    def pairs(self, values: Array) -> tuple[Array, Array]:
        """Of values for all n coefficients: those of the kept ones, and of their conjugates."""
        if not self.is_fourier:
            return values, values
        grid, width = values.reshape(self.sides), self.kept_sides[-1]
        mirrored = np.roll(np.flip(grid), 1, tuple(range(grid.ndim)))
        return grid[..., :width].ravel(), mirrored[..., :width].ravel()

    @functools.cached_property
    def _places(self) -> tuple[Array, Array]:
        return self.pairs(np.arange(self.n))

    @functools.cached_property
    def sources(self) -> tuple[Array, Array]:
        """For each of the n coefficients: the kept one that gives it, and if by its conjugate."""
        own, mirrored = self._places
        source, conjugated = np.empty(self.n, np.intp), np.ones(self.n, bool)
        source[mirrored] = np.arange(self.size)
        source[own] = np.arange(self.size)
        conjugated[own] = False
        return source, conjugated

    def symmetrised(self, coefficients: Array) -> Array:
        """In place, the nearest coefficients of real signals: some conjugates are kept too."""
        if self.is_fourier:
            spectra = coefficients.reshape(len(coefficients), *self.kept_sides)
            axes = tuple(range(1, len(self.sides)))
            for edge in [0] if self.sides[-1] % 2 else [0, -1]:
                plane = spectra[..., edge]
                mirrored = np.roll(np.flip(plane, axes), 1, axes) if axes else plane
                plane[...] = (plane + mirrored.conj()) / 2
        return coefficients

    def coordinates(self, coefficients: Array) -> Array:
        if not self.is_fourier:
            return coefficients
        own, mirrored = self._places
        coordinates = np.empty((len(coefficients), self.n))
        coordinates[:, mirrored] = coefficients.real + coefficients.imag
        coordinates[:, own] = coefficients.real - coefficients.imag
        return coordinates

    def coefficients(self, coordinates: Array) -> Array:
        """The inverse of `coordinates`, as a new array."""
        if not self.is_fourier:
            return coordinates.copy()
        own, mirrored = (coordinates.take(places, axis=1) for places in self._places)
        return np.asarray((0.5 - 0.5j) * own + (0.5 + 0.5j) * mirrored)

    def spread(self, values: Array) -> Array:
        """Real values of the kept coefficients, for each coordinate."""
        return np.asarray(values[self.sources[0]]) if self.is_fourier else values

    def matrix(self) -> Array:
        """The orthogonal matrix that takes a signal to its coordinates."""
        return self.coordinates(self.forward(np.eye(self.n))).T
