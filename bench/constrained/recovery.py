"""Single problems against SPAMS, spgl1, celer and LARS."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import celer
import numpy as np
import scipy.fft
import spams
import spgl1
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import lars_path

import linvex as lx
from bench.constrained import plain
from bench.harness import Row, in_new_process, loosest, median_time, race

TOL = 1e-6
logging.getLogger("spgl1.spgl1").setLevel(logging.ERROR)
warnings.filterwarnings("ignore", module="celer|sklearn|spgl1")

EXPLICIT = {
    "gauss": {},
    "corr": {"correlation": 0.95},
    "tiny": {"noise": 1e-6},
    "full": {"k": 200, "noise": 0.01},
}


def seeds(quick: bool) -> range:
    return range(1 if quick else 3)


def accuracy_check(problem: Any, value: Callable, dual: Callable) -> Callable[[np.ndarray], bool]:
    """Whether x, scaled to be feasible, costs within TOL of a bound that NumPy has verified.

    So a peer need only be accurate; it does not have to prove that it is.
    """
    A, b, eps = problem.A, problem.b, problem.eps
    r = lx.min_norm(A, b, eps, norm=problem.norm, tol=1e-9).dual
    bound = (r @ b - eps * np.linalg.norm(r)) / dual(A.T @ r)

    def check(x: np.ndarray) -> bool:
        u = A @ x
        nearest = u @ b / (u @ u)
        room = eps**2 - np.linalg.norm(b - nearest * u) ** 2
        return room >= 0 and (nearest - np.sqrt(room / (u @ u))) * value(x) * (1 - TOL) <= bound

    return check


def l1(x: np.ndarray) -> float:
    return np.abs(x).sum()


def linf(x: np.ndarray) -> float:
    return np.abs(x).max()


def best_spgl1(A: Any, problem: Any, check: Callable, **options: Any) -> Callable | None:
    def solve(tol: float) -> np.ndarray:
        tolerances = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tol)
        return spgl1.spgl1(A, problem.b, sigma=problem.eps, iter_lim=3000, **tolerances, **options)[
            0
        ]

    return loosest(solve, 10.0 ** np.arange(-2, -13, -1), check)


def ours(problem: Any) -> np.ndarray:
    return lx.min_norm(problem.A, problem.b, problem.eps, norm=problem.norm, tol=TOL).x


def with_floor(row: Row, problem: Any) -> Row:
    A = problem.A
    result = lx.min_norm(A, problem.b, problem.eps, norm=problem.norm)
    product = median_time(partial(A.rmatvec, problem.b))
    row.floor, row.note = result.n_products * product, f"{result.n_products} products"
    return row


def explicit_row(name: str, problem: Any, quick: bool) -> Row:
    A, b, eps = problem.A, problem.b, problem.eps
    check = accuracy_check(problem, l1, linf)
    # The penalty that solves the constrained problem, which a user would have to search for.
    alpha = linf(A.T @ lx.min_norm(A, b, eps, tol=1e-9).dual) / len(b)

    def with_celer(tol: float) -> np.ndarray:
        return celer.Lasso(alpha, tol=tol, fit_intercept=False, max_iter=200).fit(A, b).coef_

    def with_search(tol: float) -> np.ndarray:
        """celer on the problem as posed: a warm-started secant on |r|^2 against alpha^2."""
        model = celer.Lasso(tol=tol, fit_intercept=False, max_iter=200, warm_start=True)
        last = (linf(A.T @ b) / len(b)) ** 2, b @ b
        squared = last[0] * eps**2 / last[1]
        for _ in range(30):
            x = model.set_params(alpha=squared**0.5).fit(A, b).coef_
            r = b - A @ x
            if abs(r @ r / eps**2 - 1) < 1e-3 or r @ r == last[1]:
                break
            step = (eps**2 - r @ r) * (squared - last[0]) / (r @ r - last[1])
            last, squared = (squared, r @ r), max(squared + step, squared / 100)
        return x

    def with_spams(scale: float) -> np.ndarray:
        column = np.asfortranarray(scale * b[:, None])
        code = spams.lasso(column, D=A, mode=1, lambda1=(scale * eps) ** 2, numThreads=1)
        return code.toarray()[:, 0] / scale

    def with_lars(scale: float) -> np.ndarray:
        options = {"method": "lasso", "max_iter": 5000, "return_path": False}
        return lars_path(A, scale * b, alpha_min=scale * alpha, **options)[2] / scale

    # Both homotopies have absolute tolerances, which scaling the data gets around.
    peers = {
        "SPAMS": loosest(with_spams, [1, 1e6], check),
        "LARS": loosest(with_lars, [1, 1e6], check),
    }
    if not quick:
        tolerances = 10.0 ** np.arange(-3, -17, -1)
        peers["celer told the penalty"] = loosest(with_celer, tolerances, check)
        peers["celer"] = loosest(with_search, tolerances, check)
        peers["spgl1"] = best_spgl1(A, problem, check)
    return race(name, partial(ours, problem), peers, check, target=5)


def explicit(quick: bool) -> Iterator[Row]:
    for name, options in EXPLICIT.items():
        for seed in seeds(quick):
            problem = lx.datasets.sparse_recovery(**options, seed=seed)
            yield explicit_row(f"l1 500 x 2000 {name}, seed {seed}", problem, quick)


def sampling(problem: Any, forward: Callable, backward: Callable) -> LinearOperator:
    """The problem's operator in SciPy alone, as a user of spgl1 would write it."""
    m, n = problem.A.shape
    rows = np.rint(problem.A @ backward(np.arange(n, dtype=float))).astype(int)

    def adjoint(r: np.ndarray) -> np.ndarray:
        full = np.zeros(n)
        full[rows] = r
        return backward(full)

    return LinearOperator((m, n), lambda x: forward(x)[rows], adjoint, dtype=float)


