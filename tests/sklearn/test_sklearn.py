import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import linvex as lx
from linvex.sklearn import Denoiser, MinNormRegressor, SparseCoder


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [MinNormRegressor, SparseCoder, Denoiser])
def test_check_estimator_passes(kind):
    assert {check["status"] for check in check_estimator(kind())} <= {"passed", "skipped"}


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_default_eps_finds_the_noise_in_dense_and_sparse_data(fit_intercept, rng):
    X = rng.standard_normal((400, 20)) * (rng.random((400, 20)) < 0.5)
    y = 2 * X[:, 3] + 5 * fit_intercept + 0.1 * rng.standard_normal(400)
    dense, sparse = (
        MinNormRegressor(fit_intercept=fit_intercept).fit(M, y)
        for M in (X, scipy.sparse.csr_array(X))
    )
    assert dense.eps_ == pytest.approx(0.1 * 20, rel=0.1)
    assert_allclose(dense.coef_, 2 * np.eye(20)[3], atol=0.05)
    assert_allclose(sparse.predict(X), dense.predict(X), atol=1e-3)


def test_a_grid_search_over_a_whole_pipeline(rng):
    amplitudes = rng.uniform(1, 3, 60)
    X = np.outer(amplitudes, np.cos(0.4 * np.arange(64))) + 0.3 * rng.standard_normal((60, 64))
    pipeline = make_pipeline(Denoiser(), SparseCoder(), MinNormRegressor())
    search = GridSearchCV(
        pipeline, {"minnormregressor__eps": [0.4, 3.0]}, cv=3, error_score="raise"
    ).fit(X, amplitudes)
    assert search.best_params_ == {"minnormregressor__eps": 0.4}
    assert search.best_score_ > 0.9


def test_codes_rebuild_their_rows_to_within_eps(rng):
    X, coder = (
        rng.standard_normal((5, 16)),
        SparseCoder(lx.datasets.overcomplete_dct(4, 6).T, eps=0.5),
    )
    assert_allclose(
        np.linalg.norm(coder.inverse_transform(coder.fit_transform(X)) - X, axis=1), 0.5
    )
