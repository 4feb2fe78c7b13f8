"""Recordings and tables as people have them. A warning is an error unless a test expects it."""

import numpy as np
import pandas as pd
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline
from scipy.signal import butter, lfilter, resample, resample_poly
from statsmodels.datasets import co2, sunspots

import linvex as lx
from tests.denoising.recordings import SLOW, TONES, T, rms
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOISE = 0.3 * np.random.default_rng(3).standard_normal(T.size)


def columns(count, rng):
    clean = np.sin(np.outer(T[:300], rng.uniform(0.02, 0.5, count)))
    return clean, clean + 0.3 * rng.standard_normal(clean.shape)


@pytest.mark.parametrize("count", [1, 2, 20, 70])
@pytest.mark.parametrize("call", [lx.denoise, lx.estimate_noise])
def test_time_down_the_rows_of_a_plain_array_gets_a_warning(call, count, rng):
    y = columns(count, rng)[1][:60]
    with pytest.warns(UserWarning, match="axis=0") as caught:
        found = call(y)
    assert caught[0].filename == __file__
    expected = call(y, axis=-1)
    assert_array_equal(getattr(found, "x", found), getattr(expected, "x", expected))


@pytest.mark.parametrize(
    ("count", "index"),
    [
        (2, pd.date_range("2020", periods=300, tz="UTC")),
        (2, pd.period_range("2020", periods=300, freq="M")),
        (2, pd.date_range("2020", periods=300).date),
        (3, pd.Index(T[:300] / 10, name="Time")),
        (20, pd.to_timedelta(T[:300], "s")),
    ],
)
def test_a_table_is_denoised_along_its_time_index(count, index, rng):
    clean, y = columns(count, rng)
    assert rms(lx.denoise(pd.DataFrame(y, index)).x - clean) < 0.1


def test_a_table_of_spectra_indexed_by_time_is_still_denoised_by_rows(rng):
    y = columns(20, rng)[1].T
    table = pd.DataFrame(y, pd.date_range("2020", periods=20))
    assert_array_equal(lx.denoise(table).x, lx.denoise(y).x)
    with pytest.warns(UserWarning, match="labelled as time"):
        lx.estimate_noise(pd.DataFrame(rng.standard_normal((200, 200)), T[:200].astype("M8[s]")))


REAL = abs(T - 450) > 200
LINE = np.interp(T, T[REAL], (TONES + NOISE)[REAL])


@pytest.mark.parametrize(
    "y",
    [
        LINE,
        LINE.astype(np.float32),
        LINE.round(2),
        LINE * REAL,
        pd.Series(LINE).where(REAL).ffill(),
        np.where(REAL, LINE, CubicSpline([0, 400, 500, 900], [0, 1, -1, 0])(T)),
    ],
)
def test_a_filled_gap_does_not_hide_the_noise(y):
    result = lx.denoise(y)
    assert result.sigma == lx.estimate_noise(y) == pytest.approx(0.3, rel=0.1)
    assert rms((result.x - TONES)[REAL]) < 0.11


@pytest.mark.parametrize(
    ("y", "real"),
    [
        (pd.Series(TONES + NOISE).where(T % 60 < 30).ffill(), T % 60 < 30),
        (pd.Series(TONES + NOISE).where(T % 44 < 20).interpolate(), T % 44 < 20),
        (np.clip(3 * TONES + NOISE, -2, 2) / 3, abs(TONES) < 0.5),
    ],
)
def test_noise_is_found_in_short_stretches_between_lines(y, real):
    clean = TONES[real]
    result = lx.denoise(y)
    assert result.sigma == pytest.approx(rms(y[real] - clean), rel=0.2)
    assert rms(result.x[real] - clean) < 0.7 * rms(y[real] - clean)


@pytest.mark.parametrize("fill", ["ffill", "interpolate"])
def test_many_short_fills_are_filled_again(fill, rng):
    holed = pd.Series(TONES + NOISE).where((rng.random(T.size) > 0.3) | (T == 0))
    assert rms(lx.denoise(getattr(holed, fill)()).x - TONES) < 0.07


