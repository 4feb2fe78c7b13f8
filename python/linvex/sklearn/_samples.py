"""Training data, and the matrix that the solvers see once it is weighted and centred."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from linvex._types import Array
from linvex._validation import as_array, is_sparse, require_memory
from linvex.operators._base import Operator, as_operator
from linvex.operators._projected import Projected

# Up to so many entries a dense copy costs nothing to speak of, and both formats give the same fit.
_FEW_ENTRIES = 2**16
# Implicit centring loses as many digits as a column's mean has over its range.
_FARTHEST_MEAN = 100
_PROBED_ROWS = 64  # enough to see the range of a column


class Samples(NamedTuple):
    """X is an array or a CSC array, and y has one or two axes. None of them may be written to."""

    X: Any
    y: Array
    weights: Array

    def take(self, rows: Array) -> Self:
        return type(self)(self.X[rows], self.y[rows], self.weights[rows])

    def counted(self) -> Self:
        """Without the rows of weight zero."""
        return self if self.weights.all() else self.take(np.flatnonzero(self.weights))

    def by_target(self) -> list[Self]:
        return [self._replace(y=column) for column in as_columns(self.y).T]


def as_columns(values: Array) -> Array:
    return values.reshape(len(values), -1)


def scale_rows(scales: Array, values: Array) -> Array:
    scaled: Array = (scales * values.T).T
    return scaled


def read_samples(estimator: Any, X: Any, y: ArrayLike, sample_weight: ArrayLike | None) -> Samples:
    """Validate the arguments of `fit`, and record the features' number and names."""
    X, y = validate_data(
        estimator,
        X,
        y,
        accept_sparse="csc",
        dtype=[np.float64, np.float32],
        y_numeric=True,
        multi_output=True,
    )
    if is_sparse(y):
        raise TypeError("y must be dense; pass y.toarray()")
    if is_sparse(X):
        X = scipy.sparse.csc_array(X)
        if not X.has_canonical_format:
            X = X.copy()
            X.sum_duplicates()
    return Samples(X, as_array(y, "y"), _as_weights(sample_weight, X.shape[0]))


def _as_weights(sample_weight: ArrayLike | None, count: int) -> Array:
    if sample_weight is None:
        return np.ones(count)
    weights = as_array(sample_weight, "sample_weight", ndim=(0, 1), real=True)
    if weights.shape not in ((), (count,)):
        raise ValueError(
            f"sample_weight must be a number or one for each of {count} samples, "
            f"got shape {weights.shape}"
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}")
    if not weights.any():
        raise ValueError("sample_weight must not be zero for all samples")
    return np.full(count, weights)


def row_scales(weights: Array, p: float) -> Array:
    """The d with ``||d r||_p^p = sum(weights |r|^p)``, for positive weights."""
    scales: Array = weights ** (1 / p)
    return scales


class Design:
    """``b - A coef`` is the residual at the least-squares intercept, with row i times scales[i].

    `matrix` holds the entries of A, but may lack its centring. `ones` is the intercept's column,
    of length 1, or None without an intercept.
    """

    def __init__(
        self,
        X: Any,
        y: Array,
        scales: Array,
        *,
        fit_intercept: bool,
        densify_up_to: int = _FEW_ENTRIES,
    ) -> None:
        m, n = X.shape
        if is_sparse(X) and m * n <= densify_up_to:
            X = X.toarray(order="F")
        self.ones_length = float(np.linalg.norm(scales))
        self.ones = scales / self.ones_length if fit_intercept else None
        self._x_means, self._y_means = np.zeros(n), np.zeros(y.shape[1:])
        self._is_implicit = False
        if self.ones is not None:
            shares = self.ones**2
            y, self._y_means = _centred(y, shares)
            X = self._centre(X, shares)
        self.matrix = _with_scaled_rows(X, scales)
        self.b = scale_rows(scales, y)
        self.A: Operator = as_operator(self.matrix, "X", sketch=True)
        if self.ones is not None and self._is_implicit:
            self.A = Projected(self.A, self.ones[:, None])

    def _centre(self, X: Any, shares: Array) -> Any:
        if is_sparse(X):
            X, shifts = _with_full_columns_shifted(X)
            self._x_means, self._is_implicit = shifts + shares @ X, True
        elif X.size > _FEW_ENTRIES and np.ptp(shares) == 0 and _is_near_zero(X):
            self._x_means, self._is_implicit = X.mean(axis=0, dtype=np.float64), True
        else:
            X, self._x_means = _centred(X, shares)
        return X

    def intercept(self, coef: Array) -> Array:
        intercept: Array = self._y_means - self._x_means @ coef
        return intercept

    def gram(self) -> Array:
        """``A^T A``."""
        matrix = self.matrix.astype(np.float64, copy=False)
        gram: Array = (matrix.T @ matrix).toarray() if is_sparse(matrix) else matrix.T @ matrix
        if self._is_implicit:
            along = self.ones @ matrix
            gram -= np.outer(along, along)
        return gram

    def beside(self, multiples: Array) -> Any:
        """A, followed by these multiples of the intercept's column."""
        assert self.ones is not None
        n, extra = self.matrix.shape[1], np.outer(self.ones, multiples)
        along = self.ones @ self.matrix
        if not is_sparse(self.matrix):
            return np.hstack([self.matrix - np.outer(self.ones, along), extra])
        # [X - q q^T X, q c^T] = [X, q] [[I, 0], [-q^T X, c^T]]
        left = scipy.sparse.hstack([self.matrix, scipy.sparse.csc_array(self.ones[:, None])])
        last_row = scipy.sparse.csr_array(np.r_[-along, multiples][None])
        right = scipy.sparse.vstack([scipy.sparse.eye(n, n + len(multiples)), last_row])
        return as_operator(left, "X") @ as_operator(right, "X")


def _centred(values: Array, shares: Array) -> tuple[Array, Array]:
    """A copy less its means, and the means. A constant column becomes exactly zero."""
    require_memory(8 * values.size, "a centred copy of X")
    copy = np.subtract(values, values[0], dtype=np.float64)
    means = shares @ copy
    copy -= means
    return copy, values[0] + means


def _is_near_zero(X: Array) -> bool:
    probe = X[:: max(len(X) // _PROBED_ROWS, 1)]
    return bool(np.all(np.abs(probe[0]) <= _FARTHEST_MEAN * np.ptp(probe, axis=0)))


def _with_full_columns_shifted(X: Any) -> tuple[Any, Array]:
    """Only a column without zeros, such as a date, can lie far from zero; its shift is free."""
    counts, shifts = np.diff(X.indptr), np.zeros(X.shape[1])
    full = counts == X.shape[0]
    if not full.any():
        return X, shifts
    shifts[full] = X.data[X.indptr[:-1][full]]
    return _with_entries(X, X.data - np.repeat(shifts, counts)), shifts


def _with_scaled_rows(X: Any, scales: Array) -> Any:
    if np.all(scales == 1):
        return X
    if is_sparse(X):
        return _with_entries(X, X.data * scales[X.indices])
    return scale_rows(scales, X)


def _with_entries(X: Any, entries: Array) -> Any:
    return scipy.sparse.csc_array((entries, X.indices, X.indptr), shape=X.shape)
