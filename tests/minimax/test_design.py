import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import linvex as lx
from linvex._minimax.solver import design_solver
from linvex.methods import Ctl
from tests.constrained.reference import conjugate, lp, solve


class Described:
    """An ellitope with its dense forms, as a list of (forms, p) that are intersected."""

    def __init__(self, ellitope, *parts):
        self.ellitope, self.parts = ellitope, parts
        self.forms = [form for forms, _ in parts for form in forms]

    def mix(self, multipliers):
        return sum(multipliers[k] * form for k, form in enumerate(self.forms))

    def support(self, multipliers, norm=lp):
        ends = np.cumsum([len(forms) for forms, _ in self.parts])
        return sum(
            norm(multipliers[end - len(forms) : end], conjugate(p))
            for end, (forms, p) in zip(ends, self.parts, strict=True)
        )


def described(kind, n, rng):
    units = [np.diag(row) for row in np.eye(n)]
    factors = [*rng.standard_normal((3, n, n))]
    if kind == "l2":
        return Described(lx.Ellitope.lp_ball(n, 2), ([np.eye(n)], np.inf))
    if kind == "box":
        return Described(lx.Ellitope.box(n), (units, np.inf))
    if kind == "diagonal":
        rows = np.r_[rng.random((3, n)), np.zeros((1, n))]
        return Described(lx.Ellitope.from_diagonals(rows, 1.5), ([*map(np.diag, rows)], 1.5))
    if kind == "low rank":
        factors = [*rng.standard_normal((n, 2, n))]
        return Described(lx.Ellitope.from_factors(factors), ([f.T @ f for f in factors], np.inf))
    forms = [f.T @ f for f in factors]
    if kind in ("dense", "sum"):
        p = 2 if kind == "dense" else 1
        return Described(lx.Ellitope(forms, p), (forms, p))
    return Described(
        lx.Ellitope(forms[:2]) & lx.Ellitope.lp_ball(n, 4), (forms[:2], np.inf), (units, 2)
    )


KINDS = ["l2", "box", "diagonal", "low rank", "dense", "sum", "intersection"]
SHAPES = ["square", "wide", "tall", "singular", "ill-conditioned", "zero"]


