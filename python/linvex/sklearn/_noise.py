"""The default eps: the norm of the noise, from the residual of a first fit and its freedom."""

import math
from typing import Any, NamedTuple

import numpy as np

from linvex._types import Array, lp_norms
from linvex._validation import is_sparse
from linvex.sklearn._copies import merge_copies
from linvex.sklearn._least_squares import basic_fit
from linvex.sklearn._path import Penalised, Settings
from linvex.sklearn._penalties import is_non_negative
from linvex.sklearn._samples import Design, Samples, as_columns, row_scales, scale_rows

# Least squares measures the noise if it leaves half of the samples to spare. So many, which give
# its size to about an eighth, will also do, if they are a quarter of all.
_ENOUGH_SPARE = 30
_EXACT = 1e-7  # of y: noise hardly ever leaves so small a residual, even on one spare sample
_LARGEST_GRAM = 2000  # columns; beyond, cross-validation is cheaper
_LEAST_ROOM = 1e-8  # of y: after an exact fit the residual is rounding, too tight as a bound
_UNKNOWN_SHARE = 0.1  # of y, where two samples leave nothing to validate on
_OUTLIER = 4.5  # times the median residual: three standard deviations of Gaussian noise

_MOST_REWEIGHTINGS = 100
_SETTLED = 1e-3  # of a typical residual: a smaller mean move of the fit ends the reweighting

# Ten folds keep most of a few samples for training; three give many samples enough.
_MOST_FOLDS, _FEWEST_FOLDS, _SAMPLES_TIMES_FOLDS = 10, 3, 3000
_PENALTIES = np.geomspace(1, 1e-6, 64)  # of the level that gives zero; steps of a fifth
_PATH_TOL = 1e-4  # the errors are then exact to well within their sampling noise
_INTERPOLATED = 1e-3  # of the held-out squared error: from there on the fit no longer changes
_MOST_CLEANINGS = 8
_CLEANER = 0.9  # another round follows while the typical residual falls below this share


class _Fit(NamedTuple):
    """The residual of a first fit, for each target: all of it, and without its outliers."""

    residual: Array
    inliers: Array
    #: The variance of the noise over that of the inliers: the fit has absorbed the rest.
    growth: Array | float


def noise_sizes(samples: Samples, norm: Any, p: float, *, fit_intercept: bool) -> Array:
    """For each target, an eps that a model within the norm's constraints is known to meet."""
    samples, ranks = merge_copies(samples)
    fit = _telling_fit(samples, p, nonneg=is_non_negative(norm), fit_intercept=fit_intercept)
    if fit is None:
        fit = _validated(samples, ranks, norm, p, fit_intercept=fit_intercept)

    left, inliers = (_sizes(r, samples.weights, p) for r in (fit.residual, fit.inliers))
    # Outliers stay whole in any residual, so only the inliers grow.
    if p < 2:
        shares = np.minimum(inliers / np.where(left > 0, left, 1), 1) ** p
        grown = left * (1 + shares * (fit.growth ** (p / 2) - 1)) ** (1 / p)
    else:
        grown = left * np.sqrt(fit.growth)
    room = _LEAST_ROOM * spreads(samples, p, fit_intercept=fit_intercept)
    sizes: Array = np.maximum(grown, left + room)
    return sizes


def spreads(samples: Samples, p: float, *, fit_intercept: bool) -> Array:
    """For each target, the norm of what there is to explain."""
    middle = _quantiles(samples.y, samples.weights, 0.5) if fit_intercept else 0
    return _sizes(as_columns(samples.y) - middle, samples.weights, p)


def _sizes(residual: Array, weights: Array, p: float) -> Array:
    return lp_norms(scale_rows(row_scales(weights, p), np.abs(as_columns(residual))), p)


def _telling_fit(samples: Samples, p: float, *, nonneg: bool, fit_intercept: bool) -> _Fit | None:
    """The fit without a penalty, if its residual tells the noise."""
    m, n = samples.X.shape
    varying = _varying_columns(samples.X, fit_intercept=fit_intercept)
    spare = m - varying.size - fit_intercept
    if spare < 1 or varying.size > _LARGEST_GRAM:
        return None
    if 0 < varying.size < n:
        samples = samples._replace(X=samples.X[:, varying])
    is_ample = spare >= min(m / 2, max(m / 4, _ENOUGH_SPARE))
    fits = [
        _unpenalised(target, p if is_ample else 2, nonneg=nonneg, fit_intercept=fit_intercept)
        for target in samples.by_target()
    ]
    fit = _Fit(*(np.stack(parts, axis=-1) for parts in zip(*fits, strict=True)))
    rounding = _EXACT * spreads(samples, 2, fit_intercept=fit_intercept)
    is_exact = np.all(_sizes(fit.residual, samples.weights, 2) <= rounding)
    return fit if is_ample or is_exact else None


def _varying_columns(X: Any, *, fit_intercept: bool) -> Array:
    low, high = (np.ravel(v.toarray()) if is_sparse(v) else v for v in (X.min(0), X.max(0)))
    return np.flatnonzero(low < high if fit_intercept else (low != 0) | (high != 0))


