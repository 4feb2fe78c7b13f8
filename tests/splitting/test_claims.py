"""Inputs on which the proof of `hankel_approx` or `proxcg` could be false."""

from types import SimpleNamespace

import numpy as np
import pytest

import linvex as lx
from linvex.methods import Admm
from linvex.prox import Ball, Box, PowerLoss
from tests.sweep.signals import modes, wide
from tests.sweep.splitting import judge_hankel, positions


def spectrum_of(y):
    return np.linalg.svd(y[positions(y.shape, (y.size + 1) // 2)], compute_uv=False)


def judged(result, y, p=2, observed=True):
    places = positions(y.shape, (y.size + 1) // 2)
    a = wide(np.bincount(places.ravel())) ** (1 / p) * observed
    return judge_hankel(result, wide(y) * observed, a, places, p, 1e-4)


@pytest.mark.filterwarnings("ignore::linvex.ConvergenceWarning")
@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("shortfall", [1e-5, 1e-9, 1e-12])
def test_the_bound_survives_cancellation(shortfall, gaps, dense):
    y = np.exp((0.3j - 0.02) * np.arange(91))
    observed = (np.arange(91) % 7 != 3) | (not gaps)
    radius = (1 - shortfall) * spectrum_of(y)[0]
    result = lx.hankel_approx(y, radius, observed=observed, method=Admm(dense), max_iter=100)
    judged(result, y, observed=observed)
    assert result.lower_bound <= 1.001 * shortfall * spectrum_of(y)[0]  # the cost of y shrunk


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(("is_complex", "gaps"), [(False, False), (True, False), (False, True)])
def test_very_little_noise_is_solved(is_complex, gaps, p, rng):
    y, observed = modes(rng, (18,), is_complex, 3e-6), (np.arange(18) % 5 != 2) | (not gaps)
    order = int(np.sum(spectrum_of(y) > 1e-3))
    result = lx.hankel_approx(y, order=order, p=p, observed=observed)
    assert judged(result, y, p, observed) == "optimal"
    if p == 1 and not gaps:
        result = lx.hankel_approx(y, order=order, p=p, tol=1e-6)
        assert result.status == "optimal"
        assert result.method == "barrier" or not is_complex  # there ADMM may just finish first


def test_scales_give_the_answer_or_a_refusal(rng):
    y, weights = modes(rng, (15,), False, 0.1), rng.random(15) + 0.5
    expected = lx.hankel_approx(y, order=2, weights=weights).objective
    for scale in (1e-290, 1e290):
        result = lx.hankel_approx(scale * y, order=2, weights=weights / scale)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=2e-4))
        with pytest.raises(ValueError, match="double precision; rescale y or weights"):
            lx.hankel_approx(scale * y, order=2, weights=weights * scale)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("radius", [0, 1e-300])
def test_a_negligible_radius_has_a_witness(radius, p, rng):
    y = 1e100 * modes(rng, (12,), True, 0.1)
    assert judged(lx.hankel_approx(y, radius, p=p), y, p) == "optimal"


def test_the_search_for_the_radius_obeys_limits_and_callbacks(rng):
    y = rng.standard_normal(3001)
    with pytest.warns(lx.ConvergenceWarning, match="search for the radius"):
        unstarted = lx.hankel_approx(y, order=40, time_limit=0)
    stopped = lx.hankel_approx(y, order=40, callback=lambda so_far: True)
    for result in (unstarted, stopped):
        assert (result.n_iter, result.lower_bound, result.x.any()) == (0, 0, False)
    assert unstarted.radius == 0 < stopped.radius
    with pytest.warns(lx.ConvergenceWarning, match="max_iter=0"):
        idle = lx.hankel_approx(y[:41], order=3, max_iter=0)
    assert idle.radius == pytest.approx(spectrum_of(y[:41])[:3].sum())


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_proxcg_refuses_an_objective_beyond_double_precision(size):
    f = PowerLoss([3 * size, 0]), Box(-size, size)
    with pytest.raises(ValueError, match="double precision; rescale"):
        lx.proxcg(f, Ball(2, size), 1, -1, [0, 0])


def test_proxcg_measures_a_tiny_residual():
    with pytest.warns(lx.ConvergenceWarning):
        result = lx.proxcg(Box(0, 0), Box(0, 0), 1, 1, [1e-170], max_iter=20)
    assert not result.feasible and result.residual_norm == pytest.approx(1e-170, abs=0)


def test_proxcg_blames_an_oracle_that_forgets_the_value():
    g = SimpleNamespace(value=lambda y: 5 * y[0], oracle=lambda v: np.eye(3)[v.argmin()])
    f = PowerLoss([0.6, 0.3, 0.1]), Box(-1, 1)
    with pytest.raises(ValueError, match="oracle of g"):
        lx.proxcg(f, g, 1, -1, np.zeros(3), x0=[1, 0, 0], max_iter=2000)


def test_an_exception_in_a_step_reaches_the_caller():
    def oracle(v):
        calls.append(v)
        if len(calls) > 30:
            raise KeyboardInterrupt
        return -np.sign(v)

    calls, g = [], SimpleNamespace(value=lambda y: 0.0, oracle=oracle)
    with pytest.raises(KeyboardInterrupt):
        lx.proxcg((PowerLoss([3, 0]), Box(-5, 5)), g, 1, -1, [0, 0])
