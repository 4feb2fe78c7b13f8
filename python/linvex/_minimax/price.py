"""What a design pays for its noise: the mean of xi' Theta xi, or a bound on a quantile of it.

Either is the largest sum of weights times the eigenvalues theta of Theta. For the mean the weights
are at most 1. For the quantile they are variances whose Kullback-Leibler divergence from the
standard noise is at most ln(1 / epsilon), which gives Chernoff's bound

    psi(theta) = min over alpha of  alpha ln(1 / epsilon) - alpha / 2 sum ln(1 - 2 theta / alpha):

the tightest bound in (10) of Bekri, Juditsky and Nemirovski.
"""

import math
from collections.abc import Callable

import numpy as np

from linvex._types import Array

_WIDEST_LOG_ROOM = 25  # of the search for alpha; every value gives a valid bound
_ROOT_ACCURACY = 1e-12


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    if not function(low) < 0:
        return low
    return float(brentq(function, low, high, xtol=_ROOT_ACCURACY)) if function(high) > 0 else high


class Price:
    """The mean. An eigenvalue is non-negative, and stands for `counts` equal ones."""

    #: No weight is larger.
    heaviest = 1.0

    def cost(self, theta: Array, counts: Array | float = 1.0) -> float:
        return float((theta * counts).sum())

    def weights(self, theta: Array) -> Array:
        """Those that give the cost."""
        return np.ones(theta.size)


class TailPrice(Price):
    """The quantile that is exceeded with probability `epsilon`."""

    def __init__(self, epsilon: float) -> None:
        self.log_odds = -math.log(epsilon)
        self.heaviest = _root(lambda w: self.divergence(np.array([w]))[0] - 1, 1, self._far)

    @property
    def _far(self) -> float:
        """A weight whose divergence is too large."""
        return 4 * (1 + self.log_odds)

    def divergence(self, weights: Array) -> Array:
        """The share of the allowed divergence that each weight takes; none if it is at most 1."""
        excess = np.maximum(weights - 1, 0)
        return np.asarray((excess - np.log1p(excess)) / (2 * self.log_odds))

    def overweight(self, weights: Array) -> float:
        """The least factor, of 1 or more, by which these weights must be divided."""
        largest = max(float(weights.max()), 1.0)
        found = _root(lambda factor: 1 - self.divergence(weights / factor).sum(), 1, largest)
        return found + _ROOT_ACCURACY

    def chernoff(
        self, theta: Array, counts: Array | float = 1.0, bias: float = 0.0
    ) -> tuple[float, float]:
        """The bound and its alpha, for the noise plus a fixed vector of squared length `bias`.

        The fixed vector is at worst along the top eigenvector.
        """
        top = float(theta.max(initial=0))
        if not 0 < top < math.inf:
            return bias + top, math.inf
        present = theta > 0
        shares, counts = theta[present] / top, np.broadcast_to(counts, theta.shape)[present]

        def slope(log_room: float) -> float:
            room = math.exp(log_room)  # alpha = 2 top (1 + room)
            excess = shares / (1 - shares + room)
            taken = float(np.einsum("i,i->", counts, excess - np.log1p(excess))) / 2
            return math.log(self.log_odds) - math.log(taken + bias / top / (2 * room * room))

        room = math.exp(_root(slope, -_WIDEST_LOG_ROOM, _WIDEST_LOG_ROOM))
        logs = float(np.einsum("i,i->", counts, np.log1p(shares / (1 - shares + room))))
        alpha = 2 * top * (1 + room)
        return alpha * (self.log_odds + logs / 2) + bias * (1 + 1 / room), alpha

    def cost(self, theta: Array, counts: Array | float = 1.0) -> float:
        return self.chernoff(theta, counts)[0]

    def weights(self, theta: Array) -> Array:
        weights = self.weights_at(theta, self.chernoff(theta)[1])
        return weights / max(float(self.divergence(weights).sum()), 1.0)

    def weights_at(self, theta: Array, alpha: float) -> Array:
        """The best weights where divergence costs alpha."""
        with np.errstate(all="ignore"):
            return np.asarray(1 / np.fmax(1 - 2 * theta / alpha, 1 / self.heaviest))
