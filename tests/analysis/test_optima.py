"""Every kind of term, operator and goal against Clarabel, with each bound rebuilt in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import linvex as lx
from linvex.norms import L1, TV, Analysis, Group
from linvex.operators import Convolution, Dct, Fourier, Gradient, Identity, Sampling
from tests.analysis.catalogue import OPERATORS, PRIORS, statement
from tests.analysis.statement import Piece, Statement, dense, differences, variation
from tests.support import gaussian

TOL = 1e-4
GOALS = [{}, {"penalty": 0.05}, {"p": 1}, {"p": np.inf}, {"p": 1.5}, {"eps": 0}]
GOALS += [{"penalty": 0.05, "ridge": 0.1}]
KINDS = [{}, {"is_complex": True}, {"bounds": (0, 1)}, {"bounds": (0, None)}]
KINDS += [{"real": True, "is_complex": True}]


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize("goal", [{}, {"penalty": 0.05, "bounds": (0.1, 0.9)}], ids=["eps", "box"])
def test_every_prior(name, goal):
    problem = statement(name, "mask", **goal)
    problem.compare(problem.solve(tol=TOL), TOL)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("kind", KINDS[:3] + KINDS[4:], ids=["real", "complex", "box", "real x"])
def test_every_operator_in_its_diagonal_metric(name, kind):
    problem = statement("tv", name, (6, 4 + len(name) % 2), **kind)
    problem.compare(problem.solve(tol=TOL, method="pdhg"), TOL)


@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("method", ["pdhg", "admm"])
def test_every_goal_by_both_methods(goal, method):
    problem = statement("tv and wavelet", "fourier", is_complex=True, **goal)
    result = problem.solve(tol=TOL, method=method)
    problem.compare(result, TOL)
    assert result.method == method


@given(
    st.sampled_from([name for name in PRIORS if name != "nuclear"]),
    st.sampled_from(OPERATORS),
    st.sampled_from([(5, 4), (21,), (3, 2, 4), (1, 9), (7, 1)]),
    st.sampled_from(GOALS),
    st.sampled_from(KINDS),
    st.integers(0, 1000),
)
def test_any_combination_proves_its_answer(prior, operator, shape, goal, kind, seed):
    problem = statement(prior, operator, shape, seed, **goal, **kind)
    problem.check(problem.solve(tol=1e-3), 1e-3)


@pytest.mark.parametrize("name", ["tv", "anisotropic", "channels first", "channels last"])
@pytest.mark.parametrize("shape", [(5, 19), (3, 4, 3)])
@pytest.mark.parametrize(("goal", "tol"), [({}, 1e-3), ({"penalty": 0.05}, 1e-6)])
def test_denoising_needs_no_transform(name, shape, goal, tol):
    problem = statement(name, "identity", shape, is_complex=len(shape) == 3, **goal)
    result = problem.solve(tol=tol)
    problem.check(result, tol)
    assert result.method == "accelerated-cp"


def test_denoising_under_a_unitary_operator(rng):
    problem = statement("tv", "identity", (5, 6))
    problem = problem.but(A=Dct((5, 6)), b=Dct((5, 6)) @ problem.b)
    problem.compare(problem.solve(), 1e-3)


@given(
    st.lists(st.integers(-3, 3), min_size=2, max_size=40),
    st.sampled_from([0.01, 0.5, 1, 3, 100]),
    st.booleans(),
)
def test_one_signal_is_solved_exactly(values, size, has_eps):
    b, n = np.array(values) / 3, len(values)
    goal = {"eps": size} if has_eps else {"penalty": size}
    problem = Statement(Identity(n), b, TV(n), [variation((n,))], **goal)
    result = problem.solve(tol=1e-8)
    problem.check(result, 1e-8)
    assert result.method in ("dynamic-programming", "closed-form")


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_long_signal_has_the_running_sum_as_its_witness(noise, rng):
    n = 100_000
    b = np.linspace(0, 1, n) ** 2 + noise * rng.standard_normal(n)
    result = lx.lasso(Identity(n), b, 50, norm=TV(n), tol=1e-9)
    sums, jumps = np.cumsum(result.x - b), np.diff(result.x)
    assert result.n_iter == 1 and np.abs(sums).max() <= 50 + 1e-6 and abs(sums[-1]) < 1e-6
    assert np.allclose(sums[:-1][jumps != 0], 50 * np.sign(jumps[jumps != 0]))


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("goal", [{"eps": 0.5}, {"penalty": 5}], ids=str)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_trend_filtering(order, goal, is_sparse, rng):
    n = 80
    b = np.abs(np.linspace(-1, 2, n)) + 0.1 * rng.standard_normal(n)
    D, weights = differences((n,), order=order), rng.integers(0, 9, n) / 4
    norm = Analysis(sp.csr_array(D) if is_sparse else Gradient(n, order=order), L1(weights))
    problem = Statement(Identity(n), b, 2 * norm, [Piece(D, 2 * weights)], **goal)
    result = problem.solve(tol=1e-6)
    problem.compare(result, 1e-6)
    assert result.method == "interior-point"


def test_a_long_trend_is_certified(rng):
    n = 20_000
    noise = 0.1 * rng.standard_normal(n)
    truth = np.abs(np.linspace(-1, 2, n))
    norm = Analysis(Gradient(n, order=2))
    result = lx.min_norm(Identity(n), truth + noise, np.linalg.norm(noise), norm=norm)
    assert result.lower_bound <= norm.value(truth) and np.abs(result.x - truth).max() < 0.05


@pytest.mark.parametrize("mode", ["circular", "same"])
def test_the_columns_of_a_joint_problem_share_their_edges(mode, rng):
    A = Convolution(np.ones((2, 2)), (4, 5), mode=mode)
    pieces = [variation((4, 5, 2), axes=(0, 1))]
    problem = Statement(A, gaussian(rng, (20, 2)), TV((4, 5)), pieces, penalty=0.3)
    result = problem.solve()
    problem.compare(result, 1e-3)
    assert result.x.shape == result.dual.shape == (20, 2) and result.prior_dual[0].shape == (40, 2)


@pytest.mark.parametrize("real", [False, True])
def test_a_complex_analysis_operator(real, rng):
    F = Fourier(12)
    problem = Statement(gaussian(rng, (8, 12)), gaussian(rng, 8), Analysis(F), [Piece(dense(F))])
    problem = problem.but(eps=0.3, real=real)
    problem.compare(problem.solve(), 1e-3)


def test_total_variation_after_an_operator(rng):
    D, inner = gaussian(rng, (6, 9)), variation((2, 3))
    pieces = [Piece(inner.D @ D, 1.0, inner.labels)]
    problem = Statement(gaussian(rng, (12, 9)), gaussian(rng, 12), Analysis(D, TV((2, 3))), pieces)
    problem = problem.but(penalty=0.2)
    problem.compare(problem.solve(), 1e-3)


@pytest.mark.parametrize("bounds", [None, (-1, 1)])
def test_an_operator_that_is_blind_to_the_mean(bounds, rng):
    A = Sampling(np.arange(1, 20), 30) @ Fourier((6, 5))
    b = A @ np.repeat([-1.0, 1], 15) + 0.01 * gaussian(rng, 19, True)
    problem = Statement(A, b, TV((6, 5)), [variation((6, 5))], eps=0.1, bounds=bounds)
    problem.compare(problem.solve(method="pdhg"), 1e-3)


@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("operator", ["wide", "cosines"])
def test_non_negative_groups(goal, operator):
    labels, weights = np.arange(30) // 3, np.linspace(1, 2, 10)
    problem = statement("l1", operator, nonneg=True, **goal)
    problem = problem.but(
        norm=Group(labels, weights, True), pieces=[Piece(np.eye(30), weights, labels)]
    )
    result = problem.solve()
    problem.compare(result, 1e-6)
    assert result.prior_dual is None


def test_a_non_negative_norm_in_a_sum():
    problem = statement("fused", "wide", nonneg=True)
    problem = problem.but(norm=0.3 * L1(nonneg=True) + TV((6, 5)), b=problem.b - 0.05)
    problem.compare(problem.solve(), 1e-3)


@pytest.mark.parametrize("name", ["free entries", "free groups"])
@pytest.mark.parametrize("operator", ["wide", "tall", "fourier", "black box"])
@pytest.mark.parametrize("goal", [{}, {"penalty": 0.05}], ids=str)
def test_zero_weights_stay_on_the_fast_path(name, operator, goal):
    problem = statement(name, operator, **goal)
    result = problem.solve()
    problem.compare(result, 1e-6)
    assert result.prior_dual is None
    piece, g = problem.pieces[0], problem.matrix.conj().T @ result.dual
    free = piece.groups().T @ (piece.weights == 0) > 0
    assert np.abs(g[free]).max() <= 1e-12 * np.abs(g).max()
    witness = lx.Result(**vars(result) | {"prior_dual": (np.where(free, 0, g),)})
    assert problem.bound(witness) >= (1 - 1e-9) * result.lower_bound


@pytest.mark.parametrize("kind", [{"bounds": (0, None)}, {"real": True}], ids=str)
def test_signs_and_real_unknowns_stay_on_the_fast_path(kind):
    problem = statement("l1", "fourier", **kind)
    result = problem.solve()
    problem.compare(result, 1e-6)
    assert result.method not in ("pdhg", "admm")


def test_a_plain_norm_keeps_its_exact_zeros_under_bounds():
    data = lx.datasets.sparse_recovery(30, 60, 4)
    for result in (
        lx.min_norm(data.A, data.b, data.eps, bounds=(-0.9, 5)),
        lx.lasso(data.A, data.b, 0.05, bounds=(-0.9, 5)),
    ):
        assert result.gap <= 1e-6 and 0 < np.count_nonzero(result.x) <= 30


def test_no_prior_at_all_is_least_squares_within_the_bounds(rng):
    A, b, eye = gaussian(rng, (20, 8)), gaussian(rng, 20), np.eye(8)
    problem = Statement(A, b, L1(np.zeros(8)), [Piece(eye, np.zeros(8))], penalty=1, bounds=(0, 1))
    problem.compare(problem.solve(), 1e-6)
    problem = problem.but(norm=TV(8), pieces=[variation((8,))], penalty=0, ridge=0.5)
    problem.compare(problem.solve(), 1e-3)


def test_signs_and_an_intercept_on_features_of_very_different_sizes(rng):
    X = np.c_[np.ones(30), (1 + gaussian(rng, (30, 40))) * np.geomspace(1e-2, 1e2, 40)]
    b, weights = 3 + X[:, 1::9] @ (1 / X[:, 1::9].std(0)), np.r_[0, np.ones(40)]
    bounds = np.where(weights, 0, -np.inf), None
    problem = Statement(X, b, L1(weights), [Piece(np.eye(41), weights)], penalty=1, bounds=bounds)
    problem.compare(problem.solve(max_iter=3000), 1e-6)


def test_a_negligible_first_term_does_not_set_the_steps():
    problem = statement("l1", "tall", (60,), penalty=0.001, bounds=(0, 1))
    problem = problem.but(norm=1e-8 * L1() + L1(), pieces=[Piece(np.eye(60), w) for w in (1e-8, 1)])
    problem.check(problem.solve(tol=1e-3, max_iter=1000), 1e-3)


def test_a_linear_programme_reaches_a_small_gap():
    problem = statement("channels first", "identity", (5, 4), 12, p=1, bounds=(0, 1))
    problem.compare(problem.solve(tol=1e-6), 1e-6)
