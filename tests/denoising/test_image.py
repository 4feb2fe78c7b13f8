import tracemalloc

import numpy as np
import pytest
import scipy.fft
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.support import gaussian


def patch_by_patch(image, sigma, side, stride, atoms):
    sums, counts = np.zeros_like(image), np.zeros(image.shape)
    tops, lefts = (sorted({*range(0, n - side, stride), n - side}) for n in image.shape)
    for top in tops:
        for left in lefts:
            window = np.s_[top : top + side, left : left + side]
            patch = image[window].ravel()
            x = lx.min_norm(atoms, patch - patch.mean(), sigma * side, tol=1e-11).x
            sums[window] += (atoms @ x + patch.mean()).reshape(side, side)
            counts[window] += 1
    return sums / counts


def dct_atoms(side):
    cosines = scipy.fft.idct(np.eye(side), axis=0, norm="ortho")
    return np.kron(cosines, cosines)


@pytest.mark.parametrize(("side", "stride"), [(1, 1), (3, 2), (8, 1), (8, 5), (16, 3), (17, 17)])
def test_dct_patches_match_single_solves(side, stride, rng):
    image = rng.standard_normal((27, 19)) * np.linspace(0.2, 2, 19)
    result = lx.denoise_image(image, 0.8, patch=side, stride=stride)
    assert (result.status, result.n_unconverged, result.sigma) == ("optimal", 0, 0.8)
    assert_allclose(result.x, patch_by_patch(image, 0.8, side, stride, dct_atoms(side)), atol=1e-8)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_given_dictionary(is_complex, rng):
    image, atoms = gaussian(rng, (9, 11), is_complex), lx.datasets.overcomplete_dct(4, 6)
    result = lx.denoise_image(image, 0.5, patch=4, dictionary=atoms, tol=1e-9)
    assert_allclose(result.x, patch_by_patch(image, 0.5, 4, 1, atoms), atol=1e-4)


def test_colours_are_coded_after_a_dct_across_them(rng):
    image = rng.standard_normal((12, 13, 3)) + 2 * rng.standard_normal((12, 13, 1))
    planes = scipy.fft.dct(image, norm="ortho").transpose(2, 0, 1)
    coded = np.dstack([patch_by_patch(plane, 0.8, 4, 3, dct_atoms(4)) for plane in planes])
    result = lx.denoise_image(image, 0.8, patch=4, stride=3, channel_axis=2)
    assert_allclose(result.x, scipy.fft.idct(coded, norm="ortho"), atol=1e-8)


def test_the_whole_image_is_one_soft_threshold(rng):
    image = rng.standard_normal((20, 30)) + 5
    result = lx.denoise_image(image, 0.5, patch=None)
    assert result.n_fits == 1
    assert np.std(image - result.x) == pytest.approx(0.5)
    before, after = (scipy.fft.dctn(a, norm="ortho").ravel()[1:] for a in (image, result.x))
    assert_allclose(after, lx.prox.soft_threshold(before, np.abs(before - after).max()), atol=1e-12)


@pytest.mark.parametrize(("name", "axis"), [("camera", None), ("astronaut", -1)])
def test_photographs_improve_without_being_told_the_noise(name, axis, rng):
    clean = getattr(skimage.data, name)()[100:228, 150:278]
    noisy = clean + 20 * rng.standard_normal(clean.shape)
    result = lx.denoise_image(noisy, channel_axis=axis, patch=8)
    assert result.sigma == pytest.approx(20, rel=0.1)
    assert np.std(result.x - clean) < 12
    assert_array_equal(result.x, lx.denoise_image(noisy, channel_axis=axis, patch=8, n_threads=1).x)
    assert_allclose(
        lx.denoise_image(1e-200 * noisy, channel_axis=axis, patch=8).x * 1e200, result.x, atol=1e-8
    )


@pytest.mark.parametrize("options", [{}, {"patch": 8}, {"patch": None}, {"method": "flips"}])
def test_nothing_to_remove(options, rng):
    image = rng.random((9, 12))
    assert_allclose(lx.denoise_image(image, 0, **options).x, image, atol=1e-8)
    assert_allclose(lx.denoise_image(np.full((9, 12), 0.3), **options).x, 0.3)
    assert_allclose(lx.denoise_image([[7]], **options).x, 7)


def test_memory_does_not_grow_with_the_patches(rng):
    image = rng.standard_normal((300, 300))
    tracemalloc.start()
    lx.denoise_image(image, 2.0, dictionary=lx.datasets.overcomplete_dct())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 293**2 * 256 * 8 / 8


def test_unsolved_patches_keep_their_pixels(rng):
    image = rng.random((20, 20))
    with pytest.warns(lx.ConvergenceWarning, match="169 of 169 patches"):
        result = lx.denoise_image(image, 0.1, patch=8, time_limit=0)
    assert result.status == "time_limit"
    assert_allclose(result.x, image)


def test_a_dictionary_that_cannot_fit_warns(rng):
    with pytest.warns(lx.ConvergenceWarning, match="add atoms"):
        result = lx.denoise_image(rng.random((5, 5)), 0.01, patch=4, dictionary=np.eye(16)[:, :3])
    assert result.status == "infeasible"


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": -1},
        {"patch": 0},
        {"stride": 9},
        {"dictionary": "haar"},
        {"channel_axis": 0},
        {"dictionary": np.eye(5)},
        {"method": "fista"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lx.denoise_image(np.ones((10, 10)), **options)
