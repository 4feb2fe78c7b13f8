"""`min_norm_batch`: one problem for each row."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._constrained.analysis.bounds import BoundsLike
from linvex._constrained.analysis.request import NormLike, Request, default_tol
from linvex._constrained.analysis.rows import Answers
from linvex._constrained.analysis.solver import AnalysisSolver, General
from linvex._constrained.analysis.task import Goal
from linvex._constrained.diagnosis import fits_rounding
from linvex._constrained.model import DEFAULT_MAX_ITER, Model
from linvex._constrained.plans import can_solve, choose_plan, pivots_at_once
from linvex._constrained.solver import explanation
from linvex._core import constrained as core
from linvex._result import Status
from linvex._runtime.complaints import Complaint, passed_on
from linvex._runtime.driver import (
    Callback,
    Controls,
    Progress,
    Run,
    Solver,
    State,
    drive,
    refutation,
)
from linvex._types import Array, from_doubles, lp_norms, to_doubles, width_of
from linvex._validation import as_array, as_exponent, as_float, require_memory
from linvex.methods import Method

# One Gram matrix serves all rows if they are enough to repay it, if it and two copies of A take
# some hundred megabytes at most, and if forming it takes under a second.
_COLUMNS_PER_ROW, _LARGEST_GRAM, _MOST_COPIED, _GRAM_FLOPS = 16, 2048, 2**23, 1e10

_UNTOUCHED = -1
_STATUS_OF_STATE = [  # in the order of `State`
    Status.max_iter,
    Status.optimal,
    Status.infeasible,
    Status.stalled,
    Status.stopped,
    Status.stalled,
]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rows:
    """The fields of `Result` as arrays with one entry, or row, for each problem."""

    x: Array
    objective: Array
    lower_bound: Array
    gap: Array
    dual: Array
    residual_norm: Array
    status: Array
    method: Array
    n_iter: Array
    n_products: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BatchResult(Rows):
    """The fields of `Result` as arrays with one entry, or row, for each problem.

    `elapsed` and `history` describe the whole batch: the history counts finished rows in
    ``n_iter``, and sums their bounds.
    """

    elapsed: float
    history: np.recarray[Any, Any]
    prior_dual: tuple[Array, ...] | None = None

    def __repr__(self) -> str:
        return (
            f"BatchResult(optimal={np.sum(self.status == Status.optimal)}/{self.gap.size}, "
            f"worst gap={self.gap.max(initial=0):.1e}, elapsed={self.elapsed:.3g})"
        )


def _gaps(objective: Array, lower_bound: Array) -> Array:
    gap = np.where(objective < np.inf, 0.0, np.inf)
    measured = (objective > 0) & (objective < np.inf)
    gap[measured] = 1 - lower_bound[measured] / objective[measured]
    return gap


def _complaint(cause: str | None, rows: Array, total: int) -> str | None:
    wording = "{count} of {total} problems fell short; row {row}: "
    return cause and passed_on(Complaint(cause, wording, rows.size, total, int(rows[0])))


class BatchModel:
    """What the rows share, such as a Gram matrix; it serves any number of batches."""

    def __init__(
        self, model: Model, n_rows: int, p: float, exact: bool, method: object, controls: Controls
    ) -> None:
        self.model, self.p, self.max_iter = model, p, controls.max_iter
        self.workers = 1 if model.calls_python else controls.workers
        m, n, traits = model.m, model.n, model.traits(p, exact=exact)
        share_gram = (
            pivots_at_once(method, traits)
            and controls.max_iter > 0
            and n <= min(_COLUMNS_PER_ROW * n_rows, _LARGEST_GRAM)
            and m * n * n <= _GRAM_FLOPS
            and m * n <= _MOST_COPIED
        )
        self.plan = self.exact_plan = choose_plan(method, traits._replace(shared_gram=share_gram))
        if exact and p != 2:
            # A row with eps = 0 is accepted in the 2-norm, which the named method may not know.
            traits = model.traits(exact=True)
            self.exact_plan = choose_plan(method if can_solve(method, traits) else "auto", traits)
        self.native = core.BatchModel(
            model.operator,
            model.accuracy,
            model.norm,
            model.width,
            p,
            self.plan.native,
            self.exact_plan.native,
            share_gram,
            controls.tol,
            controls.max_iter,
        )


class BatchSolver(Solver[BatchResult]):
    def __init__(self, shared: BatchModel, rows: Array, eps: Array) -> None:
        model, count = shared.model, len(rows)
        self.n_tasks = count
        self._shared, self._rows, self._eps = shared, to_doubles(rows, model.width), eps
        self._x, self._dual = np.zeros((count, model.n)), np.zeros((count, model.m))
        self._numbers = np.zeros((3, count))  # objective, lower bound, residual
        self._counts = np.zeros((4, count), np.int64)  # state, stage, iterations, products
        self._numbers[0], self._counts[0] = np.inf, _UNTOUCHED
        self._finished = 0
        if count:
            arrays = self._rows, eps, self._x, self._dual, self._numbers, self._counts
            self._native = core.Batch(shared.native, *arrays, shared.workers)

    def advance(self, steps: int, seconds: float) -> Progress:
        if self._finished != self.n_tasks:
            self._finished = self._native.advance(seconds)
        return self._progress()

    def certify(self) -> Progress:
        if self._finished != self.n_tasks:
            self._native.certify()
        return self._progress()

    def audited(self) -> Progress:
        if self._finished != self.n_tasks:
            self._native.record()
        return self._progress()

    def _progress(self) -> Progress:
        state = State.converged if self._finished == self.n_tasks else State.running
        objective, lower_bound = self._numbers[:2].sum(1, where=self._numbers[0] < np.inf)
        return state, self._finished, int(self._counts[3].sum()), objective, lower_bound

    def result(self, run: Run) -> BatchResult:
        return BatchResult(
            **vars(self.rows(run["status"])), elapsed=run["elapsed"], history=run["history"]
        )

    def rows(self, unfinished: Status) -> Rows:
        """The answers so far; `unfinished` is the status of those that are still open."""
        shared, width = self._shared, self._shared.model.width
        objective, lower_bound, residual = self._numbers.copy()
        state, stage, n_iter, n_products = self._counts.copy()
        x, dual, exact = self._x, self._dual, self._eps == 0
        if self._finished != self.n_tasks:
            x, dual, untouched = x.copy(), dual.copy(), state == _UNTOUCHED
            x[untouched] = 0
            for chosen, p in ((untouched & ~exact, shared.p), (untouched & exact, 2)):
                residual[chosen] = lp_norms(np.abs(from_doubles(self._rows[chosen], width)).T, p)
        cut_short = (state == _UNTOUCHED) | ((state == State.running) & (n_iter < shared.max_iter))
        statuses = [*_STATUS_OF_STATE, unfinished]
        names = shared.plan.names + shared.exact_plan.names
        return Rows(
            x=shared.model.points(x),
            dual=shared.model.duals(dual),
            objective=objective,
            lower_bound=lower_bound,
            gap=_gaps(objective, lower_bound),
            residual_norm=residual,
            status=np.array(statuses, object)[np.where(cut_short, -1, state)],
            method=np.array(names, object)[stage + exact * len(shared.plan.names)],
            n_iter=n_iter,
            n_products=n_products,
        )

    def complaint(self, result: BatchResult, status: Status, controls: Controls) -> str | None:
        states, model = self._counts[0], self._shared.model
        if (rows := np.flatnonzero(states == State.refuted)).size:
            cause: str | None = refutation(model.suspect)
        elif status is Status.stopped:
            return None
        elif (rows := np.flatnonzero(states != State.converged)).size:
            row = rows[0]
            diagnosis = model.diagnosis(self._rows[row], self._eps[row])
            figures = result.status[row], result.gap[row], result.residual_norm[row]
            cause = explanation(*figures, diagnosis, controls)
        elif (rows := self._sensitive_rows(result)).size:
            cause = model.diagnosis(self._rows[rows[0]], 0).of_exact_fit(result.dual[rows[0]])
        else:
            return None
        return _complaint(cause, rows, states.size)

    def _sensitive_rows(self, result: BatchResult) -> Array:
        exact = np.flatnonzero(self._eps == 0)
        if exact.size == 0:
            return exact
        rows = from_doubles(self._rows[exact], self._shared.model.width)
        return exact[fits_rounding(rows, result.dual[exact])]


class GeneralBatchSolver(Solver[BatchResult]):
    def __init__(
        self, general: General, rows: Array, goals: list[Goal], controls: Controls
    ) -> None:
        self.n_tasks = len(rows)
        self._general, self._rows, self._goals = general, rows, goals
        self._answers = Answers(general, rows, goals, controls)

    def advance(self, steps: int, seconds: float) -> Progress:
        self._answers.advance(seconds)
        return self._progress()

    def certify(self) -> Progress:
        self._answers.record_open_rows(AnalysisSolver.certify)
        return self._progress()

    def audited(self) -> Progress:
        self._answers.record_open_rows(AnalysisSolver.audited)
        return self._progress()

    def _progress(self) -> Progress:
        progress, finished = self._answers.progress, int(self._answers.finished.sum())
        objective, lower_bound = progress[progress[:, 3] < np.inf, 3:].sum(axis=0)
        state = State.converged if finished == self.n_tasks else State.running
        return state, finished, int(progress[:, 2].sum()), objective, lower_bound

    def result(self, run: Run) -> BatchResult:
        answers = self._answers
        state, n_iter, n_products = answers.progress[:, :3].T.astype(np.int64)
        objective, lower_bound = answers.progress[:, 3:].T.copy()
        statuses = np.array([*_STATUS_OF_STATE, run["status"]], object)
        arrays = answers.x, answers.dual, *answers.prior_dual
        x, dual, *prior_dual = arrays if answers.finished.all() else map(np.copy, arrays)
        return BatchResult(
            x=x,
            dual=dual,
            prior_dual=tuple(prior_dual),
            objective=objective,
            lower_bound=lower_bound,
            gap=_gaps(objective, lower_bound),
            residual_norm=answers.residual.copy(),
            status=statuses[np.where(answers.finished | (state != State.running), state, -1)],
            method=answers.method.copy(),
            n_iter=n_iter,
            n_products=n_products,
            elapsed=run["elapsed"],
            history=run["history"],
        )

    def complaint(self, result: BatchResult, status: Status, controls: Controls) -> str | None:
        states = self._answers.progress[:, 0]
        if (rows := np.flatnonzero(states == State.refuted)).size:
            return _complaint(refutation(self._general.model.suspect), rows, states.size)
        if status is Status.stopped or not (rows := np.flatnonzero(states != State.converged)).size:
            return None
        row = rows[0]
        outcome = result.status[row], result.gap[row], result.residual_norm[row]
        cause = self._general.complaint(self._rows[row], self._goals[row].eps, outcome, controls)
        return _complaint(cause, rows, states.size)


def min_norm_batch(
    A: Any,
    B: ArrayLike,
    eps: ArrayLike,
    *,
    norm: NormLike = "l1",
    bounds: BoundsLike | None = None,
    real: bool = False,
    p: float = 2,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> BatchResult:
    """For each row b of `B`, minimise ``norm(x)`` subject to ``||b - A x||_p <= eps``.

    Parameters
    ----------
    A, norm, bounds, real, p, method, tol, progress, n_threads
        As in `min_norm`.
    B : array_like, shape (k, m)
        Or k arrays in the shape of the output of `A`.
    eps : float or array_like, shape (k,)
    max_iter : int, optional
        For each problem.
    time_limit, callback
        For the whole batch. The callback is called every few hundredths of a second.

    Returns
    -------
    BatchResult
        The fields of `Result`, as arrays over the rows; `x` has shape (k, n).

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> lx.min_norm_batch(np.eye(2), [[3, 0], [0, -5]], eps=[1, 2]).x.round(6)
    array([[ 2.,  0.],
           [ 0., -3.]])
    """
    tol = default_tol(tol, norm)
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=DEFAULT_MAX_ITER
    )
    request, rows = Request(A, norm, bounds, real, method), as_array(B, "B", empty=True)
    operator, row_shape, p = request.A, rows.shape[1:], as_exponent(p)
    if request.is_output(row_shape):
        rows = rows.reshape(len(rows), operator.shape[0])
    rows = as_array(rows, "B", ndim=2, empty=True, finite=False)
    if rows.shape[1] != operator.shape[0]:
        raise ValueError(
            f"B must have one problem per row, so {operator.shape[0]} columns, "
            f"got shape {rows.shape}"
        )
    radii = as_array(eps, "eps", ndim=(0, 1), real=True, empty=True)
    if radii.shape not in ((), rows.shape[:1]):
        raise ValueError(
            f"eps must be a number or one for each of {len(rows)} rows, got {radii.shape}"
        )
    exact = as_float(radii.min(initial=1), "eps", at_least=0) == 0
    radii, p = np.full(len(rows), radii), 2.0 if exact and not radii.any() else p
    route = request.route(rows.shape[1:], row_shape, width_of(rows), Goal(1.0, p))
    require_memory(8 * len(rows) * route.answer_size, f"the answers to {len(rows)} problems")
    if isinstance(route, General):
        goals = [Goal(radius, p) for radius in radii.tolist()]
        return drive(GeneralBatchSolver(route, rows, goals, controls), controls)
    shared = BatchModel(route.model, len(rows), p, exact, method, controls)
    solver = BatchSolver(shared, route.target(rows), radii)
    return drive(route.restated(solver, rows, Goal(1.0, p)), controls)
