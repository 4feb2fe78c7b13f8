"""Maps from a channel's values to units in which its noise is 1, and back from estimates."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from linvex._types import Array

_KNOTS = 128  # of a tabulated curve
_FEW_COUNTS = 4  # at a lower mean, a table would magnify lone counts where there are hardly any


@dataclass(frozen=True)
class Linear:
    """For noise of one level, `unit`. The other curves keep it as their typical level."""

    centre: float
    unit: float

    def forward(self, values: Array) -> Array:
        units: Array = values - self.centre
        units /= self.unit
        return units

    def inverse(self, estimate: Array) -> Array:
        values = np.multiply(estimate, self.unit, dtype=float)
        values += self.centre
        return values


def _clipping_bias() -> tuple[Array, Array]:
    """The mean of max(t + noise, 0), and how far it lies above t, from t = 0 until that fades."""
    t = np.linspace(0, 5, _KNOTS)
    means = t * scipy.special.ndtr(t) + np.exp(-t * t / 2) / math.sqrt(2 * math.pi)
    return means, means - t


_CLIPPED_MEANS, _CLIPPED_BIAS = _clipping_bias()


@dataclass(frozen=True)
class Clipped(Linear):
    """For noise that was cut off at `low` or `high`, which pulls the mean away from them."""

    low: float
    high: float

    def inverse(self, estimate: Array) -> Array:
        values = super().inverse(estimate)
        shift = np.zeros_like(values)
        for bound, inwards in (self.low, 1), (self.high, -1):
            if math.isfinite(bound):
                distance = (values - bound) / (inwards * self.unit)
                near = distance < _CLIPPED_MEANS[-1]
                shift[near] -= inwards * np.interp(distance[near], _CLIPPED_MEANS, _CLIPPED_BIAS)
        values += self.unit * shift
        return values.clip(self.low, self.high)


@dataclass(frozen=True)
class Counts(Linear):
    """Anscombe's root, for Poisson counts times `gain`, which start from `centre`.

    The inverse is that of Makitalo and Foi, "A closed-form approximation of the exact unbiased
    inverse of the Anscombe variance-stabilizing transformation".
    """

    gain: float

    def forward(self, values: Array) -> Array:
        roots: Array = 2 * np.sqrt(np.maximum((values - self.centre) / self.gain + 3 / 8, 0))
        return roots

    def inverse(self, estimate: Array) -> Array:
        least = math.sqrt(3 / 2)
        d = np.maximum(estimate, least, dtype=float)
        counts = d * d / 4 - 1 / 8 + (least / 4 + (5 * least / (8 * d) - 11 / 8) / d) / d
        values: Array = self.centre + self.gain * np.maximum(counts, 0)
        return values


@dataclass(frozen=True, eq=False)
class Growing(Linear):
    """For noise that grows with brightness: the integral of one over its level, as a table."""

    levels: Array  # in units, from the centre
    images: Array
    means: Array  # of the images under the noise, which the inverse must undo

    def forward(self, values: Array) -> Array:
        images: Array = np.interp(super().forward(values), self.levels, self.images)
        return images

    def inverse(self, estimate: Array) -> Array:
        return super().inverse(np.interp(estimate, self.means, self.levels))


@dataclass(frozen=True)
class NoiseLaw:
    """noise ** power = slope * level + intercept, and noise >= floor."""

    power: int
    slope: float
    intercept: float
    floor: float

    def __call__(self, levels: Array) -> Array:
        powers = np.maximum(self.slope * levels + self.intercept, self.floor**self.power)
        noise: Array = powers ** (1 / self.power)
        return noise

    def curve(self, scale: Linear, typical: float, low: float, high: float) -> Linear:
        """The curve for values from `low` to `high`. All numbers are in the units of `scale`."""
        if self.power == 2 and typical**2 < _FEW_COUNTS * self.slope**2:
            zero = scale.centre - scale.unit * self.intercept / self.slope
            return Counts(zero, scale.unit * typical, scale.unit * self.slope)
        loudest = max(float(self(np.array(high))), 2 * self.floor)
        noise = np.geomspace(self.floor, 2 * loudest, _KNOTS)
        levels = (noise**self.power - self.intercept) / self.slope
        levels = np.r_[min(low, levels[0]) - loudest, levels]
        steps = np.diff(levels) / self((levels[1:] + levels[:-1]) / 2)
        images = np.r_[0, steps.cumsum()]
        images -= np.interp(0, levels, images)
        # The mean of f(level + noise) is about f + f'' noise^2 / 2, and f' = 1 / noise.
        means = np.maximum.accumulate(images - np.gradient(self(levels), levels).clip(0, 1) / 2)
        return Growing(scale.centre, scale.unit * typical, levels / typical, images, means)
