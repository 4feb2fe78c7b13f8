"""What a diagonal design keeps, and the operators that are made of it."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from linvex._core import spectral as core
from linvex._minimax.noise import Noise
from linvex._minimax.spectral.basis import chunks
from linvex._minimax.spectral.maps import Filters, Map, Power
from linvex._minimax.vectors import Layout
from linvex._types import Array

if TYPE_CHECKING:
    _LinearOperator = LinearOperator[Any]
else:
    _LinearOperator = LinearOperator


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """0 where the denominator is 0."""
    return core.ratio(np.atleast_1d(numerator), denominator)


@dataclass(frozen=True, eq=False)
class Chain:
    """H = reader writer'. Without a writer, H'y has the real coordinates of reader' y."""

    reader: Map
    writer: Map | None

    @property
    def n_columns(self) -> int:
        return self.reader.basis.n if self.writer is None else self.writer.n_rows

    @functools.cached_property
    def _joined(self) -> Map | None:
        """H itself, if the writer is one filter. That saves a pass."""
        reader, writer = self.reader, self.writer
        if not (isinstance(writer, Filters) and len(writer.gains) == 1):
            return None
        return reader if writer.is_identity else reader.after(writer.gains[0].conj())

    def _down(self, rows: Array) -> Array:
        if self._joined is not None:
            return self._joined.adjoint_signals(rows)
        write = self.reader.basis.coordinates if self.writer is None else self.writer.apply
        return write(self.reader.adjoint(rows))

    def down(self, rows: Array) -> Array:
        """H'y for each row."""
        parts = [self._down(part) for part in chunks(rows)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def up(self, rows: Array) -> Array:
        """H u for each row."""
        read = self.reader.basis.coefficients if self.writer is None else self.writer.adjoint
        return self.reader.apply(read(rows))


class ChainOperator(_LinearOperator):
    """A chain for the caller. Complex rows of H hold two real rows, as their two parts."""

    def __init__(self, chain: Chain, observed: Layout) -> None:
        dtype = np.dtype(complex if observed.is_complex else float)
        super().__init__(dtype, (observed.size, chain.n_columns))  # type: ignore[call-arg]
        self._chain, self._observed = chain, observed

    def __reduce__(self) -> tuple[Any, ...]:
        return ChainOperator, (self._chain, self._observed)

    def _matmat(self, X: Array) -> Array:
        rows = np.asarray(X).T
        image = self._observed.joined(self._chain.up(rows.real.astype(float)))
        return image.T + 1j * self._matmat(rows.imag.T) if rows.dtype.kind == "c" else image.T

    def _rmatmat(self, X: Array) -> Array:
        rows, observed = np.asarray(X).T, self._observed

        def real_part(rows: Array) -> Array:
            reals = observed.split(rows) if observed.is_complex else rows.real
            return self._chain.down(reals.astype(float, copy=False)).T

        if observed.is_complex or rows.dtype.kind == "c":
            return real_part(rows) + 1j * real_part(-1j * rows)
        return real_part(rows)

    def _matvec(self, x: Array) -> Array:
        return self._matmat(np.reshape(x, (-1, 1)))[:, 0]

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(np.reshape(x, (-1, 1)))[:, 0]


@dataclass(frozen=True, eq=False)
class SpectralParts:
    """`sensor` is A and `target` is B. `levels` is the noise that the design allowed for.

    A linear estimate takes `kept` times the least-squares estimate of each coefficient. `theta` has
    the eigenvalues of Theta for the observation over its levels.
    """

    sensor: Map
    target: Map
    levels: float | Array
    kept: Array
    theta: Array
    is_linear: bool

    @functools.cached_property
    def power(self) -> Power:
        """Of A over its levels."""
        power = self.sensor.power_over(self.levels)
        if power is None:
            raise ValueError("sigma must be the same for all rows of a filter")
        return power

    def _reader(self, diagonal: Array) -> Map:
        with np.errstate(all="ignore"):  # an estimate that is not finite is refused
            return self.sensor.weighted(self.levels, diagonal)

    @functools.cached_property
    def chain(self) -> Chain:
        if self.is_linear:
            return Chain(self._reader(ratio(self.kept, self.power.values)), self.target)
        return Chain(self._reader(self.inverse_gains), None)

    @functools.cached_property
    def inverse_gains(self) -> Array:
        """Of a polyhedral H'A, or 0."""
        return ratio(1.0, np.sqrt(self.power.values))

    def contrast(self, observed: Layout) -> ChainOperator:
        return ChainOperator(self.chain, observed)

    def contrasts(self, rows: Array) -> Array:
        return self.chain.down(rows)

    def estimates(self, signals: Array) -> Array:
        """B x for each row; it may be `signals` itself."""
        if self.target.is_identity:
            return signals
        forward = self.target.basis.forward
        return np.concatenate([self.target.apply(forward(part)) for part in chunks(signals)])

    def Theta(self) -> ChainOperator:
        root = self._reader(np.sqrt(ratio(self.theta, self.power.values)))
        return ChainOperator(Chain(root, root), Layout((root.n_rows,)))

    def noise_shares(self, noise: Noise, risk: float) -> tuple[Array, Array]:
        """The eigenvalues of Theta for standard noise, over the risk, and how often each occurs."""
        return self.theta / risk, self.sensor.basis.counts

    def offset(self, centre: Array) -> Array:
        """What the estimate or the contrasts gain if the set is moved to this centre."""
        basis = self.sensor.basis
        coefficients = basis.forward(centre[None])
        if self.is_linear:
            return np.asarray(self.target.apply(coefficients * (1 - self.kept))[0])
        return np.asarray(-basis.coordinates(coefficients * np.sqrt(self.power.values))[0])
