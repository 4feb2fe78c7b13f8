"""`min_norm` as a linear model."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._constrained.analysis.request import NormLike
from linvex._result import Status
from linvex._runtime.driver import warn
from linvex._types import Array
from linvex._validation import as_bool, as_exponent, as_float
from linvex.methods import Method
from linvex.sklearn._intercept import Solved, Task, fit_min_norm, size
from linvex.sklearn._noise import noise_sizes, spreads
from linvex.sklearn._penalties import couples_targets
from linvex.sklearn._samples import Samples, read_samples

# Targets that share a norm are measured in units of their noise, but of no less than this share of
# their spread: an exact one would drown the others.
_LEAST_UNIT = 0.01
# A target so much smaller than another is likely to be in other units.
_OTHER_UNITS = 30


class MinNormRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The linear model of least ``norm(coef)`` with ``||y - X coef - intercept||_p <= eps``.

    Parameters
    ----------
    eps : float, optional
        The bound on the residual of all samples and targets together, so it grows with their
        number. By default each target gets the norm of its own noise, as measured by a fit without
        a penalty or, where that leaves too few samples to spare, by cross-validation.
    norm, p, method, tol, max_iter, n_threads
        As in `linvex.min_norm`; the norm is that of ``coef_.T``.
    fit_intercept : bool
        The intercept is free: it does not count in the norm.

    Attributes
    ----------
    coef_, intercept_, n_iter_
    eps_ : float
        The bound that was used, for all targets together.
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
        norm: NormLike = "l1",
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

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X, dense or sparse. In the residual, a sample of weight k counts k times."""
        samples = read_samples(self, X, y, sample_weight).counted()
        centred = as_bool(self.fit_intercept, "fit_intercept")
        options = {"method": self.method, "max_iter": self.max_iter, "n_threads": self.n_threads}
        tol = as_float(self.tol, "tol", above=0, below=1)
        task = Task(0.0, self.norm, as_exponent(self.p), tol, options)
        if self.eps is None:
            self.eps_, solved = _fit_to_noise(samples, task, fit_intercept=centred)
            complaint = solved.complaint
        else:
            self.eps_ = as_float(self.eps, "eps", at_least=0)
            task = task._replace(eps=self.eps_)
            solved = fit_min_norm(samples, task, fit_intercept=centred)
            complaint = _of_given_eps(samples, task, solved, fit_intercept=centred)
        self.result_ = solved.result
        self.coef_, self.intercept_ = solved.coef.T, solved.intercept
        self.n_iter_ = max(self.result_.n_iter, 1)  # scikit-learn counts a first look as one
        if complaint:
            warn(complaint)
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        predictions: Array = (
            validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T
            + self.intercept_
        )
        return predictions


def _fit_to_noise(samples: Samples, task: Task, *, fit_intercept: bool) -> tuple[float, Solved]:
    """The default eps, and the fit."""
    if samples.y.ndim == 2 and not couples_targets(task.norm, samples.X.shape[1]):
        fits = [_fit_to_noise(t, task, fit_intercept=fit_intercept) for t in samples.by_target()]
        bounds, parts = zip(*fits, strict=True)
        return size(np.array(bounds), task.p), _side_by_side(parts, task.p)

    noise = noise_sizes(samples, task.norm, task.p, fit_intercept=fit_intercept)
    task = task._replace(eps=size(noise, task.p))
    if noise.size == 1 or task.eps == 0:
        return task.eps, fit_min_norm(samples, task, fit_intercept=fit_intercept)
    units = np.maximum(noise, _LEAST_UNIT * spreads(samples, task.p, fit_intercept=fit_intercept))
    units[units == 0] = units.max()
    units *= size(noise / units, task.p) / task.eps
    solved = fit_min_norm(samples._replace(y=samples.y / units), task, fit_intercept=fit_intercept)
    return task.eps, solved._replace(coef=solved.coef * units, intercept=solved.intercept * units)


def _side_by_side(parts: tuple[Solved, ...], p: float) -> Solved:
    """Separate targets as one fit. The status and the history are those of the worst."""
    results = [part.result for part in parts]
    worst = max(parts, key=lambda part: part.result.gap)
    names = ("objective", "lower_bound", "n_iter", "n_products", "elapsed")
    sums: dict[str, Any] = {name: sum(getattr(r, name) for r in results) for name in names}
    result = dataclasses.replace(
        worst.result,
        x=np.column_stack([result.x for result in results]),
        dual=np.column_stack([result.dual for result in results]),
        residual_norm=size(np.array([result.residual_norm for result in results]), p),
        **sums,
    )
    return Solved(result, result.x, np.array([part.intercept for part in parts]), worst.complaint)


def _of_given_eps(
    samples: Samples, task: Task, solved: Solved, *, fit_intercept: bool
) -> str | None:
    """The warning for the caller's own eps, if it deserves one."""
    if solved.result.status is Status.infeasible:
        return (
            f"{solved.complaint}. It bounds the residual of all {len(samples.y)} samples together "
            "and grows with their number, so a value that was tuned on folds is too small for the "
            "refit; eps=None adapts to the data"
        )
    if solved.complaint or samples.y.ndim == 1:
        return solved.complaint
    sizes = spreads(samples, task.p, fit_intercept=fit_intercept)
    lost = (sizes > 0) & (sizes < min(task.eps, sizes.max() / _OTHER_UNITS))
    if not (lost.any() and solved.coef.any()):
        return None
    return (
        f"eps bounds all targets together, and target {lost.argmax()} is so much smaller than "
        "another that it fits within eps unexplained; if their units differ, pass eps=None or "
        "standardise them"
    )