def sensing(shape, n, rng):
    A = rng.standard_normal(({"wide": (n + 1) // 2, "tall": 2 * n}.get(shape, n), n))
    scales = {"singular": np.arange(n) % 2, "ill-conditioned": np.logspace(0, -12, n), "zero": 0}
    return A * scales.get(shape, 1) @ np.linalg.qr(rng.standard_normal((n, n)))[0]


def semidefinite_optimum(kind, A, B, X, S, gamma, H=None):
    """The paper's programs (8) and (14); with a given H, (6)."""
    m, n = A.shape
    lam, mu = cp.Variable(len(S.forms), nonneg=True), cp.Variable(len(X.forms), nonneg=True)
    Theta = cp.Variable((m, m), PSD=True)
    cost = S.support(lam, cp.norm) + X.support(mu, cp.norm) + gamma * cp.trace(Theta)
    if kind == "polyhedral":
        matrix = cp.bmat([[S.mix(lam), B / 2], [B.T / 2, A.T @ Theta @ A + X.mix(mu)]])
    else:
        H = cp.Variable((m, len(B))) if H is None else H
        bias, zero = (B - H.T @ A) / 2, np.zeros((n, m))
        matrix = cp.bmat(
            [[S.mix(lam), bias, H.T / 2], [bias.T, X.mix(mu), zero], [H / 2, zero.T, Theta]]
        )
    return solve(cost * (1 + (kind == "polyhedral")), (matrix + matrix.T) / 2 >> 0)


def gamma_of(kind, m, sigma):
    return sigma**2 * (2 * math.log(2 * m / 0.05) if kind == "polyhedral" else 1)


def assert_certificate_holds(estimator, kind, A, B, X, S, sigma):
    lam, mu, Theta = estimator.certificate
    assert min(lam.min(), mu.min(), np.linalg.eigvalsh(Theta)[0] + 1e-12 * np.trace(Theta)) >= 0
    matrix = np.block([[S.mix(lam), B], [B.T, X.mix(mu) + A.T @ Theta @ A]])
    scales = np.sqrt(matrix.diagonal() + 1e-300)
    assert np.linalg.eigvalsh(matrix / scales / scales[:, None])[0] >= -1e-10
    cost = S.support(lam) + X.support(mu) + gamma_of(kind, len(A), sigma) * np.trace(Theta)
    assert estimator.risk_bound == pytest.approx(cost / (1 + (kind == "linear")), rel=1e-10)


@pytest.mark.parametrize("kind", ["linear", "polyhedral"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("signals", "loss"), list(zip(KINDS, KINDS[1:] + KINDS[:1], strict=True)))
def test_designs_match_the_semidefinite_programs(signals, loss, shape, kind, rng):
    A, B = sensing(shape, 6, rng), rng.standard_normal((4, 6))
    X, S = described(signals, 6, rng), described(loss, 4, rng)
    estimator = getattr(lx, f"design_{kind}")(A, X.ellitope, 0.1, B=B, loss=S.ellitope, tol=1e-6)
    assert_certificate_holds(estimator, kind, A, B, X, S, 0.1)
    best = semidefinite_optimum(kind, A, B, X, S, gamma_of(kind, len(A), 0.1))
    assert estimator.lower_bound <= best * (1 + 1e-6)
    assert estimator.risk_bound == pytest.approx(best, rel=1e-5)
    if kind == "linear":
        own = semidefinite_optimum(kind, A, B, X, S, 0.01, estimator.contrast)
        assert own == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("setup", ["scaled", "euclidean", "l1l2"])
@pytest.mark.parametrize(("hinges", "memory"), [(1, 1), (10, 10)])
@pytest.mark.parametrize(("signals", "loss"), [("low rank", "l2"), ("intersection", "box")])
def test_ctl_brackets_the_optimum(signals, loss, hinges, memory, setup, rng):
    A, X, S = sensing("square", 8, rng), described(signals, 8, rng), described(loss, 8, rng)
    options = {"loss": "l2" if loss == "l2" else "l1", "tol": 1e-3 if memory > 1 else 3e-2}
    estimator = lx.design_linear(A, X.ellitope, 0.3, method=Ctl(hinges, memory, setup), **options)
    assert_certificate_holds(estimator, "linear", A, np.eye(8), X, S, 0.3)
    assert estimator.lower_bound <= semidefinite_optimum("linear", A, np.eye(8), X, S, 0.09) * (
        1 + 1e-7
    )
    assert estimator.method == "ctl"


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-6), ("ctl", 0.0465)])
def test_a_large_design_needs_few_eigendecompositions(method, tol):
    """At this size Newton's Hessians are in single precision."""
    problem = lx.datasets.block_ellitope(256, 32)
    estimator = lx.design_linear(problem.A, problem.signals, 0.196, method=method, tol=tol)
    assert estimator.lower_bound - 1e-6 <= 4.537691 / 2 <= estimator.risk_bound + 1e-6
    assert estimator.n_products <= 12


def test_eigenvectors_in_single_precision_give_true_bounds(rng):
    axes, gains = np.linalg.qr(rng.standard_normal((408, 408)))[0], 0.2 + rng.random(408)
    estimator = lx.design_linear(axes * gains, lx.Ellitope.box(408), 0.5, tol=0.05)
    assert (estimator.method, estimator.status) == ("ctl", "optimal")
    exact = np.linalg.norm(np.minimum(0.5 / gains, 1))
    assert estimator.lower_bound <= exact <= estimator.risk_bound


def test_auto_tries_ctl_for_a_rough_gap_and_leaves_a_slow_one_to_newton(monkeypatch):
    monkeypatch.setattr(design_solver, "_SMALLEST_FOR_CTL", 0)
    monkeypatch.setattr(design_solver, "_HANDOVER_DECOMPOSITIONS", 2)
    problem, methods = lx.datasets.block_ellitope(32, 32), []
    estimator = lx.design_linear(
        problem.A, problem.signals, 0.2, tol=0.03, callback=lambda e: methods.append(e.method)
    )
    assert (methods[0], methods[-1], estimator.status) == ("ctl", "newton", "optimal")


def test_closed_forms(rng):
    a, t = rng.random((2, 12)) + 0.05
    box = lx.Ellitope.from_diagonals(scipy.sparse.diags(t))
    expected = np.sqrt(np.minimum(0.25 / a**2, 1 / t).sum())
    assert lx.design_linear(np.diag(a), box, 0.5, tol=1e-8).risk_bound == pytest.approx(
        expected, rel=1e-8
    )
    order = np.argsort(t)
    spent = np.diff(np.minimum(np.cumsum((0.04 * t / a**2)[order]), 1), prepend=0)
    filled = lx.design_linear(np.diag(a), lx.Ellitope.ellipsoid(np.diag(t)), 0.2, tol=1e-7)
    assert filled.risk_bound == pytest.approx(np.sqrt((spent / t[order]).sum()), rel=1e-7)
    problem = lx.datasets.block_ellitope(16, 4, scale=1)
    for A, sigma in ((0 * problem.A, 1), (problem.A, 1e30)):
        blind = lx.design_polyhedral(A, problem.signals, sigma, tol=1e-6)
        assert blind.risk_bound == pytest.approx(2 * np.sqrt(1 + 1 / 5 + 1 / 9 + 1 / 13), rel=1e-6)
    for sigma in (1e-6, 1e-10):
        sharp = lx.design_linear(problem.A, problem.signals, sigma, tol=1e-6)
        assert sharp.risk_bound == pytest.approx(
            sigma * np.linalg.norm(np.linalg.inv(problem.A)), rel=1e-6
        )
    sharp = lx.design_polyhedral(problem.A, problem.signals, 1e-40, tol=1e-6)
    noise = np.sqrt(gamma_of("polyhedral", 16, 1e-40))
    assert sharp.risk_bound / noise == pytest.approx(
        2 * np.linalg.norm(np.linalg.inv(problem.A)), rel=1e-6
    )
    nothing = lx.design_linear(problem.A, problem.signals, 1, B=np.zeros((2, 16)))
    assert (nothing.risk_bound, nothing.gap, nothing.contrast.any()) == (0, 0, False)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_every_scaling_scales_the_design(scale, rng):
    A, rows = rng.standard_normal((4, 6)), rng.random((3, 6))
    X, wide = (lx.Ellitope.from_diagonals(rows / s**2) for s in (1, scale))
    plain = lx.design_linear(A, X, 0.1)
    for scaled, risk, gain in [
        (lx.design_linear(scale * A, X, scale * 0.1), 1, 1 / scale),
        (lx.design_linear(A, X, 0.1, B=scale * np.eye(6)), scale, scale),
        (lx.design_linear(A, wide, scale * 0.1), scale, 1),
    ]:
        assert scaled.risk_bound / risk == pytest.approx(plain.risk_bound, rel=2e-4)
        assert_allclose(scaled.contrast / gain, plain.contrast, atol=0.02)


def test_a_tolerance_beyond_rounding_keeps_the_best_bounds(rng):
    problem = lx.datasets.block_ellitope(32, 4)
    with pytest.warns(lx.ConvergenceWarning):
        estimator = lx.design_linear(problem.A[:10], problem.signals, 0.1, tol=1e-15)
    assert 0 <= estimator.gap < 1e-6


@given(
    st.integers(0, 2**32),
    st.integers(1, 7),
    st.sampled_from(SHAPES),
    st.sampled_from(KINDS),
    st.sampled_from(KINDS),
    st.sampled_from([1e-4, 0.1, 100]),
    st.sampled_from([None, None, 0, 3]),
)
def test_every_claim_is_true(seed, n, shape, signals, loss, sigma, max_iter):
    rng = np.random.default_rng(seed)
    A, B = sensing(shape, n, rng), rng.standard_normal((1 + seed % 4, n))
    X, S = described(signals, n, rng), described(loss, len(B), rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if max_iter is not None else "error", lx.ConvergenceWarning)
        estimator = lx.design_polyhedral(
            A, X.ellitope, sigma, B=B, loss=S.ellitope, max_iter=max_iter
        )
    assert_certificate_holds(estimator, "polyhedral", A, B, X, S, sigma)
    with warnings.catch_warnings(action="ignore", category=lx.ConvergenceWarning):
        tighter = lx.design_polyhedral(A, X.ellitope, sigma, B=B, loss=S.ellitope, tol=1e-8)
    assert_certificate_holds(tighter, "polyhedral", A, B, X, S, sigma)
    assert estimator.lower_bound <= tighter.risk_bound * (1 + 1e-10)
    assert (estimator.status == "optimal") == (estimator.gap <= 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gauge_matches_the_forms(kind, rng):
    X, points = described(kind, 5, rng), rng.standard_normal((4, 5))
    expected = [
        max(lp([x @ T @ x for T in forms], p) for forms, p in X.parts) ** 0.5 for x in points
    ]
    assert_allclose(X.ellitope.gauge(1e200 * points) / 1e200, expected)


def test_diagonal_forms_stay_sparse():
    assert (lx.Ellitope.box(10**5) & lx.Ellitope.lp_ball(10**5, 4)).gauge(
        np.ones(10**5)
    ) == pytest.approx(10**1.25)


def design_on(signals, **options):
    return lx.design_linear(np.eye(signals.n), signals, 1, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lx.Ellitope([[[1, 2], [2, 1]]]), r"forms\[0\] must be positive semidefinite"),
        (lambda: lx.Ellitope([[[1, 1], [0, 1]]]), "symmetric"),
        (lambda: design_on(lx.Ellitope([[[1, 1], [1, 1]]])), "signals is unbounded"),
        (lambda: lx.Ellitope([np.eye(2), np.eye(3)]), "one size"),
        (lambda: lx.Ellitope([]), "at least one"),
        (lambda: lx.Ellitope([np.eye(2)], p=0.5), "p must"),
        (lambda: lx.Ellitope.from_diagonals([[1, -1]]), "semidefinite"),
        (lambda: design_on(lx.Ellitope.from_diagonals([[1, 0]])), "unbounded"),
        (lambda: design_on(lx.Ellitope.from_factors([[1, 2, 3], [3, 1, 1]])), "unbounded"),
        (lambda: design_on(lx.Ellitope.box(1), loss=lx.Ellitope([[[0]]])), "loss is unbounded"),
        (lambda: lx.Ellitope.lp_ball(3, 1), "p must be >= 2"),
        (lambda: lx.Ellitope.box(2) & lx.Ellitope.box(3), "dimensions"),
        (lambda: lx.design_linear([[1]], lx.Ellitope.box(1), 0), "sigma must be > 0"),
        (lambda: lx.design_linear([[1]], lx.Ellitope.box(2), 1), "A must have 2 columns"),
        (lambda: lx.design_linear([[1]], lx.Ellitope.box(1), 1, loss=lx.Ellitope.box(2)), "loss"),
        (lambda: lx.design_polyhedral([[1]], lx.Ellitope.box(1), 1, epsilon=1), "epsilon"),
        (lambda: lx.design_linear([[1]], lx.Ellitope.box(10**6), 1), "GB"),
    ],
)
def test_bad_input_says_what_is_wrong(call, message):
    with pytest.raises(ValueError, match=message):
        call()
