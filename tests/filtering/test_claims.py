"""Inputs on which a filter's proof, or the status of `denoise`, could be false."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.sweep.filtering import judge_filter
from tests.sweep.signals import modes


@pytest.mark.filterwarnings("ignore:.*identity filter")
@pytest.mark.parametrize("method", ["auto", "pdhg"])
@pytest.mark.parametrize("length", [23, 25])
def test_the_dual_of_real_data_is_the_spectrum_of_a_real_vector(length, method, rng):
    y = 2 - np.cos(np.pi * np.arange(length)) + rng.standard_normal(length)
    options = {"fit": "uf", "penalty": 1e-3, "tol": 1e-7}
    result = lx.fit_filter(y, method=method, callback=lambda r: r.n_iter > 300, **options)
    judge_filter(result, y, **options)
    assert result.lower_bound > 0
    assert np.abs(np.fft.ifft(result.dual).imag).max() <= 1e-15 * np.abs(result.dual).max()


@pytest.mark.parametrize("scale", [1e-290, 1e-170, 1e170, 1e290])
@pytest.mark.parametrize("options", [{}, {"radius": 4}, {"squared": True}])
def test_uniform_fit_scales_and_least_squares_is_refused(options, scale, rng):
    y = modes(rng, (31,), False, 0.1)
    expected = lx.fit_filter(y, fit="uf", **options)
    result = lx.fit_filter(scale * y, fit="uf", **options)
    assert result.objective / scale == pytest.approx(expected.objective, rel=2e-4)
    assert judge_filter(result, scale * y, fit="uf", **options) == "optimal"
    with pytest.raises(ValueError, match="double precision; rescale y"):
        lx.fit_filter(scale * y, **options)


@pytest.mark.parametrize("fit", ["ls", "uf"])
@pytest.mark.parametrize("options", [{"penalty": 1e300, "squared": True}, {"radius": 1e-300}])
def test_an_overwhelming_regulariser_gives_the_zero_filter(options, fit, rng):
    y = 1e-20 * modes(rng, (21,), True, 0.3)
    with pytest.warns(lx.ConvergenceWarning, match="zero filter"):
        result = lx.fit_filter(y, fit=fit, **options)
    assert judge_filter(result, y, fit=fit, **options) == "optimal"


@pytest.mark.parametrize(
    ("options", "name"),
    [({"penalty": 1e-250}, "penalty"), ({"sigma": 1e-120}, "sigma"), ({"y": [1, 1e-200, 0]}, "y")],
)
def test_ratios_beyond_double_precision_are_named(options, name):
    with pytest.raises(ValueError, match=rf"\b{name}\b.*double precision"):
        lx.fit_filter(**{"y": [1, 3, 2], "sigma": 1} | options)


@pytest.mark.parametrize("fit", ["ls", "uf"])
@pytest.mark.parametrize("options", [{"radius": 12}, {"sigma": 2e-6}])
@pytest.mark.parametrize("seed", range(4))
def test_very_little_noise_is_solved(seed, options, fit):
    y = modes(np.random.default_rng(seed), (35,), seed % 2 == 1, 2e-6)
    assert judge_filter(lx.fit_filter(y, fit=fit, **options), y, fit=fit, **options) == "optimal"


def test_denoise_is_optimal_only_within_tol(rng):
    y = modes(rng, (200,), False, 0.3)
    early, proven = lx.denoise(y), lx.denoise(y, tol=1e-3)
    assert (early.status, early.n_unconverged) == ("stopped", 0) and early.gap > 1e-4
    assert proven.status == "optimal" and 0 < proven.gap <= 1e-3
    with pytest.warns(lx.ConvergenceWarning, match="max_iter=5"):
        short = lx.denoise(y, tol=1e-3, max_iter=5)
    assert short.status == "max_iter" and short.gap > 1e-3


def test_a_nearly_clean_texture_is_finished(rng):
    y = modes(rng, (8, 7), False, 1e-5)
    assert lx.denoise(y, 1e-5, axis=(0, 1), tol=1e-3).status == "optimal"


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_denoising_and_noise_follow_extreme_scales(scale, rng):
    y = modes(rng, (100,), True, 0.2)
    assert lx.estimate_noise(scale * y) / scale == pytest.approx(lx.estimate_noise(y))
    assert_allclose(lx.denoise(scale * y).x / scale, lx.denoise(y).x, atol=1e-6)


def test_the_noise_of_a_large_batch_waits_for_the_clock(rng):
    y = rng.standard_normal((300, 1000))
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        result = lx.denoise(y, time_limit=0, n_threads=1)
    assert_array_equal(result.x, y)
    assert result.sigma[0] == lx.estimate_noise(y[0]) and np.isnan(result.sigma[-1])
    later = lx.denoise(y, n_threads=1, callback=lambda so_far: so_far.n_iter > 0)
    assert_array_equal(later.sigma, lx.estimate_noise(y))
