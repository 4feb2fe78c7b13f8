"""What a capable user would write for the four filters: first-order methods on planned FFTs.

Both give each frequency a step of its own, from the periodogram, and work in single precision.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import pyfftw
import scipy.fft

Iterates = Iterator[np.ndarray]
GROWTH = 1.15  # of a step that has not failed; more fail too often
RESTART_SHARE, FEWEST_STEPS = 0.36, 10  # of all steps so far, and at least, between two restarts
STEPS_PER_TEST = 25  # so a peer overshoots by 2 % on average


class PlannedOperator:
    """A and its adjoint as four transforms planned by pyFFTW."""

    def __init__(self, y: np.ndarray) -> None:
        self.m, length = (y.size + 1) // 2, scipy.fft.next_fast_len(y.size, real=True)
        self.b = scipy.fft.fft(y[self.m - 1 :], norm="ortho")
        gains = scipy.fft.fft(y, length) / (length * self.m)
        self.gains = gains, gains.conj()
        windows = [y[start:][: self.m] for start in (0, self.m // 2, self.m - 1)]
        self.powers = np.mean(np.abs(scipy.fft.fft(windows)) ** 2, axis=0) / self.m
        self.short, self.long = (
            [pyfftw.zeros_aligned(n, y.dtype) for _ in "ab"] for n in (self.m, length)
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

    def __call__(self, v: np.ndarray, adjoint: bool = False) -> np.ndarray:
        taps, valid = slice(self.m), slice(self.m - 1, 2 * self.m - 1)
        self.short[0][:] = v
        self.plans[0].execute()
        self.long[0][:] = 0
        self.long[0][valid if adjoint else taps] = self.short[1]
        self.plans[1].execute()
        self.long[1] *= self.gains[adjoint]
        self.plans[2].execute()
        self.short[0][:] = self.long[0][taps if adjoint else valid]
        self.plans[3].execute()
        return self.short[1].copy()


def shrunk(z: np.ndarray, steps: np.ndarray, penalty: float, radius: float) -> np.ndarray:
    """The prox of the penalty, or the projection on the ball by Michelot's method."""
    sizes = np.abs(z)
    if sizes.sum() > radius:
        kept, rates, count = sizes, steps, 0
        while count != kept.size:
            count, penalty = kept.size, float((kept.sum() - radius) / rates.sum())
            large = kept > penalty * rates
            kept, rates = kept[large], rates[large]
    return z * np.maximum(1 - penalty * steps / (sizes + 1e-30), 0)


def fista(A: PlannedOperator, penalty: float, radius: float, power: float) -> Iterates:
    """With restarts, and steps that grow until they fail. They go as `A.powers` ** -power."""
    metric = (A.powers / A.powers.max()) ** power * A.powers.max()
    x = w = image = w_image = np.zeros_like(A.b)
    t = length = 1.0
    while True:
        gradient = A(w_image - A.b, adjoint=True)
        length *= GROWTH
        while True:
            steps = length / metric
            new = shrunk(w - steps * gradient, steps, penalty, radius)
            new_image = A(new)
            pull, rise = (new - w) / steps, new_image - w_image
            if np.vdot(rise, rise).real <= np.vdot(pull, new - w).real or length < 1e-9:
                break
            length /= 2
        move = new - x
        old = 1.0 if np.vdot(pull, move).real < 0 else t
        t = (1 + math.sqrt(1 + 4 * old * old)) / 2
        w, w_image = new + (old - 1) / t * move, new_image + (old - 1) / t * (new_image - image)
        x, image = new, new_image
        yield x


@cache
def _safe_steps(A: PlannedOperator, power: float) -> np.ndarray:
    """Steps T for which sqrt(T) A sqrt(T) has a norm just under 1, by the power method."""
    roots, v = (A.powers / A.powers.max()) ** (-power / 2), A.b
    for _ in range(20):
        v = roots * A(roots**2 * A(roots * v / np.linalg.norm(v)), adjoint=True)
    return roots**2 / (1.02 * math.sqrt(np.linalg.norm(v)))


def chambolle_pock(
    A: PlannedOperator, penalty: float, radius: float, power: float, ratio: float
) -> Iterates:
    """For the uniform fit, reflected and drawn to an anchor that is reset now and then.

    That is Halpern's iteration. `ratio` weighs the primal steps against the dual ones.
    """
    primal, dual = _safe_steps(A, power) * ratio, _safe_steps(A, power) / ratio
    x = v = x_anchor = v_anchor = np.zeros_like(A.b)
    age = 0
    for total in itertools.count(1):
        new_x = shrunk(x - primal * A(v, adjoint=True), primal, penalty, radius)
        reflected = 2 * new_x - x
        new_v = shrunk(v + dual * (A(reflected) - A.b), dual, 0, 1)
        age += 1
        if age >= max(RESTART_SHARE * total, FEWEST_STEPS):
            x, v, x_anchor, v_anchor, age = new_x, new_v, new_x, new_v, 0
        else:
            x = reflected + (x_anchor - reflected) / (age + 1)
            v = (age * (2 * new_v - v) + v_anchor) / (age + 1)
        yield new_x


def _after(method: Callable[[], Iterates], count: int) -> np.ndarray:
    return next(itertools.islice(method(), count - 1, None))


def quickest(
    settings: list[Callable[[], Iterates]], check: Callable[[np.ndarray], bool], limit: float
) -> Callable[[], np.ndarray] | None:
    """The setting that is accurate first, stopped there without a test.

    They take turns, so that none runs for longer than the best, or than `limit` seconds.
    """
    runs = [method() for method in settings]
    counts, seconds = [1] * len(runs), [0.0] * len(runs)
    for run in runs:  # the first step also pays for `_safe_steps`
        next(run)
    while min(seconds) < limit:
        index = int(np.argmin(seconds))
        steps, started = 1 + counts[index] // STEPS_PER_TEST, time.process_time()
        point = next(itertools.islice(runs[index], steps - 1, None))
        seconds[index] += time.process_time() - started
        counts[index] += steps
        if check(point):
            return partial(_after, settings[index], counts[index])
    return None


def best_first_order(
    y: np.ndarray, options: dict, check: Callable[[np.ndarray], bool], limit: float
) -> dict[str, Callable[[], np.ndarray] | None]:
    """The peer for these arguments of `fit_filter`. Planning and tuning are free.

    Wider grids of settings did no better at n = 300, or for the uniform fit at n = 4095.
    """
    A = PlannedOperator(y.astype(np.complex64))
    problem = A, options.get("penalty", 0), options.get("radius", math.inf) / math.sqrt(A.m)
    if options["fit"] == "ls":
        settings = [partial(fista, *problem, power) for power in (0.25, 0.5, 0.75)]
        return {"FISTA": quickest(settings, check, limit)}
    grid = itertools.product((0.3, 0.5), (0.12, 0.3))
    settings = [partial(chambolle_pock, *problem, power, ratio) for power, ratio in grid]
    return {"Chambolle-Pock": quickest(settings, check, limit)}
