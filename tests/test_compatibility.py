"""What must hold under every version of SciPy, and for what earlier releases have pickled."""

import copy
import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy
from numpy.lib import NumpyVersion
from numpy.testing import assert_allclose

import linvex as lx
from linvex.operators._base import as_operator
from tests import released
from tests.support import gaussian

OPERATORS = released.operators()


def opened(kind):
    return pickle.loads((released.SAVED / f"{kind}-0.1.0.pickle").read_bytes())


def dense(operator):
    return np.column_stack([operator.matvec(unit) for unit in np.eye(operator.shape[1])])


@pytest.mark.parametrize("name", OPERATORS)
def test_scipys_algebra_works_on_new_copied_and_released_operators(name, rng):
    new = OPERATORS[name]
    M = dense(new)
    for op in (new, copy.copy(new), pickle.loads(pickle.dumps(new)), opened("operators")[name]):
        for derived, matrix in [
            (op, M),
            (op.T, M.T),
            (op.H, M.conj().T),
            (2j * op - op / 4, (2j - 0.25) * M),
            ((op.H @ op) ** 2, np.linalg.matrix_power(M.conj().T @ M, 2)),
        ]:
            x, y = gaussian(rng, (matrix.shape[1], 2), True), gaussian(rng, len(matrix), True)
            assert_allclose(copy.deepcopy(derived) @ x, matrix @ x, atol=1e-10)
            assert_allclose(derived @ x[:, :1], matrix @ x[:, :1], atol=1e-10)
            assert_allclose(y @ derived, y @ matrix, atol=1e-10)


@pytest.mark.skipif(NumpyVersion(scipy.__version__) < "1.18.0", reason="SciPy takes no stacks")
@pytest.mark.parametrize("name", OPERATORS)
def test_operators_take_stacks(name, rng):
    op = OPERATORS[name]
    M = dense(op)
    x, y = (gaussian(rng, (2, 3, size)) for size in M.shape[::-1])
    assert_allclose(op.matvec(x), x @ M.T, atol=1e-12)
    assert_allclose(op.rmatvec(y), y @ M.conj(), atol=1e-12)
    assert_allclose(op @ x.mT, M @ x.mT, atol=1e-12)
    assert_allclose(op.T @ y.mT, M.T @ y.mT, atol=1e-12)


def test_the_view_of_an_array_is_a_whole_scipy_operator():
    view = as_operator(released.A, "A")
    assert_allclose((2 * view).T @ released.B, 2 * released.A.T @ released.B)


def test_pickles_of_operators_hold_nothing_of_scipy():
    assert not any(word in pickle.dumps(OPERATORS) for word in (b"scipy", b"_xp"))


def test_released_norms_and_methods_open():
    for name, norm in opened("norms").items():
        ours = released.norms()[name]
        assert_allclose(norm.prox(released.A[0], 0.1), ours.prox(released.A[0], 0.1))
        found, expected = (lx.min_norm(released.A, released.B, 0.1, norm=n) for n in (norm, ours))
        assert found.objective == pytest.approx(expected.objective)
    assert opened("methods").items() <= released.methods().items()


@pytest.mark.skipif(NumpyVersion(np.__version__) < "2.0.0", reason="NumPy 2 pickled the histories")
def test_released_results_open_whole():
    new = released.results()
    for name, result in opened("results").items():
        assert type(result) is type(new[name])
        assert all(hasattr(result, field.name) for field in dataclasses.fields(result))
        assert repr(result).startswith(type(result).__name__)
        assert result.history.n_iter[-1] >= 0
        assert_allclose(result.x, new[name].x, atol=0.2)


WIDE_SIGNATURE = """
new_capsule = ctypes.pythonapi.PyCapsule_New
new_capsule.restype = ctypes.py_object
signature = b"void (int64_t *, int64_t *, double *, int64_t *, int64_t *, int64_t *)"
cython_lapack.__pyx_capi__["dgetrf"] = new_capsule(ctypes.c_void_p(1), signature, None)
"""


@pytest.mark.parametrize("change", ["cython_blas._blas_int_size = lambda: 8", WIDE_SIGNATURE])
def test_a_scipy_with_64_bit_integers_is_refused(change):
    code = f"import ctypes\nfrom scipy.linalg import cython_blas, cython_lapack\n{change}"
    command = [sys.executable, "-c", f"{code}\nimport linvex"]
    error = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert error.startswith("ImportError") and "64-bit integers" in error
