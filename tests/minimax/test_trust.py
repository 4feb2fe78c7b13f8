"""Little noise, extreme scales, false bounds and interruptions."""

import functools
import itertools
import math

import numpy as np
import pytest
from numpy.linalg import inv, norm

import linvex as lx
from linvex._core import design as core
from linvex._minimax import design
from linvex._runtime import linalg
from linvex._runtime.deadline import CutOff, Watch
from tests.sweep import minimax as sweep

cases = pytest.mark.parametrize
ESTIMATES = cases("epsilon", [None, 0.05], ids=["linear", "polyhedral"])
UNSCALED = 1.0, 1.0, 1.0


def problem_of(rng, shape, target, sigma, epsilon, signals="box", loss="ball"):
    A = sweep.draw_sensing(rng, 6, shape)
    B = sweep.draw_target(rng, A, target)
    sets = sweep.draw_set(rng, 6, signals), sweep.draw_set(rng, len(B), loss)
    return sweep.Problem(A, B, *sets, sigma, epsilon)


def judged(problem, rng, scales=UNSCALED):
    estimator = sweep.design(rng, problem, scales)()
    sweep.judge_design(problem, scales, estimator, estimator.certificate, 1e-4)
    assert estimator.status == "optimal"
    return estimator


@ESTIMATES
@cases("shape", ["square", "wide", "tall", "deficient", "conditioned"])
@cases(
    ("target", "signals", "loss"),
    [
        ("identity", "intersection", "box"),
        ("A", "low rank", "ball"),
        ("row space", "lp", "box"),
        ("general", "dense", "ball"),
    ],
)
def test_little_noise_ends_with_a_true_proof(shape, target, signals, loss, epsilon, rng):
    judged(problem_of(rng, shape, target, 3e-10, epsilon, signals, loss), rng)


@ESTIMATES
@cases("sigma", [1e-7, 1e-13, 1e-55])
def test_an_unseen_part_has_its_closed_form_at_any_noise(sigma, epsilon, rng):
    axes = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    signals = sweep.Set("low rank", [([*axes[:, None]], np.inf)])
    A = rng.standard_normal((7, 2)) @ axes[:2]
    problem = sweep.Problem(A, np.eye(5), signals, sweep.draw_set(rng, 5, "ball"), sigma, epsilon)
    estimator = judged(problem, rng)
    assert estimator.lower_bound <= 2 * problem.share * math.sqrt(3) <= estimator.risk_bound
    x = axes.sum(axis=0)  # a vertex of the set
    assert norm(estimator.predict(A @ x) - x) <= estimator.risk_bound


def test_a_polyhedral_contrast_resolves_what_its_rounding_lets_in(rng):
    """The last entries of x are not wanted, but they leak into every rounded contrast."""
    A = rng.standard_normal((7, 4)) * [1e-2, 1e-2, 1, 1]
    sets = sweep.draw_set(rng, 4, "box"), sweep.draw_set(rng, 4, "ball")
    for wanted in ([1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 0, 0]):
        estimator = judged(sweep.Problem(A, np.diag(wanted) * 1.0, *sets, 1e-40, 0.05), rng)
        D = estimator.contrast.T @ A
        assert np.abs(inv(D)[np.flatnonzero(wanted)]).sum(axis=1).max() <= estimator.risk_bound
        assert np.linalg.cond(D) < 1e14


def test_observed_entries_are_estimated_exactly(rng):
    A = rng.standard_normal((3, 7))
    estimator = lx.design_linear(A, lx.Ellitope.box(7), 1e-45, B=-2 * A[::-1])
    assert np.array_equal(estimator.contrast, -2 * np.eye(3)[::-1])
    assert estimator.risk_bound / 1e-45 == pytest.approx(2 * math.sqrt(3), rel=1e-4)


def test_a_tiny_row_is_not_taken_for_rounding(rng):
    A = rng.standard_normal((2, 2))
    estimator = lx.design_linear(A * [[1], [1e-25]], lx.Ellitope.box(2), 1e-33)
    assert estimator.risk_bound / 1e-8 == pytest.approx(norm(inv(A)[:, 1]), rel=1e-4)


def test_noise_below_rounding_is_refused(rng):
    A, box = rng.standard_normal((5, 5)), lx.Ellitope.box(5)
    with pytest.raises(ValueError, match=r"sigma.*double precision"):
        lx.design_linear(A, box, 1e-25)
    with pytest.raises(ValueError, match=r"sigma.*double precision"):
        lx.design_polyhedral(A, box, 1e-25).predict(A[:, 0] / 2)


@cases("kind", ["box", "dense", "lp"])
@cases("shape", ["square", "wide"])
def test_recovery_reaches_the_boundary_with_little_noise(shape, kind, rng):
    A, signals = sweep.draw_sensing(rng, 8, shape), sweep.draw_set(rng, 8, kind).build()
    estimator = lx.design_polyhedral(A, signals, 1e-8, epsilon=1e-6, tol=1e-2)
    x = rng.standard_normal((30, 8)) ** 3
    observations = x / signals.gauge(x)[:, None] @ A.T + 1e-8 * rng.standard_normal((30, len(A)))
    found = estimator.recover(observations)
    assert np.abs((observations - found.signal @ A.T) @ estimator.contrast).max() <= 1.001
    assert signals.gauge(found.signal).max() <= 1 + 1e-12


