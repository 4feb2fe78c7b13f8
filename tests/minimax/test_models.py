"""Centres, unbounded parts, coloured noise and complex data; the risk of a given contrast, and of
a quantile."""

import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose

import linvex as lx
from tests.constrained.reference import solve
from tests.minimax.test_design import described, semidefinite_optimum, sensing
from tests.minimax.test_spectral import complex_gains, real_rows

cases = pytest.mark.parametrize
DESIGNS = cases("design", [lx.design_linear, lx.design_polyhedral])
BOX = lx.Ellitope.box(2)


@DESIGNS
def test_a_box_anywhere_is_the_unit_box_in_other_units(design, rng):
    A, low, high = rng.standard_normal((7, 5)), rng.uniform(1, 2, 5), rng.uniform(3, 9, 5)
    centre, widths, signals = (low + high) / 2, (high - low) / 2, lx.Ellitope.box(5, low, high)
    assert_allclose(signals.gauge([low, high, centre]), [1, 1, 0], atol=1e-15)
    estimator = design(A, signals, 0.1, tol=1e-6)
    unit = design(A * widths, lx.Ellitope.box(5), 0.1, B=np.diag(widths), tol=1e-6)
    assert estimator.risk_bound == pytest.approx(unit.risk_bound, rel=2e-6)
    x = np.where(rng.random((50, 5)) < 0.5, low, high)
    errors = estimator.predict(x @ A.T + 0.1 * rng.standard_normal((50, 7))) - x
    assert norm(errors, axis=1).mean() <= estimator.risk_bound
    assert_allclose(estimator.predict(A @ centre), centre)


def test_a_centre_so_far_that_rounding_outweighs_the_noise_is_not_trusted(rng):
    A, signals = rng.standard_normal((3, 3)), lx.Ellitope.box(3).shifted(1e15)
    with pytest.warns(lx.ConvergenceWarning, match="stalled"):
        estimator = lx.design_linear(A, signals, 1e-3)
    assert norm(estimator.predict(A @ (signals.centre + 1)) - 1e15 - 1) <= estimator.risk_bound


@cases("as_form", [False, True])
def test_a_seminorm_joins_a_box_that_is_not_centred(as_form, rng):
    D = np.diff(np.eye(12), 2, axis=0) / 0.1
    smooth = lx.Ellitope.ellipsoid(D.T @ D) if as_form else lx.Ellitope.from_factors([D])
    points, A = rng.random((9, 12)) * np.logspace(-3, 0, 9)[:, None], rng.standard_normal((5, 12))
    expected = np.maximum(np.abs(2 * points - 1).max(axis=1), norm(points @ D.T, axis=1))
    whole = lx.Ellitope.from_factors([*(2 * np.eye(12)), D])
    risk = lx.design_linear(A, whole, 0.1).risk_bound
    for signals in (lx.Ellitope.box(12, 0, 1) & smooth, smooth & lx.Ellitope.box(12, 0, 1)):
        assert_allclose(signals.gauge(points), expected, rtol=1e-9)
        assert lx.design_linear(A, signals, 0.1).risk_bound == pytest.approx(risk, rel=2e-4)


def test_a_factor_and_a_covariance_may_be_operators_or_sparse(rng):
    D, x = lx.operators.Gradient(6), rng.standard_normal(6)
    assert lx.Ellitope.from_factors([D]).gauge(x) == pytest.approx(norm(np.diff(x)))
    estimator = lx.design_linear(np.eye(2), BOX, scipy.sparse.diags([0.09, 0.16]))
    assert estimator.risk_bound == pytest.approx(0.5, rel=1e-4)


def test_two_unbounded_sets_may_have_a_bounded_intersection():
    strips = lx.Ellitope.from_factors([[1, 1]]) & lx.Ellitope.from_diagonals([[1, 0]])
    assert lx.design_linear([[0, 0]], strips, 1, B=[[0, 1]]).risk_bound == pytest.approx(2, 1e-4)


