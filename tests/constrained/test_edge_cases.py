import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import linvex as lx
from tests.constrained import reference as ref
from tests.support import gaussian, opaque

METHODS = ["auto", "flips", "active-set", "pagd", "chambolle-pock", "csalsa", "pdhg", "newton"]


@pytest.mark.parametrize("b", [[0, 0], [3, 4]])
def test_zero_is_the_answer_when_it_is_feasible(b):
    result = lx.min_norm(np.ones((2, 3)), b, 5)
    assert (result.status, result.gap, result.n_iter, result.x.any()) == ("optimal", 0, 0, False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("share", [0.5, 0.999])
def test_an_infeasible_eps_reports_the_smallest_residual(share, method, rng):
    A, b = ref.instance(rng, 20, 8)
    distance = np.linalg.norm(b - A @ np.linalg.pinv(A) @ b)
    with pytest.warns(lx.ConvergenceWarning, match=f"smallest residual.* {distance:.5f}"[:-1]):
        result = lx.min_norm(A, b, share * distance, method=method)
    assert (result.status, result.gap) == ("infeasible", np.inf)
    assert result.residual_norm == pytest.approx(distance, rel=1e-6)
    assert np.abs(A.T @ result.dual).max() < 1e-10 * np.linalg.norm(result.dual)
    assert result.dual @ b > share * distance * np.linalg.norm(result.dual)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("A", [np.zeros((2, 3)), [[1, 2], [0, 0]]])
def test_b_orthogonal_to_the_range_is_infeasible(A, method):
    with pytest.warns(lx.ConvergenceWarning):
        result = lx.min_norm(A, [0, 2], 1, method=method)
    assert (result.status, result.residual_norm) == ("infeasible", 2)


@pytest.mark.parametrize("wrap", [np.asarray, opaque])
@pytest.mark.parametrize("eps", [0, 1])
def test_signs_can_make_a_problem_infeasible(wrap, eps):
    with pytest.warns(lx.ConvergenceWarning):
        result = lx.min_norm(wrap(np.eye(2)), [1, -2], eps, norm=lx.norms.L1(nonneg=True))
    assert result.status == "infeasible"
    assert result.residual_norm == pytest.approx(2)


@pytest.mark.parametrize("wrap", [np.asarray, opaque])
def test_eps_just_above_the_distance_is_solved(wrap, rng):
    A, b = ref.instance(rng, 20, 8)
    eps = 1.0001 * np.linalg.norm(b - A @ np.linalg.pinv(A) @ b)
    ref.assert_certified(lx.min_norm(wrap(A), b, eps), A, b, eps)


DEGENERATE = {
    "repeated columns": lambda A, b: (np.c_[A, A, -A, 0 * A], b, 0.1),
    "repeated rows": lambda A, b: (np.r_[A, A], np.r_[b, b], 0.1),
    "scaled columns": lambda A, b: (A * np.logspace(-3, 3, 36), b, 0.1),
    "one row": lambda A, b: (A[:1], b[:1], 0.1 * abs(b[0])),
    "one column": lambda A, b: (A[:, :1], A[:, 0], 0.1),
    "eps near b": lambda A, b: (A, b, (1 - 1e-6) * np.linalg.norm(b)),
    "tiny eps": lambda A, b: (A, b, 1e-11 * np.linalg.norm(b)),
    "full support": lambda A, b: (1.0 * (A.real > 0) + 0 * A, b, 1e-3 * np.linalg.norm(b)),
}


@pytest.mark.parametrize("norm", ["l1", "linf"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("wrap", [np.asarray, opaque])
@pytest.mark.parametrize("case", DEGENERATE)
def test_hard_cases_take_few_products(case, wrap, is_complex, norm, rng):
    A, b, eps = DEGENERATE[case](*ref.instance(rng, is_complex=is_complex))
    result = lx.min_norm(wrap(A), b, eps, norm=norm)
    ref.assert_certified(result, A, b, eps, norm)
    assert result.n_products < 2500


def test_flips_alone_copes_with_badly_scaled_columns(rng):
    A, b = ref.instance(rng)
    A *= np.logspace(-3, 3, 36)
    for operator in (A, opaque(A)):
        ref.assert_certified(lx.min_norm(operator, b, 2.0, method="flips"), A, b, 2.0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("a", "c"), [(1e100, 1e100), (1e-100, 1e100), (1, 1e-200), (1e8, 1)])
def test_scaling_the_data_scales_the_answer(a, c, method, rng):
    A, b = ref.instance(rng)
    scaled = lx.min_norm(a * A, c * b, c, method=method, tol=1e-5)
    assert_allclose(scaled.objective * a / c, lx.min_norm(A, b, 1).objective, rtol=2e-5)


def test_a_large_support_is_handed_over_to_sweeps():
    problem = lx.datasets.sparse_recovery(900, 1000, 900, noise=0.01)
    result = lx.min_norm(problem.A, problem.b, problem.eps)
    ref.assert_certified(result, problem.A, problem.b, problem.eps)
    assert result.method == "coordinate-descent"


def test_a_limit_before_feasibility_says_so(rng):
    A, b = ref.instance(rng)
    with pytest.warns(lx.ConvergenceWarning, match="not feasible"):
        result = lx.min_norm(A, b, 1e-3, method="flips", max_iter=2)
    assert (result.status, result.gap) == ("max_iter", np.inf)
    ref.assert_valid(result, A, b, 1e-3)


def test_an_unreachable_tolerance_stalls_with_valid_bounds(rng):
    A, b = ref.instance(rng, is_complex=True)
    eps = (1 - 1e-11) * np.linalg.norm(b)  # rounding hides all but five digits of the optimum
    with pytest.warns(lx.ConvergenceWarning, match="stalled"):
        result = lx.min_norm(A, b, eps, tol=1e-9)
    assert result.gap < 1e-2
    ref.assert_valid(result, A, b, eps)


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    m, n = draw(st.integers(1, 12)), draw(st.integers(1, 16))
    name, is_complex = draw(st.sampled_from(ref.CASES))
    A = gaussian(rng, (m, n), is_complex)
    kind = draw(st.sampled_from(["gaussian", "ties", "rank 2", "scaled"]))
    if kind == "ties":
        A = A.round()
    elif kind == "rank 2":
        A = rng.standard_normal((m, 2)) @ gaussian(rng, (2, n), is_complex)
    elif kind == "scaled" and name != "nuclear":
        A *= 10.0 ** rng.integers(-2, 3, n)
    b = A @ rng.integers(0, 3, n) + draw(st.sampled_from([0, 0.1])) * rng.standard_normal(m)
    A, b = (array * 10.0 ** draw(st.sampled_from([0, 0, -100, 100])) for array in (A, b))
    p = draw(st.sampled_from([2, 2, 2, 1, 1.5, 4, np.inf]))
    eps = draw(st.sampled_from([0, 1e-5, 0.01, 0.3, 0.999, 2])) * ref.lp(b, p)
    return A, b, eps, ref.norms_for(n)[name], p


@given(problems(), st.sampled_from([None, None, None, 0, 3, 30]), st.booleans())
def test_every_claim_is_true(problem, max_iter, hidden):
    A, b, eps, norm, p = problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lx.ConvergenceWarning)
        result = lx.min_norm(opaque(A) if hidden else A, b, eps, norm=norm, p=p, max_iter=max_iter)
    assert len(caught) == (result.status != "optimal")
    if result.status == "infeasible":
        p = p if eps else 2
        A, size = A / (np.abs(A).max(axis=0) + 1e-300), ref.lp(b, p)
        smallest = size * ref.solve(ref.fit(b / size - A @ ref.variable(A, b, norm), p))
        assert eps < result.residual_norm == pytest.approx(smallest, rel=1e-3, abs=1e-7 * size)
    else:
        ref.assert_valid(result, A, b, eps, norm, p)
        assert (result.status == "optimal") == (result.gap <= 1e-6)
        assert result.status == "optimal" or max_iter is not None
