"""The price of the positive parts of eigenvalues, smoothed for barrier Newton.

For the mean it is the sum of h_e(theta), the smoothed hinge. That has a smoothed positive part a,
and a quantile adds psi(a) - sum(a), which is convex and rises with a.
"""

from typing import NamedTuple

import numpy as np

from linvex._core import minimax as core
from linvex._minimax.price import Price, TailPrice
from linvex._types import Array


class Kernel(NamedTuple):
    """Gamma_ij = 1 / (e / (w_i w_j) + e / (v_i v_j)), a term of the divided differences."""

    w: Array
    v: Array
    e: float


class Smoothed(NamedTuple):
    """In the eigenbasis, its Hessian takes D to sum(Gamma * D^2) - (relief @ diag(D))^2.

    That is exact for the mean, and for a quantile as e falls to 0.
    """

    value: float
    weights: Array  # the gradient, which the price allows
    tilts: Array  # the part of it that the hinges lack
    kernels: tuple[Kernel, ...]
    relief: Array | None


def smoothed(price: Price, theta: Array, e: float) -> Smoothed:
    value, w, v = core.smooth_hinges(theta, e)
    if not isinstance(price, TailPrice):
        return Smoothed(value, w, 0 * w, (Kernel(w, v, e),), None)
    a = e / v
    slopes = w * w / (w * w + v * v)  # of a
    cost, alpha = price.chernoff(a)
    weights = price.weights_at(a, alpha)
    tilts, spread = (weights - 1) * slopes, weights * slopes
    kernels = Kernel(w * weights, v * weights, e), Kernel(spread, spread, alpha / 4)
    # alpha follows the eigenvalues, which takes away the curvature along a itself.
    relief = spread * a * weights * (np.sqrt(2 / alpha) / np.linalg.norm(a * weights))
    return Smoothed(value + cost - a.sum(), w + tilts, tilts, kernels, relief)
