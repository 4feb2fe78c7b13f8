"""Which methods run on a task, and in what turns. All of them fill the same ledger."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from linvex._constrained.analysis.bases import Folded, quotient
from linvex._constrained.analysis.geometry import BandedGeometry, DiagonalGeometry
from linvex._constrained.analysis.task import Task
from linvex._constrained.analysis.trend import Rows, Trend
from linvex._core import analysis as core
from linvex._types import Array
from linvex.methods._base import method_name, refusal

_SELECTABLE = ("pdhg", "admm")
_FIRST_TURN = 400  # steps in a diagonal metric; most images need fewer. Each turn is twice the last
_DENOISING_STEPS = 2000  # beyond these the image is so flat that transforms pay
_LEAST_SINGLE_TOL = 3e-5  # that single precision reaches with ease
_SMALL = 2500  # unknowns, for which the width of the band is looked at before the first turn
# A folded step finds r as a multiple of the residual, which has few digits below this share of b.
_TINY_EPS = 1e-7
_EMPTY = np.zeros(0)
_UNFOLDED = Folded(_EMPTY, _EMPTY, 0.0)


class Stepper(Protocol):
    def advance(self, steps: int, seconds: float) -> None: ...
    def publish(self) -> None: ...


class Runner:
    """A method that starts at its first turn, and is `spent` once it has stalled."""

    def __init__(self, name: str, start: Callable[[], Stepper]) -> None:
        self.name, self._start = name, start
        self.has_started = self.spent = False

    @cached_property
    def stepper(self) -> Stepper:
        self.has_started = True
        return self._start()


class Turn(NamedTuple):
    runner: Runner
    steps: float = math.inf


def as_method(method: object) -> str:
    name = method_name(method)
    problem = "a problem with bounds, a sum of norms or an analysis term"
    if name not in ("auto", *_SELECTABLE):
        raise refusal(name, _SELECTABLE, problem)
    if not isinstance(method, str):
        raise ValueError(f"method takes no options for {problem}; pass its name, {name!r}")
    return name


class Plan:
    """`start` is a point to begin from, in the task's units, or None."""

    def __init__(
        self,
        task: Task,
        geometries: tuple[DiagonalGeometry, BandedGeometry],
        method: str,
        start: Array | None,
    ) -> None:
        self._task, self._method, self._start = task, method, start
        self._diagonal, self._banded = geometries

    def __iter__(self) -> Iterator[Turn]:
        task = self._task
        special = self._special() if self._method == "auto" and task.is_denoising else None
        if special is None or special.runner.name != "dynamic-programming":
            task.problem.enter_point(task.flat)
            task.problem.certify()
        if special is not None:
            yield special
            self._start = self._best_point()
        yield from self._general()

    def _special(self) -> Turn | None:
        task, problem = self._task, self._task.problem
        variation = task.model.blocks[0].variation
        if variation is None:
            rows = Rows.of(task) if task.eps or task.penalty else None
            return rows and Turn(Runner("interior-point", lambda: Trend(task, rows)))
        if not task.is_zero and max(variation.shape) == task.model.x.size:
            return Turn(Runner("dynamic-programming", lambda: core.exact_line(problem)))
        bits = 32 if task.tol >= _LEAST_SINGLE_TOL else 64
        return Turn(
            Runner("accelerated-cp", lambda: core.denoising(problem, bits)), _DENOISING_STEPS
        )

    def _general(self) -> Iterator[Turn]:
        """The two metrics take turns of about equal cost, since neither wins everywhere."""
        task = self._task
        pdhg, admm = Runner("pdhg", self._start_pdhg), Runner("admm", self._start_admm)
        search = Runner("feasibility-search", lambda: core.search(task.problem))
        pdhg.spent, admm.spent = self._method == "admm", self._method == "pdhg"
        if not task.penalty and not pdhg.spent and self._folded.unexplained > self._accepted():
            self._enter_best_fit()
            yield Turn(search)
        steps, credit = _FIRST_TURN, 0.0
        is_large_image = task.model.x.size > _SMALL and len(self._diagonal.basis.axes) > 1
        while not (pdhg.spent and admm.spent):
            credit += steps * task.model.step_cost
            if not admm.spent and (steps > _FIRST_TURN or pdhg.spent or not is_large_image):
                affordable, credit = self._banded_steps(admm, math.inf if pdhg.spent else credit)
                if affordable:
                    yield Turn(admm, steps if pdhg.spent else affordable)
                    yield from self._between_turns(search, steps)
            if not pdhg.spent:
                yield Turn(pdhg, steps)
                yield from self._between_turns(search, steps)
            steps *= 2
        yield from self._between_turns(search, math.inf)

    def _enter_best_fit(self) -> None:
        task, (gains, coordinates, _) = self._task, self._folded
        if task.model.bounds is None:
            x = self._diagonal.basis.synthesise(quotient(coordinates, gains)[None])
            task.problem.enter_infeasibility(task.b - task.model.data.apply(x)[0], x[0])

    def _between_turns(self, search: Runner, steps: float) -> Iterator[Turn]:
        task, null = self._task, self._task.model.null
        if not (task.has_feasible_point or search.spent):
            yield Turn(search, steps)
        if task.problem.progress()[4] == 0 and len(null):
            # No relative gap closes on an optimum of 0; only a point of no cost proves it.
            task.problem.enter_point(task.model.from_null(null @ self._best_point()))
            task.problem.certify()

    def _banded_steps(self, admm: Runner, credit: float) -> tuple[float, float]:
        """The steps that this many flops buy, and the flops left over."""
        favour, least_steps = 3, 50  # an exact metric is the more likely to finish
        costs = self._banded.costs
        if costs is not None:
            set_up = 0 if admm.has_started else costs[0]
            steps = (favour * credit - set_up) / (self._task.model.step_cost + costs[1])
            if steps < least_steps:
                return 0, credit
            if self._banded.bands is not None:
                return steps, 0
        if self._method == "admm":
            raise refusal("admm", ["pdhg"], "a problem that is too large to factorise")
        admm.spent = True
        return 0, 0

    def _accepted(self) -> float:
        exact = 1e-9  # of |b|, as for eps = 0
        return self._task.eps or exact * float(np.linalg.norm(self._task.b))

    @cached_property
    def _folded(self) -> Folded:
        task = self._task
        if task.p != 2 or self._diagonal.data is None:
            return _UNFOLDED
        return self._diagonal.data.fold(task.b)

    def _start_pdhg(self) -> Stepper:
        task, folded = self._task, self._folded
        metric = self._diagonal.metric(boxed=task.is_boxed, folded=folded is not _UNFOLDED)
        is_exact = not task.penalty and task.eps < _TINY_EPS * np.linalg.norm(task.b)
        if is_exact and folded is not _UNFOLDED:
            return self._splitting(metric, self._diagonal.repair_of_exact_fit, folded)
        return self._splitting(metric, self._diagonal.repair, folded)

    def _start_admm(self) -> Stepper:
        metric = self._banded.metric(boxed=self._task.is_boxed)
        return self._splitting(metric, self._banded.repair, _UNFOLDED)

    def _splitting(self, metric: core.Metric, repair: core.Repair, folded: Folded) -> Stepper:
        start = _EMPTY if self._start is None else self._start
        return core.splitting(self._task.problem, metric, repair, *folded, self._task.flat, start)

    def _best_point(self) -> Array:
        return self._task.problem.read(1, 1, [1] * len(self._task.z_units))[0]
