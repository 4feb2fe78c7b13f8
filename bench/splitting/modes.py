"""`fit_modes`, told nothing, against ESPRIT told the order, alone and refined by SciPy.

An answer passes if its error is within 10 % of that of least squares started at the true poles.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.sparse.linalg
from scipy.optimize import least_squares

import linvex as lx
from bench.harness import Row, race

MARGIN = 1.1


def fitted(rates: np.ndarray, y: np.ndarray, seen: np.ndarray) -> np.ndarray:
    modes = np.exp(np.outer(np.arange(len(y)), rates))
    return modes @ np.linalg.lstsq(modes[seen], y[seen], rcond=None)[0]


def refined(rates: np.ndarray, y: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Levenberg-Marquardt on amplitudes and rates, with the exact Jacobian."""
    n, times = len(y), np.flatnonzero(seen)[:, None] / len(y)

    def misfit(parameters: np.ndarray) -> np.ndarray:
        sizes, growths = parameters.view(complex).reshape(2, -1)
        return (np.exp(times * growths) @ sizes - y[seen]).view(float)

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        sizes, growths = parameters.view(complex).reshape(2, -1)
        modes = np.exp(times * growths)
        slopes = np.hstack([modes, modes * times * sizes]).conj()
        return np.stack([slopes.view(float), (1j * slopes).view(float)], 1).reshape(
            2 * len(times), -1
        )

    sizes = np.linalg.lstsq(np.exp(times * n * rates), y[seen], rcond=None)[0]
    start = np.concatenate([sizes, n * rates]).view(float)
    best = least_squares(misfit, start, jacobian, method="lm", ftol=1e-6, max_nfev=50).x
    return fitted(best.view(complex)[len(rates) :] / n, y, seen)


def esprit(y: np.ndarray, order: int) -> np.ndarray:
    """On the square Hankel matrix, by Lanczos steps with FFT products."""
    spectrum, rows = scipy.fft.fft(y), len(y) // 2

    def correlate(v: np.ndarray) -> np.ndarray:
        sums = scipy.fft.ifft(spectrum * scipy.fft.fft(v.ravel().conj(), len(y)).conj())
        return sums[: len(y) + 1 - len(v)]

    H = scipy.sparse.linalg.LinearOperator(
        (rows, len(y) + 1 - rows), correlate, lambda u: correlate(u.conj()).conj(), dtype=complex
    )
    U = scipy.sparse.linalg.svds(H, order, tol=1e-3, v0=np.ones(rows))[0]
    return np.log(np.linalg.eigvals(np.linalg.lstsq(U[:-1], U[1:], rcond=None)[0]))


def row(n: int, lines: int, share: float) -> Row:
    rng = np.random.default_rng(0)
    cycles = rng.uniform(-0.5, 0.5, lines)
    cycles[1] = cycles[0] + 1 / n
    rates = -rng.uniform(0, 5, lines) / n + 2j * np.pi * cycles
    sizes = rng.uniform(0.5, 1.5, lines) * np.exp(2j * np.pi * rng.random(lines))
    clean, seen = np.exp(np.outer(np.arange(n), rates)) @ sizes, rng.random(n) < share
    y = seen * (clean + 0.1 * rng.standard_normal((n, 2)) @ [1, 1j])
    least = np.linalg.norm(refined(rates, y, seen) - clean)
    peers = {
        "ESPRIT": lambda: fitted(esprit(y, lines), y, seen),
        "ESPRIT and SciPy": lambda: refined(esprit(y, lines), y, seen),
    }
    result = race(
        f"{lines} modes, n = {n}, {share:.0%} seen",
        lambda: lx.fit_modes(y, observed=seen).x,
        peers,
        lambda x: np.linalg.norm(x - clean) <= MARGIN * least,
    )
    error = np.linalg.norm(lx.fit_modes(y, observed=seen).x - clean)
    result.note = f"error {error / least:.3f} of least squares from the truth"
    return result


def modes(quick: bool) -> Iterator[Row]:
    yield row(2048, 8, 1)
    if not quick:
        yield row(1023, 5, 0.25)
        yield row(16384, 30, 1)
