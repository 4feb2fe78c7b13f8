"""The search for the modes: try moves, refine each, and keep those that lower a score.

The score is the logarithm of the cost, plus for each pole what the best of all rates would take off
that logarithm if only noise were left.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from linvex._modes import moves
from linvex._modes.moves import Rates
from linvex._modes.record import Fit, Record

MOST_POLES = 128  # unless the caller asks for more; a step costs their square

# The chance that noise beats the penalty at one given rate, times the length of the record. Over
# all rates, a few records of pure noise in a hundred then show a mode.
_CHANCE = 1e-3
_FREE_NATS = 2.0  # of growth beyond the data; more is penalised, since noise at an end can feign it

# Refinement ends when a step gains less than this share of the noise's variance, or after so many.
_ROUGH, _FINE = (0.1, 25), (1e-4, 200)
_LEAST_PROGRESS = 0.5  # variances: a smaller gain may be the same fit, refined further

_MOST_MOVES_PER_POLE = 4  # changing weights could otherwise let the search circle
_PLAUSIBLE_LOSS = 2.0  # penalties: estimates of a removal's loss are this rough
_MOST_REMOVALS_TRIED = 3  # each costs a refinement
_LEAST_SHARE = 0.3  # of its penalty: an addition that promises less is not tried
# Many equal lines hide one another, each gaining less than its penalty but more than noise does.
# That takes a pole for about 13 samples. In a longer record only a near miss is followed up.
_MOST_HIDING = 13 * MOST_POLES
_PROMISING_SHARE, _NEAR_SHARE, _PATIENCE = 0.7, 0.9, 2
_ORDERS_TRIED = 2  # of those that the singular values suggest; each costs a refinement
_SURPLUS = 4  # poles beyond those wanted, from which the best are then kept

_RIDGE_SHARE, _NEARLY_EXACT = 0.1, 1e-14  # of the cost and the energy; see `Search.is_exact`
# A weight that has risen lets its channel be fitted better, which may raise it again.
_MOST_REWEIGHTINGS, _SETTLED_WEIGHT = 5, 2.0
_FEWEST_FOR_VARIANCE = 4  # samples beyond those that a channel's fit could use up


class Search:
    """Fits of up to `most` poles. A channel's weight is the inverse of its noise's variance."""

    def __init__(self, record: Record, most: int) -> None:
        self._record, self._most = record, most
        self._last_restart = 0  # the order at which refinement last crawled
        self._floors = record.floors
        self._loose_floors = np.maximum(_NEARLY_EXACT * record.energies, record.floors)
        self._weights = record.counts / np.maximum(record.energies, record.floors)
        # What one complex amplitude for each channel leaves of noise has a beta distribution.
        spares = np.maximum([record.spare(order) for order in range(1, most + 2)], 1)
        left = scipy.special.betaincinv(spares / 2, len(record.counts), _CHANCE / record.span)
        self._prices = -np.log(left) * record.width / 2  # of each further pole
        self._penalties = np.concatenate([[0], np.cumsum(self._prices)])

    def best(self) -> Fit:
        """The fit of the least score that the moves lead to."""
        fit = self._fit([])
        for _ in range(_MOST_MOVES_PER_POLE * self._most + 1):
            better = next((new for new in self._rivals(fit) if self._beats(new, fit)), None)
            if better is None:
                break
            fit = self._reweighted(better)
        return self._polished(fit)

    def best_of_order(self, order: int) -> Fit:
        fit = self.best()
        if fit.order == order:
            return fit
        fit = self._resized(fit, order)
        for _ in range(0 if self.is_exact(fit) else order):
            starts = [moves.Subspace(self._record, fit, order).rates(order)]
            starts += self._additions(fit, self._most)[:1]
            rivals = (self._resized(self._refined(rates), order) for rates in starts)
            better = next((new for new in rivals if self._beats(new, fit)), None)
            if better is None:
                break
            fit = self._reweighted(better)
        return self._polished(fit)

    def is_exact(self, fit: Fit) -> bool:
        """Whether only rounding is left: that of the data, or of amplitudes that cancel."""
        cancels = fit.ridge_cost >= _RIDGE_SHARE * fit.cost
        return bool((fit.misfits <= (self._loose_floors if cancels else self._floors)).all())

    def _score(self, fit: Fit) -> float:
        record = self._record
        misfits = self._floors if self.is_exact(fit) else np.maximum(fit.misfits, self._floors)
        nats = (r.real * (record.span if r.real > 0 else -record.start) for r in fit.rates)
        excess = sum(n - _FREE_NATS for n in nats if n > _FREE_NATS)
        penalty = self._penalties[fit.order] + excess / max(record.spare(fit.order), 1)
        return float(math.log(self._weights @ misfits) + penalty)

    def _beats(self, new: Fit, old: Fit) -> bool:
        margin = _LEAST_PROGRESS / max(self._record.spare(old.order), 1)
        return new is not old and self._score(new) < self._score(old) - margin

    def _fit(self, rates: Rates) -> Fit:
        return Fit(self._record, rates, self._weights)

    def _refined(self, rates: Rates) -> Fit:
        return self._fit(rates).refined(*_ROUGH)

    def _polished(self, fit: Fit) -> Fit:
        return self._reweighted(fit).refined(*_FINE)

    def _reweighted(self, fit: Fit) -> Fit:
        counts = self._record.counts
        if len(counts) == 1:
            return fit
        known = counts >= 2 * fit.order + _FEWEST_FOR_VARIANCE
        for _ in range(_MOST_REWEIGHTINGS):
            weights = (counts - fit.order) / np.maximum(fit.misfits, self._floors)
            before, self._weights = self._weights, np.where(known, weights, self._weights)
            fit = self._refined(fit.rates)
            if (self._weights <= _SETTLED_WEIGHT * before).all():
                break
        return fit

    def _rivals(self, fit: Fit) -> Iterator[Fit]:
        """Fits that may beat this one, the cheap and likely ones first."""
        if self.is_exact(fit):
            if moves.is_crowded(fit):
                yield from self._from_subspace(fit, fit.order, fit.order - 1)
            yield self._simplified(fit)
            return
        if fit.crawled and fit.order >= 2 * self._last_restart and moves.is_crowded(fit):
            self._last_restart = fit.order
            yield from self._from_subspace(fit, fit.order, self._most)
        larger = []
        for rates in self._additions(fit, self._most, _LEAST_SHARE):
            larger.append(self._refined(rates))
            yield larger[-1]
        yield fit.refined(*_ROUGH)
        yield self._simplified(fit)
        if larger:
            yield from self._looking_ahead(fit, min(larger, key=self._score))
        if self._record.span <= _MOST_HIDING and not moves.leaves_noise(self._record, fit):
            yield from self._from_subspace(fit, self._most, self._most)
        elif self._last_restart and moves.is_crowded(fit):
            yield from self._from_subspace(fit, fit.order, self._most)
        for rates in moves.without_aliases(self._record, fit):
            rival = self._refined(rates)
            while rival.order < fit.order and (found := self._additions(rival, self._most)):
                rival = self._refined(found[0])
                yield rival

    def _share_paid(self, larger: Fit, fit: Fit) -> float:
        """What its further poles gain, over their penalty."""
        price = self._penalties[larger.order] - self._penalties[fit.order]
        return float(1 - (self._score(larger) - self._score(fit)) / price)

    def _additions(self, fit: Fit, most: int, least: float = 0) -> list[Rates]:
        """The moves to more poles, up to `most`, with the highest gain over its price first."""
        price = self._prices[fit.order] * fit.cost  # of a pole, as a gain
        found = []
        for gain, rates in fit.additions(2 * price * (2 / self._record.width), most):
            order = self._record.order_of(rates)
            if order <= most and gain >= least * price * (order - fit.order):
                found.append((price * (order - fit.order) - gain, rates))
        return [rates for _, rates in sorted(found, key=lambda move: move[0])]

    def _smaller(self, fit: Fit) -> Iterator[Fit]:
        if fit.order:
            price = self._prices[fit.order - 1] * (2 / self._record.width)
            cost = max(fit.cost, float(self._weights @ self._floors))
            bearable = _PLAUSIBLE_LOSS * math.expm1(price) * cost
            yield from map(self._refined, moves.removals(fit, _MOST_REMOVALS_TRIED, bearable))
        yield from map(self._refined, moves.recasts(self._record, fit.rates))

    def _simplified(self, fit: Fit) -> Fit:
        while better := next((new for new in self._smaller(fit) if self._beats(new, fit)), None):
            fit = better
        return fit

    def _looking_ahead(self, fit: Fit, larger: Fit) -> Iterator[Fit]:
        """Go on from a `larger` fit that did not pay, and then drop what has become needless."""
        short = self._record.counts.max() <= _MOST_HIDING
        if not (short or self._share_paid(larger, fit) > _NEAR_SHARE or moves.is_crowded(larger)):
            return
        doubts = 0
        while True:
            doubts += self._share_paid(larger, fit) < _PROMISING_SHARE
            further = [] if doubts >= _PATIENCE else self._additions(larger, self._most)
            if not further:
                break
            fit, larger = larger, self._refined(further[0])
            yield larger
        yield self._simplified(larger)

    def _from_subspace(self, fit: Fit, expected: int, most: int) -> Iterator[Fit]:
        """Fresh starts at the present order, and at the highest that the spectrum suggests.

        The spectrum is known to a little past the `expected` order. No start has over `most` poles.
        """
        subspace, allowed = moves.Subspace(self._record, fit, expected), range(1, most + 1)
        clear = [order for order in subspace.clear_orders() if order in allowed]
        orders = dict.fromkeys([*clear[::-1][:_ORDERS_TRIED], fit.order])
        for order in filter(allowed.__contains__, orders):
            yield self._simplified(self._refined(subspace.rates(order)))

    def _resized(self, fit: Fit, order: int) -> Fit:
        while fit.order > order:
            starts = moves.removals(fit, _MOST_REMOVALS_TRIED)
            recasts = moves.recasts(self._record, fit.rates)
            starts += [rates for rates in recasts if self._record.order_of(rates) < fit.order]
            fit = min(map(self._refined, starts), key=self._score)
        while fit.order < order:
            larger = map(self._refined, self._additions(fit, order))
            fit = min(larger, key=self._score)
        return fit


def search(record: Record, order: int | None) -> Fit:
    """The best fit that was found, of the order if there is one."""
    limit = MOST_POLES if order is None else order + _SURPLUS
    most = sum(record.spare(poles) > 0 for poles in range(1, limit + 1))
    if order is None:
        return Search(record, most).best()
    return Search(record, max(most, order)).best_of_order(order)
