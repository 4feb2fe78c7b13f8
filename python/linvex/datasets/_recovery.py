"""Test problems for `min_norm`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from linvex._types import Array
from linvex._validation import as_choice, as_exponent, as_float, as_int, require_memory
from linvex.norms import Gauge, Nuclear
from linvex.operators import Dct, Sampling

# Binary selection: the RMS of the noise, and the RMS that eps allows.
_BINARY_NOISE, _BINARY_BOUND = 0.0125, 0.125
# Heavy tails: the scale of the noise, the share of outliers, and how much noisier those are.
_NOISE_SCALE, _OUTLIER_SHARE, _OUTLIER_GAIN = 0.01, 0.05, 100


@dataclass(frozen=True, eq=False)
class RecoveryProblem:
    """The arguments of ``min_norm(A, b, eps, norm=norm, p=p)``, and the `x` that made `b`."""

    A: Any
    b: Array
    eps: float
    x: Array
    norm: str | Gauge = "l1"
    p: float = 2.0


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(as_int(seed, "seed"))


def _sizes(m: int, n: int, k: int) -> tuple[int, int, int]:
    n = as_int(n, "n", at_least=1)
    return as_int(m, "m", at_least=1), n, as_int(k, "k", at_most=n)


def _unit_columns(rng: np.random.Generator, m: int, n: int, correlation: float) -> Array:
    correlation = as_float(correlation, "correlation", at_least=-1, at_most=1)
    require_memory(24 * m * n, f"a {m} x {n} matrix")
    A = np.asfortranarray(rng.standard_normal((m, n)))
    for j in range(1, n if correlation else 0):
        A[:, j] = correlation * A[:, j - 1] + math.sqrt(1 - correlation**2) * A[:, j]
    A /= np.linalg.norm(A, axis=0)
    return A


def _measured(
    rng: np.random.Generator, A: Any, x: Array, noise: float, norm: str | Gauge = "l1"
) -> RecoveryProblem:
    clean = A @ x
    eps = as_float(noise, "noise", at_least=0) * float(np.linalg.norm(clean))
    error = rng.standard_normal(clean.size)
    return RecoveryProblem(A, clean + error * (eps / np.linalg.norm(error)), eps, x, norm)


def _sparse(rng: np.random.Generator, n: int, k: int) -> Array:
    x = np.zeros(n)
    support = rng.choice(n, k, replace=False)
    x[support] = rng.standard_normal(k)
    return x


def sparse_recovery(
    m: int = 500,
    n: int = 2000,
    k: int = 50,
    *,
    noise: float = 0.05,
    correlation: float = 0.0,
    seed: int = 0,
) -> RecoveryProblem:
    """Gaussian measurements, with unit columns, of a sparse vector.

    Parameters
    ----------
    m, n, k : int
        Measurements, unknowns and non-zeros.
    noise : float
        The norm of the Gaussian noise, and so `eps`, over that of ``A @ x``.
    correlation : float
        Between neighbouring columns.
    seed : int

    Examples
    --------
    >>> import linvex as lx
    >>> problem = lx.datasets.sparse_recovery()
    >>> round(lx.min_norm(problem.A, problem.b, problem.eps).objective, 4)
    42.5608
    """
    m, n, k = _sizes(m, n, k)
    rng = _generator(seed)
    return _measured(rng, _unit_columns(rng, m, n, correlation), _sparse(rng, n, k), noise)


def subsampled_dct(
    m: int = 16384, n: int = 65536, k: int = 2048, *, noise: float = 0.01, seed: int = 0
) -> RecoveryProblem:
    """Random rows of the DCT of a sparse vector. The parameters are those of `sparse_recovery`.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.subsampled_dct(64, 256, 8).A.shape
    (64, 256)
    """
    m, n, k = _sizes(m, n, k)
    rng = _generator(seed)
    transform = Dct(n)
    rows = np.sort(rng.choice(n, as_int(m, "m", at_most=n), replace=False))
    return _measured(rng, Sampling(rows, n) @ transform, _sparse(rng, n, k), noise)


def binary_selection(m: int = 550, n: int = 1000, *, seed: int = 0) -> RecoveryProblem:
    """`m` uniform random measurements of `n` signs, for the l-infinity norm.

    The set-up is that of Sheriff, Redel and Mohajerin Esfahani, "Fast Algorithm for Constrained
    Linear Inverse Problems".

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.binary_selection(3, 4).x
    array([ 1.,  1., -1., -1.])
    """
    m, n, _ = _sizes(m, n, 0)
    rng = _generator(seed)
    require_memory(8 * m * n, f"a {m} x {n} matrix")
    A = rng.uniform(-0.5, 0.5, (m, n))
    x = np.where(np.arange(n) < n // 2, 1.0, -1.0)
    b = A @ x + _BINARY_NOISE * rng.standard_normal(m)
    return RecoveryProblem(A, b, _BINARY_BOUND * math.sqrt(m), x, "linf")


def matrix_completion(
    side: int = 100, rank: int = 5, *, observed: float = 0.4, noise: float = 0.01, seed: int = 0
) -> RecoveryProblem:
    """The share `observed` of the entries of a square matrix of low rank, for the nuclear norm.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.matrix_completion(10, 2).norm
    Nuclear(shape=(10, 10))
    """
    side = as_int(side, "side", at_least=1)
    rng = _generator(seed)
    rank = as_int(rank, "rank", at_least=1, at_most=side)
    require_memory(32 * side**2, f"a {side} x {side} matrix")
    count = max(1, round(as_float(observed, "observed", above=0, at_most=1) * side**2))
    x = (rng.standard_normal((side, rank)) @ rng.standard_normal((rank, side))).ravel()
    A = Sampling(np.sort(rng.choice(x.size, count, replace=False)), x.size)
    return _measured(rng, A, x, noise, Nuclear((side, side)))


def heavy_tailed_recovery(
    m: int = 200,
    n: int = 1000,
    k: int = 20,
    *,
    p: float = 1.0,
    noise: str = "student",
    correlation: float = 0.0,
    seed: int = 0,
) -> RecoveryProblem:
    """As `sparse_recovery`, with noise of scale 0.01 and `eps` its lp norm.

    `noise` is ``"student"`` (two degrees of freedom), ``"gaussian"``, or ``"outliers"``: Gaussian,
    with one measurement in twenty 100 times as noisy.

    Examples
    --------
    >>> import linvex as lx
    >>> problem = lx.datasets.heavy_tailed_recovery(p=1.5)
    >>> print(lx.min_norm(problem.A, problem.b, problem.eps, p=problem.p).status)
    optimal
    """
    m, n, k = _sizes(m, n, k)
    rng = _generator(seed)
    p = as_exponent(p)
    as_choice(noise, "noise", ("student", "gaussian", "outliers"))
    A = _unit_columns(rng, m, n, correlation)
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    error = _NOISE_SCALE * (rng.standard_t(2, m) if noise == "student" else rng.standard_normal(m))
    if noise == "outliers":
        error *= np.where(rng.random(m) < _OUTLIER_SHARE, _OUTLIER_GAIN, 1)
    return RecoveryProblem(A, A @ x + error, float(np.linalg.norm(error, p)), x, p=p)


def overcomplete_dct(patch: int = 8, atoms: int = 16) -> Array:
    """The separable cosine dictionary of shape ``(patch**2, atoms**2)``, with unit columns.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.overcomplete_dct().shape
    (64, 256)
    """
    patch = as_int(patch, "patch", at_least=2)
    atoms = as_int(atoms, "atoms", at_least=1)
    require_memory(16 * (patch * atoms) ** 2, "the dictionary")
    cosines = np.cos(np.pi / atoms * np.outer(np.arange(patch), np.arange(atoms)))
    cosines[:, 1:] -= cosines[:, 1:].mean(axis=0)
    cosines /= np.linalg.norm(cosines, axis=0)
    return np.asfortranarray(np.kron(cosines, cosines))
