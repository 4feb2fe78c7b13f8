"""Signals with known modes, and least squares by SciPy from the true rates."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares


@dataclass
class Draw:
    """For real data, a rate that is not real stands for a conjugate pair."""

    rates: np.ndarray
    clean: np.ndarray
    y: np.ndarray
    observed: np.ndarray
    sigma: np.ndarray

    @property
    def order(self):
        return len(self.rates) + np.isrealobj(self.y) * np.count_nonzero(self.rates.imag)

    def error(self, x):
        return np.sqrt(np.mean(np.abs((x - self.clean) / self.sigma) ** 2))


def draw(rng, n, rates, sigma, *, real=False, sizes=None, channels=(), observed=True):
    """The rates are per record, and each mode peaks at its size, by default 0.5 to 1.5."""
    rates = np.asarray(rates, complex) / n
    shape = (len(rates), *channels)
    sizes = rng.uniform(0.5, 1.5, shape) if sizes is None else np.asarray(sizes)
    turning = (rates.imag != 0) | (not real)
    sizes = sizes * np.exp(2j * np.pi * (rng.random(shape).T * turning).T)
    clean = columns(rates, n) @ sizes
    noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
    clean, noise = (clean.real, noise.real) if real else (clean, noise / np.sqrt(2))
    observed = np.broadcast_to(np.transpose(observed), clean.shape[::-1]).T
    return Draw(rates, clean, clean + sigma * noise, observed, np.asarray(sigma))


def columns(rates, n):
    return np.exp(np.outer(np.arange(n), rates) - np.maximum(rates.real, 0) * n)


def from_the_truth(case, rates=None):
    """The least-squares fit nearest to the true rates, told the noise of each channel."""
    rates = case.rates if rates is None else rates
    n, real = len(case.y), np.isrealobj(case.y)
    turning = (rates.imag != 0) | (not real)
    y, seen = (case.y / case.sigma).reshape(n, -1), case.observed.reshape(n, -1)

    def fitted(parameters):
        moved = parameters[: len(rates)].astype(complex)
        moved[turning] += 1j * parameters[len(rates) :]
        basis = columns(rates + moved / n, n)
        basis = np.hstack([basis.real, basis.imag[:, turning]]) if real else basis
        sizes = [
            np.linalg.lstsq(basis[m], v[m], rcond=None)[0] for v, m in zip(y.T, seen.T, strict=True)
        ]
        return basis @ np.transpose(sizes)

    def misfit(parameters):
        return (fitted(parameters) - y)[seen].view(float)

    start = np.zeros(len(rates) + turning.sum())
    best = least_squares(misfit, start, method="lm", ftol=1e-7).x
    return fitted(best).reshape(case.y.shape) * case.sigma
