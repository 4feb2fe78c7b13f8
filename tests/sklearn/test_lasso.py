"""Lasso and LassoCV against scikit-learn's own, on its bundled data sets."""

import inspect
import pickle
import threading

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model
from sklearn.exceptions import ConvergenceWarning, DataConversionWarning
from sklearn.model_selection import GroupKFold
from sklearn.preprocessing import scale

import linvex as lx
from linvex.sklearn import Lasso, LassoCV, _folds
from linvex.sklearn._path import Penalised, Settings
from linvex.sklearn._samples import Samples

pytestmark = pytest.mark.filterwarnings("error")

EXACT = {"tol": 1e-11, "max_iter": 100_000}
X, Y = datasets.load_diabetes(return_X_y=True)
TARGETS = np.c_[Y, Y[::-1] + 900 * X[:, 0]]


def bundled(name):
    features, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scipy.sparse.csr_array(features) if name == "digits" else features, y.astype(float)


def assert_same_fit(ours, theirs, accuracy=1e-5):
    assert_allclose(ours.coef_, theirs.coef_, atol=accuracy * np.abs(theirs.coef_).max())
    assert_allclose(ours.intercept_, theirs.intercept_, rtol=accuracy, atol=accuracy)


def assert_same_kinds(ours, theirs):
    for name in (name for name in vars(theirs) if name.endswith("_")):
        mine, expected = getattr(ours, name), getattr(theirs, name)
        assert (np.shape(mine), type(mine)) == (np.shape(expected), type(expected)), name
        assert np.asarray(mine).dtype == np.asarray(expected).dtype, name


@pytest.mark.parametrize("kind", [Lasso, LassoCV])
def test_every_argument_of_scikit_learn_is_taken(kind):
    theirs = getattr(linear_model, kind.__name__)
    assert_same_fit(kind(**theirs().get_params()).fit(X, Y), kind().fit(X, Y), accuracy=0)
    assert list(inspect.signature(kind.fit).parameters) == list(
        inspect.signature(theirs.fit).parameters
    )


@pytest.mark.parametrize("name", ["diabetes", "wine", "digits", "linnerud", "iris"])
@pytest.mark.parametrize(
    "options", [{}, {"positive": True}, {"fit_intercept": False}, {"l1_ratio": 0.3}], ids=str
)
def test_lasso_agrees_on_bundled_data(name, options, rng):
    features, y = bundled(name)
    for weights in (None, rng.integers(4, size=len(y))):
        theirs = linear_model.ElasticNet(0.05, **{"l1_ratio": 1} | options, **EXACT)
        ours = Lasso(0.05, **options, **EXACT).fit(features, y, weights)
        assert_same_fit(ours, theirs.fit(features, y, weights))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("diabetes", {}),
        ("diabetes", {"positive": True, "alphas": [0.01, 1, 0.1], "cv": 3}),
        ("diabetes", {"l1_ratio": [0.9, 1], "cv": 2}),
        ("wine", {"fit_intercept": False, "cv": 3}),
        ("digits", {"alphas": [3, 1, 0.3, 0.1], "cv": 2}),
    ],
)
def test_lasso_cv_agrees_on_bundled_data(name, options, rng):
    features, y = bundled(name)
    kind = linear_model.ElasticNetCV if "l1_ratio" in options else linear_model.LassoCV
    for weights in (None, rng.uniform(0.5, 2, len(y))):
        ours, theirs = (
            model(**options, **EXACT).fit(features, y, weights) for model in (LassoCV, kind)
        )
        assert_allclose(ours.alphas_, theirs.alphas_)
        assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)
        assert ours.alpha_ == pytest.approx(theirs.alpha_)
        assert_same_fit(ours, theirs)
        assert_same_kinds(ours, theirs)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, int])
@pytest.mark.parametrize("y", [Y, Y[:, None], TARGETS], ids=["flat", "column", "two"])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_attributes_have_scikit_learns_shapes_and_types(dtype, y, fit_intercept):
    features = (100 * X).astype(dtype)
    ours, theirs = (
        kind(5, fit_intercept=fit_intercept).fit(features, y)
        for kind in (Lasso, linear_model.Lasso)
    )
    assert_same_kinds(ours, theirs)
    assert_same_fit(ours, theirs, accuracy=0.02)
    assert ours.predict(features).dtype == theirs.predict(features).dtype
    assert ours.sparse_coef_.shape == theirs.sparse_coef_.shape


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([1e-8, 1, 1e8]))
def test_the_gap_bounds_the_distance_from_the_optimum(seed, is_sparse, positive, unit):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 30, size=2)
    features = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.6)
    y, weights = unit * rng.standard_normal(m), rng.uniform(0.1, 1, m)
    alpha = unit * 10 ** rng.uniform(-2, 0)

    def cost(model):
        loss = np.average((y - model.predict(features)) ** 2, weights=weights)
        return loss / 2 + alpha * np.abs(model.coef_).sum()

    given_features = scipy.sparse.coo_array(features) if is_sparse else features
    ours = Lasso(alpha, positive=positive, tol=0.01).fit(given_features, y, weights)
    best = cost(linear_model.Lasso(alpha, positive=positive, **EXACT).fit(features, y, weights))
    assert cost(ours) - ours.dual_gap_ <= best * (1 + 1e-10)
    assert ours.dual_gap_ <= 0.01 * cost(ours) * (1 + 1e-10)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, scipy.sparse.csc_array])