@DESIGNS
@cases("is_complex", [False, True])
@cases("kind", ["levels", "covariance"])
def test_coloured_noise_is_white_noise_behind_its_root(kind, is_complex, design, rng):
    A, root = complex_gains((4, 5), rng), complex_gains((4, 4), rng) / 30
    if not is_complex:
        A, root = A.real, root.real
    root = np.diag(np.abs(root[0])) if kind == "levels" else root
    sigma = root.diagonal() if kind == "levels" else root @ root.conj().T
    signals = described("intersection", 5, rng).ellitope.shifted(2)
    estimator = design(A, signals, sigma, tol=1e-6)
    white = design(real_rows(np.linalg.solve(root, A)), signals, 1, tol=1e-6)
    assert estimator.risk_bound == pytest.approx(white.risk_bound, rel=2e-6)
    responses = real_rows(root.conj().T @ estimator.contrast)
    if design is lx.design_linear:
        assert_allclose(responses, white.contrast, atol=1e-2 * np.abs(responses).max())
        assert estimator.quantile_bound(0.1) == pytest.approx(white.quantile_bound(0.1), rel=1e-3)
        own = lx.risk_of(estimator.contrast, A, signals, sigma)
        assert own.objective <= estimator.risk_bound * (1 + 1e-6)
    else:
        assert_allclose(norm(responses, axis=0), norm(white.contrast, axis=0))
    x = rng.standard_normal((500, 5))
    x = 2 + x / signals.gauge(2 + x)[:, None]
    noise = complex_gains((500, 4), rng) if is_complex else rng.standard_normal((500, 4))
    with warnings.catch_warnings(action="ignore"):  # 5 % of the draws may be flagged
        errors = estimator.predict(x @ A.T + noise @ root.T) - x
    assert norm(errors, axis=1).mean() <= estimator.risk_bound


@DESIGNS
@cases("loss", ["l2", "l1"])
def test_a_complex_target_is_judged_by_its_moduli(loss, design, rng):
    A, B, box = rng.standard_normal((4, 4)), complex_gains((3, 4), rng), lx.Ellitope.box(4)
    pairs = lx.Ellitope.from_diagonals(np.tile(np.eye(3), 2)) if loss == "l1" else loss
    estimator, parts = (
        design(A, box, 0.1, B=B, loss=loss),
        design(A, box, 0.1, B=real_rows(B), loss=pairs),
    )
    assert estimator.risk_bound == pytest.approx(parts.risk_bound, rel=1e-9)
    assert_allclose(real_rows(estimator.predict(A.T[:2]).T), parts.predict(A.T[:2]).T, atol=1e-6)


def test_a_complex_contrast_estimates_by_its_adjoint(rng):
    A, B = complex_gains((2, 3, 3), rng)
    H = (B @ np.linalg.inv(A)).conj().T
    found = lx.risk_of(H, A, lx.Ellitope.box(3), 0.1, B=B)
    assert found.objective == pytest.approx(0.1 * math.sqrt(2) * norm(H))


@cases("signals", ["box", "low rank", "intersection"])
@cases("loss", ["l2", "sum", "box", "dense"])
def test_the_risk_of_a_contrast_matches_the_semidefinite_programs(loss, signals, rng):
    A, B, H = sensing("wide", 6, rng), rng.standard_normal((4, 6)), rng.standard_normal((3, 4))
    X, S = described(signals, 6, rng), described(loss, 4, rng)
    found = lx.risk_of(H, A, X.ellitope, 0.7, B=B, loss=S.ellitope)
    paper = semidefinite_optimum("linear", A, B, X, S, 0.49, H)
    lam, mu = np.split(found.dual, [len(S.forms)])
    missed, inverse = B - H.T @ A, np.linalg.inv(S.mix(lam))
    assert scipy.linalg.eigvalsh(missed.T @ inverse @ missed, X.mix(mu))[-1] <= 1 + 1e-9
    proven = S.support(lam) * (X.support(mu) + 0.49 * np.trace(H @ inverse @ H.T))
    assert found.objective == pytest.approx(math.sqrt(proven), rel=1e-9)
    if loss in ("box", "dense"):
        assert found.objective == pytest.approx(paper, rel=1e-5)
    else:
        bias = semidefinite_optimum("linear", A, missed, X, S, 0, 0 * H)
        variance = 0.49 * np.trace(H @ np.linalg.inv(sum(S.forms)) @ H.T)
        assert found.objective == pytest.approx(math.sqrt(bias**2 + variance), rel=1e-5)
        assert found.objective < paper


@cases("loss", ["l2", "l1"])
def test_contrasts_without_bias_or_without_noise(loss):
    size = 2 if loss == "l1" else math.sqrt(2)
    for H, risk in ((np.eye(2), 0.1 * size), (np.zeros((2, 2)), size)):
        assert lx.risk_of(H, np.eye(2), BOX, 0.1, loss=loss).objective == pytest.approx(risk)
    assert lx.risk_of([[0]], [[1, 1]], BOX, 1, B=[[0, 0]], loss=loss).objective == 0


