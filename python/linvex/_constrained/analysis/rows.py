"""A batch of problems with a general prior. Threads take whole problems, a slice of time each."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from linvex._constrained.analysis.solver import AnalysisSolver, General
from linvex._constrained.analysis.task import Goal
from linvex._runtime.driver import Controls, Progress, State
from linvex._types import Array, lp_norms


class Answers:
    """The answers so far. A row that has not been reached has the state `running` and no cost."""

    def __init__(self, general: General, B: Array, goals: list[Goal], controls: Controls) -> None:
        model, count = general.model, len(B)
        self._general, self._B, self._goals, self._controls = general, B, goals, controls
        self._waiting: deque[int] = deque(range(count))
        self._solvers: dict[int, AnalysisSolver] = {}
        self._workers = 1 if model.calls_python else controls.workers
        self.x, self.dual, self.prior_dual = general.blank_answers(count)
        self.progress = np.tile([State.running, 0, 0, math.inf, 0], (count, 1))  # as `Progress`
        self.residual = lp_norms(np.abs(B).T, goals[0].p if goals else 2)
        if self.x.any():
            self.residual[:] = math.inf  # of a point that has not been audited
        self.method = np.full(count, "pdhg", object)
        self.finished = np.zeros(count, bool)

    def advance(self, seconds: float) -> None:
        deadline, workers = time.perf_counter() + seconds, min(self._workers, len(self._waiting))
        if workers <= 1:
            return self._work(deadline)
        with ThreadPoolExecutor(workers) as pool:
            for job in [pool.submit(self._watched, deadline) for _ in range(workers)]:
                job.result()

    def _watched(self, deadline: float) -> None:
        timed = self._controls.deadline < math.inf
        with self._controls.watch() if timed else contextlib.nullcontext():
            self._work(deadline)

    def _work(self, deadline: float) -> None:
        while True:
            try:
                row = self._waiting.popleft()
            except IndexError:
                return
            if not self._solve(row, deadline):
                self._waiting.appendleft(row)
            if time.perf_counter() >= deadline:
                return

    def _solve(self, row: int, deadline: float) -> bool:
        """Whether the row has ended in time."""
        controls = self._controls
        if row not in self._solvers:
            self._solvers[row] = self._general.solver(
                self._B[row], self._goals[row], controls.tol, None
            )
        solver, (state, n_iter) = self._solvers[row], map(int, self.progress[row, :2])
        while state == State.running and n_iter < controls.max_iter:
            seconds = deadline - time.perf_counter()
            self.progress[row] = solver.advance(controls.max_iter - n_iter, seconds)
            state, n_iter = map(int, self.progress[row, :2])
            if state == State.running and time.perf_counter() >= deadline:
                return False
        self._record(row, AnalysisSolver.certify)
        self.finished[row] = True
        del self._solvers[row]
        return True

    def record_open_rows(self, audit: Callable[[AnalysisSolver], Progress]) -> None:
        for row in self._solvers:
            self._record(row, audit)

    def _record(self, row: int, audit: Callable[[AnalysisSolver], Progress]) -> None:
        solver = self._solvers[row]
        self.progress[row] = audit(solver)
        self.x[row], self.dual[row], duals, self.residual[row] = solver.answer()
        for stacked, z in zip(self.prior_dual, duals, strict=True):
            stacked[row] = z
        self.method[row] = solver.method