def _quantiles(values: Array, weights: Array, level: float) -> Array:
    """One for each target."""
    columns = as_columns(values)
    order = np.argsort(columns, axis=0)
    totals = np.cumsum(weights[order], axis=0)
    places, targets = np.argmax(totals >= level * totals[-1], axis=0), np.arange(order.shape[1])
    quantiles: Array = columns[order[places, targets], targets]
    return quantiles


def _typical(residual: Array, weights: Array, fitted_share: float = 0.0) -> Array:
    """For each target, the median size of the residuals that are neither zero nor fitted."""
    sizes, level = np.abs(as_columns(residual)).T, (1 + fitted_share) / 2
    return np.concatenate([_quantiles(row, weights * (row > 0), level) for row in sizes])


def _unpenalised(samples: Samples, p: float, *, nonneg: bool, fit_intercept: bool) -> _Fit:
    """Least squares on one target; for p < 2 it is reweighted towards the least lp residual."""
    X, y, weights = samples
    scales, residual = np.sqrt(weights), np.full(len(y), math.inf)
    exact = _LEAST_ROOM * _typical(y - np.median(y), weights)[0]
    for _ in range(_MOST_REWEIGHTINGS):
        design = Design(X, y, scales, fit_intercept=fit_intercept)
        coef = basic_fit(design, nonneg=nonneg)
        before, residual = residual, (design.b - design.A @ coef) / scales
        fitted_share = (np.count_nonzero(coef) + fit_intercept) / len(y)
        typical = _typical(residual, weights, fitted_share)[0]
        if p >= 2 or typical <= exact or np.abs(residual - before).mean() <= _SETTLED * typical:
            break
        scales = np.sqrt(weights * np.maximum(np.abs(residual) / typical, _SETTLED) ** (p - 2))
    inliers = np.minimum(np.abs(residual), _OUTLIER * typical)
    return _Fit(residual, inliers, 1 / (1 - fitted_share))


def _validated(samples: Samples, ranks: Array, norm: Any, p: float, *, fit_intercept: bool) -> _Fit:
    """A cross-validated Lasso; for p < 2, on targets whose outliers are replaced by predictions."""
    y, weights, m = as_columns(samples.y), samples.weights, len(samples.y)
    predicted = np.zeros_like(y) + fit_intercept * _quantiles(y, weights, 0.5)
    units = _typical(y - predicted, weights)
    units[units == 0] = 1
    folds = ranks % np.clip(_SAMPLES_TIMES_FOLDS // m, _FEWEST_FOLDS, _MOST_FOLDS)
    settings = Settings(norm, _PATH_TOL, fit_intercept=fit_intercept)

    cleaned, typical = y, _typical(y - predicted, weights)
    for _ in range(_MOST_CLEANINGS):
        if p < 2:
            cleaned = np.where(np.abs(y - predicted) <= _OUTLIER * typical, y, predicted)
        targets = (cleaned / units).reshape(samples.y.shape)
        errors = _lasso_errors(samples._replace(y=targets), folds, settings)
        inliers, held_out = (units * as_columns(error) for error in errors)
        predicted = cleaned - held_out
        before, typical = typical, _typical(y - predicted, weights)
        if p >= 2 or np.all(typical >= _CLEANER * before):
            break
    # Fitting shrinks the residual by about as much as holding out inflates it.
    inside, outside = _sizes(inliers, weights, 2), _sizes(held_out, weights, 2)
    growth = np.maximum(outside / np.where(inside > 0, inside, 1), 1)
    return _Fit(y - cleaned + inliers, inliers, growth)


def _lasso_errors(samples: Samples, folds: Array, settings: Settings) -> tuple[Array, Array]:
    """The residual and the held-out errors, at the penalty that makes those least."""
    whole, m = Penalised(samples, settings), len(samples.y)
    alphas = (whole.largest_alpha() or 1.0) * _PENALTIES
    if m <= 1 + settings.fit_intercept:
        residual = whole.residual(whole.solve(_UNKNOWN_SHARE * alphas[0]).coef)
        return residual, residual
    tests = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    trains = [Penalised(samples.take(np.delete(np.arange(m), test)), settings) for test in tests]
    features = [samples.X[test] for test in tests]
    shares = samples.weights / samples.weights.sum()
    margin = 1 + 2 / math.sqrt(m)  # a rise of the error beyond its sampling noise

    least, best = math.inf, (alphas[0], samples.y)
    for alpha, *fits in zip(alphas, *(train.path(alphas) for train in trains), strict=True):
        errors = samples.y.copy()
        for test, X, train, fit in zip(tests, features, trains, fits, strict=True):
            errors[test] -= X @ fit.coef + train.design.intercept(fit.coef)
        error = float(np.sum(shares @ errors**2))
        if error < least:
            least, best = error, (alpha, errors)
        inside = max(fit.squared_error for fit in fits)
        if error > margin * least or inside <= _INTERPOLATED * error:
            break
    return whole.residual(whole.solve(best[0]).coef), best[1]
