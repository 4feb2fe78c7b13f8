"""Rates from which a better fit may be found, beyond the core's additions: fewer, or all afresh."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from linvex._modes.record import EPSILON, LEAST_LEAKAGE, Fit, Record, values
from linvex._types import Array

Rates = list[complex]

_TWIN_DISTANCE = 0.1  # in reaches, on either side of the old rate
_ALIAS_DISTANCE = 3  # in reaches, at which only gaps make modes alike
_MOST_ALIASES_TRIED = 3
_NOTCH = 6  # nats, which a fitted pole may take out of the bins around it
_FEWEST_BINS, _FLATNESS = 50, 3.0  # over the root of the bins: nearly four standard errors

_SPARE_VECTORS, _SUBSPACE_PASSES = 20, 2
_LARGEST_WHOLE_SIDE = 80  # of a Hankel matrix whose whole spectrum is cheap
# The last singular values of noise fall off steeply, so among them only a cliff means anything.
_BULK_SHARE, _DROP_IN_BULK, _DROP_IN_TAIL = 0.6, 1.5, 1e4
_FEW_MORE, _CLIFF = 32, 8
_MOST_COMPONENTS = 8  # principal ones, which stand for the channels in a Hankel matrix


def _without(rates: Rates, *modes: int) -> Rates:
    return [rate for mode, rate in enumerate(rates) if mode not in modes]


def removals(fit: Fit, count: int, bearable: float = math.inf) -> list[Rates]:
    """Drop each of the modes whose loss is least, if it is bearable."""
    losses = fit.losses()
    cheapest = losses.argsort()[:count]
    return [_without(fit.rates, mode) for mode in cheapest if not losses[mode] > bearable]


def recasts(record: Record, rates: Rates) -> Iterator[Rates]:
    """Refinement cannot turn a slow pair into real poles, or back. These rates do."""
    if not record.is_real:
        return
    reals = []
    for mode, rate in enumerate(rates):
        real = complex(rate.real, math.pi * round(rate.imag / math.pi))
        if rate == real:
            reals.append((rate.imag, rate.real, mode))
        elif abs(rate - real) < record.reach(rate):
            step = _TWIN_DISTANCE * record.reach(rate)
            yield [*_without(rates, mode), real]
            yield [*_without(rates, mode), real + step, real - step]
    for (*_, first), (*_, second) in itertools.pairwise(sorted(reals)):
        middle, distance = (rates[first] + rates[second]) / 2, rates[first] - rates[second]
        if distance.imag == 0 and abs(distance) < record.reach(middle):
            yield [
                *_without(rates, first, second),
                middle + 1j * _TWIN_DISTANCE * record.reach(middle),
            ]


def likeness(fit: Fit) -> Array:
    """The squared cosines between the poles' modes, at the observed times."""
    sizes = np.abs(fit.gram().view(complex)).reshape(fit.order, fit.order)
    cosines: Array = sizes / np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()) + EPSILON)
    return cosines**2


def is_crowded(fit: Fit) -> bool:
    """Whether a mode overlaps the others by more than a single neighbour can."""
    return bool(likeness(fit).sum(axis=1).max(initial=0) > 2)


def leaves_noise(record: Record, fit: Fit) -> bool:
    """Whether the residual's spectrum is as flat as that of white noise, and long enough to tell.

    The powers of noise are exponential, so their mean log is Euler's constant below their mean's.
    """
    residual = (record.y - values(record, fit, record.start, record.span)) * record.observed
    power = np.abs(scipy.fft.fft(residual, axis=0)) ** 2 + np.finfo(float).tiny
    excess = np.log(power.mean(axis=0)) - np.log(power).mean(axis=0) - np.euler_gamma
    excess -= _NOTCH * fit.order / record.span
    bins = record.span * record.width / 2
    return bool(bins >= _FEWEST_BINS and excess.mean() < _FLATNESS / math.sqrt(bins))


def without_aliases(record: Record, fit: Fit) -> Iterator[Rates]:
    """Drop two distant modes that the gaps make alike: they may stand for one line between them."""
    if record.leakage < LEAST_LEAKAGE or fit.order == 0:
        return
    rates, owners, poles = fit.rates, np.array(fit.owners), np.array(fit.all_rates)
    distances = np.abs(np.angle(np.exp(1j * (poles[:, None] - poles).imag)))
    distant = distances > _ALIAS_DISTANCE * np.array([*map(record.reach, poles)])
    alike = (likeness(fit) * distant * (owners > owners[:, None]))[: len(rates)]
    for place in np.argsort(-alike, axis=None)[:_MOST_ALIASES_TRIED]:
        first, second = divmod(int(place), fit.order)
        if alike[first, second] > 0:
            yield _without(rates, first, owners[second])


class Subspace:
    """Rates from the leading singular vectors of the Hankel matrix, as in Roy and Kailath's ESPRIT.

    It sees all modes at once, where a greedy search sees one. The fit fills the gaps.
    """

    def __init__(self, record: Record, fit: Fit, order: int) -> None:
        self._record, self._order = record, fit.order
        y = record.y
        if not record.observed.all():
            y = np.where(record.observed, y, values(record, fit, record.start, record.span))
        y = y * np.sqrt(fit.weights / fit.weights.max())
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
            basis, triangle = np.linalg.qr(image.conj().T)
            right = basis.T.reshape(right.shape)
        turn, self._values, _ = np.linalg.svd(triangle.conj().T)
        self._vectors = left @ turn

    def _correlate(self, vectors: Array, length: int) -> Array:
        """The sums over j of ``y[i + j] vectors[j]`` along the last axis, for i below `length`."""
        spectra = self._spectra * self._forward(vectors.conj(), self._size).conj()
        sums: Array = self._backward(spectra, self._size)[..., :length]
        return sums

    def clear_orders(self) -> list[int]:
        """Those after which the singular values drop more than noise would, ascending."""
        sizes = np.maximum(self._values, EPSILON * self._values[0] + np.finfo(float).tiny)
        drops, orders = sizes[:-1] / sizes[1:], np.arange(1, len(sizes))
        clear = drops > np.where(orders <= _BULK_SHARE * self._side, _DROP_IN_BULK, _DROP_IN_TAIL)
        # Filtered noise falls off too. Many further poles must be lines of about one size.
        plateau = _CLIFF * sizes[:-1] > sizes[min(self._order, len(drops))]
        clear &= (orders < self._order + _FEW_MORE) | (plateau & (drops > _CLIFF))
        return [int(order) for order in orders[clear]]

    def rates(self, order: int) -> Rates:
        """There are fewer if the matrix is too small for the order."""
        vectors = self._vectors[:, :order]
        poles = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1], vectors[1:], rcond=None)[0])
        poles = poles[poles.imag >= 0] if self._record.is_real else poles
        growths = np.log(np.maximum(np.abs(poles), np.finfo(float).tiny))
        return list(map(complex, growths, np.angle(poles)))
