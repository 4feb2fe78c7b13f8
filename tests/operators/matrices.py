"""Comparing operators with dense matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

from linvex._types import from_doubles, to_doubles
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


def dense(operator):
    return operator @ np.eye(operator.shape[1])
