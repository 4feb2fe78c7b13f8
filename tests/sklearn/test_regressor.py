"""MinNormRegressor: its answers against Clarabel, and its default eps on held-out data."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score

import linvex as lx
from linvex.sklearn import MinNormRegressor, _intercept

pytestmark = pytest.mark.filterwarnings("error")

LABELS, WEIGHTS = np.arange(6) // 2, np.arange(1.0, 7)
NORMS = {
    "l1": ("l1", cp.norm1),
    "weighted": (lx.norms.L1(WEIGHTS), lambda x: cp.sum(WEIGHTS @ cp.abs(x))),
    "nonneg": (lx.norms.L1(nonneg=True), cp.norm1),
    "linf": ("linf", lambda x: cp.max(cp.abs(x))),
    "l21": ("l21", lambda x: cp.sum(cp.norm(x, axis=1))),
    "group": (
        lx.norms.Group(LABELS, [3, 1, 2]),
        lambda x: sum(w * cp.norm(x[2 * g : 2 * g + 2], "fro") for g, w in enumerate([3, 1, 2])),
    ),
}


def regression(rng, m, n, sigma=1.0):
    """Training data, and 500 more rows with their noiseless targets."""
    X = rng.standard_normal((m + 500, n))
    clean = X[:, :3] @ [3, -2, 2] + 4
    return X[:m], clean[:m] + sigma * rng.standard_normal(m), X[m:], clean[m:]


@pytest.mark.parametrize(
    ("name", "p", "targets"),
    [(name, p, 1) for name in ("l1", "nonneg") for p in (1, 1.5, 2, 3, np.inf)]
    + [("weighted", 1, 2), ("linf", 1.5, 1), ("l21", 1, 2), ("l21", 2, 2), ("group", 3, 2)],
)
def test_the_fit_and_its_bound_agree_with_clarabel(name, p, targets, rng):
    X, weights = rng.lognormal(size=(40, 6)), rng.uniform(0.2, 3, 40)
    noise = rng.exponential(size=(40, targets))
    Y = X[:, :2] @ rng.uniform(4, 8, (2, targets)) - 7 + noise
    scales = weights[:, None] ** (1 / p)
    eps = norm((scales * (noise - np.median(noise))).ravel(), p)
    ours, cost = NORMS[name]
    model = MinNormRegressor(eps, norm=ours, p=p).fit(X, Y, sample_weight=weights)

    x, c = cp.Variable((6, targets), nonneg=name == "nonneg"), cp.Variable((1, targets))
    residual = cp.vec(cp.multiply(scales, Y - X @ x - np.ones((40, 1)) @ c), order="C")
    best = cp.Problem(cp.Minimize(cost(x)), [cp.norm(residual, p) <= eps]).solve("CLARABEL")
    result = model.result_
    assert result.status == "optimal" and result.lower_bound <= best * (1 + 1e-7)
    assert cost(model.coef_.T).value == pytest.approx(best, rel=2e-6)
    assert norm((scales * (Y - model.predict(X))).ravel(), p) <= eps * (1 + 1e-9)
    assert np.abs(scales.T @ result.dual).max() <= 1e-10 * np.abs(result.dual).sum()


def test_a_free_intercept_beside_features_that_stay_sparse(rng, monkeypatch):
    X = rng.lognormal(size=(60, 5)) * (rng.random((60, 5)) < 0.5)
    y = 3 * X[:, 0] + 5 + rng.exponential(size=60)
    dense = MinNormRegressor(p=1.5).fit(X, y)
    monkeypatch.setattr(_intercept, "_FACTORISED_ENTRIES", 0)
    sparse = MinNormRegressor(p=1.5).fit(scipy.sparse.csr_array(X), y)
    assert_allclose(sparse.predict(X), dense.predict(X), rtol=1e-3)


def test_a_norm_without_room_for_the_intercept_still_meets_the_noise(rng):
    X, noise = rng.lognormal(size=(60, 4)), rng.exponential(size=60)
    y, eps = X @ [1, 2, 2, 4] + noise, norm(noise - np.median(noise), 1)
    model = MinNormRegressor(eps, norm=lx.norms.Nuclear((2, 2)), p=1).fit(X, y)
    assert_allclose(model.coef_, [1, 2, 2, 4], atol=0.3)


@pytest.mark.parametrize("p", [1, 2, 4, np.inf])
def test_an_intercept_alone_may_be_enough(p, rng):
    X, y = rng.standard_normal((30, 3)), rng.exponential(size=30)
    eps = 1.0001 * min(norm(y - c, p) for c in np.linspace(0, y.max(), 2000))
    assert not MinNormRegressor(eps, p=p).fit(X, y).coef_.any()
    assert_allclose(MinNormRegressor(p=p).fit(X, np.full(30, 0.1)).predict(X), 0.1)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("features", ["plain", "units", "empty", "repeated", "one-hot", "date"])
def test_the_default_eps_finds_the_noise_in_dense_and_sparse_data(features, fit_intercept, rng):
    X = rng.standard_normal((1500, 50)) * (rng.random((1500, 50)) < 0.2)
    if features == "one-hot":
        X = np.hstack([np.eye(10)[rng.integers(10, size=1500)] for _ in range(5)])
    noise = 0.1 * rng.standard_normal(1500)
    y = X[:, :3] @ [3, -2, 2] + 5 * fit_intercept + noise
    X = {
        "units": X * np.logspace(0, 4, 50),
        "empty": np.c_[X, np.zeros((1500, 1500))],
        "repeated": np.c_[X, X],
        "date": np.c_[X, 1e9 * fit_intercept + rng.random(1500), np.ones(1500)],
    }.get(features, X)
    dense, sparse = (
        MinNormRegressor(fit_intercept=fit_intercept).fit(M, y)
        for M in (X, scipy.sparse.csr_array(X))
    )
    assert dense.eps_ == pytest.approx(norm(noise), rel=0.02)
    assert sparse.eps_ == pytest.approx(dense.eps_, rel=1e-8)
    assert_allclose(sparse.predict(X), dense.predict(X), atol=1e-2)


@pytest.mark.parametrize("n", [40, 55, 58, 59, 60, 150])
def test_the_default_eps_predicts_well_at_any_shape(n, rng):
    for _ in range(2):
        X, y, new, clean = regression(rng, 60, n)
        assert MinNormRegressor().fit(X, y).score(new, clean) >= 0.9


@pytest.mark.parametrize(("n", "used"), [(10, 3), (57, 57), (150, 3)])
def test_noiseless_data_are_fitted_closely(n, used, rng):
    X, coef = rng.standard_normal((60, n)), rng.uniform(1, 2, n) * (np.arange(n) < used)
    assert_allclose(MinNormRegressor().fit(X, X @ coef + 1).coef_, coef, atol=1e-3)


@pytest.mark.parametrize(("n", "height"), [(5, 50), (5, 1e6), (150, 50)])
def test_median_regression_ignores_outliers(n, height, rng):
    X, y, new, clean = regression(rng, 100, n, sigma=0.3)
    y[:12] += height
    assert MinNormRegressor(p=1).fit(X, y).score(new, clean) >= 0.98


@pytest.mark.parametrize(("n", "p"), [(10, 2), (10, 1), (90, 2)])
def test_the_default_eps_can_be_met_with_non_negative_coefficients(n, p, rng):
    X, y, new, clean = regression(rng, 100, n)
    model = MinNormRegressor(norm=lx.norms.L1(nonneg=True), p=p).fit(X, y)
    assert model.result_.status == "optimal" and model.coef_.min() >= 0
    oracle = LinearRegression(positive=True).fit(X[:, :3], y)
    assert model.score(new, clean) >= oracle.score(new[:, :3], clean) - 0.15


@pytest.mark.parametrize("n", [10, 80])
@pytest.mark.parametrize("name", ["l1", "l21"])
def test_the_units_of_a_target_do_not_matter(name, n, rng):
    X = rng.standard_normal((60, n))
    Y = np.c_[X[:, :2] @ [3, -2], X[:, 5:7] @ [2, 1]] + 0.1 * rng.standard_normal((60, 2))
    same, mixed = (MinNormRegressor(norm=name).fit(X, T).predict(X) for T in (Y, Y * [1e4, 1]))
    assert r2_score(Y, same, multioutput="raw_values").min() >= 0.99
    assert_allclose(mixed / [1e4, 1], same, atol=1e-2)


def test_separate_targets_have_one_result(rng):
    X, y, *_ = regression(rng, 50, 5)
    Y = np.c_[y, 100 * y[::-1], np.ones(50)]
    model = MinNormRegressor().fit(X, Y)
    assert_allclose(model.coef_[0], MinNormRegressor().fit(X, y).coef_)
    assert model.result_.objective == pytest.approx(np.abs(model.coef_).sum())
    assert model.result_.residual_norm == pytest.approx(norm(Y - model.predict(X)))
    assert model.result_.residual_norm <= model.eps_ * (1 + 1e-9) and model.result_.gap <= 1e-6


@pytest.mark.parametrize(("n", "p"), [(4, 2), (4, 1), (60, 2)])
def test_weights_act_as_repeats_and_their_scale_does_not_matter(n, p, rng):
    X, y, new, _ = regression(rng, 40, n)
    counts = rng.integers(4, size=40)
    repeated = MinNormRegressor(p=p).fit(X.repeat(counts, 0), y.repeat(counts)).predict(new)
    for scale in (1, 1e-3):
        weighted = MinNormRegressor(p=p).fit(X, y, sample_weight=scale * counts)
        assert_allclose(weighted.predict(new), repeated, atol=1e-2)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_equal_rows_of_categories_are_separate_samples(is_noisy, rng):
    X, chances = np.eye(8)[rng.integers(8, size=4000)], np.linspace(0.2, 0.8, 8)
    y = rng.random(4000) < X @ chances if is_noisy else X @ chances
    assert_allclose(MinNormRegressor().fit(X, y).predict(np.eye(8)), chances, atol=0.08)


@pytest.mark.parametrize("p", [1, 2])
def test_an_eps_from_smaller_folds_is_explained(p, rng):
    X, y, *_ = regression(rng, 100, 5)
    tuned = 0.95 * MinNormRegressor(p=p).fit(X[:50], y[:50]).eps_
    with pytest.warns(lx.ConvergenceWarning, match="infeasible.*100 samples.*folds.*eps=None"):
        assert MinNormRegressor(tuned, p=p).fit(X, y).score(X, y) > 0.9


def test_a_target_that_a_given_eps_swallows_is_reported(rng):
    X, y, *_ = regression(rng, 100, 5)
    with pytest.warns(lx.ConvergenceWarning, match="target 1 .* eps=None"):
        MinNormRegressor(12_000).fit(X, np.c_[1000 * y, y])


@pytest.mark.parametrize("m", [1, 2, 3])
def test_a_handful_of_samples_are_followed(m):
    X = np.arange(float(m))[:, None] * [1, 2]
    assert_allclose(MinNormRegressor().fit(X, X[:, 0]).predict(X), X[:, 0], atol=0.1)
