"""A stand-in for scikit-learn's Lasso, and what it shares with the cross-validated one."""

from typing import Any, Self

import numpy as np
import sklearn.exceptions
import sklearn.linear_model
from numpy.typing import ArrayLike

from linvex._constrained.analysis.request import NormLike
from linvex._result import ConvergenceWarning
from linvex._runtime.doubts import warn_caller
from linvex._types import Array
from linvex._validation import as_array, as_float, as_int
from linvex.norms._analysis import terms_of
from linvex.sklearn._path import Fit, Penalised, Settings
from linvex.sklearn._samples import Samples, read_samples


class FitWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):  # type: ignore[misc]
    """A filter for either library's warning catches it."""


def read_settings(model: Any) -> Settings:
    """Validate the parameters that both estimators have."""
    model._validate_params()
    terms_of(model.norm)
    intercept, positive = bool(model.fit_intercept), bool(model.positive)
    settings = Settings(model.norm, float(model.tol), fit_intercept=intercept, positive=positive)
    if model.max_iter is None:
        return settings
    return settings._replace(max_iter=as_int(model.max_iter, "max_iter", at_least=1))


def store_fit(model: Any, samples: Samples, problem: Penalised, fit: Fit) -> None:
    """Set the attributes, with the shapes and types that scikit-learn gives them."""
    dtype = samples.X.dtype
    coef = fit.coef.T.astype(dtype, order="C")
    model.coef_ = coef[0] if samples.y.shape[1:] == (1,) else coef
    intercept = np.asarray(problem.design.intercept(fit.coef), dtype)[()]
    model.intercept_ = intercept if model.fit_intercept else 0.0
    is_single = len(fit.gaps) == 1
    model.dual_gap_ = dtype.type(fit.gaps[0]) if is_single else np.array(fit.gaps, dtype)
    model.n_iter_ = fit.n_iter[0] if is_single else fit.n_iter


def warn_of_fit(alpha: float, shortfall: str | None) -> None:
    if alpha == 0:
        message = "With alpha=0 the fit is plain least squares, which LinearRegression is made for"
        warn_caller(message, UserWarning)
    if shortfall:
        warn_caller(shortfall, FitWarning)


class Lasso(sklearn.linear_model.Lasso):  # type: ignore[misc]
    """scikit-learn's ``Lasso`` on linvex's solvers, with any norm and an optional ridge.

    With m samples and ``r = y - X w - intercept``, it minimises::

        ||r||^2 / (2 m) + alpha * l1_ratio * norm(w) + alpha * (1 - l1_ratio) * ||w||^2 / 2

    Parameters
    ----------
    alpha : float
        Not negative; 0 gives least squares, with a warning.
    fit_intercept : bool
        A sparse X stays sparse.
    max_iter : int
        Limits the work. The default allows what `linvex.lasso` does by default.
    tol : float
        The duality gap to prove, relative to the objective. That is stricter than scikit-learn's
        rule, a gap of ``tol * ||y||^2 / m``, and only a fit that misses both warns.
    warm_start : bool
        Start from `coef_`, if there is one.
    positive : bool
        Keep all coefficients at or above zero.
    precompute, copy_X, random_state, selection
        Accepted, and without effect: the method is chosen for the data, and X is never changed.
    norm : {"l1", "linf", "l21"} or an object from `linvex.norms`
        Of ``coef_.T``. The l1 norm fits each target by itself; ``"l21"`` gives the targets one
        set of features, as ``MultiTaskLasso`` does.
    l1_ratio : float
        From 0 to 1; below 1 this is ``ElasticNet``.

    Attributes
    ----------
    coef_, sparse_coef_, intercept_, n_features_in_, feature_names_in_
        As in scikit-learn.
    dual_gap_ : float or ndarray
        A proven bound on the objective's distance from its minimum; one for each separate target.
    n_iter_ : int or list of int
        The work done, in the units of `max_iter`.

    Examples
    --------
    >>> from linvex.sklearn import Lasso
    >>> model = Lasso(alpha=0.5).fit([[1, 0], [-1, 0], [0, 1], [0, -1]], [8, 2, 5.5, 4.5])
    >>> print(model.coef_.round(6), model.intercept_.round(6))
    [2. 0.] 5.0
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: bool | ArrayLike = False,
        copy_X: bool = True,
        max_iter: int | None = 1000,
        tol: float = 1e-4,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        norm: NormLike = "l1",
        l1_ratio: float = 1.0,
    ) -> None:
        super().__init__(
            alpha,
            fit_intercept=fit_intercept,
            precompute=precompute,
            copy_X=copy_X,
            max_iter=max_iter,
            tol=tol,
            warm_start=warm_start,
            positive=positive,
            random_state=random_state,
            selection=selection,
        )
        self.norm = norm
        self.l1_ratio = l1_ratio

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        check_input: bool = True,
    ) -> Self:
        """Fit to X, dense or sparse. The input is checked whatever `check_input` says."""
        settings = read_settings(self)
        alpha = as_float(self.alpha, "alpha", at_least=0)
        l1_ratio = as_float(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        samples = read_samples(self, X, y, sample_weight)
        start = self._start(samples)
        problem = Penalised(samples, settings)
        fit = problem.solve(alpha, l1_ratio, start)
        store_fit(self, samples, problem, fit)
        warn_of_fit(alpha, fit.shortfall)
        return self

    def _start(self, samples: Samples) -> Array | None:
        if not (self.warm_start and hasattr(self, "coef_")):
            return None
        coef = as_array(self.coef_, "coef_", real=True).T
        shape = (samples.X.shape[1], *samples.y.shape[1:])
        if coef.squeeze().shape != tuple(side for side in shape if side != 1):
            raise ValueError(
                f"warm_start=True needs a coef_ of shape {shape[::-1]} for these data, "
                f"got {coef.T.shape}"
            )
        return coef.reshape(shape)
