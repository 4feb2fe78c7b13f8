"""Runs CTL and barrier Newton on a design, and offers what they find to the ledger."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from linvex._core import design as core
from linvex._core import ledger
from linvex._minimax.model import Dense, Goal
from linvex._minimax.noise import refuse_rounding
from linvex._minimax.solver.coordinates import Diagonalising
from linvex._minimax.solver.ctl_model import CtlSteps
from linvex._runtime.driver import Progress, PythonSolver, ResultT, Run, State
from linvex._types import Array
from linvex._validation import require_memory
from linvex.methods import Ctl, Method

# What the arithmetic of a method raises when it runs out of digits or of range.
_BREAKDOWNS = np.linalg.LinAlgError, ArithmeticError

# Below this gap a singular A needs a delta so small that rounding may win, so the problem is first
# solved to this gap, and its bounds are kept.
_SAFE_GAP = 2e-6
# "auto" takes CTL, whose steps are cheaper, from this dimension and this tolerance on. Newton takes
# over if it has not finished after so many decompositions.
_SMALLEST_FOR_CTL, _FINEST_FOR_CTL, _HANDOVER_DECOMPOSITIONS = 400, 0.025, 20
# Up to this ratio of signal to noise, A'A leaves the forms enough digits without new coordinates.
_LARGEST_PLAIN_RATIO = 1e5
# A method has stalled after this many steps that leave the gap above this share of what it was.
_PATIENCE, _STAGNANT = {"newton": 60, "ctl": 200}, 0.99
_WIDEST_REGULARISED_GAP = 0.1  # however rough the aim, the regularised problem stays near the true
# For refusing what cannot fit: the matrices of each shape that a Newton step holds at once.
_STEP_SQUARES, _STEP_ROW_BLOCKS, _STEP_HESSIANS = 12, 6, 6


def _delta(gap: float) -> float:
    """The regularisation of `Reduced`, which uses up a quarter of the gap."""
    return min(gap, _WIDEST_REGULARISED_GAP) / 4


def _task(data: Dense, goal: Goal) -> core.Task:
    A, B, signals, loss = data[:4]
    n, count = signals.n, signals.count + loss.count
    height = signals.weights.shape[1] + loss.weights.shape[1]
    doubles = _STEP_SQUARES * n * n + _STEP_ROW_BLOCKS * height * n + _STEP_HESSIANS * count**2
    require_memory(8 * doubles, f"a design with {count} forms")
    noise = data.sigma, goal.chi, data.condition, goal.price
    return core.Task(A, B, signals.native, loss.native, data.centre, *noise)


class Designed(NamedTuple):
    """`task` takes the point to the caller's units, in which the bounds are."""

    task: core.Task
    point: core.Feasible
    risk: float
    lower_bound: float
    method: str


class _Auditor:
    """The ledger's side of a design. Its values are in the units of the task's design."""

    def __init__(self, audit: core.Audit) -> None:
        self._audit = audit

    def audit_point(
        self, candidate: tuple[core.Reduced, core.Point], /
    ) -> tuple[core.Feasible | None, float]:
        found = self._audit.point(*candidate)
        return found, math.inf if found is None else found.risk

    def audit_witness(self, witness: tuple[core.Reduced, core.Cut], /) -> float:
        return self._audit.witness(*witness)

    def leeway(self, point: object, witness: object, /) -> float:
        """None: an audited point is feasible without any tolerance."""
        return 0.0


class _Stepper(Protocol):
    def step(self) -> bool: ...


