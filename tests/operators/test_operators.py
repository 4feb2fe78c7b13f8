import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.signal
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import linvex as lx
from linvex.operators import (
    Convolution,
    Dct,
    Diagonal,
    Fourier,
    Gradient,
    Identity,
    Sampling,
    stack,
)
from linvex.operators._base import as_operator
from tests.operators.matrices import assert_acts_as, dense, matrix_of
from tests.support import gaussian, opaque


def test_dct_matches_scipy_at_every_length(rng):
    for n in [*range(1, 200), 1024, 4099]:
        x = rng.standard_normal(n)
        assert_allclose(Dct(n) @ x, scipy.fft.dct(x, norm="ortho"), atol=1e-12)
        assert_allclose(Dct(n).H @ x, scipy.fft.idct(x, norm="ortho"), atol=1e-12)


@pytest.mark.parametrize(
    "shape", [(1,), (7,), (1, 5), (5, 1), (8, 8), (3, 70), (67, 11), (4, 1, 3, 5)]
)
def test_transforms_match_their_definitions(shape, rng):
    assert_acts_as(Dct(shape), matrix_of(lambda x: scipy.fft.dctn(x, norm="ortho"), shape), rng)
    assert_acts_as(Fourier(shape), matrix_of(lambda x: np.fft.fftn(x, norm="ortho"), shape), rng)