def first_order_peers(
    problem: Any, A: Any, check: Callable, prox: Callable, dual: Callable
) -> dict:
    """For an operator with orthonormal rows."""
    b, eps = problem.b, problem.eps
    penalty = dual(A.T @ lx.min_norm(problem.A, b, eps, norm=problem.norm, tol=1e-9).dual)
    fista = partial(plain.fista, A, b, prox, (dual(A.T @ b), penalty), 1)
    splitting = partial(plain.douglas_rachford, A, b, eps, prox)
    steps = penalty / np.abs(A.T @ b).mean() * np.array([30, 10, 100, 3])
    return {
        "FISTA told the penalty": plain.shortest(fista, [0.8, 0.7, 0.85, 0.9, 0.6], check),
        "Douglas-Rachford": plain.shortest(splitting, steps, check),
    }


def dct(quick: bool) -> Iterator[Row]:
    for seed in seeds(quick):
        problem = lx.datasets.subsampled_dct(seed=seed)
        check = accuracy_check(problem, l1, linf)
        A = sampling(problem, *(partial(f, norm="ortho") for f in (scipy.fft.dct, scipy.fft.idct)))
        peers = {"spgl1": best_spgl1(A, problem, check)}
        peers |= first_order_peers(problem, A, check, plain.soft_threshold, linf)
        row = race(
            f"DCT 16384 x 65536, seed {seed}", partial(ours, problem), peers, check, target=6
        )
        yield with_floor(row, problem)


def gauge_options(value: Callable, dual: Callable, project: Callable) -> dict[str, Callable]:
    """What spgl1 needs for another norm."""
    return {
        "project": lambda x, weights, tau: project(x, tau),
        "primal_norm": lambda x, weights: value(x),
        "dual_norm": lambda x, weights: dual(x),
    }


