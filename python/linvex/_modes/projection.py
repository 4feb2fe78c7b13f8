"""Least squares on given modes, and the refinement of their rates by variable projection.

A mode is ``exp(rate t)``. For real data a rate whose imaginary part is 0 or pi is a real pole, and
any other stands for a conjugate pair, whose columns are the mode's real and imaginary parts.
The method is Golub and Pereyra's, with Kaufman's Jacobian and Levenberg-Marquardt steps.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from linvex._types import Array

EPSILON = float(np.finfo(float).eps)

# Poles that nearly coincide, as those of a trend do, have large amplitudes that cancel. This ridge
# stops them where rounding would take over.
_RIDGE = 16 * EPSILON
_FASTEST = 36.0  # the real part of a rate at which the next sample is lost in rounding
_MOST_NATS = 300.0  # of a mode's change from t = 0 to its peak, so that amplitudes stay finite
_LEAST_INDEPENDENCE = 1e-3  # of columns for Cholesky's basis, which loses epsilon over this
_FIRST_DAMPING, _DAMPING_UP, _DAMPING_DOWN = 1e-6, 10.0, 0.1  # of Levenberg-Marquardt
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e4
_REACH = 3.0  # nats or radians over the record: about half the width of a line
_ROUNDING = 1e-13  # of the cost


def adjoint(a: Array) -> Array:
    return a.conj().T


def energies(a: Array) -> Array:
    """The squared norms of the columns."""
    squares: Array = np.einsum("ij,ij->j", a.conj(), a).real
    return squares


@dataclass(frozen=True)
class Group:
    """Channels that are observed at the same times."""

    channels: Array
    times: Array
    values: Array  # a column for each channel


class Record:
    """The observed samples of an (n, channels) array, with time counted from the first of them."""

    def __init__(self, y: Array, observed: Array) -> None:
        rows = np.flatnonzero(observed.any(axis=1))
        self.start, self.span = int(rows[0]), int(rows[-1] - rows[0]) + 1
        self.observed = observed[self.start : self.start + self.span]
        self.y = np.where(self.observed, y[self.start : self.start + self.span], 0)
        self.is_real = not np.iscomplexobj(y)
        self.width = 1 if self.is_real else 2  # real numbers in a sample
        self.counts = self.observed.sum(axis=0)
        patterns: dict[bytes, list[int]] = {}
        for channel, mask in enumerate(self.observed.T):
            patterns.setdefault(mask.tobytes(), []).append(channel)
        self.groups = [self._group(np.array(channels)) for channels in patterns.values()]
        # If all samples of each channel are this far apart, higher frequencies are aliases.
        self.stride = max(math.gcd(*(np.gcd.reduce(np.diff(g.times)) for g in self.groups)), 1)

    def _group(self, channels: Array) -> Group:
        times = np.flatnonzero(self.observed[:, channels[0]])
        return Group(channels, times, self.y[np.ix_(times, channels)])

    @cached_property
    def leakage(self) -> float:
        """The highest false peak that the gaps give a line, over its own."""
        power = np.abs(np.fft.rfft(self.observed.any(axis=1))) ** 2
        return float(power[1:].max(initial=0) / power[0])

    @cached_property
    def variations(self) -> Array:
        """The energy of each channel about its mean."""
        return energies(np.where(self.observed, self.y - self.y.sum(axis=0) / self.counts, 0))

    def spare(self, order: int) -> int:
        """The real data that a fit of this order leaves over."""
        return self.width * (int(np.maximum(self.counts - order, 0).sum()) - order)

    def are_pairs(self, rates: Array) -> Array:
        pairs: Array = self.is_real & (rates.imag != 0) & (rates.imag != np.pi)
        return pairs

    def order_of(self, rates: Array) -> int:
        return len(rates) + int(self.are_pairs(rates).sum())

    def admissible(self, rates: Array) -> Array:
        """The rates within their limits, at their lowest alias."""
        growth = np.clip(
            rates.real,
            -min(_FASTEST, _MOST_NATS / max(self.start, 1)),
            min(_FASTEST, _MOST_NATS / (self.start + self.span)),
        )
        turn = rates.imag - 2 * np.pi * np.round(rates.imag / (2 * np.pi))
        admissible: Array = growth + 1j * (np.abs(turn) if self.is_real else turn)
        return admissible

    def reach(self, rates: Any) -> Any:
        """How far each rate can move before its mode is no longer about linear in it."""
        return np.abs(rates.real) + _REACH / self.span

    def origins(self, rates: Array) -> Array:
        """The times at which the modes peak."""
        return np.where(rates.real > 0, self.span - 1, 0)

    def modes(self, rates: Array) -> Array:
        """A row for each rate, with a peak of 1. Two short tables save most exponentials."""
        short = math.isqrt(self.span) + 1
        steps, origins = np.arange(short), self.origins(rates)
        coarse = np.exp(rates[:, None] * (short * steps - origins[:, None]))
        fine = np.exp(rates[:, None] * steps)
        table: Array = (coarse[:, :, None] * fine[:, None, :]).reshape(len(rates), short * short)
        return table[:, : self.span]


class _Projection:
    """One group's least squares. Its matrices have a last block of rows for the ridge."""

    def __init__(self, group: Group, basis: Array) -> None:
        """`basis` has a row for each column of the model."""
        order, count = len(basis), len(group.times)
        self.group = group
        rows = np.empty((order, count + order), basis.dtype)
        rows[:, :count] = basis if count == basis.shape[1] else basis[:, group.times]
        rows[:, count:] = _RIDGE * math.sqrt(count) * np.eye(order)
        self.columns = rows.T
        self.q, self.inverse = _orthonormalise(self.columns)
        self.q_adjoint = adjoint(self.q)
        residual = np.vstack([group.values, np.zeros((order, len(group.channels)))])
        shares = self.q_adjoint @ residual
        residual -= self.q @ shares
        again = self.q_adjoint @ residual  # what rounding has left in the span
        self.residual = residual - self.q @ again
        self.coefficients = self.inverse @ (shares + again)

    def outside(self, columns: Array) -> Array:
        """The part of the columns that the model cannot explain."""
        rest: Array = columns - (((self.q_adjoint @ columns).T) @ self.q.T).T
        return rest

    def ramped(self, offsets: Array, power: int) -> Array:
        """The columns times a power of the time, each measured from its own offset."""
        times = np.concatenate([self.group.times, np.zeros(len(offsets))])
        product: Array = (self.columns.T * (times - offsets[:, None]) ** power).T
        return product


