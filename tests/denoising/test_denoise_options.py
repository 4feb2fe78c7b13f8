"""Coloured noise, gaps, outliers and causal estimates."""

import numpy as np
import pytest
import pywt
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import linvex as lx
from linvex._denoising.series.colour import autoregression
from linvex._denoising.series.repair import _PredictionErrors
from tests.denoising.recordings import TONES, T, rms
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPIRALS = np.exp(0.2j * T) + 0.5 * np.exp(-1.1j * T)


def red(rng, size=T.size, pole=0.8):
    """Noise of RMS 0.3."""
    is_complex = np.iscomplexobj(pole)
    white = 0.3 * gaussian(rng, size, is_complex) / np.sqrt(1 + is_complex)
    return lfilter([np.sqrt(1 - abs(pole) ** 2)], [1, -pole], white)


@pytest.mark.parametrize("pole", [0.8, 0.8j])
def test_an_autoregression_finds_its_pole(pole, rng):
    taps, variance = autoregression(red(rng, 20000, pole), 3)
    assert_allclose(taps, [1, -pole, 0, 0], atol=0.03)
    assert variance == pytest.approx(0.09 * 0.36, rel=0.05)


@pytest.mark.parametrize("is_complex", [False, True])
def test_gaps_are_filled_by_least_squares_on_the_prediction_errors(is_complex, rng):
    x, lost = gaussian(rng, 60, is_complex).cumsum(), rng.random(60) < 0.3
    lost[[0, -1]] = True
    errors = _PredictionErrors(x, 5)
    filters = errors.taps, errors.taps[::-1].conj()
    A = np.vstack([scipy.linalg.convolution_matrix(a, 60, "valid") for a in filters])
    expected = np.linalg.lstsq(A[:, lost], -A[:, ~lost] @ x[~lost], rcond=None)[0]
    assert_allclose(errors.filled(x, lost)[lost], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("clean", "pole", "most"),
    [
        (TONES, 0.8, 0.1),
        (SPIRALS, 0.8j, 0.06),
        (pywt.data.demo_signal("Blocks", 1200) / 2, 0.8, 0.15),
    ],
)
def test_a_sample_of_the_noise_removes_coloured_noise(clean, pole, most, rng):
    y, sample = clean + red(rng, pole=pole), red(rng, pole=pole)
    result = lx.denoise(y, noise=sample)
    assert rms(result.x - clean) < most < rms(lx.denoise(y).x - clean)
    assert result.sigma == pytest.approx(sample.std())
    assert_allclose(lx.denoise(y, sample.std(), noise=50 * sample + 3).x, result.x, atol=1e-6)


@pytest.mark.parametrize("causal", [False, True])
def test_each_channel_may_have_its_own_noise(causal, rng):
    y, sample = (np.c_[red(rng, 400), 2 * red(rng, 400, -0.7)] for _ in range(2))
    y += TONES[:400, None]
    both = lx.denoise(y, axis=0, noise=sample, causal=causal)
    for k in range(2):
        assert_allclose(both.x[:, k], lx.denoise(y[:, k], noise=sample[:, k], causal=causal).x)


@pytest.mark.parametrize("clean", [TONES, SPIRALS])
@pytest.mark.parametrize(
    "seen",
    [np.random.default_rng(1).random(T.size) > share for share in (0.1, 0.5)]
    + [abs(T - 500) > 100, (T > 40) & (T < 1160), T % 2 == 1],
)
def test_gaps_are_filled(seen, clean, rng):
    y = clean + red(rng, pole=0 * clean[0])
    result = lx.denoise(np.where(seen, y, np.inf), observed=seen)
    assert rms((result.x - clean)[~seen]) < 0.1 and rms((result.x - clean)[seen]) < 0.08
    assert result.sigma == pytest.approx(0.3, rel=0.12)


def test_nan_masks_and_observed_all_mark_gaps(rng):
    y, seen = TONES[:300, None] + 0.3 * rng.standard_normal((300, 2)), T[:300] % 50 > 4
    expected = lx.denoise(y, axis=0, observed=seen).x
    gaps = np.broadcast_to(~seen[:, None], y.shape)
    for given_y in (np.where(gaps, np.nan, y), np.ma.array(y, mask=gaps)):
        assert_array_equal(lx.denoise(given_y, axis=0, observed=True).x, expected)
        with pytest.raises(ValueError, match=r"^y .*observed=True"):
            lx.denoise(given_y, axis=0)
    assert_allclose(lx.denoise([1, np.nan, 3], observed=True).x, [1, 2, 3])