@ESTIMATES
@cases("exponents", [(400, 0, 0), (-900, -900, 0), (0, 900, 0), (400, -400, -400)], ids=str)
def test_units_do_not_matter(exponents, epsilon, rng):
    problem = problem_of(rng, "wide", "general", 0.1, epsilon, "diagonal")
    _, b, x = scales = [2.0**exponent for exponent in exponents]
    expected = judged(problem, rng).risk_bound
    assert judged(problem, rng, scales).risk_bound / b / x == pytest.approx(expected, rel=1e-4)


def test_each_entry_may_have_its_own_unit(rng):
    A, units = rng.standard_normal((4, 5)), np.logspace(-60, 60, 5)
    signals = lx.Ellitope.from_diagonals(np.diag(units**-2))
    estimator = lx.design_linear(A / units, signals, 0.1, B=np.diag(1 / units))
    expected = lx.design_linear(A, lx.Ellitope.box(5), 0.1).risk_bound
    assert estimator.risk_bound == pytest.approx(expected, rel=1e-4)


ONE, TINY, HUGE, INTERVAL = [[1.0]], [[1e-250]], [[1e250]], lx.Ellitope.box(1)


@cases(
    "call",
    [
        lambda: lx.design_linear(TINY, INTERVAL, 1e-251, B=HUGE),
        lambda: lx.design_linear(ONE, lx.Ellitope.ellipsoid(TINY), 1e125, B=HUGE),
        lambda: lx.design_linear(TINY, INTERVAL, 1e-251).certificate,
        lambda: lx.design_linear(ONE, INTERVAL, 0.1, B=HUGE).predict([1e100]),
        lambda: lx.Ellitope.from_factors([TINY]),
        lambda: lx.ctl(lambda x: (1.0, [1e200]), box=([-1e200], [1e200])),
    ],
)
def test_what_leaves_double_precision_is_refused(call):
    with pytest.raises(ValueError, match="rescale"):
        call()


def test_a_bound_above_the_cost_is_withdrawn(monkeypatch, rng):
    honest = core.Audit.witness
    monkeypatch.setattr(core.Audit, "witness", lambda *arguments: 1.01 * honest(*arguments))
    with pytest.warns(lx.ConvergenceWarning, match="withdrawn"):
        estimator = lx.design_linear(rng.standard_normal((3, 4)), lx.Ellitope.box(4), 0.1)
    assert (estimator.status, estimator.lower_bound) == ("stalled", 0)


class Interruption(BaseException):
    pass


@ESTIMATES
@cases(("signals", "sigma"), [("box", 0.1), ("dense", 1e-9)])
def test_an_interrupted_design_still_has_a_true_answer(signals, sigma, epsilon, monkeypatch, rng):
    """Ever later steps, audits and factorisations raise, and so do all after them."""
    problem = problem_of(rng, "wide", "general", sigma, epsilon, signals, "low rank")
    finished, budget = judged(problem, rng), [math.inf]
    run = {name: getattr(finished, name) for name in ("n_iter", "n_products", "elapsed", "history")}

    def counted(function):
        def call(*arguments, **options):
            budget[0] -= 1
            if budget[0] < 0:
                raise Interruption
            return function(*arguments, **options)

        return call

    def drive(allowed, solver, controls):
        budget[0] = allowed
        try:
            while not solver.advance(1, math.inf)[0]:
                solver.certify()
        except Interruption:
            return solver.result(run | {"status": lx.Status.time_limit}), solver.audited()
        return None

    calls = {
        core.Audit: "blind point witness",
        core.BarrierNewton: "step",
        linalg: "matmul solve_lower svd",
    }
    for owner, names in calls.items():
        for name in names.split():
            monkeypatch.setattr(owner, name, counted(getattr(owner, name)))
    for allowed in (k**2 for k in itertools.count()):
        monkeypatch.setattr(design, "drive", functools.partial(drive, allowed))
        answer = sweep.design(rng, problem, UNSCALED)()
        budget[0] = math.inf
        if answer is None:
            break
        estimator, progress = answer
        sweep.judge_design(problem, UNSCALED, estimator, estimator.certificate, 1e-4)
        assert progress[3:] == (estimator.risk_bound, estimator.lower_bound)
    assert allowed > 10


@ESTIMATES
def test_a_design_that_is_cut_off_within_a_step_has_a_true_answer(epsilon, monkeypatch, rng):
    """At this size the core looks at the clock between its products."""
    sets = sweep.draw_set(rng, 64, "diagonal"), sweep.draw_set(rng, 64, "ball")
    problem = sweep.Problem(rng.standard_normal((64, 64)), np.eye(64), *sets, 0.1, epsilon)

    def drive(solver, controls):
        solver.advance(2, math.inf)
        before = solver.certify()
        with pytest.raises(CutOff), Watch(0.0):
            solver.advance(1, math.inf)
        assert solver.audited()[3:] == before[3:]
        return honest(solver, controls)

    honest = design.drive
    monkeypatch.setattr(design, "drive", drive)
    judged(problem, rng)


@cases("width", [1e17, 1e200])
def test_rounding_on_a_wide_domain_gives_no_false_bound(width, rng):
    for target in rng.standard_normal((3, 2)):

        def oracle(x, target=target):
            return 1 + np.abs(x - target).sum(), np.sign(x - target)

        with pytest.warns(lx.ConvergenceWarning, match="double precision"):
            result = lx.ctl(oracle, box=([-width] * 2, [1.7 * width] * 2))
        assert result.lower_bound <= 1


def test_a_box_of_few_doubles_is_covered():
    low, high = 2.0**53, 2.0**53 + 6  # its centre is no double
    for sign, least in ((1, 10), (-1, 4)):
        result = lx.ctl(lambda x, s=sign: (10 + s * (x[0] - low), [s]), box=([low], [high]))
        assert result.lower_bound <= least == result.objective
