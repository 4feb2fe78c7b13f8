"""A stand-in for scikit-learn's LassoCV."""

import numbers
from typing import Any, ClassVar, Self

import numpy as np
import sklearn
import sklearn.linear_model
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object, process_routing
from sklearn.utils.validation import column_or_1d

from linvex._constrained.analysis.request import NormLike
from linvex._runtime.threads import available_threads
from linvex._types import Array
from linvex._validation import as_array, as_int
from linvex.sklearn._folds import CrossValidation, Grid, Split
from linvex.sklearn._lasso import read_settings, store_fit, warn_of_fit
from linvex.sklearn._path import Penalised
from linvex.sklearn._penalties import calls_python
from linvex.sklearn._samples import Samples, read_samples

_DEFAULT_COUNT = 100  # of alphas
_UNSET = ("deprecated", "warn")  # the defaults of n_alphas and alphas in scikit-learn 1.7 and 1.8
_FLAT_ALPHA = float(np.finfo(float).resolution)  # the grid where every alpha gives zero
_THREADED_ENTRIES = 2**14  # with fewer, the folds spend their time in Python, and so take turns


class LassoCV(sklearn.linear_model.LassoCV):  # type: ignore[misc]
    """scikit-learn's ``LassoCV`` on linvex's solvers: a `Lasso` with the alpha that predicts best.

    Parameters
    ----------
    eps : float
        The least alpha of the grid over its largest, the one that gives all zeros.
    alphas : int or array_like
        How many alphas to try, or which.
    n_alphas : int, optional
        How many, as scikit-learn spelt it up to 1.6.
    cv : int, splitter or iterable of (train, test), optional
        Five consecutive folds by default.
    n_jobs : int, optional
        The threads that share the folds. By default, and with -1, the cores that this process may
        use, within ``OMP_NUM_THREADS``. The answer does not depend on it.
    verbose : bool or int
        Print a line for each fold.
    l1_ratio : float or array_like
        As in `Lasso`. Several are all tried, as in ``ElasticNetCV``.
    fit_intercept, max_iter, tol, positive, norm, precompute, copy_X, random_state, selection
        As in `Lasso`. Several targets share one alpha.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        Those with the least mean of `mse_path_` over the folds.
    alphas_ : ndarray, shape (n_alphas,) or (n_l1_ratios, n_alphas)
        Descending.
    mse_path_ : ndarray, shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    coef_, intercept_, dual_gap_, n_iter_, n_features_in_, feature_names_in_
        Of the final `Lasso`, on all samples.

    Examples
    --------
    >>> import numpy as np
    >>> from linvex.sklearn import LassoCV
    >>> X = np.random.default_rng(0).standard_normal((40, 100))
    >>> np.flatnonzero(LassoCV().fit(X, 3 * X[:, 7] + 1).coef_)
    array([7])
    """

    # The size of the grid is spelt differently from version to version, so it is checked here.
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        name: constraint
        for name, constraint in sklearn.linear_model.LassoCV._parameter_constraints.items()
        if name not in ("alphas", "n_alphas")
    }

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        n_alphas: int | None = None,
        alphas: int | ArrayLike | None = _DEFAULT_COUNT,
        fit_intercept: bool = True,
        precompute: str | bool | ArrayLike = "auto",
        max_iter: int = 1000,
        tol: float = 1e-4,
        copy_X: bool = True,
        cv: Any = None,
        verbose: bool | int = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        norm: NormLike = "l1",
        l1_ratio: float | ArrayLike = 1.0,
    ) -> None:
        super().__init__(
            eps=eps,
            alphas=alphas,
            fit_intercept=fit_intercept,
            precompute=precompute,
            max_iter=max_iter,
            tol=tol,
            copy_X=copy_X,
            cv=cv,
            verbose=verbose,
            n_jobs=n_jobs,
            positive=positive,
            random_state=random_state,
            selection=selection,
        )
        self.n_alphas = n_alphas
        self.norm = norm
        self.l1_ratio = l1_ratio

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags

    def fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Fit to X, dense or sparse. With metadata routing, `params` reach the splitter."""
        settings, ratios, given = read_settings(self), self._ratios(), self._given_alphas()
        samples = read_samples(self, X, y, sample_weight)
        if samples.y.shape[1:] == (1,):
            samples = samples._replace(y=column_or_1d(samples.y, warn=True))
        splits = self._splits(samples, sample_weight, params)
        whole = Penalised(samples, settings)
        if given is None:
            grids = self._grids(ratios, whole.largest_alpha())
        else:
            grids = [Grid(ratio, given) for ratio in ratios]

        validation = CrossValidation(samples, grids, settings, verbose=bool(self.verbose))
        errors = validation.errors(splits, min(self._threads(samples), len(splits)))
        row, column = np.unravel_index(errors.mean(axis=2).argmin(), errors.shape[:2])
        self.mse_path_ = errors.squeeze()
        self.l1_ratio_, self.alpha_ = ratios[row], grids[row].alphas[column]
        has_one_grid = given is not None or len(grids) == 1
        self.alphas_ = grids[0].alphas if has_one_grid else np.array([g.alphas for g in grids])

        fit = whole.solve(float(self.alpha_), float(self.l1_ratio_))
        store_fit(self, samples, whole, fit)
        shortfall = fit.shortfall
        if shortfall is None and (missed := validation.shortfalls):
            shortfall = f"{len(missed)} of {errors.size} fits on folds fell short; {min(missed)}"
        warn_of_fit(float(self.alpha_), shortfall)
        return self

    def _ratios(self) -> Array:
        ratios = as_array(self.l1_ratio, "l1_ratio", ndim=(0, 1), real=True).ravel()
        if ratios.min() < 0 or ratios.max() > 1:
            raise ValueError(f"l1_ratio must lie between 0 and 1, got {self.l1_ratio!r}")
        return ratios

    def _given_alphas(self) -> Array | None:
        if _is_unset(self.alphas) or isinstance(self.alphas, numbers.Integral):
            return None
        alphas = as_array(self.alphas, "alphas", ndim=1, real=True)
        if alphas.min() < 0:
            raise ValueError(f"alphas must be >= 0, got {alphas.min():g}")
        return np.sort(alphas)[::-1]

    def _grids(self, ratios: Array, largest: float) -> list[Grid]:
        name = "alphas" if _is_unset(self.n_alphas) else "n_alphas"
        count = getattr(self, name)
        count = _DEFAULT_COUNT if _is_unset(count) else as_int(count, name, at_least=1)
        if ratios.min() == 0:
            raise ValueError("with l1_ratio=0 no alpha gives all zeros to start from; pass alphas")
        if largest == 0:
            return [Grid(ratio, np.full(count, _FLAT_ALPHA)) for ratio in ratios]
        shares = np.sort(np.geomspace(1, self.eps, count))[::-1]
        return [Grid(ratio, largest / ratio * shares) for ratio in ratios]

    def _splits(
        self, samples: Samples, sample_weight: ArrayLike | None, params: dict[str, Any]
    ) -> list[Split]:
        splitter = check_cv(self.cv)
        if sklearn.get_config()["enable_metadata_routing"]:
            wanted = get_routing_for_object(splitter).consumes("split", ["sample_weight"])
            if wanted and sample_weight is not None:
                params = params | {"sample_weight": sample_weight}
            params = process_routing(self, "fit", **params).splitter.split
        elif params:
            raise ValueError(
                f"fit passes {', '.join(params)} on to the splitter only after "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
        rows = np.arange(len(samples.y))
        splits = [
            (rows[np.asarray(train)], rows[np.asarray(test)])
            for train, test in splitter.split(samples.X, samples.y, **params)
        ]
        if not splits:
            raise ValueError("cv gave no folds; a generator is used up by one fit, so pass a list")
        if not all(samples.weights[side].any() for split in splits for side in split):
            raise ValueError(
                "cv must leave samples of positive sample_weight on both sides of every split"
            )
        return splits

    def _threads(self, samples: Samples) -> int:
        if self.n_jobs == 0:
            raise ValueError("n_jobs must not be 0")
        if calls_python(self.norm):
            return 1
        if self.n_jobs is None:
            return available_threads() if samples.X.size >= _THREADED_ENTRIES else 1
        return self.n_jobs if self.n_jobs > 0 else max(available_threads() + 1 + self.n_jobs, 1)


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and value in _UNSET)
