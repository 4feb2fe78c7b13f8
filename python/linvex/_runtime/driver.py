"""The one loop that runs every method: stopping, limits, callbacks, history and progress."""

import abc
import enum
import math
import sys
import time
from collections.abc import Callable
from typing import Any, Generic, TypeAlias, TypedDict, TypeVar

import numpy as np

from linvex._core import process
from linvex._result import HISTORY, ConvergenceWarning, Status, relative_gap
from linvex._runtime.complaints import passed_on
from linvex._runtime.deadline import GRACE, AuditSchedule, CutOff, Watch
from linvex._runtime.doubts import warn_caller
from linvex._runtime.threads import available_threads, blas_quota, limit_blas
from linvex._validation import as_bool, as_float, as_int

Callback: TypeAlias = Callable[[Any], object]
ResultT = TypeVar("ResultT")

_SLICE = 0.05  # seconds between looks at the clock, the progress bar and Ctrl-C
_MOST_THREADS = 1024  # the pool keeps its threads, so an absurd n_threads must not start them all
# A stride is this fraction of the iterations so far. Growing strides keep the history short, and
# the cost of the driver's loop negligible.
_STRIDE_DIVISOR = 8


class State(enum.IntEnum):
    """What a solver says of itself; the values are those of the C++ enum."""

    running = 0
    converged = 1
    infeasible = 2
    stalled = 3
    stopped = 4
    refuted = 5


# (state, n_iter, n_products, objective, lower_bound)
Progress: TypeAlias = tuple[int, int, int, float, float]

_STATUS_OF = {
    State.converged.value: Status.optimal,
    State.infeasible.value: Status.infeasible,
    State.stalled.value: Status.stalled,
    State.stopped.value: Status.stopped,
    State.refuted.value: Status.stalled,
}


class Run(TypedDict):
    """The fields of an `Outcome`."""

    status: Status
    n_iter: int
    n_products: int
    elapsed: float
    history: np.recarray[Any, Any]


class Controls:
    """The validated shared keywords. Make it first: ``elapsed`` and the time limit start here."""

    def __init__(
        self,
        tol: float,
        max_iter: int | None,
        time_limit: float | None,
        callback: Callback | None,
        progress: bool,
        n_threads: int | None,
        *,
        default_max_iter: int,
    ) -> None:
        self.started = time.perf_counter()
        self.stopped = False  # whether a callback has ended an earlier solve of the same call
        self.tol = as_float(tol, "tol", above=0, below=1)
        self.max_iter = default_max_iter if max_iter is None else as_int(max_iter, "max_iter")
        self.time_limit = (
            math.inf
            if time_limit is None
            else as_float(time_limit, "time_limit", at_least=0, infinite=True)
        )
        self.deadline = self.started + self.time_limit
        self._cut_off: float | None = None
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, got {type(callback).__name__}")
        self.callback = callback
        self.progress = as_bool(progress, "progress")
        self.n_threads = None if n_threads is None else as_int(n_threads, "n_threads", at_least=1)

    @property
    def workers(self) -> int:
        """The threads that a batch may use."""
        return min(self.n_threads or available_threads(), _MOST_THREADS)

    def watch(self) -> Watch:
        """A context in which native work raises `CutOff` once the call is overdue.

        All solves of a call share one cut-off. The first gets its grace even after a slow set-up.
        """
        if self._cut_off is None:
            self._cut_off = max(self.deadline, time.perf_counter()) + GRACE
        return Watch(self._cut_off)

    @property
    def overdue(self) -> bool:
        """Whether the cut-off has passed. A path must then do no more work for its other points."""
        return self._cut_off is not None and time.perf_counter() >= self._cut_off


