"""Estimators and transformers for scikit-learn. Needs the extra ``linvex[sklearn]``."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator, lsmr
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    OneToOneFeatureMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._constrained.batch import min_norm_batch
from linvex._constrained.solve import min_norm
from linvex._denoising.signal import denoise
from linvex._types import Array, lp_norms
from linvex._validation import as_array, as_bool, as_exponent, as_float, is_sparse
from linvex.methods import Method
from linvex.norms import Gauge
from linvex.operators import Dct

__all__ = ["Denoiser", "MinNormRegressor", "SparseCoder"]

_DEFAULT_SHARE = 0.1


def _noise_size(X: Any, y: Array, p: float, spent: int) -> float:
    """The norm of the noise, from the least-squares residual and its degrees of freedom."""
    columns = y.reshape(len(y), -1)
    if isinstance(X, np.ndarray):
        fit, _, rank, _ = np.linalg.lstsq(X, columns, rcond=None)
    else:
        fit, rank = (
            np.array([lsmr(X, c, atol=1e-10, btol=1e-10)[0] for c in columns.T]).T,
            min(X.shape),
        )
    left, size = (float(lp_norms(np.abs(v).ravel(), p)) for v in (columns - X @ fit, y))
    if len(y) > rank + spent:
        return max(left * math.sqrt(len(y) / (len(y) - rank - spent)), 1e-8 * size)
    return max(1.1 * left, _DEFAULT_SHARE * size)


class MinNormRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The linear model of least ``norm(coef)`` with ``||y - X coef - intercept||_p <= eps``.

    Parameters
    ----------
    eps : float, optional
        The bound on the whole residual, so it grows with the number of samples. By default it is
        the size of the noise that least squares reveals or, with too few samples for that, a tenth
        of the size of y.
    norm, p, method, tol, max_iter, n_threads
        As in `linvex.min_norm`. Several targets are one joint problem.
    fit_intercept : bool
        Centre X and y first: y at its mean, or at its median for p < 2.

    Attributes
    ----------
    coef_, intercept_, eps_, n_iter_
    result_ : linvex.Result

    Examples
    --------
    >>> import numpy as np
    >>> from linvex.sklearn import MinNormRegressor
    >>> X = np.random.default_rng(0).standard_normal((20, 50))
    >>> np.flatnonzero(MinNormRegressor(eps=0.01).fit(X, 3 * X[:, 7] + 1).coef_)
    array([7])
    """

    def __init__(
        self,
        eps: float | None = None,
        *,
        norm: str | Gauge = "l1",
        p: float = 2,
        fit_intercept: bool = True,
        method: str | Method = "auto",
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.eps, self.norm, self.p, self.fit_intercept = eps, norm, p, fit_intercept
        self.method, self.tol, self.max_iter, self.n_threads = method, tol, max_iter, n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=np.float64, y_numeric=True, multi_output=True
        )
        targets, p = as_array(y, "y"), as_exponent(self.p)
        centred = as_bool(self.fit_intercept, "fit_intercept")
        means = centred * np.asarray(X.mean(axis=0)).ravel()
        middle = centred * (np.median(targets, axis=0) if p < 2 else targets.mean(axis=0))
        if centred and is_sparse(X):
            X = aslinearoperator(X) - aslinearoperator(np.ones((X.shape[0], 1))) @ aslinearoperator(
                means[None]
            )
        elif centred:
            X = X - means
        targets = targets - middle
        self.eps_ = _noise_size(X, targets, p, centred) if self.eps is None else self.eps
        self.result_ = min_norm(
            X,
            targets,
            self.eps_,
            norm=self.norm,
            p=p,
            method=self.method,
            tol=self.tol,
            max_iter=self.max_iter,
            n_threads=self.n_threads,
        )
        self.coef_, self.intercept_ = self.result_.x.T, middle - means @ self.result_.x
        self.n_iter_ = max(self.result_.n_iter, 1)  # scikit-learn counts a first look as one
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        predictions: Array = (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T
            + self.intercept_
        )
        return predictions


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
        self.dictionary, self.eps, self.norm, self.p = dictionary, eps, norm, p
        self.method, self.tol, self.n_threads = method, tol, n_threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        n = validate_data(self, X).shape[1]
        atoms = (
            Dct(n).H
            if self.dictionary is None
            else as_array(self.dictionary, "dictionary", ndim=2, real=True).T
        )
        if atoms.shape[0] != n:
            raise ValueError(f"dictionary must have {n} columns, as X does, got {atoms.shape[0]}")
        self._atoms, self._n_features_out = atoms, atoms.shape[1]
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        rows, p = validate_data(self, X, dtype=np.float64, reset=False), as_exponent(self.p)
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


class Denoiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Applies `linvex.denoise` to each row, as a signal over its features.

    Parameters
    ----------
    sigma : float, optional
        The noise RMS; by default estimated for each row.
    n_threads : int, optional

    Examples
    --------
    >>> import linvex as lx
    >>> from linvex.sklearn import Denoiser
    >>> Denoiser().fit_transform([lx.datasets.random_tones(real=True).y]).shape
    (1, 201)
    """

    def __init__(self, sigma: float | None = None, *, n_threads: int | None = None) -> None:
        self.sigma, self.n_threads = sigma, n_threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        validate_data(self, X)
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return denoise(validate_data(self, X, reset=False), self.sigma, n_threads=self.n_threads).x
