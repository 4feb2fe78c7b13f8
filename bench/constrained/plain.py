"""What a capable user would write in NumPy. Each method yields its iterates without end."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

Prox = Callable[[np.ndarray, float], np.ndarray]
Iterates = Iterator[np.ndarray]


def soft_threshold(v: np.ndarray, t: float | np.ndarray) -> np.ndarray:
    return v - v.clip(-t, t)


def l1_level(sizes: np.ndarray, radius: float) -> float:
    """The threshold of a projection on the l1 ball, by Michelot's shrinking set."""
    level, count = 0.0, 0
    while sizes.size not in (0, count):
        level, count = max((sizes.sum() - radius) / sizes.size, 0), sizes.size
        sizes = sizes.compress(sizes > level)
    return level


def project_l1_ball(v: np.ndarray, radius: float) -> np.ndarray:
    work = np.abs(v)
    level = l1_level(work, radius)
    return np.subtract(v, v.clip(-level, level, out=work), out=work)


def lower_singular_values(X: np.ndarray, rule: Callable[[np.ndarray], float]) -> np.ndarray:
    """By the threshold that `rule` gives for them. The Gram matrix is twice as quick as an SVD."""
    squares, vectors = np.linalg.eigh(X.T @ X)
    values = np.sqrt(squares.clip(0))
    level = rule(values)
    kept = values > level
    return (X @ vectors[:, kept] * (1 - level / values[kept])) @ vectors[:, kept].T


def fista(
    A: Any, b: np.ndarray, prox: Prox, levels: tuple[float, float], lipschitz: float, cut: float
) -> Iterates:
    """With gradient restarts. The penalty falls by `cut` in each step, between the `levels`."""
    x = ahead = np.zeros(A.shape[1])
    t, (level, last_level) = 1.0, levels
    while True:
        g = A.T @ (b - A @ ahead)
        level = max(cut * level, last_level)
        new = prox(ahead + g / lipschitz, level / lipschitz)
        move = new - x
        last_t = 1.0 if (ahead - new) @ move > 0 else t
        t = (1 + np.sqrt(1 + 4 * last_t**2)) / 2
        x, ahead = new, new + (last_t - 1) / t * move
        yield x


def douglas_rachford(A: Any, b: np.ndarray, eps: float, prox: Prox, step: float) -> Iterates:
    """Over-relaxed, for A A^T = I. With eps = 0 its feasible iterate is the better one."""
    relaxation = 1.5
    z = A.T @ b
    step *= np.abs(z).mean()
    while True:
        x = prox(z, step)
        reflected = 2 * x - z
        r = b - A @ reflected
        feasible = reflected + A.T @ (r * max(1 - eps / np.linalg.norm(r), 0))
        z += relaxation * (feasible - x)
        yield x if eps else feasible


def _iterate(method: Callable[[float], Iterates], setting: float, index: int) -> np.ndarray:
    return next(islice(method(setting), index, None))


def shortest(
    method: Callable[[float], Iterates],
    settings: Iterable[float],
    check: Callable[[np.ndarray], bool],
    limit: int = 1000,
) -> Callable[[], np.ndarray] | None:
    """The method at its best setting, stopped at the first iterate that passes the check."""
    best = None
    for setting in settings:
        for index, x in enumerate(islice(method(setting), limit)):
            if check(x):
                best, limit = partial(_iterate, method, setting, index), index
                break
    return best


def dct_patches(image: np.ndarray, sigma: float, side: int = 8) -> np.ndarray:
    """The closed form on every patch, a few rows of them at a time so that they stay in cache."""
    cosines = scipy.fft.dct(np.eye(side), axis=0, norm="ortho")
    basis, n, strips = np.kron(cosines, cosines), side**2, 4
    windows, sums = sliding_window_view(image, (side, side)), np.zeros_like(image)
    for top in range(0, len(windows), strips):
        block = windows[top : top + strips]
        c = block.reshape(-1, n) @ basis.T
        coded = np.einsum("ij,ij->i", c[:, 1:], c[:, 1:]) > n * sigma**2
        details = c[coded, 1:]
        squares = np.sort(details**2)
        levels = (n * sigma**2 + squares - squares.cumsum(axis=1)) / np.arange(n - 1, 0, -1)
        c[:, 1:] = 0
        c[coded, 1:] = soft_threshold(details, np.sqrt(levels.max(axis=1, keepdims=True)))
        estimates = (basis.T @ c.T).reshape(side, side, *block.shape[:2])
        for i, j in np.ndindex(side, side):
            sums[top + i : top + i + len(block), j : j + block.shape[1]] += estimates[i, j]
    return sums / np.outer(*(np.convolve(np.ones(k), np.ones(side)) for k in windows.shape[:2]))
