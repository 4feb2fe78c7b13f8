"""Working sets of blocks, the Gram route, completion, the ridge, and what "auto" chooses."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import linvex as lx
from linvex.operators import Dct, Sampling
from tests.constrained import judge
from tests.constrained import reference as ref
from tests.support import gaussian, opaque

BLOCK_CASES = [case for case in ref.CASES if case[0] not in ("linf", "nuclear")]


def lasso_optimum(A, b, penalty, norm, ridge=0):
    x = ref.variable(A, b, norm)
    squares = cp.sum_squares(cp.abs(b - A @ x)) + ridge * cp.sum_squares(cp.abs(x))
    return ref.solve(squares / 2 + penalty * ref.expression(norm, x))


def regression(rng, A, used=10, noise=0.1):
    b = A @ (rng.standard_normal(A.shape[1]) * (rng.permutation(A.shape[1]) < used))
    b = b + noise * b.std() * rng.standard_normal(b.size)
    return b, np.abs(A.T @ b).max()


@pytest.mark.parametrize(("name", "is_complex"), BLOCK_CASES)
def test_block_methods_match_clarabel_in_both_forms(name, is_complex, rng):
    A, b = ref.instance(rng, 20, 36, is_complex)
    norm = ref.norms_for(36)[name]
    penalised, bounded = lasso_optimum(A, b, 0.5, norm), ref.optimum(A, b, 1.0, norm)
    forms = A, np.asfortranarray(A), scipy.sparse.csc_array(A), opaque(A)
    for method, given_as in [("gram", A), *(("coordinate-descent", form) for form in forms)]:
        result = lx.lasso(given_as, b, 0.5, norm=norm, method=method)
        judge.lasso(result, A, b, 0.5, norm)
        assert (result.method, result.objective) == (method, pytest.approx(penalised, rel=2e-6))
        result = lx.min_norm(given_as, b, 1.0, norm=norm, method=method)
        ref.assert_certified(result, A, b, 1.0, norm)
        assert result.objective == pytest.approx(bounded, rel=2e-6)


@pytest.mark.parametrize(("name", "is_complex"), ref.CASES)
def test_the_ridge_matches_clarabel(name, is_complex, rng):
    A, b = ref.instance(rng, 14, 36, is_complex)
    norm = ref.norms_for(36)[name]
    best = lasso_optimum(A, b, 0.5, norm, ridge=2)
    for method in ("auto", "flips", "fista", "pdhg"):
        result = lx.lasso(A, b, 0.5, norm=norm, ridge=2, method=method)
        judge.lasso(result, A, b, 0.5, norm, ridge=2)
        assert result.objective == pytest.approx(best, rel=2e-6)


def test_a_ridge_alone_is_ridge_regression(rng):
    A, b = ref.instance(rng)
    expected = np.linalg.solve(A.T @ A + 3 * np.eye(36), A.T @ b)
    assert_allclose(lx.lasso(A, b, 0, ridge=3, tol=1e-12).x, expected, atol=1e-5)


@pytest.mark.parametrize("ridge", [-1, np.nan, np.inf, [1, 2]])
def test_a_bad_ridge_is_named(ridge):
    with pytest.raises((ValueError, TypeError), match="ridge"):
        lx.lasso(np.eye(3), np.ones(3), 0.1, ridge=ridge)
    with pytest.raises((ValueError, TypeError), match="ridge"):
        lx.lasso_path(np.eye(3), np.ones(3), [0.1], ridge=ridge)


@pytest.mark.parametrize("condition", [1, 1e5])
@pytest.mark.parametrize("order", "CF")
def test_tall_data_take_the_gram_route_even_if_singles_cannot_hold_it(condition, order, rng):
    rotation = np.linalg.qr(rng.standard_normal((50, 50)))[0]
    A = rng.standard_normal((4100, 50)) * np.geomspace(1, 1 / condition, 50) @ rotation
    A = np.asarray(A, order=order)
    b, top = regression(rng, A, noise=1e-4)
    penalties = top * np.geomspace(0.1, 1e-7, 6)
    results = [*lx.lasso_path(A, b, penalties), lx.lasso(A, b, penalties[-1])]
    for result, penalty in zip(results, [*penalties, penalties[-1]], strict=True):
        judge.lasso(result, A, b, penalty)
        assert result.method == "gram"


def test_sparse_data_take_few_passes(rng):
    A = scipy.sparse.random(600, 3000, 0.01, "csc", random_state=rng)
    b, top = regression(rng, A, used=300)
    result = lx.lasso(A, b, 0.01 * top)
    judge.lasso(result, A.toarray(), b, 0.01 * top)
    assert result.method == "coordinate-descent" and result.n_products < 40
    assert lx.min_norm(A, b, result.residual_norm).n_products < 50
    assert np.array_equal(lx.lasso(A, b, 0.01 * top).x, result.x)


def test_a_coherent_operator_gets_pivots_and_a_large_support_does_not(rng):
    steps = LinearOperator((3000, 3000), np.cumsum, lambda r: r[::-1].cumsum()[::-1], dtype=float)
    b, top = regression(rng, steps)
    assert lx.lasso(steps, b, 0.002 * top).method == "active-set"
    cosines = Sampling(rng.permutation(8192)[:4000], 8192) @ Dct(8192)
    b, top = regression(rng, cosines, used=800)
    result = lx.lasso(cosines, b, 0.01 * top)
    assert result.method == "flips" and result.n_products < 300


def test_flips_does_not_rush_its_penalty_down_when_eps_is_tiny():
    problem = lx.datasets.sparse_recovery(150, 600, 35, noise=1e-5)
    assert lx.min_norm(problem.A, problem.b, problem.eps, method="flips").n_products < 1500


def test_completion_matches_the_dense_method(rng):
    shape = 160, 170
    A = Sampling(np.flatnonzero(rng.random(shape) < rng.uniform(0.1, 0.6, (160, 1))), 160 * 170)
    b = A @ (gaussian(rng, (160, 3)) @ gaussian(rng, (3, 170))).ravel() + gaussian(rng, A.shape[0])
    options = {"norm": lx.norms.Nuclear(shape), "tol": 1e-5}
    result, dense = (lx.lasso(A, b, 20, method=name, **options) for name in ("auto", "flips"))
    bounded = lx.min_norm(A, b, result.residual_norm, **options)
    assert result.method == bounded.method == "completion"
    assert result.objective == pytest.approx(dense.objective, rel=2e-5)
    assert bounded.objective == pytest.approx(ref.value(options["norm"], dense.x), rel=1e-2)
    r = bounded.dual
    spectral = np.linalg.norm((A.H @ r).reshape(shape), 2)
    assert bounded.lower_bound <= (r @ b - result.residual_norm * np.linalg.norm(r)) / spectral


@pytest.mark.filterwarnings("ignore::linvex.ConvergenceWarning")
@pytest.mark.parametrize("known", [True, False])
def test_an_exact_fit_that_is_cut_short_is_feasible_and_never_worse_for_longer(known, rng):
    A = Sampling(rng.permutation(1024)[:500], 1024) @ Dct((32, 32)).H
    b = A @ (rng.standard_normal(1024) / np.arange(1, 1025))
    given_as = A if known else LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=float)
    results = [lx.min_norm(given_as, b, 0, max_iter=steps) for steps in (20, 80, 320)]
    assert all(np.linalg.norm(b - A @ r.x) <= 1e-9 * np.linalg.norm(b) for r in results)
    costs = [np.abs(A.H @ b).sum(), *(result.objective for result in results)]
    assert np.all(np.diff(costs) <= 0) and results[-1].gap < 0.05


@given(st.integers(0, 2**32), st.sampled_from(["l1", "linf"]), st.sampled_from([0, 0.3]))
def test_a_path_in_any_order_equals_its_single_solves(seed, norm, ridge):
    rng = np.random.default_rng(seed)
    A, b = ref.instance(rng, *rng.integers(3, 15, 2))
    penalties = ref.dual(norm, A.T @ b) * rng.choice([2, 0.5, 0.1, 0.01], 5)
    path = lx.lasso_path(A, b, penalties, norm=norm, ridge=ridge)
    for result, penalty in zip(path, penalties, strict=True):
        judge.lasso(result, A, b, penalty, norm, ridge=ridge)
        single = lx.lasso(A, b, penalty, norm=norm, ridge=ridge)
        assert result.objective == pytest.approx(single.objective, rel=2e-6)


def test_the_default_path_starts_at_zero_and_shares_its_work(rng):
    A = rng.standard_normal((60, 300))
    b, top = regression(rng, A)
    path, penalties = lx.lasso_path(A, b), top * np.geomspace(1, 1e-3, 100)
    assert len(path) == 100 and not path[0].x.any() and path[1].x.any()
    for k in (1, 50, 99):
        judge.lasso(path[k], A, b, penalties[k])
    assert sum(result.n_products for result in path) < 300
    assert lx.lasso_path(A, b, []) == []


@pytest.mark.parametrize(("used", "method"), [(3, "coordinate-descent"), (120, "gram")])
def test_a_tall_matrix_has_its_gram_matrix_formed_only_if_many_columns_are_used(used, method, rng):
    A = rng.standard_normal((1500, 150))
    b, top = regression(rng, A, used)
    result = lx.lasso(A, b, (0.2 if used == 3 else 0.001) * top)
    assert result.method == lx.min_norm(A, b, result.residual_norm).method == method
