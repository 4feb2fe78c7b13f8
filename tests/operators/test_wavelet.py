import pickle

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import linvex as lx
from linvex.operators import Sampling, Wavelet
from tests.operators.matrices import assert_acts_as, dense, matrix_of
from tests.support import gaussian

pytestmark = pytest.mark.filterwarnings("ignore:Level value")

NAMES = ["haar", "db2", "db3", "sym4", "coif2"]
SHAPES = [((80,), 3), ((8, 12), 2), ((4, 2, 6), 1)]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("shape", "levels"), SHAPES)
def test_the_decimated_transform_is_that_of_pywavelets(shape, levels, name, rng):
    def transform(x):
        return pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", levels))[0]

    assert_acts_as(Wavelet(shape, name, levels), matrix_of(transform, shape), rng)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("shape", "levels"), SHAPES)
def test_the_undecimated_transform_is_that_of_pywavelets(shape, levels, name, rng):
    def transform(x):
        coarse, *details = pywt.swtn(x, name, levels, trim_approx=True, norm=True)
        return np.array([coarse, *(level[key] for level in details for key in sorted(level))])

    operator = Wavelet(shape, name, levels, decimated=False)
    assert_acts_as(pickle.loads(pickle.dumps(operator)), matrix_of(transform, shape), rng)


@given(
    st.lists(st.integers(1, 19), min_size=1, max_size=3),
    st.sampled_from(NAMES),
    st.integers(1, 5),
    st.booleans(),
    st.booleans(),
)
def test_the_adjoint_inverts_it_at_every_size(shape, name, levels, decimated, is_complex):
    rng = np.random.default_rng(0)
    levels = min(levels, max(1, int(np.ceil(np.log2(max(shape))))))
    W = Wavelet(shape, name, levels, decimated=decimated)
    y, x = (gaussian(rng, size, is_complex) for size in W.shape)
    assert_allclose(W.H @ (W @ x), x, rtol=0, atol=2e-14)
    assert np.vdot(y, W @ x) == pytest.approx(np.vdot(W.H @ y, x), abs=1e-11)
    assert not decimated or W.shape[0] == W.shape[1]


def test_every_filter_is_orthonormal_to_rounding_and_close_to_its_table():
    for name in (name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)):
        W = Wavelet(128, name, 1)
        assert abs(dense(W.H @ W) - np.eye(128)).max() < 2e-15, name
        assert abs((W @ np.ones(128))[64:]).max() < 2e-15, name
        assert_allclose(W._taps, pywt.Wavelet(name).rec_lo, rtol=0, atol=1e-9)


def test_an_odd_sample_joins_the_approximation():
    root = np.sqrt(2)
    assert_allclose(
        Wavelet(5, "haar", 1) @ [3, 1, 2, 6, 7], [2 * root, 4 * root, 7, root, -2 * root]
    )


@pytest.mark.parametrize("decimated", [True, False])
def test_axes_of_length_one_are_left_alone(decimated):
    expected = dense(Wavelet(32, decimated=decimated))
    assert_allclose(dense(Wavelet((1, 32, 1), decimated=decimated)), expected)


def test_short_axes_do_not_limit_the_default_levels():
    assert Wavelet((256, 512)).levels == pywt.dwtn_max_level((256, 512), "db4")
    assert Wavelet((256, 512, 3)).levels == Wavelet((256, 512)).levels
    assert Wavelet(5).levels == 1


def test_a_signal_with_few_wavelets_is_recovered_from_samples(rng):
    W, truth = Wavelet(256, pywt.Wavelet("sym8")), np.zeros(256)
    truth[[1, 7, 12]] = 3, -2, 1
    A = Sampling(rng.permutation(256)[:128], 256) @ W.H
    assert_allclose(lx.min_norm(A, A @ truth, 1e-6).x, truth, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "error", "named"),
    [
        ({"wavelet": "bior2.2"}, ValueError, "orthonormal"),
        ({"wavelet": "dmey"}, ValueError, "orthonormal"),
        ({"wavelet": 4}, TypeError, "wavelet"),
        ({"levels": 0}, ValueError, "levels"),
        ({"levels": 5}, ValueError, "levels must be <= 4"),
        ({"decimated": "no"}, TypeError, "decimated"),
    ],
)
def test_bad_arguments_are_named(arguments, error, named):
    with pytest.raises(error, match=named):
        Wavelet(16, **arguments)
