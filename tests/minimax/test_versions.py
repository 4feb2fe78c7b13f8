"""Both versions of the file format: their samples, round trips, and damage to what 2 has added."""

import json
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linvex as lx
from tests.minimax import version_2
from tests.minimax.test_storage import assert_refused_in_little_memory, assert_same, refuses_flips
from tests.minimax.version_2 import SAVED

NAMES = ["filter", "cosines", "samples", "complex", "directions", "dense-rings"]
cases = pytest.mark.parametrize


@pytest.fixture
def path(tmp_path):
    return tmp_path / "estimator.npz"


def arrays_of(name):
    return dict(np.load(SAVED / f"{name}-v2.npz"))


@cases("name", ["mixed-linear-v1", "mixed-polyhedral-v1", *(f"{name}-v2" for name in NAMES)])
def test_samples_give_the_answers_of_the_release_that_wrote_them(name):
    expected, stored = (
        json.loads((SAVED / f"{name}.json").read_text()),
        np.load(SAVED / f"{name}.npz"),
    )
    pickled = pickle.loads((SAVED / f"{name}.pickle").read_bytes())
    for estimator in (lx.load_estimator(SAVED / f"{name}.npz"), pickled):
        for key, values in version_2.answers(estimator).items():
            assert_allclose(values, expected[key], rtol=1e-8, atol=1e-10, err_msg=key)
        np.testing.assert_equal(estimator.__getstate__(), dict(stored))


def test_a_pickled_set_of_version_1_opens():
    signals = pickle.loads((SAVED / "set-v1.pickle").read_bytes())
    assert signals.gauge([0.5, 1]) == 2 and not signals.centre.any()
    moved = signals.shifted(1) & lx.Ellitope.box(2, 0, 2)
    assert lx.design_linear([[0, 0]], moved, 1, B=[[0, 1]]).risk_bound == pytest.approx(0.5, 1e-4)


def test_a_round_trip_loses_nothing(path):
    for estimator in version_2.estimators().values():
        estimator.save(path)
        loaded = lx.load_estimator(path)
        assert_same(loaded, estimator)
        for key, values in version_2.answers(loaded).items():
            assert_allclose(values, version_2.answers(estimator)[key], rtol=1e-12, atol=1e-14)
        if hasattr(estimator, "signals"):
            sets = estimator.signals, loaded.signals, pickle.loads(pickle.dumps(loaded.signals))
            designs = [lx.design_linear(np.eye(12), s, 1, case="average", tol=0.1) for s in sets]
            assert_allclose([d.contrast for d in designs], [designs[0].contrast] * 3, atol=1e-12)


@cases("name", NAMES)
def test_a_flipped_bit_is_refused_or_changes_nothing(name, path, rng):
    source = SAVED / f"{name}-v2.npz"
    positions = rng.integers(8 * source.stat().st_size, size=40)
    assert refuses_flips(source.read_bytes(), positions, lx.load_estimator(source), path) > 15


@cases("name", NAMES)
def test_no_array_may_be_missing_or_longer(name):
    arrays, estimator = arrays_of(name), lx.load_estimator(SAVED / f"{name}-v2.npz")
    free = {"lam", "factor", "B", "B_gains", "signals_factor"} | (
        {"mu"} if "case" in arrays else set()
    )
    for key, array in arrays.items():
        with pytest.raises(ValueError):
            estimator.__setstate__({other: a for other, a in arrays.items() if other != key})
        if key not in free:
            longer = np.resize(array, (len(array) + 2, *array.shape[1:]) if array.ndim else (999,))
            with pytest.raises((ValueError, TypeError)):
                estimator.__setstate__(arrays | {key: longer})


@cases(
    ("name", "key", "change", "reason"),
    [
        ("filter", "basis_shape", lambda sides: sides * 10**6, "shapes"),
        ("filter", "basis_shape", lambda sides: np.ones(99, int), "basis_shape"),
        ("filter", "observation_shape", lambda sides: sides * 10**6, "observation_shape"),
        ("filter", "basis", lambda _: "wavelet", "basis"),
        ("filter", "kept", lambda kept: kept * 2, "kept"),
        ("filter", "theta", np.negative, "theta"),
        ("filter", "A_gains", lambda gains: gains * 1e300, "double precision"),
        ("filter", "A_gains", lambda gains: np.tile(gains, 2), "too many parts"),
        ("filter", "sigma", lambda _: np.arange(1.0, 13), "same for all rows"),
        ("filter", "sigma", lambda _: 0.0, "sigma"),
        ("filter", "offset", lambda offset: offset * np.inf, "offset"),
        ("filter", "version", lambda _: 1, "lacks the array contrast"),
        ("cosines", "A_picks", lambda picks: picks + 12, "A_picks"),
        ("cosines", "epsilon", lambda _: 1.0, "epsilon"),
        ("samples", "signals_bands", lambda bands: bands + 1, "signals_bands"),
        ("samples", "signals_energies", np.zeros_like, "signals_energies"),
        ("samples", "signals_basis", lambda _: "dct", "basis of its design"),
        ("samples", "signals_prior", np.negative, "signals_prior"),
        ("complex", "sigma", np.ones_like, "symmetric"),
        ("complex", "complex_observation", np.logical_not, "observation_shape"),
        ("dense-rings", "contrast", lambda contrast: contrast * 1e200, "double precision"),
    ],
)
def test_impossible_content_is_refused(name, key, change, reason, path):
    arrays = arrays_of(name)
    with warnings.catch_warnings(action="ignore"):
        np.savez(path, **arrays | {key: change(arrays[key])})
    assert_refused_in_little_memory(path, reason)
