"""A sketch of A and a Gram matrix in single precision save time, and never show in a proof."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linvex as lx
from linvex.operators._base import as_operator
from linvex.operators._projected import Projected
from tests.constrained import judge

SHAPE = 203, 701  # just large enough for both
ORDERS = pytest.mark.parametrize("order", "CF")


def regression(rng, order, count=25):
    A = np.asarray(rng.standard_normal(SHAPE), order=order)
    return A, A[:, :count].sum(axis=1) + 0.1 * rng.standard_normal(len(A))


@ORDERS
@pytest.mark.parametrize("scale", [1, 1e-12, 1e-120, 1e-170, 1e140, 1e170])
@pytest.mark.parametrize("nonneg", [False, True])
def test_answers_are_proven_at_any_scale(nonneg, scale, order, rng):
    A, b = regression(rng, order)
    A *= scale
    norm = lx.norms.L1(rng.uniform(0.5, 2, SHAPE[1]), nonneg=nonneg)
    judge.min_norm(lx.min_norm(A, b, 1.4, norm=norm, method="active-set"), A, b, 1.4, norm)


@ORDERS
def test_a_column_that_rounding_hides_is_still_found(order, rng):
    """Every entry of it rounds down, so on the sketch it seems weaker than a rival."""
    m, n = SHAPE
    A, b = np.zeros(SHAPE, order=order), np.r_[0, np.ones(m - 1)]
    if order == "F":  # a unit is the length of the column over 32000
        A[0] = 32000
    else:  # and here that of the row
        A[:, -1] = 32000 * np.resize([1, -1], m)
    A[1:, :-1] += 1e-3 * rng.random((m - 1, n - 1))
    A[1:, 3], A[1:, 9] = 10.49, np.resize([10.51, 10.2], m - 1)
    assert np.abs(A.T @ b).argmax() == 3
    penalty = 0.995 * np.abs(A.T @ b).max()  # above the rival's pull, so 0 would seem optimal
    with pytest.warns(lx.ConvergenceWarning):
        start = lx.lasso(A, b, penalty, max_iter=0)
    judge.lasso(start, A, b, penalty)
    assert np.flatnonzero(lx.lasso(A, b, penalty).x).tolist() == [3]


@ORDERS
@pytest.mark.parametrize("distance", [0, 1e-9, 1e-6, 1e-4, 1e-2])
def test_nearly_equal_columns_take_the_gram_matrix_back_to_double(distance, order, rng):
    A, b = regression(rng, order)
    A[:, 350:700] = A[:, :350] + distance * rng.standard_normal((len(A), 350))
    result = lx.min_norm(A, b, 0.7, method="active-set", tol=1e-7)
    judge.min_norm(result, A, b, 0.7, tol=1e-7)
    assert result.status == "optimal"
    assert result.n_iter < 30


@pytest.mark.parametrize("kind", ["smooth", "low rank", "uneven", "full support"])
def test_badly_conditioned_supports_end_as_in_double_precision(kind, rng):
    m, n = SHAPE
    A, b = regression(rng, "F", count=150 if kind == "full support" else 25)
    if kind == "smooth":
        A = np.exp(-(np.subtract.outer(np.linspace(0, 1, m), np.linspace(0, 1, n)) ** 2) / 2e-3)
    elif kind == "low rank":
        A = A[:, :40] @ rng.standard_normal((40, n))
    elif kind == "uneven":
        A *= 10 ** rng.uniform(-3, 3, n)
    penalty = 2e-4 * np.abs(A.T @ b).max()
    rough, exact = (lx.lasso(A, b, penalty, method="active-set", tol=tol) for tol in (1e-6, 9e-8))
    judge.lasso(rough, A, b, penalty)
    assert rough.status == exact.status == "optimal"
    assert rough.n_iter <= exact.n_iter + 4


@ORDERS
def test_an_exact_fit_has_no_stray_entries(order, rng):
    A, _ = regression(rng, order)
    x = lx.min_norm(A, A[:, :12].sum(axis=1), 0).x
    assert np.flatnonzero(np.abs(x) > 1e-9).tolist() == list(range(12))


@ORDERS
def test_an_intercept_is_removed_before_the_screening(order, rng):
    A, b = regression(rng, order)
    A += 0.5
    ones = np.full((len(A), 1), len(A) ** -0.5)
    centred = Projected(as_operator(A, "A", sketch=True), ones)
    result = lx.lasso(centred, b, 5, tol=1e-10)
    assert_allclose(result.x, lx.lasso(A - A.mean(axis=0), b, 5, tol=1e-10).x, atol=1e-8)


@ORDERS
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_the_pass_that_makes_the_sketch_finds_what_is_not_finite(bad, order, rng):
    A, b = regression(rng, order)
    A[-1, -1] = bad
    with pytest.raises(ValueError, match="A must be finite"):
        lx.min_norm(A, b, 1)


def test_a_matrix_that_changes_between_calls_is_sketched_again(rng):
    A, b = regression(rng, "F")
    kept = as_operator(A, "A")
    for operator in (A, kept):
        lx.lasso(operator, b, 5)
        A[:] = A[:, ::-1].copy()
        judge.lasso(lx.lasso(operator, b, 5), A, b, 5)
