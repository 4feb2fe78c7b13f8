from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.constrained import reference as ref
from tests.support import gaussian, opaque

FIELDS = ("x", "dual", "objective", "lower_bound", "gap", "residual_norm", "status")


def row(result, i):
    return SimpleNamespace(**{name: getattr(result, name)[i] for name in FIELDS})


@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_every_row_is_certified(name, is_complex, rng):
    A, norm = gaussian(rng, (8, 24), is_complex), ref.norms_for(24)[name]
    B = rng.random((120, 24)) @ A.T * 10.0 ** rng.choice([-100, 0, 100], (120, 1))
    eps = np.array([ref.lp(b, 2) for b in B]) * rng.choice([0, 1e-7, 0.01, 0.5, 2], 120)
    result = lx.min_norm_batch(A, B, eps, norm=norm, n_threads=2)
    for i in range(120):
        ref.assert_certified(row(result, i), A, B[i], eps[i], norm)
    assert_array_equal(result.x, lx.min_norm_batch(A, B, eps, norm=norm, n_threads=1).x)


def dictionary(kind, m, n, rng):
    A = rng.standard_normal((m, n))
    if kind == "twins":  # which single precision cannot tell apart
        A[:, n // 2 :] = A[:, : n - n // 2] * (1 + 1e-8 * rng.standard_normal((m, n - n // 2)))
    if kind == "smooth":
        A += 3 * A.cumsum(axis=1)
    if kind == "uneven":
        A *= 10 ** rng.uniform(-3, 0, n)
    return np.sign(A) if kind == "signs" else A


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    m=st.integers(1, 40),
    n=st.integers(2, 150),
    kind=st.sampled_from(["plain", "twins", "smooth", "uneven", "signs"]),
    name=st.sampled_from(["l1", "weighted", "nonneg"]),
    tol=st.sampled_from([1e-3, 1e-6, 1e-10]),
)
def test_single_precision_pivots_prove_in_double(seed, m, n, kind, name, tol):
    rng = np.random.default_rng(seed)
    A, norm = dictionary(kind, m, n, rng), ref.norms_for(n)[name]
    B = rng.random((12, n)) ** 9 @ A.T
    eps = np.linalg.norm(B, axis=1) * 10 ** rng.uniform(-2.3, 0, 12)
    result = lx.min_norm_batch(A, B, eps, norm=norm, tol=tol)
    for i in range(12):
        ref.assert_certified(row(result, i), A, B[i], eps[i], norm, tol=tol)


def test_supports_in_which_atoms_depend_on_each_other(rng):
    A = lx.datasets.overcomplete_dct()
    B = np.tile(rng.standard_normal((20, 8)), 8)  # only the first 16 atoms, of rank 8, matter
    result = lx.min_norm_batch(A, B, 0.1)
    assert (result.n_iter == 1).all()
    assert_allclose(result.objective[0], ref.optimum(A, B[0], 0.1), rtol=1e-6)
    for i in range(20):
        ref.assert_certified(row(result, i), A, B[i], 0.1)


@pytest.mark.parametrize(("m", "n"), [(150, 160), (400, 640)])
def test_supports_too_large_for_the_quick_pivots(m, n, rng):
    A = rng.standard_normal((m, n))
    B = (rng.standard_normal((40, n)) * (np.arange(n) < 160)) @ A.T
    eps = np.linalg.norm(B, axis=1) * np.r_[0.01, 0.02, np.full(38, 0.9)]
    result = lx.min_norm_batch(A, B, eps)
    assert np.count_nonzero(result.x[0]) > 128
    for i in range(4):
        ref.assert_certified(row(result, i), A, B[i], eps[i])


def test_python_operators_and_named_methods(rng):
    A, B = rng.standard_normal((8, 24)), rng.standard_normal((5, 8))
    expected = [ref.optimum(A, b, 0.5) for b in B]
    assert_allclose(lx.min_norm_batch(opaque(A), B, 0.5).objective, expected, rtol=2e-6)
    named = lx.min_norm_batch(A, B, 0.5, method="pagd")
    assert_allclose(named.objective, expected, rtol=2e-6)
    assert set(named.method) == {"pagd"}


def test_rows_have_their_own_status_and_the_call_warns_once():
    with pytest.warns(lx.ConvergenceWarning, match="2 of 3 problems.*row 1.*infeasible") as caught:
        result = lx.min_norm_batch([[1], [0]], [[2, 0], [1, 3], [0, 4]], 1)
    assert len(caught) == 1
    assert list(result.status) == ["optimal", "infeasible", "infeasible"]
    assert_allclose(result.residual_norm, [1, 3, 4])
    assert "optimal=1/3" in repr(result)


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 2}, {"time_limit": 0}])
def test_limits_leave_valid_rows(limit, rng):
    A, B = rng.standard_normal((8, 24)), rng.standard_normal((5, 8))
    with pytest.warns(lx.ConvergenceWarning, match=next(iter(limit))):
        result = lx.min_norm_batch(A, B, 0.1, method="flips", **limit)
    assert set(result.status) == set(limit)
    for i in range(5):
        ref.assert_valid(row(result, i), A, B[i], 0.1)


def test_an_empty_batch():
    assert lx.min_norm_batch(np.ones((2, 3)), np.zeros((0, 2)), 1).x.shape == (0, 3)
