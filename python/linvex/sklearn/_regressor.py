"""`min_norm` as a linear model."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator, lsmr
from sklearn.base import (
    BaseEstimator,
    RegressorMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._constrained.solve import min_norm
from linvex._types import Array, lp_norms
from linvex._validation import as_array, as_bool, as_exponent, is_sparse
from linvex.methods import Method
from linvex.norms import Gauge

# Where the noise cannot be measured, eps is this share of y: less fits the noise, more shrinks.
_DEFAULT_SHARE = 0.1
_LEAST_SHARE = 1e-8  # of y: after an exact fit the residual is rounding, too tight as a bound
_ROOM = 1.1  # over the least-squares residual, so that the problem is strictly feasible
_LSMR_TOL = 1e-10  # well below the least share


def _noise_size(X: Any, y: Array, p: float, spent: int) -> float:
    """The norm of the noise, from the least-squares residual and its degrees of freedom."""
    columns = y.reshape(len(y), -1)
    if isinstance(X, np.ndarray):
        fit, _, rank, _ = np.linalg.lstsq(X, columns, rcond=None)
    else:
        fit = np.array([lsmr(X, c, atol=_LSMR_TOL, btol=_LSMR_TOL)[0] for c in columns.T]).T
        rank = min(X.shape)
    left, size = (float(lp_norms(np.abs(v).ravel(), p)) for v in (columns - X @ fit, y))
    if len(y) > rank + spent:
        return max(left * math.sqrt(len(y) / (len(y) - rank - spent)), _LEAST_SHARE * size)
    return max(_ROOM * left, _DEFAULT_SHARE * size)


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
        self.eps = eps
        self.norm = norm
        self.p = p
        self.fit_intercept = fit_intercept
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: ArrayLike) -> Self:
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=np.float64, y_numeric=True, multi_output=True
        )
        targets = as_array(y, "y")
        p = as_exponent(self.p)
        centred = as_bool(self.fit_intercept, "fit_intercept")
        means = centred * np.asarray(X.mean(axis=0)).ravel()
        middle = centred * (np.median(targets, axis=0) if p < 2 else targets.mean(axis=0))
        if centred and is_sparse(X):
            ones = aslinearoperator(np.ones((X.shape[0], 1)))
            X = aslinearoperator(X) - ones @ aslinearoperator(means[None])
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
        self.coef_ = self.result_.x.T
        self.intercept_ = middle - means @ self.result_.x
        self.n_iter_ = max(self.result_.n_iter, 1)  # scikit-learn counts a first look as one
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        predictions: Array = (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T
            + self.intercept_
        )
        return predictions
