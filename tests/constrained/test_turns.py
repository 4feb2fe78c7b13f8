"""Which first-order method finishes, and after how many steps, under an operator."""

import numpy as np
import pytest

import linvex as lx
from linvex.operators import Convolution, Dct, Fourier, Sampling
from tests.constrained import judge
from tests.operators.matrices import dense

N, M = 1024, 400
KINDS = {
    "real": (Dct, "l1"),
    "complex": (Fourier, "l1"),
    "groups": (Dct, lx.norms.Group(np.arange(N) // 4)),
}


def compressible(rng, transform):
    """Entries that fall as a power, so that a tight fit uses as many as there are rows."""
    A = Sampling(np.sort(rng.choice(N, M, replace=False)), N) @ transform(N)
    return A, A @ (rng.standard_normal(N) / np.arange(1, N + 1))


@pytest.mark.parametrize("kind", KINDS)
def test_a_tight_fit_of_a_dense_answer_needs_no_factorisation(kind, rng):
    transform, norm = KINDS[kind]
    A, b = compressible(rng, transform)
    eps = 1e-6 * np.linalg.norm(b)
    result = lx.min_norm(A, b, eps, norm=norm, tol=1e-4)
    judge.min_norm(result, dense(A), b, eps, norm, tol=1e-4, by_fft=True)
    assert result.status == "optimal"
    assert result.method in ("flips", "pdhg")
    assert result.n_iter < (10_000 if kind == "real" else 2500)


@pytest.mark.parametrize("kind", KINDS)
def test_so_does_a_tiny_penalty(kind, rng):
    transform, norm = KINDS[kind]
    A, b = compressible(rng, transform)
    penalty = 1e-6 * np.abs(A.H @ b).max()
    result = lx.lasso(A, b, penalty, norm=norm, tol=1e-4)
    judge.lasso(result, dense(A), b, penalty, norm, tol=1e-4)
    assert result.status == "optimal"
    assert result.method in ("flips", "pdhg")
    assert result.n_iter < (10_000 if kind == "real" else 2500)


def test_pivots_still_finish_spikes_under_a_blur(rng):
    A = Convolution(np.exp(-(np.arange(-20, 21) ** 2) / 8), N)
    b = A @ (rng.standard_normal(N) * (rng.random(N) < 0.08))
    result = lx.min_norm(A, b, 1e-6 * np.linalg.norm(b))
    assert (result.status, result.method) == ("optimal", "active-set")