class Solver(abc.ABC, Generic[ResultT]):
    """A problem and a method, as the driver sees them."""

    #: For a batch: how many tasks there are. An iteration is then one finished task, ``max_iter``
    #: is the solver's to apply within each, and BLAS runs on one thread beside the workers.
    n_tasks: int | None = None

    #: What must be wrong in the caller's own code if the proof is refuted; None if there is none.
    suspect: str | None = None

    @abc.abstractmethod
    def advance(self, steps: int, seconds: float) -> Progress:
        """Take up to `steps` iterations; return early when done or after about `seconds`."""

    @abc.abstractmethod
    def certify(self) -> Progress:
        """Recompute the bounds from the caller's data at the point that `result` will return.

        Only the state given here can make a result optimal. If it withdraws a claim of
        convergence, the run goes on. It may be called at any time, also before the first step.
        """

    def audited(self) -> Progress:
        """Stands in for `certify` after `CutOff` has ended `advance` or `certify` half-way.

        It gives the values that the ledger has audited, at which `result` must then answer, and
        does no work. The default is right, but keeps the caller waiting for an audit.
        """
        return self.certify()

    @abc.abstractmethod
    def result(self, run: Run) -> ResultT:
        """The answer as last certified. Later steps must not change it."""

    def last_result(self, run: Run) -> ResultT:
        """The same, when only `complaint` will follow; so it may take the solver's own arrays."""
        return self.result(run)

    def complaint(self, result: ResultT, status: Status, controls: Controls) -> str | None:
        """The text of the call's one warning, if it deserves one."""
        if status is Status.optimal or status is Status.stopped:
            return None
        return shortfall(status, getattr(result, "gap", math.inf), controls)


class PythonSolver(Solver[ResultT]):
    """A solver whose iterations are written in Python."""

    n_iter = 0

    @abc.abstractmethod
    def step(self) -> None:
        """One iteration."""

    def progress(self) -> Progress:
        """The state and the bounds so far; override it if `certify` is costly."""
        return self.certify()

    def advance(self, steps: int, seconds: float) -> Progress:
        deadline = time.perf_counter() + seconds
        progress = self.progress()
        for _ in range(steps if progress[0] == State.running else 0):
            self.step()
            self.n_iter += 1
            progress = self.progress()
            if progress[0] != State.running or time.perf_counter() >= deadline:
                break
        return progress


def shortfall(status: Status, gap: float, controls: Controls) -> str:
    """The cause of a run that fell short, and what to change."""
    reached = f"at gap {gap:.2g} (tol={controls.tol:g})" if gap < math.inf else "uncertified"
    if status is Status.max_iter:
        return f"reached max_iter={controls.max_iter} {reached}; raise max_iter or tol"
    if status is Status.time_limit:
        return f"reached time_limit={controls.time_limit:g} s {reached}; raise time_limit or tol"
    if status is Status.infeasible:
        return "the constraints are infeasible; relax them"
    return f"stalled {reached}: the method makes no more progress; raise tol or change method"


def refutation(suspect: str | None) -> str:
    """The warning for a refuted proof. It raises if the caller's own code is at fault."""
    fault = "a lower bound came out above the cost of a feasible point"
    if suspect is not None:
        raise ValueError(f"{fault}, so {suspect}")
    return f"stalled: {fault}, and was withdrawn; rescale the data or change method"


def warn(message: str) -> None:
    """Emit a `ConvergenceWarning` that points at the caller's line."""
    warn_caller(message, ConvergenceWarning)


def drive(
    solver: Solver[ResultT], controls: Controls, complain: Callable[[str], None] = warn
) -> ResultT:
    """Run a solver until it proves its tolerance or meets a limit."""
    blas_threads = (controls.n_threads or blas_quota()) if solver.n_tasks is None else 1
    # Marks this thread as busy for the exit, and lifts the cut-off of any solve that has called us.
    outer_cut_off = process.begin_work(math.inf)
    try:
        if blas_threads is None:
            run, state = _run(solver, controls)
            result = solver.last_result(run)
        else:
            with limit_blas(blas_threads):
                run, state = _run(solver, controls)
                result = solver.last_result(run)
    finally:
        process.end_work(outer_cut_off)
    if state == State.refuted:
        complain(refutation(solver.suspect))
    elif message := passed_on(solver.complaint(result, run["status"], controls)):
        complain(message)
    return result


