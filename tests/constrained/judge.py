"""Every claim of a result, checked in NumPy's extended precision, which also has the range."""

from types import SimpleNamespace

import numpy as np

import linvex as lx
from tests.constrained.reference import conjugate

ROUNDING = 1e-11  # of |b|: what the manual forgives in a residual


def long(array):
    array = np.asarray(array)
    return array.astype(np.clongdouble if array.dtype.kind == "c" else np.longdouble)


def lp(v, p):
    sizes = np.abs(long(v)).ravel()
    top = sizes.max()
    return top if p == np.inf or top == 0 else top * ((sizes / top) ** p).sum() ** (1 / p)


def _singular_values(norm, v):
    top = np.abs(v).max() or 1
    matrix = (v / top).astype(complex).reshape(norm.shape)
    return top * long(np.linalg.svd(matrix, compute_uv=False))


def _lengths(norm, v):
    """Of the blocks or singular values, with their weights."""
    weights = 1 if getattr(norm, "weights", None) is None else norm.weights
    if isinstance(norm, lx.norms.Nuclear):
        return _singular_values(norm, v), 1
    if isinstance(norm, lx.norms.Group):
        return np.array([lp(v[norm.labels == k], 2) for k in np.unique(norm.labels)]), weights
    return (np.array([lp(row, 2) for row in v]) if norm == "l21" else np.abs(v)), weights


def value(norm, x):
    assert not getattr(norm, "nonneg", False) or x.min() >= 0
    lengths, weights = _lengths(norm, long(x))
    return lengths.max() if norm == "linf" else np.sum(weights * lengths)


def _inward(norm, g):
    return np.maximum(g, 0) if getattr(norm, "nonneg", False) else g


def dual_norm(norm, g):
    lengths, weights = _lengths(norm, _inward(norm, g))
    return lengths.sum() if norm == "linf" else np.max(lengths / weights)


def row_of(batch, i):
    names = ["x", "dual", "objective", "lower_bound", "gap", "residual_norm", "status"]
    return SimpleNamespace(**{name: getattr(batch, name)[i] for name in names})


def _check_gap(result, tol):
    assert np.isfinite(result.x).all() and np.isfinite(result.dual).all()
    assert 0 <= result.lower_bound <= result.objective
    if 0 < result.objective < np.inf:
        assert abs(result.gap - (1 - result.lower_bound / result.objective)) <= 1e-15
    assert (result.status == "optimal") == (result.gap <= tol)


def min_norm(result, A, b, eps, norm="l1", p=2, tol=1e-6, by_fft=False):
    A, b, x, r = (long(array) for array in (A, b, result.x, result.dual))
    p = p if eps else 2
    _check_gap(result, tol)
    residual, noise = lp(b - A @ x, p), 1e-15 * lp(np.abs(A) @ np.abs(x), p) + 1e-15 * lp(b, p)
    if by_fft:  # a transform spreads the rounding of every entry over all outputs
        noise += 1e-16 * np.abs(A).max() * lp(x, 2) * b.size ** (1 / p)
    assert abs(result.residual_norm - residual) <= 1e-12 * residual + 4 * noise
    g, margin = A.conj().T @ r, np.vdot(r, b).real - eps * lp(r, conjugate(p))
    if result.status == "infeasible":
        assert margin > 0 and residual > eps
        columns = np.sqrt((np.abs(A) ** 2).sum(axis=0))
        # A column of a transform that is zero comes out as rounding error.
        slack = 1e-11 * lp(r, 2) * np.where(columns > 1e-15 * columns.max(), columns, columns.max())
        assert (slack >= np.abs(_inward(norm, g)).T).all()
        return
    if result.objective < np.inf:
        forgiven = min(4 * noise, ROUNDING * b.size * lp(b, 2))
        assert residual <= (eps * (1 + 1e-12) if eps else 1e-9 * lp(b, 2)) + forgiven
        assert abs(result.objective - value(norm, x)) <= 1e-12 * result.objective
    if result.lower_bound > 0:
        assert result.lower_bound * dual_norm(norm, g) <= margin * (1 + 1e-11)


def _excess(norm, g, penalty):
    """The squared distance from g to the set where the dual norm is at most the penalty."""
    lengths, weights = _lengths(norm, _inward(norm, g))
    if norm != "linf":
        return np.sum(np.maximum(lengths - penalty * weights, 0) ** 2)
    ordered = np.sort(lengths.ravel())[::-1]
    level = max(((ordered.cumsum() - penalty) / np.arange(1, ordered.size + 1)).max(), 0)
    return np.sum(np.minimum(lengths, level) ** 2)


def lasso(result, A, b, penalty, norm="l1", tol=1e-6, ridge=0):
    A, b, x, r = (long(array) for array in (A, b, result.x, result.dual))
    _check_gap(result, tol)
    objective = lp(b - A @ x, 2) ** 2 / 2 + penalty * value(norm, x) + ridge * lp(x, 2) ** 2 / 2
    if result.status == "optimal":
        assert abs(result.objective - objective) <= 0.01 * tol * objective
    assert result.objective >= objective * (1 - 0.01 * tol)
    if result.lower_bound > 0:
        along, squared = np.vdot(r, b).real, np.vdot(r, r).real
        g = A.conj().T @ r
        t = min(along / squared, penalty / dual_norm(norm, g))
        bound = t * (along - t * squared / 2)
        if ridge:
            bound = max(bound, along - squared / 2 - _excess(norm, g, penalty) / (2 * ridge))
        assert result.lower_bound <= bound * (1 + 1e-11)