@pytest.mark.parametrize("size", [4, 1e9])
def test_outliers_are_removed_and_steps_stay(size, rng):
    clean = TONES + 4 * (T > 600)
    y, spikes = clean + red(rng, pole=0), size * (T % 97 == 30) * rng.choice([-1, 1], T.size)
    x = lx.denoise(y + spikes, outliers=True).x
    assert rms(x - clean) < 1.1 * rms(lx.denoise(y).x - clean)


def test_colour_gaps_and_outliers_combine(rng):
    y, seen = TONES + red(rng) + 8 * (T % 97 == 30), rng.random(T.size) > 0.1
    x = lx.denoise(y, noise=red(rng), observed=seen, outliers=True).x
    assert rms(x - TONES) < 0.12


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.integers(1, 620), st.booleans(), st.sampled_from(range(5)))
def test_later_samples_never_change_a_causal_estimate(seed, n, is_complex, kind):
    rng = np.random.default_rng(seed)
    y = 50 + TONES[:640] + 0.3 * gaussian(rng, 640, is_complex) + 9 * (rng.random(640) < 0.02)
    y[n:] *= 10 ** rng.uniform(0, 1.5)
    if kind == 4:
        y[1:][rng.random(639) < 0.2] = np.nan
    options = [{}, {"sigma": 0.3}, {"noise": red(rng)}, {"outliers": True}, {"outliers": True}][
        kind
    ]
    early, late = (lx.denoise(part, causal=True, observed=True, **options).x for part in (y[:n], y))
    assert_array_equal(early, late[:n])


@pytest.mark.parametrize("clean", [TONES, SPIRALS])
@pytest.mark.parametrize("damaged", [False, True])
def test_causal_estimates_remove_half_of_the_noise(damaged, clean, rng):
    y = clean + red(rng, pole=0 * clean[0])
    if damaged:
        y[T % 97 == 60] += 9
        y[T % 41 == 40] = np.nan
    result = lx.denoise(y, causal=True, outliers=damaged, observed=damaged or None)
    assert rms((result.x - clean)[400:]) < 0.15
    assert result.sigma == pytest.approx(0.3, rel=0.12) and result.n_fits > 0


def test_a_causal_estimate_follows_a_jump_and_knows_nothing_before_its_first_sample(rng):
    clean = 30.0 * (T > 600) + 5
    y = clean + red(rng, pole=0)
    assert np.abs(lx.denoise(y, causal=True).x - clean).max() < 2
    assert np.abs(lx.denoise(y, causal=True, outliers=True).x - clean)[604:].max() < 2
    with pytest.warns(UserWarning, match="first observed"):
        x = lx.denoise(y, causal=True, observed=T > 2).x
    assert_array_equal(x, np.r_[0, 0, 0, lx.denoise(y[3:], causal=True).x])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"noise": 0.3}, "noise.*sigma"),
        ({"noise": np.ones(40)}, "noise.*constant"),
        ({"noise": TONES[:5]}, "noise.*16"),
        ({"noise": np.eye(3, 40)}, "noise.*shape"),
        ({"noise": SPIRALS}, "noise must be real"),
        ({"observed": np.ones(7, bool)}, "observed"),
        ({"observed": np.zeros(40, bool)}, "observed"),
        ({"outliers": "yes"}, "outliers"),
        ({"causal": 1}, "causal"),
        ({"causal": True, "axis": (0, 1)}, "causal.*axis"),
        ({"observed": T[:40] > 3, "axis": (0, 1)}, "observed.*denoise_image"),
        ({"causal": True, "noise": TONES, "outliers": True}, "causal.*noise.*outliers"),
        ({"causal": True, "noise": TONES, "observed": T[:40] != 3}, "causal.*noise.*observed"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises((ValueError, TypeError), match=named):
        lx.denoise(TONES[:80].reshape(2, 40), **options)