def assert_matches_scipy(shape, rng):
    z = gaussian(rng, shape, is_complex=True)
    for x in (z.real, z):
        for operator, function in [
            (Dct(shape), scipy.fft.dctn),
            (Dct(shape).H, scipy.fft.idctn),
            (Fourier(shape), scipy.fft.fftn),
            (Fourier(shape).H, scipy.fft.ifftn),
        ]:
            assert abs(operator @ x.ravel() - function(x, norm="ortho").ravel()).max() < 2e-14
    kernel = rng.standard_normal(shape)
    blurred = scipy.fft.ifftn(scipy.fft.fftn(kernel) * scipy.fft.fftn(z.real)).real
    centred = np.roll(blurred, [-((side - 1) // 2) for side in shape], range(len(shape)))
    found = Convolution(kernel, shape, mode="circular") @ z.real.ravel()
    assert abs(found - centred.ravel()).max() < 2e-14 * z.size**0.5


def test_every_length_along_either_axis(rng):
    for n in [*range(1, 67), 128, 210, 256, 257, 286, 343, 512, 1000, 2048]:
        assert_matches_scipy((n, 19), rng)
        assert_matches_scipy((16, n), rng)


@pytest.mark.parametrize(
    "n", [8192, 8748, 8820, 2**14, 2 * 8748, 2 * 11 * 13 * 64, 5**6, 3 * 2**14]
)
def test_long_vectors(n, rng):
    assert_matches_scipy((n,), rng)


def test_wide_rows_move_in_groups_of_panels(rng):
    for shape in [(20, 37), (20, 64), (18, 107), (3, 24, 75), (2, 3, 18, 9), (3000, 50)]:
        assert_matches_scipy(shape, rng)


@given(st.lists(st.integers(1, 21), min_size=1, max_size=3))
def test_any_number_of_axes(shape):
    assert_matches_scipy(tuple(shape), np.random.default_rng(0))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("mode", ["same", "full", "valid"])
@pytest.mark.parametrize(
    ("taps", "shape"), [((1,), (1,)), ((4,), (11,)), ((3, 2), (5, 7)), ((2, 3, 2), (4, 5, 6))]
)
def test_convolution_matches_scipy(taps, shape, mode, is_complex, rng):
    kernel = gaussian(rng, taps, is_complex)
    expected = matrix_of(lambda x: scipy.signal.convolve(x, kernel, mode), shape)
    assert_acts_as(Convolution(kernel, shape, mode=mode), expected, rng)


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(1, 12)), min_size=1, max_size=3),
    st.sampled_from(["same", "full", "valid", "circular"]),
    st.sampled_from([0, 0.1, 1]),
)
def test_convolution_by_sums_and_by_fft(sides, mode, density):
    rng = np.random.default_rng(0)
    taps, shape = zip(*(map(sorted, sides) if mode == "valid" else sides), strict=True)
    kernel, x = gaussian(rng, taps) * (rng.random(taps) < density), gaussian(rng, shape, True)
    if mode == "circular":
        extended = np.pad(x, [(k // 2, (k - 1) // 2) for k in taps], "wrap")
        expected = scipy.signal.convolve(extended, kernel, "valid")
    else:
        expected = scipy.signal.convolve(x, kernel, mode)
    A, y = Convolution(kernel, shape, mode=mode), gaussian(rng, expected.size)
    assert_allclose(A @ x.ravel(), expected.ravel(), atol=1e-11)
    assert (A.H @ y) @ x.ravel() == pytest.approx(y @ expected.ravel(), abs=1e-10)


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


@pytest.mark.parametrize("is_complex", [False, True])
def test_identity_and_diagonal(is_complex, rng):
    d = np.asfortranarray(gaussian(rng, (3, 4), is_complex))
    operator, expected = Diagonal(d), np.diag(d.ravel())
    d[:] = 0
    assert_acts_as(operator, expected, rng)
    assert_acts_as(Identity((3, 4)), np.eye(12), rng)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("shape", "axes"), [((1,), None), ((21,), 0), ((4, 9), None), ((5, 1, 3), (-1, 0, 1))]
)
def test_gradient_is_numpys_differences_and_then_zeros(shape, axes, order, rng):
    def differences(x):
        chosen = range(x.ndim) if axes is None else np.atleast_1d(axes)
        blocks = np.zeros((len(chosen), *shape))
        for block, axis in zip(blocks, chosen, strict=True):
            values = np.diff(x, order, axis)
            block[tuple(map(slice, values.shape))] = values
        return blocks

    assert_acts_as(Gradient(shape, axes, order), matrix_of(differences, shape), rng)


def test_a_stack_takes_every_kind_of_operator(rng):
    M = gaussian(rng, (3, 7), is_complex=True)
    own = [Gradient(7), Fourier(7), Dct(7), Convolution([1, 2], 7), 2j * Identity(7)]
    native = stack([M.real, scipy.sparse.csr_array(M), *own])
    expected = np.vstack([M.real, M, *map(dense, own)])
    assert not native._calls_python
    assert_acts_as(pickle.loads(pickle.dumps(native)), expected, rng)
    assert_acts_as(stack([native, opaque(M)]), np.vstack([expected, M]), rng)


@pytest.mark.parametrize("shape", [(90,), (8, 8), (16, 18)])
def test_transforms_in_a_stack_need_no_alignment(shape, rng):
    n = np.prod(shape)
    blur = Convolution(rng.standard_normal(shape), shape, mode="circular")
    parts = [Sampling([0], n), blur, Dct(shape)]
    assert_acts_as(stack(parts), np.vstack([dense(part) for part in parts]), rng)


def test_a_wrong_adjoint_is_found_inside_a_stack(rng):
    M = rng.standard_normal((3, 4))
    with pytest.raises(ValueError, match=r"operators\[1\].rmatvec is not the adjoint"):
        lx.min_norm(stack([Identity(4), opaque(M, 2 * M.T)]), np.ones(7), 2.5)


def test_multiples_and_transposes_stay_native(rng):
    A = Gradient(5)
    M = dense(A)
    for operator, matrix in [
        (np.float32(2) * A, 2 * M),
        (A * 1j, 1j * M),
        (-A / 4, -M / 4),
        ((3 * A).T, 3 * M.T),
        (scipy.sparse.csr_array(M) @ A, M @ M),
        (as_operator(1j * (aslinearoperator(M) @ A), "A"), 1j * M @ M),
    ]:
        assert not operator._calls_python
        assert_acts_as(operator, matrix, rng)


@pytest.mark.parametrize(
    "wrap",
    [
        pylops.MatrixMult,
        lambda M: SimpleNamespace(shape=M.shape, matvec=M.dot, rmatvec=M.T.dot),
    ],
)
def test_products_with_anything_that_has_matvec(wrap, rng):
    M, ours = rng.standard_normal((6, 6)), 2 * Gradient(6)
    assert_acts_as(ours @ wrap(M), dense(ours) @ M, rng)
    assert_acts_as(as_operator(wrap(M) @ ours, "A"), M @ dense(ours), rng)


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
        (lambda: Dct(()), ValueError, "shape"),
        (lambda: Fourier(2.5), TypeError, "shape"),
        (lambda: Fourier(10**14), MemoryError, "GB"),
        (lambda: Sampling([3], 3), ValueError, "indices"),
        (lambda: Sampling([-1], 3), ValueError, "indices"),
        (lambda: Sampling([True, False], 2), TypeError, "indices"),
        (lambda: Convolution([np.nan], 3), ValueError, "kernel"),
        (lambda: Convolution([[1]], 3), ValueError, "kernel"),
        (lambda: Convolution([1, 1], 1, mode="valid"), ValueError, "kernel"),
        (lambda: Convolution([1], 3, mode="wrap"), ValueError, "mode"),
        (lambda: Identity(0), ValueError, "n"),
        (lambda: Diagonal(2), ValueError, "d must"),
        (lambda: Diagonal([1, np.inf]), ValueError, "d must"),
        (lambda: Gradient((3, 3), axes=2), ValueError, "axes"),
        (lambda: Gradient((3, 3), axes=(1, -1)), ValueError, "axes"),
        (lambda: Gradient((3, 3), axes=()), ValueError, "axes"),
        (lambda: Gradient(3, order=0), ValueError, "order"),
        (lambda: stack([]), ValueError, "operators"),
        (lambda: stack(Dct(3)), TypeError, "operators"),
        (lambda: stack([Dct(3), Dct(4)]), ValueError, "columns"),
        (lambda: Dct(3) @ Dct(4), ValueError, "shapes"),
    ],
)
def test_bad_arguments_are_named(make, error, named):
    with pytest.raises(error, match=named):
        make()
