"""The stages of `denoise_image(effort=...)`, against their formulas one patch at a time."""

import itertools

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import denoise_nl_means

import linvex as lx
from linvex._core import images as core
from tests.denoising.pictures import GREY, RGB, denoised, noisy, rms, white

pytestmark = pytest.mark.filterwarnings("error")
PRECISIONS = [(np.float32, 1e-4), (np.float64, 1e-11)]


def dct(patch):
    return scipy.fft.dctn(patch, norm="ortho")


def idct(coefficients):
    return scipy.fft.idctn(coefficients, norm="ortho")


def run(make, planes, pilot, *rule):
    estimate = np.zeros_like(planes)
    assert make(planes, pilot, estimate, *rule).advance(2, np.inf)
    return estimate


def dct_stage(y, pilot, level):
    padded, guide = (np.pad(a, 16, "symmetric") for a in (y, y if pilot is None else pilot))
    sums, shares = np.zeros((2, *padded.shape))
    for side, stride in (4, 1), (8, 2), (16, 4):
        taper = np.sqrt(np.sin(np.pi * (np.arange(side) + 0.5) / side))
        taper = np.outer(taper, taper) / taper.mean() ** 2
        for i, j in itertools.product(
            *(range(16 - side + stride, 16 + n, stride) for n in y.shape)
        ):
            window = np.s_[i : i + side, j : j + side]
            z = dct(guide[window])
            gain = 1.0 * (abs(z) > level) if pilot is None else z**2 / (z**2 + level**2)
            gain[0, 0] = 1
            weight = taper * (side * stride / np.sum(gain**2)) ** 2
            sums[window] += weight * idct(gain * dct(padded[window]))
            shares[window] += weight
    return sums[16:-16, 16:-16] / shares[16:-16, 16:-16]


