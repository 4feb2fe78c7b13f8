import copy
import pickle

import numpy as np
import pytest
import scipy.fft
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from linvex._types import from_doubles, to_doubles
from linvex.operators import Convolution, Dct, Fourier, Sampling
from linvex.operators._base import as_operator
from tests.support import gaussian


def assert_acts_as(operator, matrix, rng):
    assert isinstance(operator, LinearOperator)
    assert operator.shape == matrix.shape
    for is_complex in (False, True):
        x, y = (gaussian(rng, (size, 3), is_complex) for size in matrix.shape[::-1])
        assert_allclose(operator @ x[:, 0], matrix @ x[:, 0], atol=1e-11)
        assert_allclose(operator @ x, matrix @ x, atol=1e-11)
        assert_allclose(operator.H @ y, matrix.conj().T @ y, atol=1e-11)
        assert_allclose(operator.rmatvec(y[:, 0]), matrix.conj().T @ y[:, 0], atol=1e-11)
    joint = operator._native(2, 3)
    for adjoint, operand, expected in ((False, x, matrix @ x), (True, y, matrix.conj().T @ y)):
        image = joint.multiply(to_doubles(operand.reshape(1, -1), 2), adjoint)
        assert_allclose(from_doubles(image, 2).reshape(-1, 3), expected, atol=1e-11)


def matrix_of(function, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([function(unit).ravel() for unit in units]).T


def test_dct_matches_scipy_at_every_length(rng):
    for n in [*range(1, 200), 1024, 4099]:
        x = rng.standard_normal(n)
        assert_allclose(Dct(n) @ x, scipy.fft.dct(x, norm="ortho"), atol=1e-12)
        assert_allclose(Dct(n).H @ x, scipy.fft.idct(x, norm="ortho"), atol=1e-12)


@pytest.mark.parametrize("shape", [(1,), (7,), (1, 5), (5, 1), (8, 8), (3, 70), (67, 11)])
def test_transforms_match_their_definitions(shape, rng):
    assert_acts_as(Dct(shape), matrix_of(lambda x: scipy.fft.dctn(x, norm="ortho"), shape), rng)
    assert_acts_as(Fourier(shape), matrix_of(lambda x: np.fft.fftn(x, norm="ortho"), shape), rng)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("mode", ["same", "full", "valid"])
@pytest.mark.parametrize(("taps", "shape"), [((1,), (1,)), ((4,), (11,)), ((3, 2), (5, 7))])
def test_convolution_matches_scipy(taps, shape, mode, is_complex, rng):
    kernel = gaussian(rng, taps, is_complex)
    expected = matrix_of(lambda x: scipy.signal.convolve(x, kernel, mode), shape)
    assert_acts_as(Convolution(kernel, shape, mode=mode), expected, rng)


def test_convolution_with_a_long_kernel_and_with_wrapping(rng):
    kernel = rng.standard_normal(9)
    same = matrix_of(lambda x: scipy.signal.convolve(x, kernel, "same"), (4,))
    assert_acts_as(Convolution(kernel, 4), same, rng)
    wrapped = matrix_of(lambda x: sum(k * np.roll(x, i - 4) for i, k in enumerate(kernel)), (6,))
    assert_acts_as(Convolution(kernel, 6, mode="circular"), wrapped, rng)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        np.ascontiguousarray,
        np.asfortranarray,
        scipy.sparse.csr_array,
        scipy.sparse.coo_matrix,
        aslinearoperator,
        lambda A: LinearOperator(A.shape, A.dot, A.conj().T.dot, dtype=A.dtype),
    ],
)
def test_matrices_in_every_form(wrap, is_complex, rng):
    matrix = gaussian(rng, (5, 40), is_complex) * (rng.random((5, 40)) < 0.6)
    operator = as_operator(wrap(matrix), "A")
    assert_acts_as(operator, matrix, rng)
    assert_allclose(operator @ np.eye(40)[7], matrix[:, 7])


def test_compositions_stay_native_and_survive_copying(rng):
    mixing = rng.standard_normal((2, 3))
    chain = 2 * (aslinearoperator(mixing) @ Sampling([4, 1, 1], 6) @ Fourier(6) @ Dct(6).H)
    dct = scipy.fft.dct(np.eye(6), norm="ortho", axis=0)
    expected = 2 * mixing @ np.fft.fft(np.eye(6), norm="ortho")[[4, 1, 1]] @ dct.T
    operator = as_operator(chain, "A")
    assert not operator._calls_python
    assert_acts_as(operator, expected, rng)
    assert_acts_as(pickle.loads(pickle.dumps(operator)), expected, rng)
    assert_acts_as(copy.deepcopy(operator), expected, rng)


def test_an_operator_unpickled_from_unaligned_buffers_is_realigned(rng):
    buffers, matrix = [], rng.standard_normal((3, 4))
    header = pickle.dumps(as_operator(matrix, "A"), 5, buffer_callback=buffers.append)
    shifted = [memoryview(b"." + buffer.raw().tobytes())[1:] for buffer in buffers]
    operator = pickle.loads(header, buffers=shifted)
    assert operator.matrix.flags.aligned
    assert_acts_as(operator, matrix, rng)


def test_spectral_norm_estimate_is_close_from_below(rng):
    matrix = 1e120 * rng.standard_normal((30, 50))
    ratio = as_operator(matrix, "A")._native(1).spectral_norm() / np.linalg.norm(matrix, 2)
    assert 0.98 < ratio < 1 + 1e-9


@pytest.mark.parametrize(
    ("make", "error", "named"),
    [
        (lambda: Dct(0), ValueError, "shape"),
        (lambda: Dct((2, 2, 2)), ValueError, "shape"),
        (lambda: Fourier(2.5), TypeError, "shape"),
        (lambda: Fourier(10**14), MemoryError, "GB"),
        (lambda: Sampling([3], 3), ValueError, "indices"),
        (lambda: Sampling([-1], 3), ValueError, "indices"),
        (lambda: Sampling([True, False], 2), TypeError, "indices"),
        (lambda: Convolution([np.nan], 3), ValueError, "kernel"),
        (lambda: Convolution([[1]], 3), ValueError, "kernel"),
        (lambda: Convolution([1, 1], 1, mode="valid"), ValueError, "kernel"),
        (lambda: Convolution([1], 3, mode="wrap"), ValueError, "mode"),
        (lambda: Dct(3) @ Dct(4), ValueError, "shapes"),
    ],
)
def test_bad_arguments_are_named(make, error, named):
    with pytest.raises(error, match=named):
        make()
