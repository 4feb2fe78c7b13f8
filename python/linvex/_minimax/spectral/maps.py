"""Real linear maps M of a signal for which M'M is diagonal in a basis, as plain arrays of gains.

A complex operator gives its real parts and then its imaginary parts.
"""

import abc
import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from linvex._core import spectral as core
from linvex._minimax.spectral.basis import Basis, doubles
from linvex._types import Array, width_of


def compact(values: Array) -> Array:
    """Only the first, if they are one number that was broadcast."""
    return np.ascontiguousarray(values[:1] if values.strides == (0,) else values)


class Power(NamedTuple):
    """The diagonal of M'M, and about the largest gain, which may be too large to square."""

    values: Array
    largest_gain: float


@dataclass(frozen=True, eq=False)
class Map(abc.ABC):
    basis: Basis
    gains: Array

    @property
    @abc.abstractmethod
    def n_rows(self) -> int: ...

    @abc.abstractmethod
    def apply(self, coefficients: Array) -> Array:
        """M x, for each row of coefficients."""

    @abc.abstractmethod
    def adjoint(self, rows: Array) -> Array:
        """The coefficients of M'y, for each row y."""

    def adjoint_signals(self, rows: Array) -> Array:
        """M'y itself."""
        return self.basis.inverse(self.adjoint(rows))

    @abc.abstractmethod
    def after(self, diagonal: Array) -> Self:
        """M times a diagonal matrix in the basis."""

    @abc.abstractmethod
    def power_over(self, levels: float | Array) -> Power | None:
        """With each row over its level; None if M'M is then no longer diagonal."""

    @abc.abstractmethod
    def weighted(self, levels: float | Array, diagonal: Array) -> Self:
        """With each row over the square of such a level, and times a real diagonal matrix."""

    @abc.abstractmethod
    def is_like(self, other: "Map") -> bool:
        """Whether the two differ in their gains alone."""

    @abc.abstractmethod
    def _gathered(self, products: Array) -> Array:
        """The diagonal of M'N, from the products of M's conjugate gains with N's."""

    def cross(self, other: "Map") -> Array:
        """The diagonal of M'N, for a map that is like this one."""
        return self._gathered(self.gains.conj() * other.gains)

    @functools.cached_property
    def own_power(self) -> Power:
        power = self.power_over(1.0)
        assert power is not None
        return power

    @property
    def is_identity(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Filters(Map):
    """One signal after another, each with the coefficients of x times a row of `gains`."""

    @classmethod
    def identity(cls, basis: Basis) -> Self:
        return cls(basis, np.broadcast_to(1.0, (1, basis.size)))

    @functools.cached_property
    def is_identity(self) -> bool:
        first = self.gains[0]
        return len(self.gains) == 1 and bool(first[0] == 1 and (compact(first) == 1).all())

    @property
    def n_rows(self) -> int:
        return len(self.gains) * self.basis.n

    def apply(self, coefficients: Array) -> Array:
        frames = [self.basis.inverse(coefficients * gains) for gains in self.gains]
        return frames[0] if len(frames) == 1 else np.hstack(frames)

    @functools.cached_property
    def _frames(self) -> list[tuple[slice, Array]]:
        """The rows and the gains of each, but for later ones that are zero, as imaginary parts."""
        n, dtype = self.basis.n, self.basis.dtype
        return [
            (slice(i * n, (i + 1) * n), doubles(gains.astype(dtype, copy=False)))
            for i, gains in enumerate(self.gains)
            if i == 0 or gains.any()
        ]

    def adjoint(self, rows: Array) -> Array:
        parts = (self.basis.native.correlate(rows[:, own], gains) for own, gains in self._frames)
        return functools.reduce(np.add, parts).view(self.basis.dtype)

    def adjoint_signals(self, rows: Array) -> Array:
        if len(self._frames) > 1:
            return super().adjoint_signals(rows)
        own, gains = self._frames[0]
        return self.basis.native.filter(rows[:, own], gains)

    def after(self, diagonal: Array) -> Self:
        return replace(self, gains=self.gains * diagonal)

    def _factors(self, levels: float | Array) -> Array | None:
        """One over the level of each frame, if it has only one."""
        if not np.ndim(levels):
            return np.full(len(self.gains), 1 / levels)
        by_frame = np.reshape(levels, (len(self.gains), -1))
        return None if np.ptp(by_frame, axis=1).any() else 1 / by_frame[:, 0]

    def power_over(self, levels: float | Array) -> Power | None:
        factors = self._factors(levels)
        if factors is None:
            return None
        if self.is_identity:
            return Power(np.broadcast_to(factors**2, self.basis.size), float(factors[0]))
        return Power(*core.power(doubles(self.gains), width_of(self.gains), factors))

    def weighted(self, levels: float | Array, diagonal: Array) -> Self:
        factors, gains = self._factors(levels), self.gains
        assert factors is not None
        weighted = core.weighted(doubles(gains), width_of(gains), factors, diagonal)
        return replace(self, gains=weighted.view(gains.dtype))

    def is_like(self, other: Map) -> bool:
        return isinstance(other, Filters) and len(other.gains) == len(self.gains)

    def _gathered(self, products: Array) -> Array:
        return np.asarray(sum(products[1:], products[0]))


@dataclass(frozen=True, eq=False)
class Samples(Map):
    """Row j is the real part of ``gains[j]`` times the kept coefficient ``picks[j]``.

    In the DFT, rows come in pairs that take the real and the imaginary part of one product.
    """

    picks: Array

    @property
    def n_rows(self) -> int:
        return self.picks.size

    def apply(self, coefficients: Array) -> Array:
        return np.ascontiguousarray((coefficients.take(self.picks, axis=1) * self.gains).real)

    @functools.cached_property
    def _scatter(self) -> Any:
        entries = self.gains.conj() / self.basis.counts[self.picks]
        starts, shape = np.arange(self.n_rows + 1), (self.basis.size, self.n_rows)
        return scipy.sparse.csc_array((entries, self.picks, starts), shape)

    def adjoint(self, rows: Array) -> Array:
        return self.basis.symmetrised(np.ascontiguousarray((self._scatter @ rows.T).T))

    def after(self, diagonal: Array) -> Self:
        return replace(self, gains=self.gains * diagonal[self.picks])

    def power_over(self, levels: float | Array) -> Power:
        sizes = np.abs(self.gains) / levels
        return Power(self._gathered(np.square(sizes)), float(sizes.max()))

    def weighted(self, levels: float | Array, diagonal: Array) -> Self:
        return replace(self, gains=self.gains / levels * diagonal[self.picks] / levels)

    def is_like(self, other: Map) -> bool:
        return isinstance(other, Samples) and np.array_equal(other.picks, self.picks)

    def _gathered(self, products: Array) -> Array:
        totals = np.zeros(self.basis.size, products.dtype)
        np.add.at(totals, self.picks, products)
        totals /= self.basis.counts * (2 if self.basis.is_fourier else 1)
        return np.asarray(self.basis.symmetrised(totals[None])[0])
