"""`min_norm_batch` as a transformer of rows into codes."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._constrained.batch import min_norm_batch
from linvex._types import Array, lp_norms
from linvex._validation import as_array, as_exponent, as_float
from linvex.methods import Method
from linvex.norms import Gauge
from linvex.operators import Dct

_DEFAULT_SHARE = 0.1  # of a row, as its eps: less gives closer codes, more gives sparser ones


class SparseCoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Codes each row as the x of least ``norm(x)`` with ``||row - x @ dictionary||_p <= eps``.

    Parameters
    ----------
    dictionary : array_like, shape (n_atoms, n_features), optional
        One atom to a row, as in scikit-learn. By default the cosines of the DCT.
    eps : float, optional
        By default a tenth of each row's own norm.
    norm, p, method, tol, n_threads
        As in `linvex.min_norm_batch`.

    Examples
    --------
    >>> from linvex.sklearn import SparseCoder
    >>> SparseCoder([[1, 0], [1, 1]], eps=0).fit_transform([[2, 2]]).round(6)
    array([[0., 2.]])
    """

    def __init__(
        self,
        dictionary: ArrayLike | None = None,
        eps: float | None = None,
        *,
        norm: str | Gauge = "l1",
        p: float = 2,
        method: str | Method = "auto",
        tol: float = 1e-6,
        n_threads: int | None = None,
    ) -> None:
        self.dictionary = dictionary
        self.eps = eps
        self.norm = norm
        self.p = p
        self.method = method
        self.tol = tol
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        n = validate_data(self, X).shape[1]
        atoms = (
            Dct(n).H
            if self.dictionary is None
            else as_array(self.dictionary, "dictionary", ndim=2, real=True).T
        )
        if atoms.shape[0] != n:
            raise ValueError(f"dictionary must have {n} columns, as X does, got {atoms.shape[0]}")
        self._atoms = atoms
        self._n_features_out = atoms.shape[1]
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        p = as_exponent(self.p)
        eps = (
            _DEFAULT_SHARE * lp_norms(np.abs(rows).T, p)
            if self.eps is None
            else as_float(self.eps, "eps")
        )
        return min_norm_batch(
            self._atoms,
            rows,
            eps,
            norm=self.norm,
            p=p,
            method=self.method,
            tol=self.tol,
            n_threads=self.n_threads,
        ).x

    def inverse_transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        codes = as_array(X, "X", ndim=2, real=True)
        if codes.shape[1] != self._n_features_out:
            raise ValueError(f"X must have {self._n_features_out} columns, got {codes.shape[1]}")
        rows: Array = (self._atoms @ codes.T).T
        return rows
