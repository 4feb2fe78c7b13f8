"""What operators tell of their structure, against their dense matrices."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from linvex.operators import (
    Convolution,
    Dct,
    Diagonal,
    Fourier,
    Gradient,
    Identity,
    Sampling,
    Wavelet,
    stack,
)
from linvex.operators._base import as_operator
from linvex.operators._spectral import spectral_form
from tests import released
from tests.operators.matrices import dense, matrix_of
from tests.support import gaussian, opaque

SHAPE, N = (4, 6), 24
RNG = np.random.default_rng(0)
F, C, W, G = Fourier(SHAPE), Dct(SHAPE), Wavelet(SHAPE, "db2"), Gradient(SHAPE)
FRAME = Wavelet(SHAPE, "haar", 1, decimated=False)
BOX = Convolution(np.ones((2, 3)), SHAPE, mode="circular")  # some of its gains vanish
BLUR = Convolution(gaussian(RNG, (3, 2), True), SHAPE, mode="circular")
D, PHASES = Diagonal(gaussian(RNG, N)), Diagonal(np.exp(1j * gaussian(RNG, SHAPE)))
SOME, REPEATS = Sampling([5, 0, 17, 8], N), Sampling([3, 9, 3, 3, 20], N)
TRANSFORMS = {
    "identity": np.eye(N),
    "dct": matrix_of(lambda x: scipy.fft.dctn(x, norm="ortho"), SHAPE),
    "dft": matrix_of(lambda x: scipy.fft.fftn(x, norm="ortho"), SHAPE),
}


def assert_describes(form, A):
    M, U, gains = dense(A), dense(form.left), form.gains.ravel()
    assert gains.dtype == float and gains.min() >= 0
    assert_allclose(U * gains @ dense(form.transform), M, atol=1e-12 * max(gains.max(), 1))
    assert_allclose(U.conj().T @ U, np.diag(1.0 * (gains > 0)), atol=1e-13)
    b, x = (gaussian(np.random.default_rng(1), size, True) for size in M.shape)
    misfit = np.linalg.norm(form.coordinates(b).ravel() - gains * (form.transform @ x))
    assert np.hypot(misfit, form.unexplained(b)) == pytest.approx(np.linalg.norm(b - M @ x))


@pytest.mark.parametrize(
    ("A", "basis"),
    [
        (Identity(SHAPE), "identity"),
        (-2 * D, "identity"),
        (REPEATS, "identity"),
        (SOME.H @ SOME, "identity"),
        (FRAME @ D, "identity"),
        (C.H @ D, "identity"),
        (C, "dct"),
        (C.H @ D @ C, "dct"),
        (stack([SOME @ C, 3 * Identity(N)]), "dct"),
        (BOX, "dft"),
        (BOX.H @ BLUR / 3, "dft"),
        (REPEATS @ F, "dft"),
        (SOME @ F.H, "dft"),
        (1j * SOME @ PHASES @ F @ BLUR, "dft"),
        (F.H @ SOME.H @ SOME @ F, "dft"),
        (stack([W, BOX, SOME @ F]), "dft"),
    ],
)
def test_the_spectral_form_is_the_operator(A, basis):
    form = spectral_form(A)
    assert form.basis == basis
    assert_allclose(dense(form.transform), TRANSFORMS[basis], atol=1e-14)
    assert_describes(form, A)


SQUARE = [F, F.H, C, C.H, W, W.H, D, PHASES, BOX, BLUR.H, SOME.H @ SOME, REPEATS.H @ REPEATS]
SQUARE += [Fourier((6, 4)).H, FRAME.H @ FRAME, -0.5j * Identity(N), 0 * D]


@given(
    st.sampled_from([Identity(N), SOME, REPEATS, FRAME, stack([BOX, F])]),
    st.lists(st.sampled_from(SQUARE), max_size=3),
    st.booleans(),
)
def test_no_product_gets_a_wrong_form(A, factors, adjoint):
    for factor in factors:
        A = A @ factor
    A = A.H if adjoint else A
    if (form := spectral_form(A)) is not None:
        assert_describes(form, A)


@pytest.mark.parametrize(
    "A", [SOME @ BOX, SOME @ C.H, F @ D @ F @ D @ F, G, Convolution([1, 2], 5), REPEATS.H, FRAME.H]
)
def test_other_operators_have_no_form(A):
    assert spectral_form(A) is None


def test_a_real_blur_has_symmetric_gains_with_exact_zeros(rng):
    form = spectral_form(BOX)
    opposite = np.ix_(-np.arange(4), -np.arange(6))
    assert_array_equal(form.gains, form.gains[opposite])
    assert np.count_nonzero(form.gains) == np.linalg.matrix_rank(dense(BOX))
    coordinates = form.coordinates(rng.standard_normal(N))
    assert_allclose(coordinates, coordinates[opposite].conj(), atol=1e-14)


def test_only_equal_gains_move_to_another_basis():
    for A in (2 * Identity(N), PHASES @ F, FRAME):
        form = spectral_form(A).in_basis("dct", SHAPE)
        assert (form.basis, form.shape) == ("dct", SHAPE)
        assert_describes(form, A)
    assert spectral_form(BOX).in_basis("dft", (4, 1, 6)).shape == (4, 1, 6)
    assert spectral_form(BOX).in_basis("dft", (6, 4)) is None
    assert spectral_form(BOX).in_basis("dct", SHAPE) is None


ANALYSES = [
    G,
    Gradient(SHAPE, 1),
    Gradient(SHAPE, order=2),
    Gradient(SHAPE, order=5),
    W,
    FRAME,
    D,
    -3 * G,
    Diagonal(gaussian(RNG, 2 * N)) @ G,
    W @ Gradient(SHAPE, 0),
    stack([G, W]),
    stack([Gradient(SHAPE, 0, 2), Gradient(SHAPE, 1)]),
]


@pytest.mark.parametrize("A", ANALYSES)
def test_null_spaces(A):
    found, expected = A._null_space(), scipy.linalg.null_space(dense(A))
    assert found.shape == expected.shape
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-12)


@pytest.mark.parametrize("basis", TRANSFORMS)
@pytest.mark.parametrize("A", [*ANALYSES, REPEATS, SOME @ F])
def test_gram_bounds(A, basis):
    bound, M = A._gram_bound(basis, SHAPE), dense(A) @ TRANSFORMS[basis].conj().T
    assert bound.diagonal.shape == SHAPE
    slack = np.linalg.eigvalsh(np.diag(bound.diagonal.ravel()) - M.conj().T @ M)
    slack /= bound.diagonal.max()
    assert slack.min() > -1e-14
    assert bound.exact == (slack.max() < 1e-14)


def test_what_is_unknown_is_none(rng):
    matrix = as_operator(rng.standard_normal((3, N)), "A")
    for A in (matrix, 0 * G, G @ BOX, Diagonal([1, 0]), stack([G, matrix])):
        assert A._null_space() is None
    assert matrix._gram_bound("dct", SHAPE) is None
    assert G._gram_bound("dct", (6, 4)) is None
    assert (as_operator(opaque(np.eye(N)), "A") @ F)._product_cost is None


@pytest.mark.parametrize(
    ("A", "output", "input"),
    [
        (np.ones((2, 3)), (2,), (3,)),
        (SOME @ F, (4,), SHAPE),
        (2 * G.H, SHAPE, (2, *SHAPE)),
        (D @ BOX @ Identity(N), SHAPE, SHAPE),
        (FRAME, (4, *SHAPE), SHAPE),
        (Convolution(np.ones((2, 3)), SHAPE, mode="full") @ C.H, (5, 8), SHAPE),
        (stack([F @ PHASES, F]), (2, *SHAPE), SHAPE),
        (stack([SOME, F]), (28,), SHAPE),
        (pylops.Restriction(SHAPE, [0, 2], axis=0), (2, 6), SHAPE),
    ],
)
def test_shapes_as_arrays(A, output, input):
    A = as_operator(A, "A")
    assert (A._output_shape, A._input_shape) == (output, input)


def test_costs_add_up():
    matrix = as_operator(np.ones((5, N)), "A")
    assert matrix._product_cost == 2 * 5 * N
    assert as_operator(scipy.sparse.eye_array(7), "A")._product_cost == 2 * 7
    assert (matrix @ F).H._product_cost == 2 * matrix._product_cost + F._product_cost
    assert stack([W, 2 * G])._product_cost == W._product_cost + G._product_cost


def test_released_pickles_have_the_traits():
    opened = pickle.loads((released.SAVED / "operators-0.1.0.pickle").read_bytes())
    for name, new in released.operators().items():
        old = opened[name]
        assert (np.prod(old._output_shape), np.prod(old._input_shape)) == new.shape
        assert old._product_cost == new._product_cost
        assert (spectral_form(old) is None) == (spectral_form(new) is None)
