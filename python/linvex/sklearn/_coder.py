"""`min_norm_batch` as a transformer of rows into codes."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.validation import validate_data

from linvex._constrained.batch import min_norm_batch
from linvex._types import Array, lp_norms
from linvex._validation import as_array, as_exponent, as_float, is_sparse, require_memory
from linvex.methods import Method
from linvex.norms import Gauge
from linvex.operators import Dct
from linvex.operators._base import Operator, as_operator

_DEFAULT_SHARE = 0.1  # of a row, as its eps: less gives closer codes, more gives sparser ones


class SparseCoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Codes each row as the x of least ``norm(x)`` with ``||row - x @ dictionary||_p <= eps``.

    It learns nothing, so it needs no `fit`. Rows may be sparse; codes are dense.

    Parameters
    ----------
    dictionary : array_like or sparse matrix, shape (n_atoms, n_features), optional
        One atom to a row, as in scikit-learn. By default the cosines of the DCT.
    eps : float, optional
        By default a tenth of each row's own norm.
    norm, p, method, tol, n_threads
        As in `linvex.min_norm_batch`.

    Examples
    --------
    >>> from linvex.sklearn import SparseCoder
    >>> SparseCoder([[1, 0], [1, 1]], eps=0).transform([[2, 2]]).round(6)
    array([[0., 2.]])
    """

    def __init__(
        self,
        dictionary: Any = None,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: object = None) -> Self:
        self._operator(validate_data(self, X, accept_sparse="csr").shape[1])
        return self

    def transform(self, X: Any) -> Array:
        rows = _dense(validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False))
        p = as_exponent(self.p)
        eps = (
            _DEFAULT_SHARE * lp_norms(np.abs(rows).T, p)
            if self.eps is None
            else as_float(self.eps, "eps")
        )
        return min_norm_batch(
            self._operator(rows.shape[1]),
            rows,
            eps,
            norm=self.norm,
            p=p,
            method=self.method,
            tol=self.tol,
            n_threads=self.n_threads,
        ).x

    def inverse_transform(self, X: Any) -> Array:
        codes = as_array(_dense(X), "X", ndim=2, real=True)
        count = getattr(self, "_n_features_out", codes.shape[1])
        if codes.shape[1] != count:
            raise ValueError(f"X must have {count} columns, got {codes.shape[1]}")
        atoms = Dct(count).H if self.dictionary is None else self._given_atoms()
        rows: Array = atoms @ codes.T
        return rows.T

    @property
    def _n_features_out(self) -> int:
        """Without a dictionary, this is missing before a fit."""
        count: int = (
            self.n_features_in_ if self.dictionary is None else self._given_atoms().shape[1]
        )
        return count

    def _given_atoms(self) -> Operator:
        atoms = self.dictionary
        if not is_sparse(atoms):
            atoms = as_array(atoms, "dictionary", ndim=2)
        if atoms.dtype.kind == "c":
            raise TypeError(f"dictionary must be real, got dtype {atoms.dtype}")
        return as_operator(atoms.T, "dictionary")

    def _operator(self, n_features: int) -> Any:
        atoms = Dct(n_features).H if self.dictionary is None else self._given_atoms()
        if atoms.shape[0] != n_features:
            raise ValueError(
                f"dictionary must have {n_features} columns, as X does, got {atoms.shape[0]}"
            )
        return atoms


def _dense(X: Any) -> Any:
    if not is_sparse(X):
        return X
    require_memory(8 * math.prod(X.shape), "a dense copy of X")
    return X.toarray()