def binary_row(seed: int) -> Row:
    problem = lx.datasets.binary_selection(seed=seed)
    A, b, check = problem.A, problem.b, accuracy_check(problem, linf, l1)
    radius = lx.min_norm(A, b, problem.eps, norm="linf", tol=1e-9).objective

    def clip(x: np.ndarray, limit: float) -> np.ndarray:
        return x.clip(-limit, limit)

    lipschitz = np.linalg.norm(A, 2) ** 2
    fista = partial(plain.fista, A, b, lambda v, _: clip(v, radius), (0, 0), lipschitz)
    peers = {
        "spgl1": best_spgl1(A, problem, check, **gauge_options(linf, l1, clip)),
        "FISTA told the radius": plain.shortest(fista, [0], check),
    }
    return race(f"binary 550 x 1000, seed {seed}", partial(ours, problem), peers, check, target=5)


def binary(quick: bool) -> Iterator[Row]:
    yield from map(binary_row, seeds(quick))


def completion(quick: bool) -> Iterator[Row]:
    shape = 100, 100

    def prox(x: np.ndarray, t: float) -> np.ndarray:
        return plain.lower_singular_values(x.reshape(shape), lambda _: t).ravel()

    def project(x: np.ndarray, radius: float) -> np.ndarray:
        rule = partial(plain.l1_level, radius=radius)
        return plain.lower_singular_values(x.reshape(shape), rule).ravel()

    def nuclear(x: np.ndarray) -> float:
        return np.linalg.norm(x.reshape(shape), "nuc")

    def spectral(x: np.ndarray) -> float:
        return np.linalg.eigvalsh(x.reshape(shape).T @ x.reshape(shape))[-1] ** 0.5

    for seed in seeds(quick):
        problem = lx.datasets.matrix_completion(seed=seed)
        A = sampling(problem, np.asarray, np.asarray)
        check = accuracy_check(problem, nuclear, spectral)
        options = gauge_options(nuclear, spectral, project)
        peers = {"spgl1": best_spgl1(A, problem, check, **options)}
        peers |= first_order_peers(problem, A, check, prox, spectral)
        name = f"completion 100 x 100, seed {seed}"
        yield race(name, partial(ours, problem), peers, check, target=2)


def projection(quick: bool) -> Iterator[Row]:
    v = np.random.default_rng(0).standard_normal(10**6)
    ordered, column = np.sort(np.abs(v))[::-1], np.asfortranarray(v[:, None])
    for share in (0.001, 0.1):
        radius = share * l1(v)
        level = ((ordered.cumsum() - radius) / np.arange(1, v.size + 1)).max()
        expected = v - v.clip(-level, level)
        yield race(
            f"l1 ball, 10^6 entries, radius {share:g}",
            partial(lx.prox.project_l1_ball, v, radius),
            {
                "SPAMS": partial(
                    spams.sparseProject, column, thrs=radius, mode=1, pos=False, numThreads=1
                ),
                "NumPy": partial(plain.project_l1_ball, v, radius),
            },
            lambda x, expected=expected: np.allclose(x.ravel(), expected, atol=1e-9),
            target=10,
            rounds=15,
        )


def tiny_call(quick: bool) -> Iterator[Row]:
    problem = lx.datasets.sparse_recovery(20, 50, 3)
    started = time.perf_counter()
    for _ in range(2000):
        ours(problem)
    yield Row("l1 20 x 50, one call", (time.perf_counter() - started) / 2000, note="target 100 us")


def memory(quick: bool) -> Iterator[Row]:
    units = {"operator": "m + n doubles", "matrix": "support x m doubles"}
    for kind, unit in () if quick else units.items():
        # So that the solve cannot hide in memory that drawing the problem has freed.
        fresh = {"MALLOC_MMAP_THRESHOLD_": "65536"}
        used, size = in_new_process("bench.isolated", "min_norm_memory", kind, **fresh)
        yield Row(f"memory of l1, {kind}", note=f"{used:.0f} MB, {used / size:.1f} times {unit}")


CASES = {
    "explicit": explicit,
    "dct": dct,
    "binary": binary,
    "completion": completion,
    "projection": projection,
    "tiny-call": tiny_call,
    "memory": memory,
}
