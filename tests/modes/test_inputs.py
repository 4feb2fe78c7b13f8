"""Series as people have them, through `fit_modes` and `hankel_approx`."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import linvex as lx
from linvex._splitting.artefacts import artefacts

pytestmark = pytest.mark.filterwarnings("error")
T = np.arange(300)
WHITE = np.random.default_rng(0).standard_normal(300)
CLEAN = 5 + np.sin(0.05 * T) + 0.5 * np.sin(0.31 * T + 1)
NOISY = CLEAN + 0.1 * WHITE
KEPT = (T < 100) | (T >= 170)


def replaced(where, values):
    y = NOISY.copy()
    y[where] = values
    return y


FAULTS = {
    "a block of -9999": (replaced(np.s_[50:60], -9999), "no-data"),
    "one fill value": (replaced(0, 9.97e36).astype(np.float32), "no-data"),
    "two markers": (replaced([3, 90, 200], [999, -999, 999]), "no-data"),
    "clipped": (np.minimum(NOISY, 6.2), "clipped"),
    "padded": (replaced(np.s_[240:], 0), "padded"),
    "dropouts": (replaced(WHITE[::-1] > 1.5, 0), "lost"),
    "a line": (np.interp(T, T[KEPT], NOISY[KEPT]), "straight"),
    "a line in single precision": (np.interp(T, T[KEPT], NOISY[KEPT]).astype("f4"), "straight"),
    "filled forward": (pd.Series(replaced(WHITE[::-1] > 0.5, np.nan)).ffill().bfill(), "held"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_samples_that_are_no_measurements_are_left_out_and_named(fault):
    y, cause = FAULTS[fault]
    with pytest.warns(UserWarning, match=f"{cause}.*taken for gaps.*observed"):
        modes = lx.fit_modes(y)
    assert modes.order == 5 and np.std(modes.x - CLEAN) < 0.04
    with pytest.warns(UserWarning, match=f"{cause}.*were fitted.*observed"):
        lx.hankel_approx(y, order=5, rows=20, tol=0.1)


def test_observed_says_which_samples_are_data():
    padded, everything = FAULTS["padded"][0], np.ones(300, bool)
    assert lx.fit_modes(padded, 1, observed=everything).sigma > 1
    with pytest.warns(UserWarning, match="no-data.*were fitted"):
        lx.fit_modes(FAULTS["a block of -9999"][0], 1, observed=everything)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from([20, 100, 1000]),
    st.sampled_from([0, 1e-3, 0.1, 3]),
    st.sampled_from([0, 3, 30]),
    st.sampled_from(["f8", "f4", "c16", 3, 30, 3000]),
    st.booleans(),
)
def test_honest_series_are_not_suspected(seed, n, noise, decay, storage, whole_period):
    rng, t = np.random.default_rng(seed), np.arange(n)
    period = rng.integers(2, 200) if whole_period else rng.uniform(2, 200)
    y = np.exp((2j * np.pi / period - decay / n) * t) + noise * rng.standard_normal(n)
    y = y if storage == "c16" else y.real
    y = np.round(storage * y) if isinstance(storage, int) else y.astype(storage).astype(y.dtype)
    assert not artefacts(y, np.ones(n, bool))


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (replaced(150, 20), "outliers"),
        (scipy.signal.resample(NOISY[:150], 300), "not white"),
        (scipy.signal.resample(CLEAN[:50] + WHITE[:50], 140), "resampled|not white"),
        (NOISY + 1e14, "offset"),
        (np.round(CLEAN + 0.05 * WHITE), "rounding"),
    ],
)
def test_noise_that_least_squares_cannot_take_is_named(y, cause):
    with pytest.warns(UserWarning, match=cause):
        lx.fit_modes(y)


def test_rounding_that_noise_dithers_is_harmless():
    assert lx.fit_modes(np.round(4 * NOISY)).order == 5


def test_a_huge_offset():
    assert np.std(lx.fit_modes(1e12 + NOISY).x - 1e12 - CLEAN) < 0.03
    with pytest.warns(UserWarning, match="offset.*subtract the mean"):
        lx.hankel_approx(1e12 + NOISY[:60], order=5)


def test_a_constant_channel_adds_no_modes():
    modes = lx.fit_modes(np.column_stack([NOISY, 0 * T + 255]))
    assert modes.order == 5 and np.abs(modes.x[:, 1] - 255).max() < 1e-9


def test_stereo_audio_and_tables():
    clean = 6000 * np.column_stack([CLEAN, CLEAN[::-1]]) - 30000
    audio = (clean + 600 * np.column_stack([WHITE, np.roll(WHITE, 99)])).astype(np.int16)
    table = pd.DataFrame(audio, pd.date_range("2020", periods=300))
    modes = lx.fit_modes(audio)
    assert modes.order == 4 and np.std(modes.x - clean) < 120
    assert_array_equal(lx.fit_modes(table).x, modes.x)


def test_hankel_takes_masked_entries_for_gaps_and_notices_lost_rows():
    y, seen = NOISY[:60] - 5.7, T[:60] % 7 != 2
    masked = np.ma.array(np.where(seen, y, -9999), mask=~seen)
    expected = lx.hankel_approx(y, order=4, observed=seen).x
    assert_array_equal(lx.hankel_approx(masked, order=4, observed=seen).x, expected)
    with pytest.raises(ValueError, match=r"y has masked.*observed="):
        lx.hankel_approx(masked, order=4)
    with pytest.warns(UserWarning, match="index"):
        lx.hankel_approx(pd.Series(y)[seen], order=4)
