"""Random problems for `min_norm`, its path and its batch, `lasso` and `denoise_image`."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import linvex as lx
from tests.constrained import judge
from tests.support import OwnL1, gaussian, opaque
from tests.sweep.trial import Trial

TOL = 1e-6
ENTRIES = {"min_norm": 0.62, "lasso": 0.22, "batch": 0.08, "path": 0.06, "image": 0.02}
NORMS = ["l1", "l1", "weighted", "nonneg", "linf", "group", "l21", "nuclear"] * 3 + ["gauge"]
EXPONENTS = [2, 2, 2, 2, 1, 1, np.inf, np.inf, 1.1, 1.5, 3, 10]
SHARES = [1e-6, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.99]
FORMS = {
    "array": np.asarray,
    "columns": np.asfortranarray,
    "list": lambda A: A.tolist(),
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "sparse": scipy.sparse.csr_array,
    "wrapped": aslinearoperator,
    "operator": opaque,
}
# Named methods run briefly, to show that their claims hold wherever they stop.
NAMED = {"min_norm": ["pdhg", "csalsa", "chambolle-pock"], "lasso": ["flips", "fista", "pdhg"]}


class Problem(NamedTuple):
    A: np.ndarray
    given: Any  # A, as the solver gets it
    x_shape: tuple
    norm: Any  # as the judge knows it
    options: dict
    notes: list
    well_posed: bool
    extreme: bool
    b_scale: float


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def _matrix(rng, m, n, is_complex):
    """A matrix, its description, and whether its condition is at most 1e4."""
    kind = pick(rng, ["conditioned"] * 6 + ["ties", "low rank", "columns", "rows", "hard"])
    A = gaussian(rng, (m, n), is_complex)
    if kind == "ties":
        return A.round(), kind, True
    if kind == "low rank":
        return gaussian(rng, (m, 2)) @ gaussian(rng, (2, n), is_complex), kind, True
    decades = pick(rng, [6, 8]) if kind == "hard" else pick(rng, [0, 1, 2, 3, 4, 4])
    if kind in ("columns", "rows"):
        A *= 10 ** -rng.uniform(0, min(decades, 3), n if kind == "columns" else (m, 1))
    else:
        U, _, V = np.linalg.svd(A, full_matrices=False)
        A = U * np.logspace(0, -decades, min(m, n)) @ V
    return A, f"{kind} 1e{decades}", kind != "hard"


def _transform(rng, m, n, is_complex):
    kernel = gaussian(rng, min(n, 3), is_complex)
    unitary = lx.operators.Fourier(n) if is_complex else lx.operators.Dct(n)
    inner = unitary.H if rng.random() < 0.6 else lx.operators.Convolution(kernel, n)
    return inner if m >= n else lx.operators.Sampling(rng.permutation(n)[:m], n) @ inner


def _norm(rng, shape, is_complex):
    name, n, size = pick(rng, NORMS), shape[0], int(np.prod(shape))
    weights = rng.uniform(0.2, 5, shape)
    if name == "weighted" or (name == "nonneg" and is_complex):
        return "weighted", lx.norms.L1(weights)
    if name == "nonneg":
        return name, lx.norms.L1(weights if rng.random() < 0.5 else None, nonneg=True)
    if name == "group":
        labels = rng.integers(0, max(n // 3, 1), shape)
        return name, lx.norms.Group(labels, rng.uniform(0.5, 2, np.unique(labels).size))
    if name == "nuclear":
        rows = pick(rng, [side for side in range(1, size + 1) if size % side == 0])
        return name, lx.norms.Nuclear((rows, size // rows))
    return name, "l1" if name == "gauge" else name


def _problem(rng, joint):
    m, n = (int(side) for side in rng.integers(1, 31, 2))
    is_complex = rng.random() < 0.3
    shape = (n, int(rng.integers(1, 4))) if joint and rng.random() < 0.15 else (n,)
    if len(shape) == 2:
        m, n = min(m, 12), min(n, 12)
        shape = (n, shape[1])
    extreme, a_scale, b_scale = rng.random() < 0.12, 1.0, 1.0
    if extreme:
        a_scale, b_scale = (10.0 ** pick(rng, [0, rng.integers(-300, 301)]) for _ in "ab")
    if rng.random() < 0.1:
        given = a_scale * _transform(rng, m, n, is_complex)
        A = given @ np.eye(n)
        kind, form, well_posed = "transform", "", np.linalg.cond(A / a_scale) <= 1e4
    else:
        A, kind, well_posed = _matrix(rng, m, n, is_complex and rng.random() < 0.8)
        A, form = A * a_scale, pick(rng, FORMS)
        if extreme and a_scale == 1 and rng.random() < 0.3:
            (A if rng.random() < 0.5 else A.T)[0] *= 10.0 ** rng.integers(-200, 201)
            kind, well_posed = f"{kind} with an odd line", False
        given = FORMS[form](A)
    name, norm = _norm(rng, shape, is_complex)
    options = {"norm": OwnL1() if name == "gauge" else norm}
    notes = [f"{A.shape} {'complex' if is_complex else 'real'} {kind} {form}", f"{name} {shape}"]
    notes += [f"A * {a_scale:g}", f"b * {b_scale:g}"] * extreme
    problem = Problem(A, given, shape, norm, options, notes, well_posed, extreme, b_scale)
    return problem, is_complex


def _data(rng, problem, is_complex, p):
    """b, and an eps that is feasible unless the noise is far above it."""
    x = gaussian(rng, problem.x_shape, is_complex)
    x *= rng.random(problem.x_shape) < pick(rng, [0.2, 1])
    x.flat[0] += 1
    x = np.abs(x) if getattr(problem.norm, "nonneg", False) else x
    clean = problem.A / (np.abs(problem.A).max() or 1) @ x
    noise = gaussian(rng, clean.shape, is_complex)
    share = 0 if rng.random() < 0.12 else pick(rng, SHARES)
    eps = share * float(judge.lp(clean, p))
    level = pick(rng, [0, 0.5, 0.99, 0.99, 0.99, 30]) * eps or 0.01 * (rng.random() < 0.1)
    b = clean + noise * (level / float(judge.lp(noise, p)))
    problem.notes.append(f"eps {share:g}")
    return b * problem.b_scale, eps * problem.b_scale


def _limits(rng, problem, entry):
    """Sometimes a named method or an early end; false then, as the run need not finish."""
    if rng.random() > 0.1:
        return problem.well_posed
    problem.options["max_iter"] = pick(rng, [0, 3, 30, 300])
    problem.options["method"] = pick(rng, ["auto", *NAMED[entry]])
    problem.notes.append(f"{problem.options['method']} for {problem.options['max_iter']}")
    return False


def worst(statuses):
    return next((status for status in statuses if status != "optimal"), "optimal")


def _min_norm(rng, entry):
    problem, is_complex = _problem(rng, joint=entry != "batch")
    p = pick(rng, EXPONENTS)
    problem.notes.append(f"p {p}")
    cases = [_data(rng, problem, is_complex, p) for _ in range(3 if entry == "batch" else 1)]
    b, eps = cases[0]
    if entry == "path":
        cases += [(b, 3 * eps), (b, 100 * eps)]
    radii, options = [eps for _, eps in cases], problem.options
    well_posed = _limits(rng, problem, "min_norm")

    def solve():
        if entry == "min_norm":
            return [lx.min_norm(problem.given, b, eps, p=p, **options)]
        if entry == "path":
            return lx.min_norm_path(problem.given, b, radii, p=p, **options)
        rows = lx.min_norm_batch(problem.given, [b for b, _ in cases], radii, p=p, **options)
        return [judge.row_of(rows, i) for i in range(len(cases))]

    def check(results):
        by_fft = "transform" in problem.notes[0]
        for result, (b, eps) in zip(results, cases, strict=True):
            judge.min_norm(result, problem.A, b, eps, problem.norm, p, TOL, by_fft)
        return worst(result.status for result in results)

    kind = "min_norm" if entry == "min_norm" else f"min_norm_{entry}"
    return Trial(kind, ", ".join(problem.notes), solve, check, well_posed, problem.extreme)


def _lasso(rng):
    problem, is_complex = _problem(rng, joint=True)
    b, share = _data(rng, problem, is_complex, 2)[0], pick(rng, [*SHARES, 1.5])
    top = judge.dual_norm(problem.norm, judge.long(problem.A).conj().T @ judge.long(b))
    penalty = float(np.clip(share * top or 1, 1e-305, 1e305))
    problem.notes.append(f"penalty {share:g}")
    well_posed = _limits(rng, problem, "lasso") and penalty not in (1e-305, 1e305)

    def check(result):
        judge.lasso(result, problem.A, b, penalty, problem.norm, TOL)
        return result.status

    def solve():
        return lx.lasso(problem.given, b, penalty, **problem.options)

    return Trial("lasso", ", ".join(problem.notes), solve, check, well_posed, problem.extreme)


def _image(rng):
    """One patch in a random dictionary or the DCT, whose estimate must fit it to within eps."""
    side, scale = int(rng.integers(2, 7)), 10.0 ** pick(rng, [0, 0, rng.integers(-290, 291)])
    image, sigma = rng.standard_normal((side, side)), pick(rng, SHARES) * 1.2
    atoms = "dct" if rng.random() < 0.5 else rng.standard_normal((side**2, 2 * side**2))

    def check(result):
        moved = np.linalg.norm(result.x / scale - image)
        if result.status == "optimal":
            assert result.gap <= 1e-4
            expected = min(sigma * side, np.linalg.norm(image - image.mean()))
            assert expected * (1 - 1e-2) <= moved + 1e-3 and moved <= expected * (1 + 1e-6)
        return result.status

    def solve():
        return lx.denoise_image(scale * image, scale * sigma, patch=side, dictionary=atoms)

    return Trial("denoise_image", f"side {side}, * {scale:g}", solve, check, True, scale != 1)


def draw(rng):
    entry = rng.choice(list(ENTRIES), p=list(ENTRIES.values()))
    with np.errstate(under="ignore"):
        if entry == "image":
            return _image(rng)
        return _lasso(rng) if entry == "lasso" else _min_norm(rng, entry)
