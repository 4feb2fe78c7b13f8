"""The four estimators against conic solvers and a textbook FISTA, and the operator alone."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import cvxpy as cp
import numpy as np
import pyfftw
import scipy.fft
import scipy.linalg
import scipy.signal

import linvex as lx
from bench.conic import conic
from bench.harness import Row, SelfTimed, loosest, median_time, race, timed
from linvex._core import filtering as core

TOL = 1e-4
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
        u = u * min(1, radius / np.abs(u).sum())
        r = np.abs(dft(scipy.signal.fftconvolve(y, scipy.fft.ifft(u, norm="ortho"), "valid") - b))
        return ((r @ r / 2 if is_ls else r.max()) + penalty * np.abs(u).sum()) * (1 - TOL) <= bound

    return check


def ours(y: np.ndarray, options: dict) -> SelfTimed:
    result, seconds = timed(partial(lx.fit_filter, y, tol=TOL, **options))
    return SelfTimed(dft(result.filter), seconds)


def conic_row(name: str, y: np.ndarray, options: dict) -> Row:
    m = (y.size + 1) // 2
    F = scipy.linalg.dft(m, "sqrtn")
    A = F @ scipy.linalg.toeplitz(y[m - 1 :], y[m - 1 :: -1]) @ F.conj().T
    u, r = cp.Variable((2, m)), cp.Variable((2, m))
    size = cp.sum(cp.norm(u, axis=0))
    fit = cp.sum_squares(r) / 2 if options["fit"] == "ls" else cp.max(cp.norm(r, axis=0))
    b = dft(y[m - 1 :])
    constraints = [
        r[0] == A.real @ u[0] - A.imag @ u[1] - b.real,
        r[1] == A.imag @ u[0] + A.real @ u[1] - b.imag,
    ]
    if "radius" in options:
        constraints.append(size <= options["radius"] / math.sqrt(m))
    model = cp.Problem(cp.Minimize(fit + options.get("penalty", 0) * size), constraints)
    check = accuracy_check(y, options)
    peers = {
        solver: loosest(
            partial(conic, model, lambda: [1, 1j] @ u.value, solver),
            10.0 ** np.arange(-3, -8, -1),
            check,
        )
        for solver in ("CLARABEL", "SCS")
    }
    return race(name, partial(ours, y, options), peers, check, target=100, budget=0.3)


def small(quick: bool) -> Iterator[Row]:
    for seed, (scenario, draw) in enumerate(SCENARIOS.items()):
        signal = draw(601, seed=seed)
        for name, options in estimators(301, signal.sigma).items():
            if not quick or (seed == 0 and name == "Pen-LS"):
                yield conic_row(f"{name}, n = 300, {scenario}", signal.y, options)


class PlannedOperator:
    """A and its adjoint as four transforms planned by pyFFTW."""

    def __init__(self, y: np.ndarray) -> None:
        self.m, length = (y.size + 1) // 2, scipy.fft.next_fast_len(y.size, real=True)
        self.gains = scipy.fft.fft(y, length) / (length * self.m)
        self.short, self.long = (
            [pyfftw.zeros_aligned(n, complex) for _ in "ab"] for n in (self.m, length)
        )
        self.plans = [
            pyfftw.FFTW(*arrays, direction=direction, flags=["FFTW_MEASURE"])
            for arrays, direction in [
                (self.short, "FFTW_BACKWARD"),
                (self.long, "FFTW_FORWARD"),
                (self.long[::-1], "FFTW_BACKWARD"),
                (self.short, "FFTW_FORWARD"),
            ]
        ]
        pyfftw.forget_wisdom()  # linvex shares this copy of FFTW, and must not profit

    def __call__(self, v: np.ndarray, adjoint: bool = False) -> np.ndarray:
        taps, valid = slice(self.m), slice(self.m - 1, 2 * self.m - 1)
        self.short[0][:] = v
        self.plans[0].execute()
        self.long[0][:] = 0
        self.long[0][valid if adjoint else taps] = self.short[1]
        self.plans[1].execute()
        self.long[1] *= self.gains.conj() if adjoint else self.gains
        self.plans[2].execute()
        self.short[0][:] = self.long[0][taps if adjoint else valid]
        self.plans[3].execute()
        return self.short[1].copy()


def textbook_fista(y: np.ndarray, penalty: float, check: Callable) -> SelfTimed:
    """Stopped as soon as it is accurate, and charged neither for that test nor for planning."""
    A = PlannedOperator(y)
    b, step = dft(y[A.m - 1 :]), np.abs(A.gains * A.gains.size * A.m).max() ** -2.0
    state = [np.zeros(A.m, complex), np.zeros(A.m, complex), 1.0]

    def ten_steps() -> None:
        x, w, t = state
        for _ in range(10):
            z = w - step * A(A(w) - b, adjoint=True)
            new = z * np.maximum(1 - step * penalty / np.maximum(np.abs(z), 1e-300), 0)
            t, old = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            x, w = new, new + (old - 1) / t * (new - x)
        state[:] = x, w, t

    seconds = timed(ten_steps)[1]
    while not check(state[0]) and seconds < 120:
        seconds += timed(ten_steps)[1]
    return SelfTimed(state[0], seconds)


def large(quick: bool) -> Iterator[Row]:
    for seed, (scenario, draw) in enumerate(SCENARIOS.items()):
        signal = draw(2 * 65536 + 1, seed=seed)
        y, operator = signal.y, core.operator(signal.y.view(float), 2)
        product = median_time(partial(operator.multiply, y[None, :65537].view(float), False), 5)
        for name, options in estimators(65537, signal.sigma).items():
            if seed > 0 and (quick or name != "Pen-LS"):
                continue
            check, peers = accuracy_check(y, options), {}
            if name == "Pen-LS" and not quick:
                peers["FISTA"] = partial(textbook_fista, y, options["penalty"], check)
            row = race(
                f"{name}, n = 65536, {scenario}",
                partial(ours, y, options),
                peers,
                check,
                target=100,
                rounds=3,
            )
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
