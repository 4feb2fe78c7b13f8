import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import linvex as lx
from linvex.sklearn import Denoiser
from tests.denoising.recordings import TONES, T

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOISE = 0.3 * np.random.default_rng(0).standard_normal((4, 150))
X = TONES[:150] + NOISE[:3]


@pytest.mark.parametrize(
    "options",
    [{"noise": NOISE[3]}, {"observed": T[:150] % 9 != 4, "outliers": True}, {"causal": True}],
)
def test_options_reach_denoise(options):
    expected = lx.denoise(X, **options).x
    assert_array_equal(clone(Denoiser(**options)).fit_transform(X), expected)
    assert_array_equal(Denoiser(axis=0, **options).fit_transform(X.T), expected.T)


def test_nan_and_masked_entries_are_filled():
    gaps = NOISE[:3] > 0.5
    expected = lx.denoise(X, observed=~gaps).x
    for holed in (np.where(gaps, np.nan, X), np.ma.array(X, mask=gaps)):
        assert_array_equal(Denoiser().fit_transform(holed), expected)


def test_a_table_indexed_by_time_needs_its_axis():
    table = pd.DataFrame(X.T, pd.date_range("2020", periods=150), list("abc"))
    with pytest.warns(UserWarning, match="axis=0"):
        assert_array_equal(Denoiser().fit_transform(table), table)
    found = Denoiser(axis=0).set_output(transform="pandas").fit_transform(table)
    assert found.index.equals(table.index)
    assert_array_equal(found, lx.denoise(table).x)


def test_a_pickle_without_the_newer_parameters_opens():
    old = Denoiser(0.3).fit(X)
    for name in ("axis", "noise", "observed", "outliers", "causal"):
        delattr(old, name)
    opened = pickle.loads(pickle.dumps(old))
    assert opened.get_params() == Denoiser(0.3).get_params()
    assert_array_equal(opened.transform(X), lx.denoise(X, 0.3).x)
