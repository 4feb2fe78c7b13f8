"""Helpers shared by the tests."""

import numpy as np
from scipy.sparse.linalg import LinearOperator


def gaussian(rng, shape, is_complex=False):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def conditioned(rng, shape, condition, is_complex=False):
    U, _, V = np.linalg.svd(gaussian(rng, shape, is_complex), full_matrices=False)
    return U * np.geomspace(1, 1 / condition, min(shape)) @ V


def opaque(A, adjoint=None):
    """A matrix that is known only by its products."""
    adjoint = A.conj().T if adjoint is None else adjoint
    return LinearOperator(A.shape, A.dot, adjoint.dot, dtype=A.dtype)


class OwnL1:
    """The l1 norm, as a caller would write it."""

    def value(self, x):
        return np.abs(x).sum()

    def dual(self, g):
        return np.abs(g).max()

    def prox(self, v, t):
        sizes = np.abs(v)
        return v * (np.maximum(sizes - t, 0) / np.where(sizes > 0, sizes, 1))