def _orthonormalise(a: Array) -> tuple[Array, Array]:
    """Q and the inverse of R, with ``a = Q R``."""
    gram = adjoint(a) @ a
    try:
        r = adjoint(np.linalg.cholesky(gram))
        inverse = np.linalg.inv(r)
        if (energies(inverse.T) * gram.diagonal().real).max(initial=0) < 1 / _LEAST_INDEPENDENCE:
            return (inverse.T @ a.T).T, inverse
    except np.linalg.LinAlgError:
        pass
    q, r = np.linalg.qr(a)
    return q, np.linalg.inv(r)


class Fit:
    """The best amplitudes for given rates. `weights` multiply the channels' squared residuals."""

    def __init__(self, record: Record, rates: Array, weights: Array) -> None:
        self.record, self.weights = record, weights
        self.rates = record.admissible(rates)
        self.pairs = np.flatnonzero(record.are_pairs(self.rates))
        self.owners = np.concatenate([np.arange(len(rates)), self.pairs])  # of each pole
        self.order = len(self.owners)
        modes = record.modes(self.rates)
        basis = np.vstack([modes.real, modes.imag[self.pairs]]) if record.is_real else modes
        self.parts = [_Projection(group, basis) for group in record.groups]
        self.misfits = np.empty(len(weights))  # of each channel, with the ridge
        for part in self.parts:
            self.misfits[part.group.channels] = energies(part.residual)

    @property
    def cost(self) -> float:
        return float(self.weights @ self.misfits)

    @property
    def ridge_cost(self) -> float:
        return sum(
            float(
                self.weights[part.group.channels] @ energies(part.residual[len(part.group.times) :])
            )
            for part in self.parts
        )

    def at(self, rates: Array) -> "Fit":
        return Fit(self.record, rates, self.weights)

    def values(self) -> Array:
        """The fit, of shape (span, channels)."""
        sizes = self.sizes[: len(self.rates)] * np.bincount(self.owners)[:, None]
        values: Array = self.record.modes(self.rates).T @ sizes
        return values.real if self.record.is_real else values

    @cached_property
    def mixing(self) -> Array:
        """The matrix T for which the poles' complex modes are the model's columns times T."""
        mixing = np.eye(self.order, dtype=complex)
        conjugates = np.arange(len(self.rates), self.order)
        mixing[conjugates, self.pairs] = 1j
        mixing[self.pairs, conjugates] = 1
        mixing[conjugates, conjugates] = -1j
        return mixing

    @cached_property
    def unmixing(self) -> Array:
        unmixing: Array = adjoint(self.mixing) / energies(self.mixing)[:, None]
        return unmixing

    def complex_diagonal(self, gram: Array) -> Array:
        """The squared norms of the complex combinations of columns that have this Gram matrix."""
        diagonal: Array = (self.mixing.conj() * (gram @ self.mixing)).sum(axis=0).real
        return diagonal

    @cached_property
    def sizes(self) -> Array:
        """The complex amplitudes at the modes' peaks, of shape (order, channels)."""
        sizes = np.empty((self.order, len(self.weights)), complex)
        for part in self.parts:
            sizes[:, part.group.channels] = self.unmixing @ part.coefficients
        return sizes

    @property
    def all_rates(self) -> Array:
        """One for each pole."""
        return np.concatenate([self.rates, self.rates[self.pairs].conj()])

    @cached_property
    def origins(self) -> Array:
        origins: Array = self.record.origins(self.rates)[self.owners]
        return origins

    @cached_property
    def slopes(self) -> list[Array]:
        """For each group, what the model lacks of its columns' derivatives."""
        return [part.outside(part.ramped(self.origins, 1)) for part in self.parts]

    def normal_equations(self) -> tuple[Array, Array]:
        """Of the Gauss-Newton step; see `moved` for its unknowns."""
        mixing = self.mixing
        matrix = np.zeros((self.order, self.order), complex)
        gradient = np.zeros(self.order, complex)
        for part, slopes in zip(self.parts, self.slopes, strict=True):
            sizes, left = self.sizes[:, part.group.channels], adjoint(slopes)
            weighted = sizes.conj() * self.weights[part.group.channels]
            matrix += (adjoint(mixing) @ (left @ slopes) @ mixing) * (weighted @ sizes.T)
            gradient += (weighted * (adjoint(mixing) @ (left @ part.residual))).sum(axis=1)
        if not self.record.is_real:
            return matrix, gradient
        return (mixing.conj() @ matrix @ mixing.T).real, (mixing.conj() @ gradient).real

    def moved(self, step: Array) -> "Fit":
        """For real data, `step` holds the changes of all real parts, then of the pairs' turns."""
        return self.at(self.rates + (self.mixing.T @ step)[: len(self.rates)])