def group_stage(y, pilot, side, step, ridge, k=32):
    def patches(planes):
        return np.lib.stride_tricks.sliding_window_view(planes, (side, side), (1, 2))

    noisy_patches, pilot_patches = patches(y), patches(pilot)
    guide = noisy_patches[0] + pilot_patches[0]
    sums, shares = np.zeros((2, *y.shape))
    for reference in itertools.product(*({*range(0, n, step), n - 1} for n in guide.shape[:2])):
        spans = []
        for at, size, longest in zip(reference, guide.shape, core.search_window, strict=False):
            length = min(longest, size)
            spans.append(np.clip(at - length // 2, 0, size - length) + np.arange(length))
        rows, columns = (axis.ravel() for axis in np.meshgrid(*spans))
        nearest = np.argsort(((guide[rows, columns] - guide[reference]) ** 2).sum((1, 2)))[:k]
        rows, columns = rows[nearest], columns[nearest]
        for plane in range(len(y)):
            Y, X = (p[plane, rows, columns].reshape(k, -1) for p in (noisy_patches, pilot_patches))
            z = dct(X.mean(0).reshape(side, side))
            gain = z**2 / (z**2 + 0.5 / k)
            gain[0, 0] = 1
            mean = idct(gain * dct(Y.mean(0).reshape(side, side)))
            X = X - X.mean(0)
            detail = np.mean(X**2)
            mu = ridge * (1 + detail / (1 + detail))
            stacked = np.c_[X, np.sqrt(mu) * side * np.eye(k)]
            T = np.linalg.lstsq(stacked.T, np.c_[X, np.zeros((k, k))].T, rcond=None)[0].T
            T *= detail >= 0.01
            for i, j, mixing in zip(rows, columns, T, strict=True):
                window = np.s_[plane, i : i + side, j : j + side]
                weight = (mixing @ mixing + 1 / k) ** -2
                sums[window] += weight * (mean + (mixing @ (Y - Y.mean(0))).reshape(side, side))
                shares[window] += weight
    return sums / shares


@pytest.mark.parametrize("shape", [(1, 1), (3, 270), (67, 9), (21, 18)])
@pytest.mark.parametrize("wiener", [False, True])
def test_the_dct_stage(shape, wiener):
    y = 3 * white(shape).cumsum(axis=1) / np.sqrt(shape[1]) + white(shape, 1)
    pilot = y + white(shape, 2) if wiener else None
    expected = dct_stage(y, pilot, 1.5)
    for dtype, tolerance in PRECISIONS:
        planes = (None if a is None else a[None].astype(dtype) for a in (y, pilot))
        assert_allclose(run(core.dct_stage, *planes, 1.5)[0], expected, atol=tolerance)


@pytest.mark.parametrize("shape", [(2, 33, 70), (1, 70, 9), (1, 8, 39)])
@pytest.mark.parametrize("rule", [(8, 8, 0.35), (6, 5, 1.0)])
def test_the_group_stage(shape, rule):
    pilot = white(shape).cumsum(axis=1) * np.geomspace(1e-3, 1, shape[2])  # flat on the left
    y = pilot + white(shape, 1)
    expected = group_stage(y, pilot, *rule)
    found = run(core.group_stage, y, pilot, *rule, 0, 0)
    assert_allclose(found, expected, atol=1e-11)
    # Single precision rounds the distances, and so may swap a group's last member.
    found = run(core.group_stage, y.astype("f4"), pilot.astype("f4"), *rule, 0, 0)
    assert np.median(abs(found - expected)) < 1e-5
    assert rms(found - expected) < 0.02


@pytest.mark.parametrize("clean", [GREY, RGB], ids=["grey", "colour"])
def test_more_effort_gives_a_better_picture(clean):
    y, axis = noisy(clean, 20), 2 if clean.ndim == 3 else None
    results = [denoised(y, patch=8), *(denoised(y, effort=effort) for effort in range(3))]
    errors = [rms(result.x - clean) for result in results]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.85 * errors[0]
    peer = denoise_nl_means(y, 5, 6, 12, sigma=20, channel_axis=axis)
    assert errors[-1] < 0.92 * rms(peer - clean)
    default = denoised(y)
    assert_array_equal(default.x, results[-1].x)
    assert (default.status, default.gap, default.n_unconverged) == ("optimal", 0, 0)
    assert isinstance(default.sigma, float)
    assert default.sigma == pytest.approx(20, rel=0.04)


def test_threads_do_not_change_the_picture():
    y = noisy(np.tile(RGB, (1, 3, 1)))
    y[40:50, 100:300] = np.nan
    alone = denoised(y, observed=True, n_threads=1).x
    assert_array_equal(denoised(y, observed=True, n_threads=5).x, alone)


@pytest.mark.parametrize(("gain", "offset"), [(1e-200, 0), (1e200, 0), (-1, 0), (1, 1e12)])
def test_units_do_not_matter(gain, offset):
    y = noisy(RGB[:64, :64])
    assert rms((denoised(gain * y + offset).x - offset) / gain - denoised(y).x) < 0.05


@pytest.mark.parametrize("height", [1e3, 1e6, 1e9])
def test_a_steep_ramp_keeps_the_precision(height):
    clean = height * np.add.outer(np.arange(64) > 31, np.zeros(64))
    result = denoised(clean + white(clean.shape))
    assert result.sigma == pytest.approx(1, rel=0.1)
    assert rms(result.x - clean) < 0.4


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    shape=st.tuples(st.integers(1, 45), st.integers(1, 45), st.integers(1, 4)),
    kind=st.sampled_from(["float", "counts", "binary", "complex", "spike"]),
    lost=st.sampled_from([0, 0.1, 0.9]),
    sigma=st.sampled_from([None, 0, 1e-300, 1, 1e300]),
    options=st.sampled_from([{}, {"effort": 0}, {"patch": 4, "stride": 4}]),
)
def test_any_small_image_gets_a_finite_answer_near_its_range(shape, kind, lost, sigma, options):
    rng = np.random.default_rng(0)
    image = {
        "float": white(shape),
        "counts": rng.poisson(0.5, shape),
        "binary": rng.random(shape) < 0.5,
        "complex": white(shape) + 1j * white(shape, 1),
        "spike": white(shape) + 1e20 * (rng.random(shape) < 0.01),
    }[kind]
    observed = rng.random(shape) >= lost
    observed[0, 0] = True
    before = image.copy()
    x = denoised(image, sigma, observed=observed, **options).x
    assert_array_equal(image, before)
    assert x.shape == shape
    assert np.abs(x).max() <= 3 * np.abs(image).max() + 1e-9
    if sigma == 0:
        assert_array_equal(x[observed], image[observed])


@pytest.mark.parametrize("shape", [(1, 400), (3, 200), (300, 5), (12, 12)])
def test_thin_images_are_denoised(shape):
    clean = np.sin(np.add.outer(*map(np.arange, shape)) / 20)
    assert rms(denoised(noisy(clean, 0.3)).x - clean) < 0.15


def test_a_complex_image():
    clean = GREY * np.exp(0.02j * np.arange(160))
    result = denoised(clean + 10 * white(clean.shape) + 10j * white(clean.shape, 1))
    assert result.sigma == pytest.approx(200**0.5, rel=0.05)
    assert rms(result.x - clean) < 8


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_may_hold_the_channels(axis):
    y, observed = noisy(RGB[:40, :50]), white((40, 50)) < 1.5
    x = lx.denoise_image(np.moveaxis(y, 2, axis), channel_axis=axis, observed=observed).x
    assert_allclose(np.moveaxis(x, axis, 2), denoised(y, observed=observed).x, atol=1e-9)


def test_a_run_that_is_cut_short_gives_its_last_stage():
    y = noisy(GREY)
    with pytest.warns(lx.ConvergenceWarning, match="0 of 4 stages.*effort"):
        result = denoised(y, time_limit=0)
    assert (result.status, result.gap, result.n_unconverged) == ("time_limit", np.inf, 4)
    assert_array_equal(result.x, y)
    result = denoised(y, callback=lambda so_far: so_far.n_iter == 2)
    assert (result.status, result.n_unconverged) == ("stopped", 2)
    assert_array_equal(result.x, denoised(y, effort=0).x)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"effort": 3}, ValueError),
        ({"effort": 1.0}, TypeError),
        ({"effort": 1, "patch": 8}, ValueError),
        ({"sigma": [1, 2]}, ValueError),
        ({"sigma": [1, -2, 3]}, ValueError),
        ({"sigma": "1"}, TypeError),
        ({"observed": np.ones((9, 10), bool)}, ValueError),
        ({"observed": np.full((10, 10), 0.5)}, TypeError),
        ({"observed": np.zeros((10, 10), bool)}, ValueError),
    ],
)
def test_bad_options_are_named(options, error):
    with pytest.raises(error, match=next(iter(options))):
        denoised(np.ones((10, 10, 3)), **options)
