"""The four estimators against first-order methods, celer and conic solvers; the operator alone."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import celer
import cvxpy as cp
import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal

import linvex as lx
from bench.conic import conic
from bench.filtering.first_order import PlannedOperator, best_first_order
from bench.harness import Row, SelfTimed, loosest, median_time, race, timed
from linvex._core import filtering as core

TOL, TARGET = 1e-4, 10
SCENARIOS = {
    "Random-4": lx.datasets.random_tones,
    "Coherent-2": lx.datasets.coherent_tones,
    "Modulated-4-2": lx.datasets.modulated_tones,
}


def estimators(m: int, sigma: float) -> dict[str, dict]:
    return {
        "Con-LS": {"fit": "ls", "radius": 8},
        "Pen-LS": {"fit": "ls", "penalty": sigma**2 * math.sqrt(m) * math.log(m)},
        "Con-UF": {"fit": "uf", "radius": 8},
        "Pen-UF": {"fit": "uf", "penalty": 0.25 * sigma * math.sqrt(m)},
    }


def dft(v: np.ndarray) -> np.ndarray:
    return scipy.fft.fft(v, norm="ortho")


def accuracy_check(y: np.ndarray, options: dict) -> Callable[[np.ndarray], bool]:
    """Whether a spectrum, scaled into the ball, costs within TOL of a bound verified by SciPy."""
    m, is_ls = (y.size + 1) // 2, options["fit"] == "ls"
    radius, penalty = options.get("radius", np.inf) / math.sqrt(m), options.get("penalty", 0)
    v = lx.fit_filter(y, tol=1e-7, **options).dual
    back = scipy.signal.fftconvolve(y[::-1].conj(), scipy.fft.ifft(v, norm="ortho"), "valid")
    c, g, b = -np.vdot(v, dft(y[m - 1 :])).real, np.abs(dft(back)).max(), y[m - 1 :]
    v1, v2 = np.abs(v).sum(), np.vdot(v, v).real
    if penalty:
        t = min(c / v2, penalty / g) if is_ls else 1 / max(v1, g / penalty)
        bound = t * c - is_ls * t * t * v2 / 2
    else:
        bound = (c - radius * g) ** 2 / (2 * v2) if is_ls else (c - radius * g) / v1

    def check(u: np.ndarray) -> bool:
        u = u.astype(complex) / max(1, np.abs(u).sum(dtype=float) / radius)
        r = np.abs(dft(scipy.signal.fftconvolve(y, scipy.fft.ifft(u, norm="ortho"), "valid") - b))
        return ((r @ r / 2 if is_ls else r.max()) + penalty * np.abs(u).sum()) * (1 - TOL) <= bound

    return check


def ours(y: np.ndarray, options: dict) -> SelfTimed:
    result, seconds = timed(partial(lx.fit_filter, y, tol=TOL, **options))
    return SelfTimed(dft(result.filter), seconds)


def dense_form(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    m = (y.size + 1) // 2
    F = scipy.linalg.dft(m, "sqrtn")
    return F @ scipy.linalg.toeplitz(y[m - 1 :], y[m - 1 :: -1]) @ F.conj().T, F @ y[m - 1 :]


def group_lasso(y: np.ndarray, penalty: float, check: Callable) -> Callable | None:
    """celer on the real form of the matrix, which it is not charged for."""
    A, b = dense_form(y)
    X = np.asfortranarray(np.kron(A.real, np.eye(2)) + np.kron(A.imag, [[0, -1], [1, 0]]))

    def solve(tol: float) -> np.ndarray:
        model = celer.GroupLasso(2, penalty / len(X), tol=tol, fit_intercept=False)
        return model.fit(X, b.view(float)).coef_.view(complex)

    return loosest(solve, 10.0 ** np.arange(-2, -9, -0.5), check)


def conic_solvers(y: np.ndarray, options: dict, check: Callable) -> dict[str, Callable | None]:
    (A, b), m = dense_form(y), (y.size + 1) // 2
    u, r = cp.Variable((2, m)), cp.Variable((2, m))
    size = cp.sum(cp.norm(u, axis=0))
    fit = cp.sum_squares(r) / 2 if options["fit"] == "ls" else cp.max(cp.norm(r, axis=0))
    constraints = [
        r[0] == A.real @ u[0] - A.imag @ u[1] - b.real,
        r[1] == A.imag @ u[0] + A.real @ u[1] - b.imag,
    ]
    if "radius" in options:
        constraints.append(size <= options["radius"] / math.sqrt(m))
    model = cp.Problem(cp.Minimize(fit + options.get("penalty", 0) * size), constraints)
    return {
        solver: loosest(
            partial(conic, model, lambda: [1, 1j] @ u.value, solver),
            10.0 ** np.arange(-3, -8, -1),
            check,
        )
        for solver in ("CLARABEL", "SCS")
    }


def small(quick: bool) -> Iterator[Row]:
    """The conic solvers are far behind, and take seconds; they run in one scenario."""
    for seed, (scenario, draw) in enumerate(SCENARIOS.items()):
        signal = draw(601, seed=seed)
        for name, options in estimators(301, signal.sigma).items():
            if quick and seed > 0:
                continue
            y, check = signal.y, accuracy_check(signal.y, options)
            peers = best_first_order(y, options, check, limit=0.5)
            if name == "Pen-LS":
                peers["celer"] = group_lasso(y, options["penalty"], check)
            if seed == 0 and not quick:
                peers |= conic_solvers(y, options, check)
            run = partial(ours, y, options)
            yield race(f"{name}, n = 300, {scenario}", run, peers, check, target=TARGET, budget=0.3)


def large(quick: bool) -> Iterator[Row]:
    """The peers race at 2^12 and 2^16 taps, which suit them best. 65537 taps are a prime."""
    for n in (4095, 65535, 65536):
        signal = lx.datasets.random_tones(2 * n + 1, seed=0)
        y, operator = signal.y, core.operator(signal.y.view(float), 2)
        product = median_time(partial(operator.multiply, y[None, : n + 1].view(float), False), 5)
        for name, options in estimators(n + 1, signal.sigma).items():
            check, run = accuracy_check(y, options), partial(ours, y, options)
            peers = {} if quick or n == 65536 else best_first_order(y, options, check, limit=15)
            row = race(f"{name}, n = {n}, Random-4", run, peers, check, target=TARGET, rounds=3)
            row.floor = product * lx.fit_filter(y, **options).n_products
            yield row


def product_row(n: int) -> Row:
    y = lx.datasets.random_tones(2 * n + 1).y
    u, operator, planned = y[None, : n + 1], core.operator(y.view(float), 2), PlannedOperator(y)
    expected = dft(scipy.signal.fftconvolve(y, scipy.fft.ifft(u[0], norm="ortho"), "valid"))
    return race(
        f"one product, n = {n}",
        lambda: operator.multiply(u.view(float), False).view(complex)[0],
        {"pyFFTW": partial(planned, u[0])},
        lambda image: np.allclose(image, expected),
        target=1,
        rounds=41,
    )


def products(quick: bool) -> Iterator[Row]:
    yield from map(product_row, (300, 4095) if quick else (300, 1000, 4095, 65535, 65536))


CASES = {"small": small, "large": large, "product": products}