@pytest.mark.parametrize(("offset", "dtype"), [(3, np.float32), (3, float), (1e9, float)])
def test_large_inputs_are_centred_and_left_unchanged(form, offset, dtype, rng):
    features = (rng.random((400, 200)) < 0.1).astype(dtype)
    y = features[:, :3] @ [3, -2, 2] + rng.standard_normal(400)
    expected = linear_model.Lasso(0.02, **EXACT).fit(features.astype(float), y)
    features[:, 0] += offset
    matrix = form(features)
    (matrix.data if scipy.sparse.issparse(matrix) else matrix).flags.writeable = False
    ours = Lasso(0.02, tol=1e-10, copy_X=False).fit(matrix, y)
    assert_allclose(ours.coef_, expected.coef_, atol=1e-4)
    assert ours.predict(matrix).mean() == pytest.approx(y.mean(), abs=1e-4)


def test_a_sparse_matrix_that_could_never_be_dense(rng):
    m = 200_000
    features = scipy.sparse.csr_array((np.ones(m), (np.arange(m), np.arange(m) // 2)), (m, m))
    y = np.full(m, 7.0)
    y[:2] += 10
    model = Lasso(2 / m).fit(features, y)
    assert np.flatnonzero(model.coef_) == [0]
    assert_allclose([model.coef_[0], model.intercept_], [9, 7], rtol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_every_fit_of_a_wide_path_meets_scikit_learns_rule(form, rng):
    features = rng.standard_normal((100, 800)) * (rng.random((100, 800)) < 0.05)
    y = features[:, :20].sum(axis=1) + 0.1 * rng.standard_normal(100)
    problem = Penalised(
        Samples(form(features), y, np.ones(100)), Settings("l1", 1e-4, fit_intercept=True)
    )
    alphas = problem.largest_alpha() * np.geomspace(1, 1e-3, 30)
    gaps = [fit.gaps[0] for fit in problem.path(alphas)]
    assert len(gaps) == 30 and max(gaps) <= 1e-4 * y.var()


def test_other_norms(rng):
    joint = Lasso(0.5, norm="l21", **EXACT).fit(X, TARGETS)
    assert_same_fit(joint, linear_model.MultiTaskLasso(0.5, **EXACT).fit(X, TARGETS), 1e-4)
    ours = LassoCV(norm="l21", eps=0.05, cv=2, tol=1e-9).fit(X, TARGETS)
    theirs = linear_model.MultiTaskLassoCV(eps=0.05, cv=2, **EXACT).fit(X, TARGETS)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)

    x, features = cp.Variable(10), scale(X)
    loss = cp.sum_squares(Y - Y.mean() - features @ x) / (2 * len(Y))
    penalty = 0.8 * (cp.norm(x[:5]) + cp.norm(x[5:])) + 0.1 * cp.sum_squares(x)
    cp.Problem(cp.Minimize(loss + 5 * penalty)).solve("CLARABEL")
    groups = Lasso(5, norm=lx.norms.Group(np.arange(10) // 5), l1_ratio=0.8, tol=1e-10)
    assert_allclose(groups.fit(features, Y).coef_, x.value, atol=1e-3)


def test_several_targets_share_an_alpha():
    alphas = [1, 0.1, 0.01]
    alone = [LassoCV(alphas=alphas, **EXACT).fit(X, y).mse_path_ for y in TARGETS.T]
    model = LassoCV(alphas=alphas, **EXACT).fit(X, TARGETS)
    assert_allclose(model.mse_path_, np.mean(alone, axis=0))
    assert_same_fit(model, Lasso(model.alpha_, **EXACT).fit(X, TARGETS))


def test_no_l1_part_is_ridge_regression():
    ours = Lasso(0.01, l1_ratio=0, **EXACT).fit(X, Y)
    assert_same_fit(ours, linear_model.Ridge(0.01 * len(Y)).fit(X, Y))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_alpha_zero_is_least_squares(form, positive, rng):
    features = rng.random((2000, 40)) * (rng.random((2000, 40)) < 0.2)
    y = features @ rng.standard_normal(40) + rng.standard_normal(2000)
    with pytest.warns(UserWarning, match="With alpha=0"):
        ours = Lasso(0, positive=positive).fit(form(features), y)
    assert_same_fit(ours, linear_model.LinearRegression(positive=positive).fit(features, y))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("kind", ["free features", "fused", "groups"])
def test_priors_match_clarabel_and_are_cross_validated(kind, positive):
    w, weights, labels = cp.Variable(10, nonneg=positive), np.arange(10) // 2, np.arange(10) // 5
    norm, cost = {
        "free features": (lx.norms.L1(weights), weights @ cp.abs(w)),
        "fused": (lx.norms.TV(10) + 0.5 * lx.norms.L1(), cp.tv(w) + 0.5 * cp.norm1(w)),
        "groups": (lx.norms.Group(labels), cp.norm(w[:5]) + cp.norm(w[5:])),
    }[kind]
    squares = cp.sum_squares(Y - X @ w - cp.Variable()) / (2 * len(Y))
    cp.Problem(cp.Minimize(squares + 0.1 * cost)).solve("CLARABEL")
    ours = Lasso(0.1, norm=norm, positive=positive, tol=1e-8).fit(X, Y)
    assert_allclose(ours.coef_, w.value, atol=0.5)
    assert LassoCV(alphas=6, cv=2, norm=norm, positive=positive).fit(X, Y).score(X, Y) > 0.45


def test_a_short_run_warns_and_a_warm_start_goes_on(rng):
    features, y = rng.standard_normal((60, 200)), rng.standard_normal(60)
    for model in (LassoCV(alphas=[0.01], max_iter=1), Lasso(0.01, max_iter=1, warm_start=True)):
        with pytest.warns(ConvergenceWarning, match="did not converge.*max_iter") as seen:
            model.fit(features, y)
        assert [w.filename for w in seen] == [__file__] and model.n_iter_ == 1
        assert issubclass(seen[0].category, lx.ConvergenceWarning)
    cold = Lasso(0.01).fit(features, y)
    assert_same_fit(model.set_params(max_iter=1000).fit(features, y), cold, accuracy=0.05)
    assert model.fit(features, y).n_iter_ < cold.n_iter_
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(features[:, :5], y)


@pytest.mark.parametrize("tol", [0, 1e-16, 5])
def test_any_tol_of_scikit_learn_is_taken(tol):
    assert Lasso(0.1, tol=tol).fit(X, Y).dual_gap_ <= max(tol, 1e-12) * Y.var()


def test_data_frames_and_pickles():
    frame, y = datasets.load_diabetes(return_X_y=True, as_frame=True)
    model = pickle.loads(pickle.dumps(LassoCV(n_alphas=5).fit(frame, y, sample_weight=y)))
    assert list(model.feature_names_in_) == list(frame) and model.alphas_.size == 5
    assert_allclose(model.predict(frame), LassoCV(alphas=5).fit(X, Y, Y).predict(X))
    with pytest.warns(DataConversionWarning):
        assert LassoCV(alphas=5).fit(frame, y.to_frame()).coef_.shape == (10,)


def test_a_constant_target_gives_a_constant():
    assert_allclose(LassoCV(alphas=3).fit(X, np.full(len(Y), 0.1)).predict(X), 0.1)


def test_groups_reach_the_splitter():
    groups = np.arange(len(Y)) % 7
    listed = LassoCV(alphas=5, cv=list(GroupKFold(3).split(X, Y, groups))).fit(X, Y)
    model = LassoCV(alphas=5, cv=GroupKFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        assert_array_equal(model.fit(X, Y, groups=groups).mse_path_, listed.mse_path_)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, Y, groups=groups)


def test_folds_run_on_threads_with_the_same_answer(monkeypatch):
    expected, together = LassoCV(alphas=10, cv=4, n_jobs=1).fit(X, Y), threading.Barrier(2)

    def meeting(*arguments, make=_folds.Penalised):
        together.wait(30)
        return make(*arguments)

    monkeypatch.setattr(_folds, "Penalised", meeting)
    assert_allclose(LassoCV(alphas=10, cv=4, n_jobs=2).fit(X, Y).mse_path_, expected.mse_path_)


@pytest.mark.parametrize(
    ("model", "weights", "name"),
    [
        (Lasso(-1), None, "alpha"),
        (Lasso(l1_ratio=2), None, "l1_ratio"),
        (Lasso(selection="best"), None, "selection"),
        (Lasso(norm="l0"), None, "norm"),
        (Lasso(), -Y, "sample_weight"),
        (Lasso(), Y[1:], "sample_weight"),
        (LassoCV(), np.arange(len(Y)) > 100, "sample_weight"),
        (LassoCV(alphas=[1, -1]), None, "alphas"),
        (LassoCV(alphas=0), None, "alphas"),
        (LassoCV(l1_ratio=0), None, "alphas"),
        (LassoCV(n_jobs=0), None, "n_jobs"),
        (LassoCV(cv=[]), None, "cv"),
    ],
)
def test_bad_arguments_are_named(model, weights, name):
    with pytest.raises(ValueError, match=name):
        model.fit(X, Y, sample_weight=weights)
