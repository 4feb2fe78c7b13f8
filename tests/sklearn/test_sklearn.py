import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import linvex as lx
from linvex.sklearn import Denoiser, Lasso, LassoCV, MinNormRegressor, SparseCoder
from tests.released import SAVED, A, B


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "model", [Lasso(), LassoCV(alphas=5), MinNormRegressor(), SparseCoder(), Denoiser()], ids=str
)
def test_check_estimator_passes(model):
    assert {check["status"] for check in check_estimator(model)} <= {"passed", "skipped"}


def test_a_grid_search_over_a_whole_pipeline(rng):
    amplitudes = rng.uniform(1, 3, 60)
    X = np.outer(amplitudes, np.cos(0.4 * np.arange(64))) + 0.3 * rng.standard_normal((60, 64))
    pipeline = make_pipeline(Denoiser(), SparseCoder(), MinNormRegressor())
    search = GridSearchCV(
        pipeline, {"minnormregressor__eps": [0.6, 3.0]}, cv=3, error_score="raise"
    ).fit(X, amplitudes)
    assert search.best_params_ == {"minnormregressor__eps": 0.6}
    assert search.best_score_ > 0.9


def test_codes_rebuild_their_rows_to_within_eps(rng):
    X, coder = (
        rng.standard_normal((5, 16)),
        SparseCoder(lx.datasets.overcomplete_dct(4, 6).T, eps=0.5),
    )
    assert_allclose(
        np.linalg.norm(coder.inverse_transform(coder.fit_transform(X)) - X, axis=1), 0.5
    )


@pytest.mark.parametrize("has_dictionary", [False, True])
def test_a_coder_needs_no_fit_and_takes_sparse_data(has_dictionary, rng):
    X = rng.standard_normal((5, 12)) * (rng.random((5, 12)) < 0.5)
    X[0] = 0
    atoms = rng.standard_normal((30, 12)) if has_dictionary else None
    codes = SparseCoder(atoms).fit_transform(X)
    coder = SparseCoder(scipy.sparse.coo_array(atoms) if has_dictionary else None)
    for rows in (X, scipy.sparse.csr_array(X), scipy.sparse.lil_matrix(X)):
        assert_allclose(make_pipeline(coder).transform(rows), codes, atol=1e-4)
    errors = np.linalg.norm(coder.inverse_transform(scipy.sparse.csr_array(codes)) - X, axis=1)
    assert_allclose(errors, 0.1 * np.linalg.norm(X, axis=1))


def test_a_coder_follows_its_dictionary():
    coder = SparseCoder(np.eye(2), eps=0).fit([[1, 2]]).set_params(dictionary=np.eye(3)[:, :2] / 2)
    assert_allclose(coder.transform([[1, 2]]), [[2, 4, 0]], atol=1e-8)
    assert len(coder.get_feature_names_out()) == 3
    with pytest.raises(ValueError, match="dictionary must have 3 columns"):
        SparseCoder(np.eye(2)).transform([[1, 2, 3]])


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 2 pickled the arrays")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_released_estimators_open():
    opened = pickle.loads((SAVED / "sklearn-0.1.0.pickle").read_bytes())
    assert np.linalg.norm(opened["regressor"].predict(A) - B) == pytest.approx(0.1)
    assert_allclose(opened["coder"].transform([B]), SparseCoder(A.T, 0.1).transform([B]))
    assert_allclose(opened["cosines"].transform(A), SparseCoder().transform(A))
    assert len(opened["cosines"].get_feature_names_out()) == 6