class DesignSolver(PythonSolver[ResultT]):
    """All cubic work is in `step` and `certify`.

    Wherever an exception cuts those short, the ledger holds a true estimator for `result`.
    """

    def __init__(
        self,
        data: Dense,
        goal: Goal,
        method: Method | None,
        tol: float,
        finish: Callable[[Designed, Run], ResultT],
    ) -> None:
        self._task, self._goal, self._sigma = _task(data, goal), goal, data.sigma
        self._options, self._tol, self._finish = method, tol, finish
        self._final_aim = (1 - tol) ** -2 - 1
        self._audit = core.Audit(self._task, tol)
        self.auditor = _Auditor(self._audit)
        self._ledger = ledger.Ledger(tol, None, None, 0.0)
        self._reduced: core.Reduced | None = None
        self._offered: tuple[object, object] = None, None
        self._n_decompositions = 0
        self._stalled = False
        self._blind_is_rough = bool(data.B.any())
        suits_ctl = data.signals.n >= _SMALLEST_FOR_CTL and tol >= _FINEST_FOR_CTL
        uses_ctl = suits_ctl if method is None else isinstance(method, Ctl)
        self.name = "ctl" if uses_ctl else "newton"
        blind = self._task.blind()
        self._ledger.enter_point(blind, blind.risk)
        if not self._blind_is_rough:
            self.name = "closed-form"
            self._ledger.audit(self.auditor)
        self._note_progress()

    def step(self) -> None:
        try:
            self._step(self._reduced or self._begin(diagonalise=self._noise_is_small()))
        except _BREAKDOWNS:
            self._stalled = True
        self._note_progress()

    def _noise_is_small(self) -> bool:
        return self._task.design.signal_to_noise() > _LARGEST_PLAIN_RATIO

    def _begin(self, *, diagonalise: bool) -> core.Reduced:
        self._is_diagonalised = diagonalise
        if diagonalise:
            delta = _delta(self._final_aim)
            with np.errstate(all="ignore"):  # the ledger refuses what is not finite
                self._coordinates = Diagonalising(self._task, self._goal, delta).coordinates
        else:
            self._coordinates = core.Coordinates(self._task.design)
        return self._attempt(max(self._final_aim, _SAFE_GAP), start=None)

    def _attempt(self, aim: float, start: Array | None) -> core.Reduced:
        reduced = core.Reduced(self._coordinates, self._goal.price, _delta(aim))
        self._aim = aim
        self._idle, self._least_gap = 0, math.inf
        if self.name == "ctl":
            options = self._options if isinstance(self._options, Ctl) else Ctl()
            start = reduced.start() if start is None else start
            self._method: _Stepper = CtlSteps(reduced, self._goal.price, start, options, aim)
        else:
            self._use_newton(reduced, start)
        self._earlier_decompositions = self._n_decompositions
        self._reduced = reduced
        return reduced

    def _use_newton(self, reduced: core.Reduced, start: Array | None) -> None:
        self._method = core.BarrierNewton(reduced, self._aim, start)
        self.name = "newton"
        self._idle = 0

    def _step(self, reduced: core.Reduced) -> None:
        try:
            going = self._method.step()
        except _BREAKDOWNS:
            going = False
        gap = self._offer(reduced)
        going, reached = self._is_patient(gap) and going, gap <= self._aim
        if going and not (reached or self._ledger.within_tol()):
            self._hand_over_if_slow(reduced)
            return
        self._ledger.audit(self.auditor)
        if self._ledger.progress()[0] != State.running:
            return
        finished = not going or (reached and self._audit.rounding > self._tol)
        if self._aim > self._final_aim and (reached or not going) and reduced.best:
            self._attempt(self._final_aim, reduced.best.y)
        elif not finished:
            self._hand_over_if_slow(reduced)
        elif self._options is None and self.name == "ctl":
            self._use_newton(reduced, start=None)
        elif self.name == "newton" and not self._is_diagonalised:
            self._begin(diagonalise=True)
        else:
            self._refuse_if_noise_is_below_rounding()
            self._stalled = True

    def _hand_over_if_slow(self, reduced: core.Reduced) -> None:
        is_on_trial = self.name == "ctl" and self._options is None
        if is_on_trial and reduced.n_decompositions >= _HANDOVER_DECOMPOSITIONS:
            self._use_newton(reduced, start=None)

    def _is_patient(self, gap: float) -> bool:
        self._idle += 1
        if gap < _STAGNANT * self._least_gap:
            self._idle, self._least_gap = 0, gap
        return self._idle < _PATIENCE[self.name]

    def _offer(self, reduced: core.Reduced) -> float:
        """Passes on the best point and cut, and returns their gap."""
        point, risk, cut, bound, gap, count = reduced.read()
        self._n_decompositions = self._earlier_decompositions + count
        if point is not None and point is not self._offered[0]:
            self._ledger.offer_point((reduced, point), risk)
        if cut is not None and cut is not self._offered[1]:
            self._ledger.offer_witness((reduced, cut), bound)
        self._offered = point, cut
        return gap

    def _refuse_if_noise_is_below_rounding(self) -> None:
        if self._noise_is_small():
            refuse_rounding(self._audit.rounding, self._tol, f"sigma={self._sigma:g}")

    def _note_progress(self) -> None:
        state, _, _, risk, lower = self._ledger.progress()
        self._state = State.stalled if self._stalled and state == State.running else state
        self._bounds = self._task.risk(risk), self._task.risk(min(lower, risk))

    def progress(self) -> Progress:
        return self._state, self.n_iter, self._n_decompositions, *self._bounds

    def audited(self) -> Progress:
        self._note_progress()
        _, risk, _, lower = self._ledger.read()
        return *self.progress()[:3], self._task.risk(risk), self._task.risk(lower)

    def certify(self) -> Progress:
        self._ledger.audit(self.auditor)
        point = self._ledger.read()[0]
        if self._blind_is_rough and (point is None or point.is_blind):
            if blind := self._audit.blind():
                self._ledger.enter_point(blind, blind.risk)
            self._blind_is_rough = False
            self._ledger.audit(self.auditor)
        self._note_progress()
        return self.progress()

    def designed(self) -> Designed | None:
        """The best that has been audited."""
        point, risk, _, lower = self._ledger.read()
        task = self._task
        return point and Designed(task, point, task.risk(risk), task.risk(lower), self.name)

    def result(self, run: Run) -> ResultT:
        return self._finish(required(self.designed()), run)


def required(designed: Designed | None) -> Designed:
    if designed is None:
        raise ValueError("signals is too close to unbounded for double precision")
    return designed