def refine(fit: Fit, accuracy: float, most_steps: int) -> Fit:
    """Move the rates until a step promises less than `accuracy` times the noise's variance."""
    damping, spare = _FIRST_DAMPING, max(fit.record.spare(fit.order), 1)
    for _ in range(most_steps if fit.order else 0):
        matrix, gradient = fit.normal_equations()
        reach = fit.record.reach(fit.rates)[fit.owners]
        # The last term holds back a mode too weak for the data to place it.
        diagonal = matrix.diagonal().real + fit.cost / spare / reach**2
        scale = 1 / np.sqrt(diagonal + np.finfo(float).tiny)
        values, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
        values, pulls = np.maximum(values, 0), adjoint(vectors) @ (scale * gradient)
        negligible = max(accuracy / spare, _ROUNDING) * fit.cost
        while True:
            moves = pulls / (values + damping)
            if np.vdot(pulls, moves).real <= negligible or damping > _MOST_DAMPING:
                return fit
            step = scale * (vectors @ moves)
            if (np.abs(step) <= reach).all():
                trial = fit.moved(step)
                if trial.cost < fit.cost and trial.order == fit.order:
                    break
            damping *= _DAMPING_UP
        gain, fit = fit.cost - trial.cost, trial
        damping = max(damping * _DAMPING_DOWN, _LEAST_DAMPING)
        if gain <= negligible:
            break
    return fit
