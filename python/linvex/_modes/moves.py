"""Rates from which a better fit may be found: with a mode more, a mode less, or all afresh."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from linvex._modes.projection import EPSILON, Fit, Record, adjoint, energies
from linvex._types import Array

# A mode between two points of the grid keeps over 85 % of its energy at the nearer one.
_OVERSAMPLING, _DECAY_RATIO = 3, 3.0
_GROWTHS = (3.0, 9.0)  # nats over the record; refinement reaches faster ones from these
_LIFETIMES = 5  # after so many, a mode is too weak to matter in a scan
_LEAST_NEW = 0.1  # of a mode's energy; one with less is a twin of another, and left to `split`
_BATCH_SHARE = 1 / 4  # of the highest peak; side lobes stay below it, but for those of gaps
_BATCH_DISTANCE = 3  # in reaches, at which modes hardly interact
_SPLIT_DISTANCES = 0.1, 0.5  # in reaches, on either side of the old rate
_LEAST_LEAKAGE = 0.05  # scattered gaps stay below it, and regular ones do not
_MOST_ALIASES_TRIED = 3
_CURVATURE_RIDGE = 1e-12  # for slopes that depend on one another

_SPARE_VECTORS, _SUBSPACE_PASSES = 20, 2
_LARGEST_WHOLE_SIDE = 80  # of a Hankel matrix whose whole spectrum is cheap
# The last singular values of noise fall off steeply, so among them only a cliff means anything.
_BULK_SHARE, _DROP_IN_BULK, _DROP_IN_TAIL = 0.6, 1.5, 1e4
_MOST_COMPONENTS = 8  # principal ones, which stand for the channels in a Hankel matrix


class Move(NamedTuple):
    gain: float  # the expected fall of the cost; negative for a rise
    rates: Array


def _spectrum(fit: Fit, growth: float) -> tuple[Array, Array]:
    """Rates with this real part, and what a mode at each would take off the cost."""
    record = fit.record
    length = record.span if growth >= 0 else min(record.span, math.ceil(_LIFETIMES / -growth))
    size = 2 * scipy.fft.next_fast_len(_OVERSAMPLING * length // 2 + 1, real=True)
    cycles = np.arange(size // 2 + 1) / size if record.is_real else scipy.fft.fftfreq(size)
    transform = scipy.fft.rfft if record.is_real else scipy.fft.fft

    def power_of(columns: Array, times: Array) -> Array:
        rows = np.zeros((columns.shape[1], length), columns.dtype)
        rows[:, times] = columns[: len(times)].T * np.exp(growth * times)
        bins = transform(rows, size)
        power: Array = bins.real**2 + bins.imag**2
        return power

    gains = np.zeros(len(cycles))
    for part in fit.parts:
        times = part.group.times[part.group.times < length]
        norm = np.exp(2 * growth * times).sum() or np.inf
        if len(part.group.times) < record.span:
            # Gaps make distant modes alike, so only what is new in a mode may count as its norm.
            norm = np.maximum(norm - power_of(part.q, times).sum(axis=0), _LEAST_NEW * norm)
        gains += fit.weights[part.group.channels] @ power_of(part.residual, times) / norm
    gains[np.abs(cycles) * record.stride > 0.5] = -1
    return growth + 2j * np.pi * cycles, gains


def _distance(rates: Array, others: Array) -> Array:
    """Between their frequencies, in radians around the circle."""
    distance: Array = np.abs(np.angle(np.exp(1j * (rates - others).imag)))
    return distance


def _batch(record: Record, rates: Array, power: Array, least: float, most: int) -> Array:
    """The rates of the highest peaks that lie far apart."""
    distance = _BATCH_DISTANCE * record.reach(rates[0])
    high = np.flatnonzero(power >= max(least, (_BATCH_SHARE + 2 * record.leakage) * power.max()))
    peaks = rates[high[np.argsort(-power[high])]]
    chosen: list[complex] = []
    while len(peaks) and len(chosen) < most:
        chosen.append(peaks[0])
        peaks = peaks[_distance(peaks, peaks[0]) > distance]
    return np.array(chosen, complex)


def peaks(fit: Fit, clear_gain: float) -> list[Move]:
    """Add the mode that explains most of the residual, and for real data the best of each kind.

    Several peaks whose gains are all above `clear_gain` make one more move, which at most doubles
    the modes.
    """
    record = fit.record
    decays = _DECAY_RATIO ** np.arange(1, math.log(record.span, _DECAY_RATIO) + 1)
    growths = np.concatenate([[0], -decays, _GROWTHS]) / record.span
    spectra = [_spectrum(fit, growth) for growth in growths]
    moves = []
    if record.is_real:
        ends = [(power[end], rates[end]) for rates, power in spectra for end in (0, -1)]
        gain, rate = max(ends, key=lambda end: end[0])
        moves.append(Move(gain, np.append(fit.rates, rate)))
        spectra = [(rates[1:-1], 2 * power[1:-1]) for rates, power in spectra]
    rates, power = max(spectra, key=lambda spectrum: spectrum[1].max())
    moves.append(Move(power.max(), np.append(fit.rates, rates[power.argmax()])))
    batch = _batch(record, rates, power, clear_gain, len(fit.rates))
    if len(batch) > 1:
        moves.append(Move(power[np.isin(rates, batch)].sum(), np.append(fit.rates, batch)))
    return moves


def _inverse_gram(columns: Array) -> Array:
    gram = adjoint(columns) @ columns
    scale = 1 / np.sqrt(np.maximum(gram.diagonal().real, _CURVATURE_RIDGE**2))
    unit = scale[:, None] * gram * scale + _CURVATURE_RIDGE * np.eye(len(gram))
    inverse: Array = scale[:, None] * np.linalg.inv(unit) * scale
    return inverse


def split(fit: Fit) -> Move:
    """Make two modes of the one that looks most like two.

    The mean of two modes at rate +- d is the middle one times 1 + (d t)^2 / 2, so the residual's
    share of t^2 times each mode gives both the gain and d.
    """
    gains, pulls, stiffness = np.zeros(fit.order), np.zeros(fit.order, complex), np.zeros(fit.order)
    for part, slopes in zip(fit.parts, fit.slopes, strict=True):
        bends = part.outside(part.ramped(fit.origins, 2))
        bends = bends - slopes @ (_inverse_gram(slopes) @ (adjoint(slopes) @ bends))
        weights, sizes = fit.weights[part.group.channels], fit.sizes[:, part.group.channels]
        for columns in (slopes, bends):  # the slopes count if the two differ between channels
            norms = fit.complex_diagonal(adjoint(columns) @ columns)
            shares = adjoint(fit.mixing) @ (adjoint(columns) @ part.residual)
            gains += np.abs(shares) ** 2 @ weights / np.where(norms > 0, norms, np.inf)
        pulls += (sizes.conj() * shares) @ weights
        stiffness += norms * (np.abs(sizes) ** 2 @ weights)
    totals = np.bincount(fit.owners, gains)
    mode = int(totals.argmax())
    rate, square = fit.rates[mode], 2 * pulls[mode] / (stiffness[mode] or 1)
    distance = np.clip(abs(square) ** 0.5, *np.multiply(_SPLIT_DISTANCES, fit.record.reach(rate)))
    if not fit.record.is_real or mode in fit.pairs:
        twins = rate + np.array([1, -1]) * distance * np.exp(0.5j * np.angle(square))
    else:
        twins = rate + distance * np.array([1, -1] if square.real > 0 else [1j])
    return Move(totals[mode], np.append(np.delete(fit.rates, mode), twins))


def removals(fit: Fit) -> list[Move]:
    """Drop each mode, the cheapest first. The estimate lets the other rates make up for it."""
    losses = np.zeros(fit.order)
    for part, slopes in zip(fit.parts, fit.slopes, strict=True):
        solver = fit.unmixing @ part.inverse
        overlaps = solver @ (part.q_adjoint @ part.ramped(fit.origins, 1))
        inverse = _inverse_gram(slopes)
        cross = overlaps @ inverse
        own = np.abs(np.einsum("ij,ji->i", cross, adjoint(fit.unmixing))) ** 2
        own /= np.einsum("ij,ij->i", fit.unmixing @ inverse, fit.unmixing.conj()).real
        others = np.maximum(np.einsum("ij,ij->i", cross, overlaps.conj()).real - own, 0)
        channels = part.group.channels
        strengths = np.abs(fit.sizes[:, channels]) ** 2 @ fit.weights[channels]
        losses += strengths / (energies(solver.T) + others)
    totals = np.bincount(fit.owners, losses)
    return [Move(-totals[mode], np.delete(fit.rates, mode)) for mode in np.argsort(totals)]


def recasts(fit: Fit) -> Iterator[Array]:
    """Refinement cannot turn a slow pair into real poles, or back. These rates do."""
    record, rates = fit.record, fit.rates
    for mode in fit.pairs:
        rate, others = rates[mode], np.delete(rates, mode)
        real = complex(rate.real, np.pi * round(rate.imag / np.pi))
        if abs(rate - real) < record.reach(rate):
            yield np.append(others, real)
            yield np.append(
                others, real + _SPLIT_DISTANCES[0] * record.reach(rate) * np.array([1, -1])
            )
    reals = np.flatnonzero(record.is_real & ~record.are_pairs(rates))
    reals = reals[np.lexsort((rates[reals].real, rates[reals].imag))]
    for both in itertools.pairwise(reals):
        first, second = rates[list(both)]
        middle = (first + second) / 2
        if first.imag == second.imag and abs(first - second) < record.reach(middle):
            yield np.append(
                np.delete(rates, both), middle + 1j * _SPLIT_DISTANCES[0] * record.reach(middle)
            )


def without_aliases(fit: Fit) -> Iterator[Array]:
    """Drop two distant modes that the gaps make alike: they may stand for one line between them."""
    record, rates = fit.record, fit.all_rates
    if record.leakage < _LEAST_LEAKAGE or fit.order == 0:
        return
    modes = record.modes(rates)[:, record.observed.any(axis=1)].T
    norms = energies(modes)
    likeness = np.abs(adjoint(modes) @ modes) ** 2 / np.outer(norms, norms)
    likeness *= _distance(rates[:, None], rates) > _BATCH_DISTANCE * record.reach(rates)
    likeness = likeness[: len(fit.rates)] * (fit.owners > np.arange(len(fit.rates))[:, None])
    for place in np.argsort(-likeness, axis=None)[:_MOST_ALIASES_TRIED]:
        first, second = divmod(int(place), fit.order)
        if likeness[first, second] > 0:
            yield np.delete(fit.rates, [first, fit.owners[second]])


class Subspace:
    """Rates from the leading singular vectors of the Hankel matrix, as in Roy and Kailath's ESPRIT.

    It sees all modes at once, where a greedy search sees one. The fit fills the gaps.
    """

    def __init__(self, fit: Fit, order: int) -> None:
        record = self._record = fit.record
        y = np.where(record.observed, record.y, fit.values()) * np.sqrt(
            fit.weights / fit.weights.max()
        )
        if y.shape[1] > _MOST_COMPONENTS:
            components, strengths, _ = np.linalg.svd(y, full_matrices=False)
            y = (components * strengths)[:, :_MOST_COMPONENTS]
        self._size = scipy.fft.next_fast_len(record.span, real=True)
        self._forward = scipy.fft.rfft if record.is_real else scipy.fft.fft
        self._backward = scipy.fft.irfft if record.is_real else scipy.fft.ifft
        self._spectra = self._forward(y.T, self._size)
        # The matrix is about square, with one block of columns for each channel.
        columns = max((record.span + 1) // (min(y.shape[1], 2) + 1), 1)
        rows = record.span + 1 - columns
        side = self._side = min(rows, columns * y.shape[1])
        width = side if side <= _LARGEST_WHOLE_SIDE else min(order + _SPARE_VECTORS, side)
        right = np.random.default_rng(0).standard_normal((width, y.shape[1], columns))
        for _ in range(1 if width == side else _SUBSPACE_PASSES + 1):
            left = np.linalg.qr(self._correlate(right, rows).sum(axis=1).T)[0]
            image = self._correlate(left.T.conj()[:, None], columns).reshape(width, -1)
            basis, triangle = np.linalg.qr(adjoint(image))
            right = basis.T.reshape(right.shape)
        turn, self._values, _ = np.linalg.svd(adjoint(triangle))
        self._vectors = left @ turn

    def _correlate(self, vectors: Array, length: int) -> Array:
        """The sums over j of ``y[i + j] vectors[j]`` along the last axis, for i below `length`."""
        spectra = self._spectra * self._forward(vectors.conj(), self._size).conj()
        sums: Array = self._backward(spectra, self._size)[..., :length]
        return sums

    def clear_orders(self) -> list[int]:
        """Those after which the singular values drop more than noise would, ascending."""
        values = np.maximum(self._values, EPSILON * self._values[0] + np.finfo(float).tiny)
        drops, orders = values[:-1] / values[1:], np.arange(1, len(values))
        clear = drops > np.where(orders <= _BULK_SHARE * self._side, _DROP_IN_BULK, _DROP_IN_TAIL)
        return [int(order) for order in orders[clear]]

    def rates(self, order: int) -> Array:
        """There are fewer if the matrix is too small for the order."""
        vectors = self._vectors[:, :order]
        poles = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1], vectors[1:], rcond=None)[0])
        poles = poles[poles.imag >= 0] if self._record.is_real else poles
        rates: Array = np.log(np.maximum(np.abs(poles), np.finfo(float).tiny)) + 1j * np.angle(
            poles
        )
        return rates
