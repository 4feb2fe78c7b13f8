import time

import cvxpy as cp
import numpy as np
import pytest

import linvex as lx
from linvex._runtime.deadline import CutOff
from linvex.methods import Ctl
from tests.constrained.reference import solve

LOW, HIGH = np.r_[-1, 0.3, np.full(6, -0.1)], np.r_[2, 0.3, np.full(6, 0.2)]
DOMAINS = {
    "box": (
        (LOW, HIGH),
        lambda x: [x >= LOW, x <= HIGH],
        lambda g: np.minimum(g * LOW, g * HIGH).sum(),
    ),
    "simplex": (8, lambda x: [x >= 0, cp.sum(x) == 1], np.min),
    "ball": (
        (HIGH, 0.5),
        lambda x: [cp.norm(x - HIGH) <= 0.5],
        lambda g: g @ HIGH - np.linalg.norm(g) / 2,
    ),
}


@pytest.mark.parametrize("scale", [1, 1e-100])
@pytest.mark.parametrize("method", ["auto", "ctl", Ctl(setup="euclidean")], ids=str)
@pytest.mark.parametrize("name", DOMAINS)
def test_a_nonsmooth_function_matches_clarabel(name, method, scale, rng):
    A, b = rng.standard_normal((15, 8)), rng.standard_normal(15)
    domain, constraints, least = DOMAINS[name]

    def oracle(x):
        return scale * (np.abs(A @ x - b).sum() + x @ x - 30), scale * (
            np.sign(A @ x - b) @ A + 2 * x
        )

    result, x = lx.ctl(oracle, **{name: domain}, method=method), cp.Variable(8)
    best = scale * solve(cp.norm1(A @ x - b) + cp.sum_squares(x) - 30, *constraints(x))
    assert result.lower_bound <= best + 1e-7 * scale <= result.objective + 2e-7 * scale
    assert result.objective == oracle(result.x)[0]
    assert result.lower_bound / scale == pytest.approx(
        (least(result.dual[:-1]) + result.dual[-1]) / scale
    )
    x.value = result.x
    assert all(constraint.violation().max() <= 1e-14 for constraint in constraints(x))


@pytest.mark.parametrize("setup", ["scaled", "l1l2"])
def test_hinges_save_calls(setup, rng):
    A, b = rng.standard_normal((40, 20)), rng.standard_normal(40)

    def plain(x):
        return np.maximum(A @ x - b, 0).sum(), (A @ x > b) @ A

    def rich(x):
        return plain(x)[0], np.zeros(20), A @ x - b, A

    first, second = (
        lx.ctl(oracle, simplex=20, method=Ctl(setup=setup)) for oracle in (plain, rich)
    )
    assert second.objective == pytest.approx(first.objective, rel=1e-4)
    assert second.n_iter < first.n_iter


class Distance:
    """From (1, ..., 1); it has a prox, and is no norm."""

    def value(self, x):
        return np.linalg.norm(x - 1)

    def prox(self, v, t):
        return 1 + (v - 1) * max(1 - t / self.value(v), 0)


WEIGHTS = np.linspace(1, 9, 8)
SIMPLE_TERMS = {
    "l1": (lx.norms.L1(WEIGHTS), lambda x: WEIGHTS @ cp.abs(x)),
    "linf": ("linf", lambda x: cp.norm(x, "inf")),
    "sum": (
        lx.norms.L1() + 2 * lx.norms.TV(8),
        lambda x: cp.norm1(x) + 2 * cp.norm1(cp.diff(x)),
    ),
    "ridge": (lx.prox.PowerLoss(0.1, weight=30), lambda x: 15 * cp.sum_squares(x - 0.1)),
    "prox": (Distance(), lambda x: cp.norm(x - 1)),
    "function": (lambda x: (np.exp(x).sum(), np.exp(x)), lambda x: cp.sum(cp.exp(x))),
    "separable": (lambda x: (np.exp(3 * x), 3 * np.exp(3 * x)), lambda x: cp.sum(cp.exp(3 * x))),
}


