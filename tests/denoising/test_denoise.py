import numpy as np
import pytest
import pywt
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import linvex as lx
from linvex._denoising.series import batches
from linvex.datasets import coherent_tones, modulated_tones, random_tones
from tests.support import gaussian


def relative_error(estimate, x, sigma):
    return np.sqrt(np.mean(np.abs(estimate - x) ** 2)) / sigma


@pytest.mark.parametrize(
    ("scenario", "real", "limits"),
    [
        (random_tones, False, (0.29, 0.27, 0.27)),
        (random_tones, True, (0.40, 0.37, 0.36)),
        (coherent_tones, False, (0.23, 0.22, 0.25)),
        (modulated_tones, False, (0.35, 0.36, 0.39)),
    ],
)
def test_errors_on_the_scenarios(scenario, real, limits):
    for snr, limit in zip((1, 4, 16), limits, strict=True):
        signals = [scenario(201, snr=snr, real=real, seed=seed) for seed in range(50)]
        estimates = lx.denoise([signal.y for signal in signals]).x
        errors = [relative_error(x, s.x, s.sigma) for x, s in zip(estimates, signals, strict=True)]
        assert np.mean(errors) <= limit + 0.005


@pytest.mark.parametrize(
    ("clean", "axis", "limit"),
    [
        (pywt.data.ecg(), -1, 0.42),
        (pywt.data.demo_signal("Blocks", 2048), -1, 0.22),
        (pywt.data.demo_signal("Doppler", 2048), -1, 0.24),
        (lfilter([1], [1, -0.85, 0.88], np.arange(2048) ** 1.1 % 250 < 2), -1, 0.42),
        (skimage.data.brick()[:64, :96], (0, 1), 0.45),
    ],
)
def test_errors_on_real_data(clean, axis, limit, rng):
    sigma = clean.std() / 4
    result = lx.denoise(clean + sigma * rng.standard_normal(clean.shape), axis=axis)
    assert result.sigma == pytest.approx(sigma, rel=0.2)
    assert relative_error(result.x, clean, sigma) < limit


@pytest.mark.parametrize("options", [{}, {"method": "fista"}, {"tol": 1e-4}])
def test_a_long_signal_by_every_route(options):
    signal = random_tones(3000, snr=1, real=True)
    result = lx.denoise(signal.y, signal.sigma, **options)
    assert relative_error(result.x, signal.x, signal.sigma) < 0.15
    assert result.gap <= options.get("tol", 0.3)


@pytest.mark.parametrize("real", [False, True])
def test_segments_leave_no_seam(real, monkeypatch):
    monkeypatch.setattr(batches, "_LONGEST_SEGMENT", 3000)
    monkeypatch.setattr(batches, "_OVERLAP", 200)
    signals = [random_tones(7001, snr=1, real=real, seed=seed) for seed in range(2)]
    result = lx.denoise([signal.y + 9 for signal in signals])
    assert result.n_iter == 2 * batches.Segments(1, 7001).tasks
    for x, signal in zip(result.x - 9, signals, strict=True):
        assert relative_error(x, signal.x, 1) < 0.15 and np.abs(x - signal.x).max() < 0.8


def test_a_dense_signal_lowers_the_noise_level_to_its_quietest_tile(rng):
    clean = rng.standard_normal(1024) * (np.arange(1024) > 140)
    clean = lfilter([1], [1, -1.2, 0.8], clean)
    y = clean + 0.05 * rng.standard_normal(1024)
    result = lx.denoise(y)
    assert 0.05 < result.sigma < 0.12 < lx.estimate_noise(y)
    assert relative_error(result.x, clean, 0.05) < 1.2


@pytest.mark.parametrize("snr", [1e3, 1e6])
def test_high_signal_to_noise_ratios(snr):
    signal = random_tones(501, snr=snr)
    assert relative_error(lx.denoise(signal.y, signal.sigma).x, signal.x, signal.sigma) < 0.35


@pytest.mark.parametrize("is_complex", [False, True])
def test_every_length_and_shape_is_covered(is_complex, rng):
    for shape in [
        *((n,) for n in range(16, 70)),
        (2, 9),
        (4, 4),
        (3, 40),
        (40, 3),
        (17, 11),
        (30, 1),
    ]:
        y = 5 + gaussian(rng, shape, is_complex)
        x = lx.denoise(y, 30, axis=tuple(range(y.ndim))).x
        assert np.abs(x - y.mean()).max() < 0.05


def test_batches_equal_single_calls_on_any_thread_count(rng):
    y = np.stack([random_tones(90, snr=s, real=True).y for s in range(1, 7)], 1).reshape(90, 2, 3)
    y[:, 0, 0] = 3
    batch = lx.denoise(y, axis=0, n_threads=2)
    assert_array_equal(batch.x, lx.denoise(y, batch.sigma, axis=0, n_threads=1).x)
    assert_array_equal(batch.sigma, lx.estimate_noise(y, axis=0))
    for i, j in np.ndindex(2, 3):
        assert_allclose(batch.x[:, i, j], lx.denoise(y[:, i, j]).x, atol=1e-9)


def test_whole_numbers_are_denoised_like_any_others():
    y = np.round(1000 * random_tones(150, real=True).y)
    assert_allclose(lx.denoise(y.astype(np.int16)).x, lx.denoise(y + 0.5).x - 0.5, atol=1e-6)


def test_scaling_and_shifting_commute():
    y = random_tones(150).y
    x = lx.denoise(y).x
    for scale in (1e-200, 1e200):
        assert_allclose(lx.denoise(scale * y).x / scale, x, atol=1e-6)
    assert_allclose(lx.denoise(y + 100).x - 100, x, atol=1e-6)


@pytest.mark.parametrize(
    ("y", "sigma"), [([1, 5, 2], None), (np.full(40, 0.1), 1), (np.arange(40) % 3, 0)]
)
def test_nothing_to_do_returns_the_data(y, sigma):
    assert_array_equal(lx.denoise(y, sigma).x, y)


def test_noise_is_estimated_among_tones_and_silence(rng):
    signal = modulated_tones(4000, snr=30, real=True)
    assert lx.estimate_noise(signal.y) == pytest.approx(signal.sigma, rel=0.06)
    assert lx.estimate_noise(np.r_[np.zeros(9000), signal.y]) == pytest.approx(
        signal.sigma, rel=0.15
    )
    assert lx.estimate_noise(gaussian(rng, (80, 90), True), axis=(0, 1)) == pytest.approx(
        2**0.5, rel=0.05
    )


def test_limits_warn_and_leave_an_estimate():
    y = random_tones(300).y
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        assert_array_equal(lx.denoise(y, time_limit=0).x, y)
    with pytest.warns(lx.ConvergenceWarning, match="fits reached max_iter=3"):
        assert lx.denoise(y, max_iter=3).n_unconverged > 0


@pytest.mark.parametrize(
    "options",
    [
        {"y": 1.0},
        {"y": []},
        {"y": [np.inf]},
        {"axis": 2},
        {"axis": (0, 0)},
        {"sigma": -1},
        {"sigma": [1, 1, 1]},
        {"method": "fgm"},
    ],
)
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))}\b"):
        lx.denoise(**{"y": np.ones((2, 20))} | options)
