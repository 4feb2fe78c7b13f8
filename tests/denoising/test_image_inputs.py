"""Images as people have them. Any warning that a test does not expect fails it."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import skimage.data
from numpy.testing import assert_array_equal
from PIL import Image
from skimage.restoration import inpaint_biharmonic

from tests.denoising.pictures import GREY, RGB, denoised, noisy, rms, white

pytestmark = pytest.mark.filterwarnings("error")
both_methods = pytest.mark.parametrize("method", [{"effort": 0}, {"patch": 8}], ids=str)


def error(image, clean, sigma=None, where=..., **options):
    return rms((denoised(image, sigma, **options).x - clean)[where])


def jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray(image.round().clip(0, 255).astype("u1")).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize("name", ["camera", "brick", "grass", "moon", "coffee", "checkerboard"])
@pytest.mark.parametrize("sigma", [0, 3, 25])
def test_ordinary_images_get_no_warning(name, sigma):
    clean = getattr(skimage.data, name)()[:200, :200]
    y = noisy(clean, sigma).round().clip(0, 255).astype("u1")
    assert error(y, clean, effort=0) < max(sigma, 5 if name == "grass" else 1.2) * 1.7


@pytest.mark.parametrize("name", ["waves", "stripes", "field", "cells", "aliased", "lawn"])
def test_smooth_or_fine_pictures_are_not_taken_for_noise(name):
    rows, columns = np.indices((128, 128))
    clean = {
        "waves": 100 * np.sin(rows / 2.5) * np.cos(columns / 4),
        "stripes": 100 * np.sin(0.9 * rows + 0.4 * columns),
        "field": 300 * scipy.ndimage.gaussian_filter(white(rows.shape, 1), 2),
        "cells": np.kron(60 * white((32, 32), 1), np.ones((4, 4))),
        "aliased": skimage.data.coffee()[::2, ::2],
        "lawn": skimage.data.camera()[-200:, -200:],
    }[name]
    assert error(noisy(clean, 3), clean, effort=0) < 6


@pytest.mark.parametrize("name", ["horse", "shepp_logan_phantom"])
def test_a_drawing_without_noise_stays(name):
    clean = getattr(skimage.data, name)()
    assert_array_equal(denoised(clean).x, clean)


@both_methods
@pytest.mark.parametrize("kind", ["disc", "slats", "constant", "edge", "linear_ramp", "saturated"])
def test_areas_without_noise_do_not_lower_the_level(kind, method):
    y = noisy(GREY)
    if kind == "disc":
        y *= np.hypot(*(np.indices(y.shape) - 80)) < 45
    elif kind == "slats":
        y *= np.arange(160) % 16 < 6
    elif kind == "saturated":
        y = np.minimum(noisy(2.2 * GREY), 255)
    else:
        y = np.pad(y, 60, kind)
    assert denoised(y, **method).sigma == pytest.approx(15, rel=0.08)


@pytest.mark.parametrize("name", ["checkerboard", "coffee"])
def test_clipped_noise_is_measured_as_it_was_before(name):
    y = noisy(getattr(skimage.data, name)()[:200, :200], 40).clip(0, 255)
    assert denoised(y, effort=0).sigma == pytest.approx(40, rel=0.1)


def test_a_speck_that_the_sample_misses_warns():
    y = np.zeros((64, 20000))
    y[:, :40] = white((64, 40))
    with pytest.warns(UserWarning, match="sample.*sigma="):
        assert_array_equal(denoised(y).x, y)


def test_padding_keeps_its_value():
    x = denoised(np.pad(noisy(GREY), 20)).x
    assert rms(x[20:-20, 20:-20] - GREY) < 9
    x[20:-20, 20:-20] = 0
    assert not x.any()


def test_clipping_leaves_no_haze():
    clean = np.add.outer(np.zeros(96), np.repeat([5.0, 128, 250], 40))
    x = denoised(noisy(clean, 30).clip(0, 255)).x
    # The means of the clipped values are 14.6 and 240.4.
    assert [x[:, :30].mean(), x[:, -30:].mean()] == pytest.approx([5, 250], abs=3)


@both_methods
@pytest.mark.parametrize("sigma", [None, 15])
def test_an_opaque_alpha_changes_nothing(sigma, method):
    y = noisy(RGB)
    result = denoised(np.dstack([y, np.full(y.shape[:2], 255)]), sigma, **method)
    assert_array_equal(result.x[..., :3], denoised(y, sigma, **method).x)
    assert_array_equal(result.x[..., 3], 255)
    assert result.sigma == pytest.approx(15, rel=0.04)


@both_methods
@pytest.mark.parametrize("sigma", [None, 15])
def test_a_shaped_alpha_stays(sigma, method):
    alpha = (80 * (50 - np.hypot(*(np.indices(RGB.shape[:2]) - 64)))).clip(0, 255).round()
    x = denoised(np.dstack([noisy(RGB), alpha]), sigma, **method).x
    assert_array_equal(x[..., 3], alpha)
    assert_array_equal(x[..., :3], denoised(noisy(RGB), sigma, **method).x)


@both_methods
@pytest.mark.parametrize(("gains", "noise"), [([100, 10, 1], 15), (1, [4, 4, 25])])
def test_each_channel_has_its_own_level(gains, noise, method):
    clean, sigma = RGB * gains, np.multiply(gains, noise)
    y = noisy(clean, sigma)
    alone = np.dstack([denoised(y[..., k], sigma[k], **method).x for k in range(3)])
    for told in None, sigma.tolist():
        result = denoised(y, told, **method)
        assert result.sigma == pytest.approx(sigma, rel=0.15)
        assert (rms(result.x - clean, (0, 1)) < 1.15 * rms(alone - clean, (0, 1))).all()


@pytest.mark.parametrize("sigma", [None, 15])
def test_grey_stored_as_colour(sigma):
    y = noisy(GREY)
    result = denoised(np.dstack([y] * 3), sigma)
    assert result.sigma == pytest.approx(15, rel=0.04)
    assert rms(result.x - denoised(y, sigma).x[..., None]) < 0.3


def test_unrelated_channels_are_denoised_apart():
    y = noisy(np.dstack([GREY[:128, :128], RGB[..., 0]]))
    assert_array_equal(denoised(y, 15).x[..., 1], denoised(y[..., 1], 15).x)


@both_methods
@pytest.mark.parametrize("marker", [-9999, -3.4e38, 9.96921e36, 65535])
def test_a_no_data_value_is_left_alone(marker, method):
    y = noisy(GREY)
    y[:10, :10] = y[80, ::7] = marker
    data = y != marker
    with pytest.warns(UserWarning, match="123 entries.*no-data.*observed=") as caught:
        x = denoised(y, **method).x
    assert [warning.filename for warning in caught] == [denoised.__code__.co_filename]
    assert_array_equal(x[~data], marker)
    assert_array_equal(x[data], denoised(y, observed=data, **method).x[data])
    assert rms((x - GREY)[data]) < 1.03 * error(noisy(GREY), GREY, **method)


def test_an_extreme_value_that_is_data_harms_only_its_surroundings():
    y = noisy(GREY)
    y[:10, :10] = -3.4e38
    x = denoised(y, observed=np.ones(y.shape, bool)).x
    assert_array_equal(x[:10, :10], -3.4e38)
    assert rms((x - GREY)[30:, 30:]) < 9


@pytest.mark.parametrize("pattern", ["tenth", "half", "most", "rows", "holes"])
def test_missing_pixels_are_filled(pattern):
    clean, chance = GREY[:96, :96], np.random.default_rng(1).random((96, 96))
    rows, columns = np.indices(clean.shape)
    observed = {
        "tenth": chance > 0.1,
        "half": chance > 0.5,
        "most": chance > 0.75,
        "rows": rows % 2 == 0,
        "holes": (rows % 32 < 24) | (columns % 32 < 24),
    }[pattern]
    y = np.where(observed, noisy(clean), np.nan)
    result = denoised(y, observed=observed)
    assert result.sigma == pytest.approx(15, rel=0.12)
    smooth = inpaint_biharmonic(np.nan_to_num(y), ~observed)
    assert rms(result.x - clean) < 1.03 * error(smooth, clean, 15)


@both_methods
def test_every_way_to_mark_a_gap_means_the_same(method):
    y, lost = noisy(GREY[:40, :40]).round(), white((40, 40), 1) > 1
    expected = denoised(np.where(lost, np.inf, y), observed=~lost, **method).x
    marked = np.where(lost, np.nan, y)
    masked = np.ma.array(y.astype(int), mask=lost)
    for form in marked, masked, list(masked), pd.DataFrame(marked).astype("Int64"):
        assert_array_equal(denoised(form, observed=True, **method).x, expected)
        with pytest.raises(ValueError, match=r"^image .*observed=True"):
            denoised(form, **method)


def test_a_channel_is_filled_from_the_others():
    observed = np.ones(RGB.shape, bool)
    observed[..., 0] = white(RGB.shape[:2], 1) > 0
    y = noisy(RGB, 5)
    alone = error(y[..., 0], RGB[..., 0], observed=observed[..., 0], effort=0)
    assert error(y, RGB, where=np.s_[..., 0], observed=observed, effort=0) < 0.8 * alone


@pytest.mark.parametrize(("image", "observed"), [([[1, np.inf]], None), ([[1, np.nan]], [[1, 1]])])
def test_values_that_are_neither_data_nor_gaps(image, observed):
    with pytest.raises(ValueError, match=r"image must be finite.*observed="):
        denoised(image, observed=observed)


@both_methods
@pytest.mark.parametrize("kind", ["few", "offset", "dim", "scaled", "many", "camera", "speckle"])
def test_noise_that_grows_with_brightness(kind, method):
    rng = np.random.default_rng(0)
    clean = GREY / GREY.mean() * {"few": 0.05, "offset": 1, "dim": 0.5, "scaled": 1}.get(kind, 100)
    y = {
        "offset": 4 * rng.poisson(clean / 4) + 100,
        "dim": rng.poisson(clean) + 0.1 * white(clean.shape),
        "scaled": rng.poisson(7 * clean) / 7,
        "camera": 3 * rng.poisson(clean / 3) + 2 * white(clean.shape),
        "speckle": clean * (1 + 0.2 * white(clean.shape)),
    }.get(kind, rng.poisson(clean))
    clean += 100 * (kind == "offset")
    result = denoised(y, **method)
    assert result.sigma == pytest.approx(rms(y - clean), rel=0.1)
    assert result.x.mean() == pytest.approx(y.mean(), rel=0.03)
    assert rms(result.x - clean) < error(y, clean, rms(y - clean), **method)


@pytest.mark.parametrize("kind", ["jpeg", "colour jpeg", "cubic", "linear", "repeated", "blurred"])
def test_correlated_noise_is_reduced_with_a_warning(kind):
    clean = skimage.data.coffee()[:200, 200:400].astype(float) if kind == "colour jpeg" else GREY
    if "jpeg" in kind:
        y = jpeg(noisy(clean, 10), 70)
    elif kind == "blurred":
        y = clean + 40 * scipy.ndimage.gaussian_filter(white(clean.shape), 1)
    else:
        order = {"cubic": 3, "linear": 1, "repeated": 0}[kind]
        clean, y = (scipy.ndimage.zoom(a[:96, :96], 2, order=order) for a in (clean, noisy(clean)))
    with pytest.warns(UserWarning, match="correlated.*sigma="):
        found = error(y, clean, effort=1)
    assert found < 1.05 * error(y, clean, rms(y - clean), effort=1)


def test_uneven_noise_warns():
    with pytest.warns(UserWarning, match="stronger in some places.*sigma="):
        denoised(noisy(GREY, np.repeat([4, 25], 80)), effort=0)


@pytest.mark.parametrize("share", [0.02, 0.6])
def test_missing_pixels_written_as_zeros_warn(share):
    y = noisy(GREY) * (np.random.default_rng(1).random(GREY.shape) > share)
    with pytest.warns(UserWarning, match="lone pixels that are 0.*observed="):
        denoised(y, effort=0)


def test_salt_and_pepper_warns_and_its_remedy_works():
    chance = np.random.default_rng(1).random(GREY.shape)
    y = np.where(chance < 0.04, 255 * (chance < 0.02), noisy(GREY, 5).clip(1, 254))
    with pytest.warns(UserWarning, match="salt-and-pepper.*observed="):
        denoised(y, effort=0)
    assert error(y, GREY, observed=(y > 0) & (y < 255)) < 5