@pytest.mark.parametrize("term", SIMPLE_TERMS)
@pytest.mark.parametrize("name", DOMAINS)
def test_a_composite_function_matches_clarabel(name, term, rng):
    A, b = rng.standard_normal((15, 8)), rng.standard_normal(15)
    (domain, constraints, least), (simple, modelled) = DOMAINS[name], SIMPLE_TERMS[term]

    def oracle(x):
        return np.abs(A @ x - b).sum(), np.sign(A @ x - b) @ A

    result, x = lx.ctl(oracle, **{name: domain}, simple=simple), cp.Variable(8)
    cost = cp.norm1(A @ x - b) + modelled(x)
    best = solve(cost, *constraints(x))
    assert result.lower_bound <= best + 1e-7 <= result.objective + 2e-7
    assert result.lower_bound == pytest.approx(least(result.dual[:-1]) + result.dual[-1])
    x.value = result.x
    assert result.objective == pytest.approx(cost.value, rel=1e-12)


def test_a_simple_term_saves_calls(rng):
    A, b = rng.standard_normal((5, 30)), rng.standard_normal(5)
    box = -np.ones(30), np.ones(30)

    def smooth(x):
        return np.square(A @ x - b).sum(), 2 * (A @ x - b) @ A

    def whole(x):
        return smooth(x)[0] + np.abs(x).sum(), smooth(x)[1] + np.sign(x)

    plain, composite = (
        lx.ctl(whole, box=box, tol=1e-2),
        lx.ctl(smooth, box=box, simple="l1", tol=1e-2),
    )
    assert composite.lower_bound <= plain.objective and plain.lower_bound <= composite.objective
    assert composite.n_iter < plain.n_iter / 2


def test_a_zero_minimum_ends_with_advice():
    with pytest.warns(lx.ConvergenceWarning, match="add a constant"):
        result = lx.ctl(lambda x: (x @ x, 2 * x), box=([-1, -1], [2, 3]))
    assert result.lower_bound <= 0 <= result.objective < 1e-6


@pytest.mark.parametrize(
    ("oracle", "domain", "message"),
    [
        (lambda x: (1, x), {}, "exactly one"),
        (lambda x: (1, x), {"box": ([1], [0])}, "lower <= upper"),
        (lambda x: (np.nan, x), {"simplex": 2}, "oracle's value"),
        (lambda x: (1, [1]), {"simplex": 2}, "oracle's slope"),
        (lambda x: 1, {"simplex": 2}, "oracle must return"),
        (lambda x: (5 - 10 * x @ x, -20 * x), {"box": ([-1], [2])}, "convex"),
        (lambda x: (1, 0 * x), {"simplex": 2, "simple": 3}, "simple must be a norm"),
        (lambda x: (1, 0 * x), {"simplex": 2, "simple": np.sum}, "simple must return"),
        (
            lambda x: (9, 0 * x),
            {"box": ([-1], [2]), "simple": lambda x: (-x @ x + x[0], 1 - 2 * x), "x0": [1]},
            "simple",
        ),
    ],
)
def test_bad_input_says_what_is_wrong(oracle, domain, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.ctl(oracle, **domain)


def test_a_cut_off_answers_with_what_the_oracle_has_said():
    def oracle(x):
        if len(values) == 3:
            values.append(np.inf)
            time.sleep(0.5)
            raise CutOff
        values.append(1 + np.square(x - HIGH / 3).sum())
        return values[-1], 2 * (x - HIGH / 3)

    values = []
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        result = lx.ctl(oracle, box=(LOW, HIGH), tol=1e-9, time_limit=0.5)
    assert len(values) == 4
    assert result.objective == result.history.objective[-1] == min(values)
    assert result.lower_bound == result.history.lower_bound[-1] < result.objective
