"""The linear algebra that a dense design has for speed, against NumPy's."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

from linvex._core import dense
from linvex._minimax import forms
from linvex._runtime import linalg


def rough_eigh(a):
    vectors = np.asfortranarray(a)
    return dense.rough_eigh(vectors), vectors


cases = pytest.mark.parametrize
SPECTRA = {
    "random": lambda n, rng: rng.standard_normal(n),
    "repeated": lambda n, rng: rng.integers(3, size=n),
    "graded": lambda n, rng: np.logspace(0, -250, n),
    "huge": lambda n, rng: 1e300 * rng.random(n),
    "zero": lambda n, rng: np.zeros(n),
}


@cases("spectrum", SPECTRA)
@cases("n", [1, 2, 7, 33, 129])
def test_eigenpairs(n, spectrum, rng):
    values, axes = SPECTRA[spectrum](n, rng), np.linalg.qr(rng.standard_normal((n, n)))[0]
    size, roots = np.abs(values).max() or 1, np.sqrt(np.abs(values))
    for a in (axes * values @ axes.T, np.diag(values * 1.0), np.outer(roots, roots) / n):
        for decompose, digits in ((linalg.eigh, 1e-13), (rough_eigh, 1e-5)):
            found, vectors = decompose(np.asfortranarray(np.tril(a)))
            assert (np.diff(found) >= 0).all()
            assert_allclose(vectors * (found / size) @ vectors.T, a / size, atol=digits)
            assert_allclose(vectors.T @ vectors, np.eye(n), atol=digits)


@cases("n", [9, 22, 47, 100])
def test_eigenpairs_that_are_hard_to_merge(n, rng):
    i, spread = np.arange(n), 10 ** rng.uniform(-30, 0, n)
    for diagonal, off in [
        (np.abs(i - n // 2), np.ones(n - 1)),  # Wilkinson's pairs
        (np.abs(i % 21 - 10), np.where(i[1:] % 21, 1, 1e-9)),  # and his matrices, glued
        (np.full(n, 2), -np.ones(n - 1)),  # halves with equal eigenvalues
        (np.zeros(n), spread[1:]),
        (spread * (-1) ** i, spread[:0:-1]),
        (1 + 1e-14 * rng.random(n), 1e-15 * rng.random(n - 1)),
    ]:
        a = np.diag(diagonal) + np.diag(off, 1) + np.diag(off, -1) + 0.0
        values, vectors = linalg.eigh(a.copy())
        assert np.abs(a @ vectors - vectors * values).max() < 5e-15 * np.abs(values).max()
        assert np.abs(vectors.T @ vectors - np.eye(n)).max() < 5e-15


def test_large_eigenpairs_with_reflections_that_do_nothing(rng):
    blocks = [rng.standard_normal((size, size)) for size in (150, 1, 2, 250)]
    a = scipy.linalg.block_diag(*(block + block.T for block in blocks))
    values, vectors = linalg.eigh(1e-200 * a)
    assert_allclose(vectors * (1e200 * values) @ vectors.T, a, atol=1e-12)
    assert_allclose(vectors.T @ vectors, np.eye(len(a)), atol=1e-13)


def test_rough_eigenvectors_are_as_orthonormal_as_a_design_assumes(rng):
    n = 256
    vectors = rough_eigh(rng.standard_normal((n, n)))[1]
    assert np.linalg.norm(vectors, 2) ** 2 - 1 < n * np.finfo(np.float32).eps / 4


@cases("n", [5, 67, 200])
def test_triangular_products_and_solves(n, rng):
    lower, a = np.tril(rng.random((n, n))) + n * np.eye(n), rng.standard_normal((n, n))
    for middle in (a + a.T, a[0]):
        expected = np.tril(lower @ forms.as_matrix(middle) @ lower.T)
        assert_allclose(np.tril(dense.congruence(lower, middle)), expected, atol=1e-12 * n * n)
    assert_allclose(lower @ linalg.solve_lower(lower, a), a, atol=1e-13)
    assert_allclose(lower.T @ linalg.solve_lower(lower, a, transpose=True), a, atol=1e-13)


def test_the_shared_hessians_are_within_their_bound_of_the_exact_one(rng):
    weights = scipy.sparse.csr_array(rng.random((6, 70)) * (rng.random((6, 70)) < 0.3))
    rows, w = 1e30 * rng.standard_normal((70, 40)), 1 / (1 + np.exp(rng.uniform(-9, 9, 40)))
    couplings = 1 / (0.1 / np.outer(w, w) + 0.1 / np.outer(1 - w, 1 - w))
    in_basis = np.einsum("kr,ri,rj->kij", weights.toarray(), rows, rows)
    exact = np.einsum("ij,kij,lij->kl", couplings, in_basis, in_basis)
    native, arguments = (
        forms.Forms(weights, True, np.empty((0, 70)), ((6, 2),)).native,
        (rows, w, 1 - w, 0.1),
    )
    assert_allclose(native.exact_hessian(*arguments), exact)
    assert_allclose(native.rough_hessian(*arguments), native.shared_hessian(*arguments), rtol=1e-5)
    ratios = scipy.linalg.eigvalsh(native.shared_hessian(*arguments), exact)
    assert 0.91 < ratios[0] <= ratios[-1] <= 1
