"""Random regressions and completions, large enough for working sets and the Gram route."""

import numpy as np
import scipy.signal
import scipy.sparse

import linvex as lx
from tests.constrained import judge
from tests.support import gaussian, opaque
from tests.sweep.constrained import pick, worst
from tests.sweep.trial import Trial

SHAPES = [(40, 300), (120, 200), (90, 90), (400, 30), (15, 500), (60, 7)]
KINDS = ["plain", "coherent", "sparse", "sparse", "uneven", "repeated", "positive"]
FORMS = {
    "rows": np.asarray,
    "columns": np.asfortranarray,
    "csc": scipy.sparse.csc_array,
    "csr": scipy.sparse.csr_array,
    "operator": opaque,
}


def matrix(rng, kind, is_complex, shapes=SHAPES):
    A = gaussian(rng, pick(rng, shapes), is_complex)
    n = A.shape[1]
    if kind == "coherent":
        return scipy.signal.lfilter([1], [1, -pick(rng, [0.8, 0.99])], A)
    if kind == "sparse":
        return A * (rng.random(A.shape) < np.geomspace(0.5, 0.005, n))
    if kind == "uneven":
        return A * 10 ** rng.uniform(-2, 2, n)
    if kind == "uneven rows":
        return A * 10 ** rng.uniform(-2, 2, (len(A), 1))
    if kind == "signs":
        return np.sign(A)
    if kind == "spiky":
        return A**7
    if kind == "repeated":
        return A[:, rng.integers(n, size=n)]
    return A + 2 if kind == "positive" else A


def _norm(rng, n, is_complex):
    """The norm, and the number of targets or None."""
    name = pick(rng, ["l1", "l1", "weighted", "nonneg", "group", "l21", "joint l1"])
    if name in ("l21", "joint l1"):
        return name.removeprefix("joint "), int(rng.integers(1, 5))
    if name == "group":
        labels = rng.integers(max(n // pick(rng, [2, 6]), 1), size=n)
        return lx.norms.Group(labels, rng.uniform(0.5, 2, np.unique(labels).size)), None
    if name == "weighted":
        return lx.norms.L1(rng.uniform(0.2, 5, n)), None
    return lx.norms.L1(nonneg=True) if name == "nonneg" and not is_complex else "l1", None


def _regression(rng):
    is_complex, kind, form = rng.random() < 0.2, pick(rng, KINDS), pick(rng, FORMS)
    A = matrix(rng, kind, is_complex and rng.random() < 0.8)
    norm, targets = _norm(rng, A.shape[1], is_complex)
    x = gaussian(rng, A.shape[1] if targets is None else (A.shape[1], targets), is_complex)
    x[2:][rng.random(len(x) - 2) < 0.9] = 0
    has_gram = form in ("rows", "columns") and (norm == "l21" or targets is None)
    methods = ["auto", "auto", "coordinate-descent"] + ["gram"] * has_gram
    notes = f"{A.shape} {'complex' if is_complex else 'real'} {kind} {form}, {norm!r:.20} {targets}"
    return A, FORMS[form], norm, np.abs(x) if getattr(norm, "nonneg", False) else x, methods, notes


def _completion(rng):
    shape, rank = pick(rng, [(12, 30), (25, 20), (3, 40)]), int(rng.integers(1, 4))
    rates = rng.uniform(0.1, 0.9, (shape[0], 1))
    picked = np.flatnonzero(rng.random(shape) < rates)
    A = np.eye(np.prod(shape))[picked] * pick(rng, [1, rng.uniform(0.5, 2, (picked.size, 1))])
    x = gaussian(rng, (shape[0], rank)) @ gaussian(rng, (rank, shape[1]))
    notes = f"{shape} of rank {rank}"
    return A, scipy.sparse.csr_array, lx.norms.Nuclear(shape), x.ravel(), ["completion"], notes


def draw(rng):
    return trial_of(rng, *(_completion if rng.random() < 0.1 else _regression)(rng))


def trial_of(rng, A, form, norm, x, methods, notes):
    method, tol = pick(rng, methods), pick(rng, [1e-4, 1e-6, 1e-6, 1e-9])
    a_scale, b_scale = (10.0 ** pick(rng, [0, 0, 0, rng.integers(-60, 61)]) for _ in "ab")
    clean = A @ x
    noise = gaussian(rng, clean.shape, np.iscomplexobj(clean))
    noise *= pick(rng, [1e-3, 0.03, 0.3]) * (np.linalg.norm(clean) or 1) / np.linalg.norm(noise)
    A, b = a_scale * A, b_scale * (clean + noise)
    steps = np.geomspace(1, 100, pick(rng, [1, 1, 2, 8]))
    options = {"norm": norm, "method": method, "tol": tol}
    notes += f", {method}, tol {tol:g}, A * {a_scale:g}, b * {b_scale:g}, {steps.size} problems"
    finishes = method == "auto" and tol >= 1e-6

    if rng.random() < 0.4:
        radii = b_scale * np.linalg.norm(noise) * steps

        def check_radii(results):
            for result, eps in zip(results, radii, strict=True):
                judge.min_norm(result, A, b, eps, norm, tol=tol)
            return worst(result.status for result in results)

        def solve_radii():
            return lx.min_norm_path(form(A), b, radii, **options)

        return Trial("min_norm_path", notes, solve_radii, check_radii, finishes)

    top = float(judge.dual_norm(norm, A.conj().T @ b)) or 1.0
    penalties = top * pick(rng, [1e-4, 1e-3, 0.02, 0.3]) * steps
    ridge = pick(rng, [0, 0, 1e-4, 0.1, 10]) * a_scale**2 * (method != "completion")
    ridges = ridge * pick(rng, [np.ones(steps.size), steps])

    def check(results):
        for result, penalty, ridge in zip(results, penalties, ridges, strict=True):
            judge.lasso(result, A, b, penalty, norm, tol, ridge)
        return worst(result.status for result in results)

    def solve():
        return lx.lasso_path(form(A), b, penalties, ridge=ridges, **options)

    notes += f", penalty {penalties[0] / top:g}, ridge {ridge / a_scale**2:g}"
    return Trial("lasso_path", notes, solve, check, finishes)