@pytest.mark.parametrize(
    "y",
    [
        np.round(SLOW + NOISE),
        np.where(T % 50 == 7, np.nan, np.round(SLOW + NOISE)),
        np.repeat((SLOW + NOISE)[::3], 3),
        np.where(abs(T - 99) < 20, np.nan, np.repeat((SLOW + NOISE)[::3], 3)),
        np.repeat(np.round(SLOW + NOISE)[::4], 4),
        (SLOW + NOISE)[(T // 2.5 * 2.5).astype(int)],
        np.interp(T, T[::3], (SLOW + NOISE)[::3]),
    ],
)
def test_rounded_and_held_readings(y):
    assert rms(lx.denoise(y, observed=True if np.isnan(y).any() else None).x - SLOW) < 0.1


def test_held_readings_are_joined_by_a_curve():
    clean = np.sin(0.2 * T)
    assert rms(lx.denoise(np.repeat((clean + NOISE)[::4], 4)).x - clean) < 0.08


def test_readings_held_for_uneven_times_get_a_warning(rng):
    y = pd.Series(SLOW + NOISE).where((rng.random(T.size) < 0.1) | (T == 0)).ffill()
    with pytest.warns(UserWarning, match="repeat a reading.*observed="):
        lx.estimate_noise(y)


def test_a_staircase_without_a_signal_is_kept_with_a_warning():
    y = np.repeat(NOISE[:200], 6)
    with pytest.warns(UserWarning, match="sigma"):
        assert_array_equal(lx.denoise(y).x, y)
    assert rms(lx.denoise(y, 0.3).x) < 0.06
    with pytest.warns(UserWarning, match="sigma"):
        lx.denoise(y, causal=True)


@pytest.mark.parametrize(
    ("rate", "most"),
    [
        (0.02 * (1 + np.sin(0.01 * T)), 0.3),
        (0.2 * (1 + np.sin(0.01 * T)), 0.2),
        (0.5 + 60 * np.exp(-(((T - 400) / 30) ** 2)), 0.35),
        (1000 + 100 * TONES, 0.15),
    ],
)
def test_counts(rate, most, rng):
    y = rng.poisson(rate)
    result = lx.denoise(y)
    assert rms(result.x - rate) < most * rms(y - rate)
    assert result.x.mean() == pytest.approx(y.mean(), rel=0.15) and result.x.min() >= 0


@pytest.mark.parametrize("marker", [-9999, -3.4e38, 9.96921e36])
def test_no_data_values_are_set_aside(marker):
    marked = abs(T - 500) < 10
    y = np.where(marked, marker, TONES + NOISE)
    with pytest.warns(UserWarning, match="19 entries.*observed="):
        x = lx.denoise(y).x
    assert_array_equal(x, np.where(marked, marker, lx.denoise(y, observed=~marked).x))
    assert rms(lx.denoise(y, outliers=True).x - TONES) < 0.06
    with pytest.warns(UserWarning, match="no-data.*observed="):
        lx.denoise(y[:520], causal=True, max_iter=20000, sigma=0)


@pytest.mark.parametrize("value", [0, -1])
def test_dropouts_are_set_aside(value):
    lost = T % 37 == 5
    with pytest.warns(UserWarning, match="33 entries.*observed="):
        x = lx.denoise(np.where(lost, value, 6 + TONES + NOISE)).x
    assert rms((x - 6 - TONES)[~lost]) < 0.06


def test_a_no_data_value_in_a_texture(rng):
    clean = np.outer(TONES[:20], TONES[:24])
    y = clean + 0.3 * rng.standard_normal(clean.shape)
    y[0, :3] = -3.4e38
    with pytest.warns(UserWarning, match="no-data"):
        x = lx.denoise(y, axis=(0, 1)).x
    assert rms((x - clean)[1:]) < 0.2 and x[0, 0] == y[0, 0]


@pytest.mark.parametrize("options", [{}, {"causal": True}, {"outliers": True}, {"noise": NOISE}])
def test_a_huge_offset_changes_nothing(options):
    y = (1e12 + TONES + NOISE)[:500]
    assert_allclose(lx.denoise(y, **options).x - 1e12, lx.denoise(y - 1e12, **options).x, atol=1e-3)


@pytest.mark.parametrize(
    "y",
    [
        resample_poly(SLOW + NOISE, 2, 1),
        resample(SLOW + NOISE, 3 * T.size),
        SLOW + lfilter(*butter(4, 0.3), NOISE),
    ],
)
def test_resampled_noise_gets_a_warning(y):
    with pytest.warns(UserWarning, match="part of its spectrum.*noise="):
        lx.estimate_noise(y)


@pytest.mark.parametrize(
    "y",
    [
        pywt.data.demo_signal("Blocks", 1000),
        0.1 * T,
        T**2,
        np.round(SLOW),
        abs(T % 10 - 5),
        T > 99,
        T % 60 == 0,
        np.repeat(NOISE[:150] > 0, 8),
        TONES,
        TONES.astype(np.float32),
        np.repeat(TONES[::3], 3),
        np.sin(T**2 / 2000),
    ],
)
def test_signals_without_noise_come_back(y):
    assert_allclose(lx.denoise(y).x, y, atol=1e-6)


def test_a_steep_trend_does_not_pass_for_noise():
    assert lx.estimate_noise(1e6 * T + NOISE) == pytest.approx(0.3, rel=0.15)


def test_ordinary_signals_raise_no_doubt(rng):
    signals = [pywt.data.demo_signal(name, 2048) for name in ("Bumps", "Doppler", "MishMash")]
    signals += [pywt.data.ecg(), co2.load().data.co2, sunspots.load().data.SUNACTIVITY, TONES]
    for x in signals:
        noise = np.std(x) * rng.standard_normal(len(x))
        for y in (x, x + noise / 1000, x + noise / 5, np.round(100 * (x + noise / 5) / np.std(x))):
            assert np.isfinite(lx.estimate_noise(y, observed=True if np.isnan(y).any() else None))
    trials = TONES[:60] + 0.3 * rng.standard_normal((200, 60))
    assert lx.estimate_noise(trials).shape == (200,)
    assert lx.estimate_noise(
        sunspots.load().data.SUNACTIVITY.to_numpy() + gaussian(rng, (40, 309))
    ).all()
    assert lx.estimate_noise(np.round(30 * pywt.data.demo_signal("HeaviSine", 2048))) < 1