def _run(solver: Solver[Any], controls: Controls) -> tuple[Run, int]:
    if not controls.progress:
        return _iterate(solver, controls, None)
    from tqdm.auto import tqdm

    with tqdm(total=solver.n_tasks, desc="linvex") as bar:
        return _iterate(solver, controls, bar)


def _iterate(solver: Solver[Any], controls: Controls, bar: Any) -> tuple[Run, int]:
    history = _History(controls.started)
    callback, is_batch = controls.callback, solver.n_tasks is not None
    max_iter = sys.maxsize if is_batch else controls.max_iter
    timed = None if controls.deadline == math.inf else _Timed(solver, controls)
    stepper = timed or solver
    n_iter = 0
    while True:
        seconds = controls.deadline - time.perf_counter()
        if n_iter >= max_iter or seconds <= 0 or controls.stopped:
            limit = Status.max_iter if n_iter >= max_iter else Status.time_limit
            limit = Status.stopped if controls.stopped else limit
            progress = stepper.certify()
            history.add(progress)
            return history.run(_STATUS_OF.get(progress[0], limit)), progress[0]
        if is_batch:
            steps = max_iter
        elif callback:
            steps = 1
        else:
            steps = min(1 + n_iter // _STRIDE_DIVISOR, max_iter - n_iter)
        progress = stepper.advance(steps, min(seconds, _SLICE))
        if callback or progress[0] in _STATUS_OF or (timed and timed.audit_is_due()):
            progress = stepper.certify()
        n_iter = progress[1]
        history.add(progress)
        if bar is not None:
            bar.set_postfix_str(f"gap={relative_gap(*progress[3:]):.1e}", refresh=False)
            bar.update(n_iter - bar.n)
        status = _STATUS_OF.get(progress[0])
        if callback:
            answer = callback(solver.result(history.run(status or Status.stopped)))
            if answer is True or answer is np.True_:
                controls.stopped = True
                status = status or Status.stopped
        if status is not None:
            return history.run(status), progress[0]


class _Timed:
    """A solver under a time limit. Once it is cut off, it only repeats what had been audited."""

    def __init__(self, solver: Solver[Any], controls: Controls) -> None:
        self._solver, self._controls = solver, controls
        self._audits = AuditSchedule(controls.deadline)
        self._seconds = 0.0  # that the last call took
        self._last: Progress | None = None

    def advance(self, steps: int, seconds: float) -> Progress:
        return self._call(self._solver.advance, steps, seconds)

    def certify(self) -> Progress:
        progress = self._call(self._solver.certify)
        self._audits.plan(self._seconds)
        return progress

    def audit_is_due(self) -> bool:
        return self._audits.is_due(self._seconds)

    def _call(self, work: Callable[..., Progress], *arguments: float) -> Progress:
        if self._last is not None:
            return self._last
        started = time.perf_counter()
        try:
            with self._controls.watch():
                progress = work(*arguments)
        except CutOff:
            progress = self._solver.audited()
            if progress[0] == State.stalled:  # a method that was handing over to the next
                progress = (State.running, *progress[1:])
            self._last = progress
        self._seconds = time.perf_counter() - started
        return progress


class _History:
    _LONGEST = 2048  # enough for a plot; every callback gets a copy

    def __init__(self, started: float) -> None:
        self._started = started
        self._rows: list[tuple[int, int, float, float, float, float]] = []

    def add(self, progress: Progress) -> None:
        _, n_iter, n_products, objective, lower_bound = progress
        rows = self._rows
        if rows and rows[-1][0] == n_iter:
            rows.pop()
        elif len(rows) >= self._LONGEST:
            del rows[1::2]
        elapsed = time.perf_counter() - self._started
        gap = relative_gap(objective, lower_bound)
        rows.append((n_iter, n_products, elapsed, objective, lower_bound, gap))

    def run(self, status: Status) -> Run:
        last = self._rows[-1]
        history = np.array(self._rows, HISTORY).view(np.recarray)
        return {
            "status": status,
            "n_iter": last[0],
            "n_products": last[1],
            "elapsed": last[2],
            "history": history,
        }
