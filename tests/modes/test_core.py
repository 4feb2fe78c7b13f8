"""The core's closed forms and estimates, against dense least squares."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from linvex._modes.record import Fit, Record, poles_of, values
from tests.modes.reference import draw


def fitted(case, rates):
    y, seen = (a.reshape(len(a), -1) for a in (case.y, case.observed))
    record = Record(y * seen, seen)
    return record, Fit(record, list(rates), np.ones(y.shape[1]))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 2**32),
    st.sampled_from([31, 64, 257, 1000]),
    st.booleans(),
    st.sampled_from([1, 0.8, 0.4]),
    st.sampled_from([1e-3, 0.5, 7]),
)
def test_fits_and_gram_matrices_are_those_of_dense_columns(seed, n, real, share, distance):
    rng = np.random.default_rng(seed)
    rates = rng.choice([-30, -2, 0, 3, 20], 3) + 1j * n * rng.uniform(0.1, 2.8, 3)
    rates = [*rates, rates[0] + 1j * distance, -1, 1j * np.pi * n * (not real)]
    seen = rng.random((n, 2)) < share
    seen[[0, -1]] = True
    case = draw(rng, n, rates, 0.1, real=real, channels=(2,), observed=seen)
    record, fit = fitted(case, case.rates)
    all_rates, origins, _ = poles_of(record, fit)
    modes = np.exp((np.arange(n)[:, None] - origins) * all_rates)
    gram = sum(modes[mask].conj().T @ modes[mask] for mask in np.unique(seen.T, axis=0))
    assert_allclose(fit.gram().view(complex).reshape(gram.shape).T, gram, atol=1e-11 * n)
    for y, mask, x, misfit in zip(
        case.y.T, seen.T, values(record, fit, 0, n).T, fit.misfits, strict=True
    ):
        if mask.sum() > fit.order + 4 and np.linalg.cond(modes[mask]) < 1e7:
            best = modes[mask] @ np.linalg.lstsq(modes[mask], y[mask], rcond=None)[0]
            assert_allclose(x[mask], best, atol=1e-7)
            assert misfit == pytest.approx(np.linalg.norm(y[mask] - best) ** 2, rel=1e-6)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("share", [1, 0.7, 0.4])
@pytest.mark.parametrize("trend", [[], [0.01, -0.01]])
def test_estimates_of_moves_are_near_their_outcomes(rng, real, share, trend):
    rates, sizes = [-1 + 300j, -1 + 302j, 2 + 700j, 900j, *trend], [9, 9, 1, 0.1, *[1] * len(trend)]
    seen = np.r_[True, rng.random(499) < share]
    case = draw(rng, 500, rates, 0.05, real=real, sizes=sizes, observed=seen)
    case.y += len(trend) * np.linspace(0, 1, 500)

    def refined(rates):
        return fitted(case, rates)[1].refined(1e-3, 50)

    whole, weakest = refined(case.rates), 3
    without = refined(np.delete(case.rates, weakest))
    assert whole.losses()[weakest] == pytest.approx(without.cost - whole.cost, rel=0.1)
    for fit in without, refined([case.rates[:2].mean(), *case.rates[2:]]):
        gain, _ = max(fit.additions(np.inf, 20), key=lambda move: move[0])
        assert gain == pytest.approx(fit.cost - whole.cost, rel=0.25)
