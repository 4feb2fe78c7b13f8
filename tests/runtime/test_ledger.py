"""The one keeper of the best point and the best bound. Here a candidate is its own true worth."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from linvex._core import ledger as core
from linvex._runtime.driver import State


class Honest:
    def audit_point(self, point):
        return point, point

    def audit_witness(self, witness):
        return witness

    def leeway(self, point, witness):
        return 0.1


def audited(ledger):
    ledger.audit(Honest())
    return ledger.progress()[0], *ledger.read()[1::2]


def test_a_false_estimate_neither_ends_the_run_nor_displaces_an_audited_candidate():
    ledger = core.Ledger(1e-6, None, None, 0)
    ledger.offer_point(5.0, 5), ledger.offer_witness(3.0, 3)
    assert audited(ledger) == (State.running, 5, 3)
    ledger.offer_point(9.0, 4), ledger.offer_witness(1.0, 4)
    assert ledger.within_tol()
    assert audited(ledger) == (State.running, 5, 3)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_what_is_not_finite_is_refused(bad):
    ledger = core.Ledger(1e-6, None, None, 0)
    ledger.offer_point(bad, 1), ledger.offer_witness(bad, 1)
    assert audited(ledger) == (State.running, math.inf, 0)
    ledger.offer_point(1.0, bad), ledger.offer_witness(1.0, bad)
    assert audited(ledger) == (State.running, math.inf, 0)


@pytest.mark.parametrize(
    ("bound", "expected"), [(2.05, (State.converged, 2, 2)), (2.2, (State.refuted, 2, 0))]
)
def test_a_bound_above_the_cost_is_a_fault_beyond_the_leeway(bound, expected):
    ledger = core.Ledger(1e-6, None, None, 0)
    ledger.offer_point(2.0, 2), ledger.offer_witness(bound, bound)
    assert audited(ledger) == expected


@given(st.lists(st.tuples(st.floats(1, 2), st.floats(), st.floats(0, 1), st.floats())))
def test_whatever_is_claimed_the_audited_bounds_only_tighten(offers):
    ledger, last = core.Ledger(0.1, None, None, 0), (math.inf, 0)
    for point, claimed_cost, witness, claimed_bound in offers:
        ledger.offer_point(point, claimed_cost), ledger.offer_witness(witness, claimed_bound)
        state, cost, bound = audited(ledger)
        assert 1 <= cost <= last[0] * (1 + 1e-15) and last[1] <= bound <= 1
        assert (state == State.converged) == ((cost - bound) / cost <= 0.1)
        last = cost, bound
