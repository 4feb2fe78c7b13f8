"""`lx.dask.denoise_image` gives the picture of a local call."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.denoising.pictures import GREY, RGB, noisy, white

pytestmark = pytest.mark.filterwarnings("error")


def both(image, chunks, **options):
    lazy = lx.dask.denoise_image(da.from_array(image, chunks, asarray=False), **options)
    assert lazy.x.shape == image.shape
    return lazy.compute(scheduler="threads"), lx.denoise_image(image, **options)


@pytest.mark.parametrize("effort", [0, 1, 2])
def test_tiles_leave_no_seam(effort):
    found, local = both(noisy(np.tile(GREY, (3, 4))[:430, :555]), (130, 263), effort=effort)
    assert_array_equal(found.x, local.x)
    assert (found.sigma, found.status, found.gap) == (local.sigma, "optimal", 0)


@pytest.mark.parametrize("options", [{}, {"patch": 7, "stride": 3}], ids=str)
def test_gaps_are_filled_across_tiles(options):
    y = noisy(np.tile(GREY[:48], 8))
    y[white(y.shape, 1) > 1] = y[10:40, 560:700] = np.nan
    found, local = both(y, (20, 301), observed=True, **options)
    assert_allclose(found.x, local.x, atol=1e-9, rtol=0)


def test_a_lazy_mask_and_a_masked_array():
    y, observed = noisy(RGB[:40]), white((40, 128), 1) < 1
    expected = lx.denoise_image(y, observed=observed, channel_axis=2).x
    masked = np.ma.array(y, mask=np.dstack([~observed] * 3))
    for image, mask in (
        (y, da.from_array(observed, 50)),
        (masked, True),
        (da.from_array(masked, 70), True),
    ):
        lazy = lx.dask.denoise_image(image, observed=mask, channel_axis=2)
        assert_array_equal(lazy.x.compute(), expected)


@pytest.mark.parametrize("kind", ["gains", "told", "alpha", "counts", "padded", "complex"])
def test_the_whole_image_decides(kind):
    clean = np.tile(RGB[:40], (1, 5, 1))
    y = {
        "alpha": np.dstack([noisy(clean), np.ones(clean.shape[:2])]),
        "counts": np.random.default_rng(0).poisson(clean / 100),
        "padded": np.pad(noisy(clean[:, :300]), [(0, 0), (0, 340), (0, 0)]),
        "complex": noisy(clean) + 15j * white(clean.shape, 1),
    }.get(kind, noisy(clean) * [100, 10, 1])
    sigma = [1500, 150, 15] if kind == "told" else None
    found, local = both(y, (40, 300, 2), sigma=sigma, channel_axis=-1, effort=1)
    assert_array_equal(found.x, local.x)
    assert_array_equal(found.sigma, local.sigma)


def test_a_no_data_value_outside_the_sample_warns_once():
    y = white((40, 9000))
    y[:3, :3] = -9999
    lazy = lx.dask.denoise_image(da.from_array(y, 3000), effort=0)
    with pytest.warns(UserWarning, match="9 entries.*observed=") as caught:
        x = lazy.x.compute()
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="9 entries"):
        assert_array_equal(x, lx.denoise_image(y, effort=0).x)


def test_the_answer_has_the_chunks_of_the_image():
    image = da.ones((50, 70), chunks=(20, 30))
    assert lx.dask.denoise_image(image).x.chunks == image.chunks


@pytest.mark.parametrize(
    "options",
    [{"effort": 3}, {"effort": 1, "stride": 2}, {"sigma": [1, 2]}, {"observed": np.ones(3, bool)}],
)
def test_bad_arguments_fail_before_any_work(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        lx.dask.denoise_image(da.ones((20, 20)), **options)