def test_the_risk_of_a_contrast_is_true_when_cut_short(rng):
    A, H, box = rng.standard_normal((3, 5)), rng.standard_normal((3, 5)), lx.Ellitope.box(5)
    best = lx.risk_of(H, A, box, 0.1)
    for max_iter in (0, 2):
        with pytest.warns(lx.ConvergenceWarning, match="max_iter"):
            rough = lx.risk_of(H, A, box, 0.1, max_iter=max_iter)
        assert rough.lower_bound <= best.lower_bound <= best.objective <= rough.objective


def chernoff_optimum(a, t, sigma, epsilon):
    """For A = diag(a), the forms diag(t[k]) and the l2 loss, by exponential cones."""
    nu, theta, alpha = cp.Variable(len(t), nonneg=True), cp.Variable(a.size), cp.Variable()
    tail = cp.sum(cp.rel_entr(alpha, alpha - 2 * theta)) / 2 - alpha * math.log(epsilon)
    covered = nu @ t + cp.multiply((a / sigma) ** 2, theta) >= 1
    return math.sqrt(solve(cp.sum(nu) + tail, covered, theta >= 0))


@cases("method", ["newton", "ctl"])
@cases("sigma", [0.003, 0.03, 0.1])
def test_the_design_for_a_quantile_matches_clarabel(sigma, method, rng):
    a, t, tol = np.logspace(0, -2, 8), rng.random((3, 8)) ** 4, 1e-6 if method == "newton" else 1e-3
    left, right = np.linalg.qr(rng.standard_normal((2, 8, 8)))[0]
    signals = lx.Ellitope.from_factors([np.sqrt(row)[:, None] * right for row in t])
    found = lx.design_linear(left * a @ right, signals, sigma, epsilon=0.05, method=method, tol=tol)
    best = chernoff_optimum(a, t, sigma, 0.05)
    assert found.lower_bound * (1 - 1e-6) <= best <= found.risk_bound * (1 + 1e-6)
    assert found.quantile_bound(0.05) == pytest.approx(found.risk_bound)


@cases("shape", ["square", "wide", "singular"])
@cases(("loss", "order"), [("l2", 2), ("l1", 1)])
def test_the_design_for_a_quantile_beats_both_of_the_papers_ways(loss, order, shape, rng):
    A, signals = sensing(shape, 10, rng), described("diagonal", 10, rng).ellitope
    found = lx.design_linear(A, signals, 0.2, loss=loss, epsilon=0.05)
    inflated = lx.design_linear(A, signals, 0.2 * (1 + math.sqrt(2 * math.log(20))), loss=loss)
    for_the_mean = lx.design_linear(A, signals, 0.2, loss=loss)
    assert found.lower_bound <= min(inflated.risk_bound, for_the_mean.quantile_bound(0.05))
    x = np.linalg.svd(np.eye(10) - found.contrast.T @ A)[2][0]
    x /= signals.gauge(x)
    errors = norm(found.predict(A @ x + 0.2 * rng.standard_normal((2000, len(A)))) - x, order, 1)
    assert np.quantile(errors, 0.95) <= found.risk_bound


@cases(
    ("call", "message"),
    [
        (lambda: lx.Ellitope.box(2, 1, [2, 1]), "low must be below high"),
        (lambda: lx.Ellitope.box(2, [0, 0, 0]), "low must be a number or have 2"),
        (lambda: BOX.shifted([1, 2, 3]), "centre"),
        (lambda: BOX & lx.Ellitope.box(2, 0, 1), "different centres.*shifted"),
        (lambda: lx.design_linear(np.eye(2), BOX, [1, 2, 3]), "sigma must be a number, a level"),
        (lambda: lx.design_linear(np.eye(2), BOX, [1, 0]), "every level in sigma"),
        (lambda: lx.design_linear(np.eye(2), BOX, [[1, 1], [0, 1]]), "sigma.*symmetric"),
        (lambda: lx.design_linear(np.eye(2), BOX, [[1, 1], [1, 1]]), "sigma.*positive definite"),
        (lambda: lx.design_linear(np.eye(2), BOX, 1, loss=BOX.shifted(1)), "loss must be centred"),
        (lambda: lx.design_linear(np.eye(2), BOX, 1, case="average"), "from_samples"),
        (lambda: lx.design_linear(np.eye(2), BOX, 1, case="best"), "case"),
        (lambda: lx.design_linear(np.eye(2), BOX, 1, epsilon=0), "epsilon"),
        (lambda: lx.risk_of(np.ones((2, 3)), np.ones((3, 2)), BOX, 1), r"contrast.*\(3, 2\)"),
        (lambda: lx.risk_of([[1e300]], [[1e300]], lx.Ellitope.box(1), 1), "rescale"),
    ],
)
def test_bad_input_says_what_is_wrong(call, message):
    with pytest.raises(ValueError, match=message):
        call()
