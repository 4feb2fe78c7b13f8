"""Large inputs are read where they lie, in their own order and precision."""

import tracemalloc

import numpy as np
import pylops
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import linvex as lx
from linvex.operators._base import as_operator
from linvex.operators._projected import Projected
from tests.constrained import judge
from tests.support import gaussian


def mapped(A, folder):
    np.save(folder / "A.npy", A)
    return np.load(folder / "A.npy", mmap_mode="r")


FORMS = {
    "rows": lambda A, _: A,
    "columns": lambda A, _: np.asfortranarray(A),
    "csc": lambda A, _: scipy.sparse.csc_array(A),
    "memory map": mapped,
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex64])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(200, 1200), (6000, 40)])
def test_no_copy_is_made_and_sums_are_in_double_precision(shape, form, dtype, rng, tmp_path):
    A = gaussian(rng, shape, dtype is np.complex64).astype(dtype)
    b = A[:, :5].sum(axis=1) + rng.standard_normal(shape[0])
    given, penalty = FORMS[form](A, tmp_path), 0.2 * shape[0]
    tracemalloc.start()
    result = lx.lasso(given, b, penalty, tol=1e-10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 2
    judge.lasso(result, A, b, penalty, tol=1e-10)


def test_repeated_and_unsorted_sparse_entries_count_as_in_scipy(rng):
    rows, starts = rng.integers(20, size=240), np.arange(0, 241, 8)
    A = scipy.sparse.csc_array((rng.standard_normal(240), rows.copy(), starts), (20, 30))
    b = rng.standard_normal(20)
    judge.lasso(lx.lasso(A, b, 0.3), A.toarray(), b, 0.3)
    assert np.array_equal(A.indices, rows)


@pytest.mark.parametrize("layout", ["csc", "csr"])
def test_a_damaged_sparse_matrix_is_refused(layout):
    A = scipy.sparse.eye(4, format=layout)
    A.indices[2] = 7
    with pytest.raises(ValueError, match="A is a damaged"):
        lx.lasso(A, np.ones(4), 0.1)


@pytest.mark.parametrize("method", ["auto", "coordinate-descent", "flips"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_implicit_centring_equals_a_centred_copy(form, method, rng):
    A, b = rng.random((40, 90)) * (rng.random((40, 90)) < 0.3), rng.standard_normal(40)
    centred = Projected(as_operator(form(A), "A"), np.full((40, 1), 40**-0.5))
    judge.lasso(lx.lasso(centred, b, 0.1, method=method), A - A.mean(axis=0), b, 0.1)


def test_an_operator_from_real_to_complex_vectors_gives_a_real_answer(rng):
    spectrum = pylops.signalprocessing.FFT(64, real=True, dtype=np.float64)
    A = pylops.Restriction(33, rng.permutation(33)[:20], dtype=np.complex128) @ spectrum
    x = np.zeros(64)
    x[[3, 20, 41]] = 1, -2, 3
    result = lx.min_norm(A, A @ x, 1e-6)
    assert np.isrealobj(result.x)
    assert_allclose(result.x, x, atol=1e-4)


def large_problem(rng, kind):
    if kind == "sparse":
        starts = np.r_[np.arange(0, 1_100_001, 500), [1_100_000] * 3]  # it ends in empty columns
        rows = (np.arange(0, 2000, 4) + rng.integers(4, size=(2200, 500))).ravel()
        return scipy.sparse.csc_array((rng.standard_normal(rows.size), rows, starts), (2000, 2203))
    if kind == "tall":
        return rng.standard_normal((61, 17001)).T
    return rng.standard_normal((501, 2003)).astype(np.float32, order=kind)


@pytest.mark.parametrize("kind", ["sparse", "tall", "C", "F"])
def test_threads_that_share_the_passes_give_the_same_answer(kind, rng):
    A = large_problem(rng, kind)
    b = A @ (np.arange(A.shape[1]) % 50 == 0) + rng.standard_normal(A.shape[0])
    penalty = 0.1 * np.abs(A.T @ b).max()
    with threadpool_limits(3):
        one, three = (lx.lasso(A, b, penalty, tol=1e-10, n_threads=count) for count in (1, 3))
        assert np.array_equal(lx.lasso(A, b, penalty, tol=1e-10, n_threads=3).x, three.x)
    assert_allclose(three.x, one.x, atol=1e-6)
    assert np.abs(A.T @ (b - A @ three.x)).max() == pytest.approx(penalty, rel=1e-6)
