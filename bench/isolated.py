"""Runs whose peak memory is measured, each in a new process. No peer is imported here."""

from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft

import linvex as lx
from bench.harness import median_time, peak_megabytes, timed


def hankel_instance(n: int, p: int = 2, seed: int = 0) -> tuple[np.ndarray, float]:
    response = lx.datasets.impulse_response(n, outliers=0.05 * (p == 1), seed=seed)
    return response.y, 0.97 * lx.hankel_approx(response.x, order=6).radius


def weighted_hankel(n: int, share: float) -> list:
    y, radius = hankel_instance(n)
    observed = np.random.default_rng(0).random(n) < share
    result, seconds = timed(partial(lx.hankel_approx, y, radius, observed=observed))
    product = median_time(lambda: scipy.fft.irfft(scipy.fft.rfft(y)))
    return [result.status, seconds, result.n_products * product, peak_megabytes()]


def huge_design(sigma: float, tol: float) -> list:
    problem = lx.datasets.block_ellitope(4096, 512)
    estimator = lx.design_polyhedral(problem.A, problem.signals, sigma, tol=tol)
    return [estimator.status, estimator.n_products, peak_megabytes()]


def min_norm_memory(kind: str) -> list[float]:
    """The megabytes by which a solve raises the peak, and those of m + n or support x m doubles."""
    if kind == "operator":
        problem = lx.datasets.subsampled_dct(2**18, 2**20, 2**14)
    else:
        problem = lx.datasets.sparse_recovery(2000, 20000, 200)
    lx.min_norm(np.ones((2, 3)), np.ones(2), 0.1)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = peak_megabytes()
    x = lx.min_norm(problem.A, problem.b, problem.eps).x
    m, n = problem.A.shape
    unit = m + n if kind == "operator" else m * np.count_nonzero(x)
    return [peak_megabytes() - before, 8e-6 * int(unit)]
