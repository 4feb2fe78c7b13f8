"""Real linear maps M of a signal for which M'M is diagonal in a basis, as plain arrays of gains.

A complex operator gives its real parts and then its imaginary parts.
"""

import abc
import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from linvex._minimax.spectral.basis import Basis
from linvex._types import Array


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

    @abc.abstractmethod
    def after(self, diagonal: Array) -> Self:
        """M times a diagonal matrix in the basis."""

    @abc.abstractmethod
    def divided(self, levels: float | Array) -> Self | None:
        """With each row over its level; None if M'M is then no longer diagonal."""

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
    def power(self) -> Array:
        """The diagonal of M'M."""
        return self._gathered(np.square(self._sizes))

    @functools.cached_property
    def largest_gain(self) -> float:
        return float(self._sizes.max())

    @functools.cached_property
    def _sizes(self) -> Array:
        return np.abs(self.gains)


@dataclass(frozen=True, eq=False)
class Filters(Map):
    """One signal after another, each with the coefficients of x times a row of `gains`."""

    @classmethod
    def identity(cls, basis: Basis) -> Self:
        return cls(basis, np.ones((1, basis.size)))

    @property
    def n_rows(self) -> int:
        return len(self.gains) * self.basis.n

    def apply(self, coefficients: Array) -> Array:
        frames = [self.basis.inverse(coefficients * gains) for gains in self.gains]
        return frames[0] if len(frames) == 1 else np.hstack(frames)

    @functools.cached_property
    def _conjugates(self) -> list[tuple[int, Array]]:
        """A later frame without gains, such as the imaginary part of a real filter, is left out."""
        return [(i, gains.conj()) for i, gains in enumerate(self.gains) if i == 0 or gains.any()]

    def adjoint(self, rows: Array) -> Array:
        frames, parts = rows.reshape(len(rows), len(self.gains), self.basis.n), []
        for index, gains in self._conjugates:
            parts.append(self.basis.forward(frames[:, index]))
            parts[-1] *= gains
        return sum(parts[1:], parts[0])

    def after(self, diagonal: Array) -> Self:
        return replace(self, gains=self.gains * diagonal)

    def divided(self, levels: float | Array) -> Self | None:
        by_frame = np.reshape(levels, (len(self.gains) if np.ndim(levels) else 1, -1))
        if np.ptp(by_frame, axis=1).any():
            return None
        return replace(self, gains=self.gains * (1 / by_frame[:, :1]))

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

    def divided(self, levels: float | Array) -> Self:
        return replace(self, gains=self.gains * (1 / levels))

    def is_like(self, other: Map) -> bool:
        return isinstance(other, Samples) and np.array_equal(other.picks, self.picks)

    def _gathered(self, products: Array) -> Array:
        totals = np.zeros(self.basis.size, products.dtype)
        np.add.at(totals, self.picks, products)
        totals /= self.basis.counts * (2 if self.basis.is_fourier else 1)
        return np.asarray(self.basis.symmetrised(totals[None])[0])
