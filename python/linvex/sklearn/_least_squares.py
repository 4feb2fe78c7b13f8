"""Fits without a penalty."""

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.sparse.linalg import lsmr

from linvex._types import Array
from linvex._validation import is_sparse
from linvex.sklearn._samples import Design

# A column is dependent if the others leave less than this share of its square. Rounding in the
# Gram matrix is some hundred times smaller.
_DEPENDENT = 1e-11
_ITERATIVE_TOL = 1e-12
_STEPS_PER_COLUMN = 20  # of LSMR, which would need one in exact arithmetic


def least_squares(design: Design, b: Array, *, nonneg: bool) -> Array:
    """The coefficients that fit one target best, for a design of any shape."""
    A, n = design.A, design.A.shape[1]
    x: Array
    if not is_sparse(design.matrix):
        dense = design.beside(np.empty(0)) if design.ones is not None else design.matrix
        dense = dense.astype(np.float64, copy=False)
        x = _non_negative(dense, b) if nonneg else np.linalg.lstsq(dense, b, rcond=None)[0]
    elif nonneg:
        bounded = scipy.optimize.lsq_linear(A, b, (0, np.inf), tol=_ITERATIVE_TOL, lsmr_tol="auto")
        x = bounded.x
    else:
        steps = _STEPS_PER_COLUMN * n
        x = lsmr(A, b, atol=_ITERATIVE_TOL, btol=_ITERATIVE_TOL, conlim=0, maxiter=steps)[0]
    return x


def basic_fit(design: Design, *, nonneg: bool) -> Array:
    """A least-squares fit on independent columns, so that its non-zeros count its freedom.

    It goes by the Gram matrix, which treats sparse and dense columns, in any units, alike.
    """
    gram, x = design.gram(), np.zeros(design.A.shape[1])
    used = np.flatnonzero(gram.diagonal() > 0)
    if used.size == 0:
        return x
    lengths = np.sqrt(gram.diagonal()[used])
    cosines = gram[np.ix_(used, used)] / np.outer(lengths, lengths)
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(cosines, tol=_DEPENDENT)
    factor, used, lengths = np.triu(factor[:rank]), used[pivots - 1], lengths[pivots - 1]
    square, basic = factor[:, :rank], used[:rank]

    def rotated(residual: Array) -> Array:
        correlations = design.A.rmatvec(residual)[basic] / lengths[:rank]
        return scipy.linalg.solve_triangular(square, correlations, trans="T")

    if nonneg:
        x[used] = _non_negative(factor, rotated(design.b)) / lengths
        return x
    for _ in range(2):  # the second pass wins back the digits that the Gram matrix has lost
        step = scipy.linalg.solve_triangular(square, rotated(design.b - design.A @ x))
        x[basic] += step / lengths[:rank]
    return x


def _non_negative(matrix: Array, b: Array) -> Array:
    size = np.abs(b).max() or 1.0  # some versions of nnls have an absolute tolerance
    x: Array = size * scipy.optimize.nnls(matrix, b / size, maxiter=50 * matrix.shape[1])[0]
    return x
