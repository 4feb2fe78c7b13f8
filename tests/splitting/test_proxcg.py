import time
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import linvex as lx
from linvex._runtime.deadline import CutOff
from linvex.methods import ProxCg
from linvex.prox import Ball, Box, PowerLoss
from tests.constrained import reference as ref


def instance(mu, nu, rng):
    A, B = rng.standard_normal((8, 20)), rng.standard_normal((8, 12))
    d, e = rng.standard_normal(20), rng.standard_normal(12)
    c = A @ rng.uniform(-0.5, 0.5, 20) + B @ rng.uniform(-0.1, 0.1, 12)
    x, y = cp.Variable(20), cp.Variable(12)
    cost = (
        cp.sum(cp.abs(x - d) ** (1 + mu)) / (1 + mu)
        + cp.norm1(x)
        + cp.sum(cp.abs(y - e) ** (1 + nu)) / (1 + nu)
    )
    best = ref.solve(cost, A @ x + B @ y == c, cp.abs(x) <= 1, cp.norm1(y) <= 2)
    f = PowerLoss(d, power=1 + mu), Box(-1, 1, weight=1)
    return (f, (PowerLoss(e, power=1 + nu), Ball("l1", 2)), A, B, c), best


def run(problem, max_iter, **options):
    with pytest.warns(lx.ConvergenceWarning, match="residual is"):
        return lx.proxcg(*problem, max_iter=max_iter, tol=1e-9, **options)


@pytest.mark.parametrize(("mu", "nu"), [(1, 1), (0.5, 0.5), (0.25, 0.75)])
def test_the_bound_is_valid_and_no_gap_is_claimed(mu, nu, rng):
    problem, best = instance(mu, nu, rng)
    result, (A, B, c) = run(problem, 30000), problem[2:]
    assert best * 0.98 < result.lower_bound <= best * (1 + 1e-7)
    assert result.objective == pytest.approx(best, rel=0.02)
    assert result.residual_norm == pytest.approx(np.linalg.norm(A @ result.x + B @ result.y - c))
    assert result.gap == np.inf
    assert np.isinf(result.history.gap).all()


def test_the_rate_is_one_over_the_square_root_of_t(rng):
    problem, best = instance(1, 1, rng)
    counts = [10**3, 10**4, 10**5]
    results = [run(problem, count) for count in counts]
    for errors in ([r.residual_norm for r in results], [abs(r.objective - best) for r in results]):
        assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.1)


def test_ones_own_terms_follow_the_ready_made_ones(rng):
    problem, best = instance(1, 1, rng)

    def quadratic(centre):
        return SimpleNamespace(
            value=lambda x: (x - centre) @ (x - centre) / 2,
            gradient=lambda x: x - centre,
            exponent=1,
            modulus=1,
        )

    box = SimpleNamespace(
        value=lambda x: np.abs(x).sum(),
        prox=lambda v, t: (v - v.clip(-t, t)).clip(-1, 1),
        diameter=2 * 20**0.5,
    )
    ball = SimpleNamespace(
        value=lambda y: 0, oracle=lambda v: -2 * np.sign(v) * (np.arange(12) == np.abs(v).argmax())
    )
    own = (
        (quadratic(problem[0][0].centre), box),
        (quadratic(problem[1][0].centre), ball),
        *problem[2:],
    )
    assert 0.8 * best < run(own, 3000).lower_bound <= best
    box.oracle = lambda v: -np.sign(v) * (np.abs(v) > 1)
    assert_allclose(run(own, 100).x, run(problem, 100).x, atol=1e-9)


def test_complex_data_and_a_nuclear_ball(rng):
    y, H = rng.standard_normal(7) + 1j * rng.standard_normal(7), lx.operators.Hankel(7)
    best = lx.hankel_approx(y, 3, weights="uniform", tol=1e-8).objective
    terms = Ball(2, 10, centre=y, weight=1), Ball(lx.norms.Nuclear((4, 4)), 3)
    result = lx.proxcg(*terms, H, -1, np.zeros(16, complex), tol=2e-2)
    assert result.status == "stopped"
    assert 0.95 * best < result.lower_bound <= best


def test_a_feasible_optimum_is_called_optimal():
    result = lx.proxcg(Box(1, 2, weight=1), Box(1, 1), 1, -1, [0, 0])
    assert (result.status, result.objective, result.gap) == ("optimal", 2, 0)


@pytest.mark.parametrize(
    ("p", "multiplier", "tol"), [(1.5, False, 1e-3), (1.5, True, 1e-4), (1, True, 1e-2)]
)
def test_min_norm_by_proxcg(p, multiplier, tol):
    problem = lx.datasets.heavy_tailed_recovery(60, 200, 6, p=p)
    result = lx.min_norm(
        problem.A, problem.b, problem.eps, p=p, method=ProxCg(multiplier=multiplier), tol=tol
    )
    ref.assert_certified(result, problem.A, problem.b, problem.eps, p=p, tol=tol)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": SimpleNamespace(value=abs, prox=max)}, "lacks diameter"),
        ({"g": SimpleNamespace(value=abs, prox=max)}, "lacks oracle"),
        (
            {"g": SimpleNamespace(value=lambda y: 0, oracle=lambda v: [1])},
            "g.oracle must return shape",
        ),
        ({"f": Box([0, 0, 0], 1)}, "vectors of f"),
        ({"A": np.eye(3)}, "A must have 2 rows"),
        ({"c": [1j, 0]}, "must suit the data"),
        ({"x0": [1]}, "x0"),
    ],
)
def test_bad_input_says_what_is_wrong(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.proxcg(**{"f": Box(0, 1), "g": Box(0, 1), "A": 1, "B": 1, "c": [1, 1]} | options)


def test_a_cut_off_answers_without_another_call_of_the_terms():
    def oracle(v):
        calls.append(v)
        if len(calls) == 30:
            time.sleep(0.5)
            raise CutOff
        return -np.sign(v)

    calls, f = [], (PowerLoss([3, 0.5]), Box(-5, 5))
    g = SimpleNamespace(value=lambda y: 0.0, oracle=oracle)
    with pytest.warns(lx.ConvergenceWarning, match="time_limit"):
        result = lx.proxcg(f, g, 1, -1, [0, 0], tol=1e-9, time_limit=0.5)
    assert len(calls) == 30
    assert -np.inf < result.lower_bound == result.history.lower_bound[-1]
