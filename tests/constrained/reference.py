"""Norms, certificates and optima from NumPy and Clarabel alone."""

import warnings

import cvxpy as cp
import numpy as np

import linvex as lx


def conjugate(p):
    return np.inf if p == 1 else 1 if p == np.inf else p / (p - 1)


def lp(v, p):
    top = np.abs(v).max()
    return top * np.linalg.norm(np.ravel(v) / top, p) if top else 0.0


def block_lengths(norm, v):
    if isinstance(norm, lx.norms.Group):
        return np.array([lp(v[norm.labels == k], 2) for k in np.unique(norm.labels)])
    return np.array([lp(row, 2) for row in v]) if norm == "l21" else np.abs(v)


def weights(norm):
    return 1 if getattr(norm, "weights", None) is None else norm.weights


def value(norm, x):
    if isinstance(norm, lx.norms.Nuclear):
        return np.linalg.norm(x.reshape(norm.shape), "nuc")
    if getattr(norm, "nonneg", False):
        assert x.min() >= 0
    return np.abs(x).max() if norm == "linf" else np.sum(weights(norm) * block_lengths(norm, x))


def dual(norm, g):
    if isinstance(norm, lx.norms.Nuclear):
        return np.linalg.norm(g.reshape(norm.shape), 2)
    if getattr(norm, "nonneg", False):
        g = np.maximum(g, 0)
    return np.abs(g).sum() if norm == "linf" else np.max(block_lengths(norm, g) / weights(norm))


def expression(norm, x):
    if isinstance(norm, lx.norms.Nuclear):
        matrix = cp.reshape(x, norm.shape, order="C")
        if not x.is_complex():
            return cp.normNuc(matrix)
        real, imag = cp.real(matrix), cp.imag(matrix)
        return cp.normNuc(cp.bmat([[real, -imag], [imag, real]])) / 2
    if isinstance(norm, lx.norms.Group):
        lengths = cp.hstack([cp.norm(x[norm.labels == k]) for k in np.unique(norm.labels)])
    else:
        lengths = cp.hstack([cp.norm(row) for row in x]) if norm == "l21" else cp.abs(x)
    return cp.max(lengths) if norm == "linf" else cp.sum(cp.multiply(weights(norm), lengths))


def variable(A, b, norm):
    is_complex = np.iscomplexobj(A) or np.iscomplexobj(b)
    nonneg = getattr(norm, "nonneg", False)
    return cp.Variable((A.shape[1], *b.shape[1:]), complex=is_complex, nonneg=nonneg)


def solve(objective, *constraints):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(objective), list(constraints)).solve("CLARABEL")


def fit(residual, p):
    return cp.norm(cp.vec(cp.abs(residual), order="C"), p)


def optimum(A, b, eps, norm="l1", p=2):
    x = variable(A, b, norm)
    return solve(expression(norm, x), fit(b - A @ x, p) <= eps if eps else A @ x == b)


def rebuilt_bound(A, b, eps, r, norm="l1", p=2):
    if not r.any():
        return 0.0
    r = r / np.abs(r).max()
    return (np.vdot(r, b).real - eps * lp(r, conjugate(p))) / dual(norm, A.conj().T @ r)


def assert_valid(result, A, b, eps, norm="l1", p=2):
    """Every claim in a result that is not infeasible holds when recomputed."""
    p = p if eps else 2
    residual, size = lp(b - A @ result.x, p), lp(b, p)
    rounding = 4e-16 * (size + lp(np.abs(A) @ np.abs(result.x), p))
    assert abs(result.residual_norm - residual) <= 1e-12 * residual + 4 * rounding
    if result.objective < np.inf:
        assert residual <= (eps * (1 + 1e-12) + 1e-15 * size if eps else 1e-9 * size) + rounding
        np.testing.assert_allclose(result.objective, value(norm, result.x), rtol=1e-12)
    if result.lower_bound > 0:
        r = result.dual / np.abs(result.dual).max()
        noise = 4e-16 * dual(norm, np.abs(A).T @ np.abs(r)) / dual(norm, A.conj().T @ r)
        noise += (
            4e-16 * lp(r, conjugate(p)) * size / (np.vdot(r, b).real - eps * lp(r, conjugate(p)))
        )
        bound = rebuilt_bound(A, b, eps, r, norm, p)
        assert result.lower_bound <= bound * (1 + 1e-12 + 4 * noise)


def assert_certified(result, A, b, eps, norm="l1", p=2, tol=1e-6):
    assert result.status == "optimal"
    assert result.gap <= tol
    assert_valid(result, A, b, eps, norm, p)


def instance(rng, m=20, n=36, is_complex=False):
    A = rng.standard_normal((m, n))
    if is_complex:
        A = A + 1j * rng.standard_normal((m, n))
    x = np.zeros(n)
    x[:3] = [1, 2, 0.5][:n]
    return A, A @ x + 0.1 * rng.standard_normal(m)


def norms_for(n, is_complex=False):
    rising = np.linspace(0.5, 2, n)
    rows = max(side for side in range(1, int(n**0.5) + 1) if n % side == 0)
    labels = np.arange(n) % 5
    norms = {
        "l1": "l1",
        "linf": "linf",
        "weighted": lx.norms.L1(rising),
        "group": lx.norms.Group(labels, rising[: np.unique(labels).size]),
        "nuclear": lx.norms.Nuclear((rows, n // rows)),
    }
    return norms if is_complex else norms | {"nonneg": lx.norms.L1(rising, nonneg=True)}


CASES = [(name, False) for name in norms_for(4)] + [(name, True) for name in norms_for(4, True)]
