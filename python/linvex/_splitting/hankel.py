"""`hankel_approx`: the nearest sequence whose Hankel matrix has a small nuclear norm."""

import sys
import time
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import splitting as core
from linvex._result import Result, Status
from linvex._runtime.doubts import warn_of_input
from linvex._runtime.driver import Callback, Controls, Run, drive
from linvex._runtime.scaled import ScaledSolver
from linvex._splitting import gaps
from linvex._splitting.artefacts import artefacts, describe, no_data
from linvex._splitting.offset import offset_doubt
from linvex._types import Array, from_doubles, to_doubles, unit_scale, width_of
from linvex._validation import as_array, as_choice, as_float, as_int, memory_limit, require_memory
from linvex.methods import Admm, ProxCg
from linvex.methods._base import Method, resolve_method
from linvex.operators import Hankel

_LARGEST_DENSE = {1: 300, 2: 130}  # by p, the short side up to which a dense matrix is quicker
_LARGEST_FALLBACK = 1500  # and up to which it takes over from a rank that is too high
_DENSE_COPIES = 28  # of the matrix: 18 for Anderson mixing, the rest for the state and an SVD
_DENSE_MEMORY_SHARE = 1 / 4  # a dense matrix that nobody asked for must leave most memory free
_MOST_RANK = 500  # a matrix-free step costs its square
_FALLBACK_SIDE_PER_RANK = 5  # at a higher rank a matrix-free step saves little over a dense one
# The matrix-free form holds some twenty blocks of doubles, each with spare columns beyond the rank.
_BYTES_PER_FACTOR_ENTRY, _SPARE_COLUMNS = 160, 20
_MATRIX_FREE_BUDGET = {1: 800, 2: 400}  # iterations by p, when the dense form can take over

# The barrier method costs about this many ADMM steps for each unknown, so ADMM gets as many first,
# within limits that leave it the ordinary problems and the barrier room under max_iter.
_ADMM_STEPS_PER_UNKNOWN, _FEWEST_ADMM_STEPS, _MOST_ADMM_STEPS = 25, 500, 4000
_MOST_BARRIER_UNKNOWNS = 420  # real ones; its steps cost their fourth power
_ADMM_PATIENCE = 1000  # steps; its bounds move only at a proof, and proofs grow rare
_BARRIER_PATIENCE = 100  # Newton steps; the path is found again in far fewer
_PROXCG_PATIENCE = 20_000  # its bound may not move for thousands of steps
_AMPLE_RADIUS = 1e200  # any data of order 1 are feasible within it
_LEAST_WEIGHT = 1e-50  # times the largest: the methods form fourth powers of the weights
_MAX_ITER, _PROXCG_MAX_ITER = 5000, 50_000  # proxCG's steps are cheaper, and its rate sublinear


@dataclass(frozen=True)
class _Stage:
    """A method of the plan; see `Stage` in relay.hpp for the last two fields."""

    name: str
    _: KW_ONLY
    most_rank: int = 0  # of "matrix-free"
    beta: float = 1.0  # of "proxcg", like the next
    multiplier: bool = False
    patience: int = _ADMM_PATIENCE
    budget: int = sys.maxsize

    @property
    def method(self) -> str:
        return "admm" if self.name in ("dense", "matrix-free") else self.name


@dataclass(frozen=True, eq=False)
class HankelPlusLowRank:
    """The matrix ``H(sequence) + left @ right.conj().T``; ``numpy.asarray`` forms it."""

    sequence: Array
    left: Array
    right: Array
    H: Hankel

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        matrix = (self.H @ self.sequence.ravel()).reshape(self.H.matrix_shape)
        return np.asarray(matrix + self.left @ self.right.conj().T, dtype)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HankelResult(Result):
    """A `Result` with three more fields.

    Attributes
    ----------
    radius : float
        The one in force. If the run ended during the search for an `order`, the estimate so far.
    singular_values : ndarray
        The leading ones of H(x); empty if the answer needed no decomposition.
    failure_probability : float
        0 if the matrix was formed. Otherwise `lower_bound` rests on random starts, and this bounds
        the chance that it is too high. `x` is feasible in any case.
    """

    radius: float
    singular_values: Array
    failure_probability: float


class _Problem:
    """The data and the weights as doubles of order 1."""

    def __init__(
        self, y: ArrayLike, p: int, weights: Any, observed: ArrayLike | None, rows: int | None
    ) -> None:
        data, seen = gaps.unmasked(y)
        if observed is None and not seen.all():
            raise ValueError("y has masked entries; pass observed=~y.mask to fill them in")
        if data.ndim not in (1, 3):
            hint = "; for one series a column, pass numpy.asarray(y)[:, :, None]" * (data.ndim == 2)
            raise ValueError(
                f"y must have shape (n,) or (n, outputs, inputs), got {data.shape}{hint}"
            )
        self.shape, self.width = data.shape, width_of(data)
        self.H = Hankel(data.shape, rows)
        a = self._weights(weights, p) * (seen & gaps.as_observed(observed, self.shape))
        if not a.any():
            raise ValueError("observed and weights must leave at least one sample")
        known = gaps.known_values(data, a > 0)
        self._known, self._seen = known, a > 0
        self.y_scale, self.a_scale = unit_scale(known), unit_scale(a)
        self.y = to_doubles(known * self.y_scale, self.width)
        self.a = np.repeat(a * self.a_scale, self.width)
        self.sizes = (*self.H._sizes, self.width)

    def _weights(self, weights: Any, p: int) -> Array:
        if not isinstance(weights, str):
            a = as_array(weights, "weights", real=True)
            if ((a != 0) & (a < _LEAST_WEIGHT * a.max())).any() or a.min() < 0:
                raise ValueError("weights must be 0, or positive and within 1e50 of one another")
            return gaps.per_entry(a, "weights", self.shape)
        copies = core.copies((*self.H._sizes, 1)).reshape(self.shape)
        uniform = as_choice(weights, "weights", ("antidiagonal", "uniform")) == "uniform"
        return np.asarray(copies ** (0.0 if uniform else 1 / p))

    def artefact_doubts(self, *, all_are_data: bool) -> list[str]:
        search = no_data if all_are_data else artefacts
        channels = map(self._channels, (self._known, self._seen))
        found = [artefact for pair in zip(*channels, strict=True) for artefact in search(*pair)]
        if not found:
            return []
        return [f"{describe(found)}, but they were fitted; pass observed to say which are data"]

    def offset_doubts(self, x: Array) -> list[str]:
        channels = map(self._channels, (self._known * self.y_scale, x * self.y_scale, self._seen))
        return list(dict.fromkeys(filter(None, map(offset_doubt, *channels))))

    def _channels(self, values: Array) -> Array:
        return values.reshape(self.shape[0], -1).T

    def require_rank(self, rank: int) -> None:
        require_memory(
            self.bytes_per_rank * (rank + _SPARE_COLUMNS), f"a Hankel matrix of rank {rank}"
        )

    @property
    def bytes_per_rank(self) -> int:
        return _BYTES_PER_FACTOR_ENTRY * self.width * sum(self.H.matrix_shape)

    def stages(self, method: Method | None, p: int) -> list[_Stage]:
        side = min(self.H.matrix_shape)
        dense_bytes = _DENSE_COPIES * 8 * self.width * self.H.shape[0]
        dense = method.dense if isinstance(method, Admm) else None
        may_be_dense = dense is None and dense_bytes <= _DENSE_MEMORY_SHARE * memory_limit()
        if isinstance(method, ProxCg) or dense or (may_be_dense and side <= _LARGEST_DENSE[p]):
            require_memory(dense_bytes, f"a dense Hankel matrix of shape {self.H.matrix_shape}")
            return self._dense_stages(method)
        self.require_rank(0)
        if may_be_dense and side <= _LARGEST_FALLBACK:
            most_rank = side // _FALLBACK_SIDE_PER_RANK
            first = _Stage("matrix-free", most_rank=most_rank, budget=_MATRIX_FREE_BUDGET[p])
            return [first, *self._dense_stages(method)]
        affordable = memory_limit() // (2 * self.bytes_per_rank)
        return [_Stage("matrix-free", most_rank=min(_MOST_RANK, affordable))]

    def _dense_stages(self, method: Method | None) -> list[_Stage]:
        if isinstance(method, ProxCg):
            only = _Stage(
                "proxcg", beta=method.beta, multiplier=method.multiplier, patience=_PROXCG_PATIENCE
            )
            return [only]
        if method is not None or self.y.size > _MOST_BARRIER_UNKNOWNS:
            return [_Stage("dense")]
        steps = _ADMM_STEPS_PER_UNKNOWN * self.y.size
        first = _Stage("dense", budget=min(max(steps, _FEWEST_ADMM_STEPS), _MOST_ADMM_STEPS))
        # ADMM comes again, since it can reach digits that the barrier cannot.
        return [first, _Stage("barrier", patience=_BARRIER_PATIENCE), _Stage("dense")]


class _Approximation(ScaledSolver[HankelResult]):
    """For an `order` above 0, `radius` is None."""

    def __init__(
        self,
        problem: _Problem,
        p: int,
        radius: float | None,
        order: int,
        stages: list[_Stage],
        tol: float,
    ) -> None:
        self._problem, self._radius = problem, radius
        self._stages = stages
        scaled = min((radius or 0) * problem.y_scale, _AMPLE_RADIUS)
        plan = [asdict(stage) for stage in stages]
        self._native = core.HankelSolver(
            problem.sizes, problem.y, problem.a, p, scaled, order, tol, plan
        )
        super().__init__(self._native, (problem.y_scale, problem.a_scale), "y or weights")

    def _radius_in_force(self) -> float:
        if self._radius is not None:
            return self._radius
        return float(
            self.unscaled(np.array(self._native.radius()), self._problem.y_scale, "radius")
        )

    def _witness(self, dense: Array, sequence: Array, left: Array, right: Array) -> Any:
        problem, (rows, columns) = self._problem, self._problem.H.matrix_shape
        if dense.size:
            return dense.reshape(rows, columns)
        sequence = sequence.reshape(problem.shape) if sequence.size else np.zeros(problem.shape)
        return HankelPlusLowRank(
            sequence, left.reshape(-1, rows).T, right.reshape(-1, columns).T, problem.H
        )

    def result(self, run: Run) -> HankelResult:
        problem = self._problem
        objective, lower_bound = self.costs()
        x, values, *parts, chance = self._native.read()
        dense, sequence, left, right = (from_doubles(part, problem.width) for part in parts)
        x = self.unscaled(x, problem.y_scale, "answer")
        return HankelResult(
            x=from_doubles(x, problem.width).reshape(problem.shape),
            dual=self._witness(dense, sequence, left, right),
            objective=objective,
            lower_bound=lower_bound,
            residual_norm=objective,
            radius=self._radius_in_force(),
            singular_values=self.unscaled(values, problem.y_scale, "largest singular value"),
            failure_probability=chance if sequence.size else 0.0,
            method=self._stages[self._native.stage()].method,
            **run,
        )

    def complaint(self, result: HankelResult, status: Status, controls: Controls) -> str | None:
        if status is Status.time_limit and self._native.searching():
            return (
                f"reached time_limit={controls.time_limit:g} s in the search for the radius, "
                f"so x is 0 and radius={result.radius:.6g} only the estimate so far; raise "
                "time_limit or give a radius"
            )
        return super().complaint(result, status, controls)


def hankel_approx(
    y: ArrayLike,
    radius: float | None = None,
    *,
    order: int | None = None,
    p: float = 2,
    weights: str | ArrayLike = "antidiagonal",
    observed: ArrayLike | None = None,
    rows: int | None = None,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> HankelResult:
    """Minimise ``||a * (x - y)||_p`` subject to ``||H(x)||_* <= radius``.

    H(x) is the Hankel matrix of `linvex.operators.Hankel`. Its rank is the order of the linear
    system whose impulse response is x, and the nuclear norm keeps that low.

    Parameters
    ----------
    y : array_like, shape (n,) or (n, outputs, inputs)
        Real or complex. It may be NaN or masked where it is not observed.
    radius : float, optional
    order : int, optional
        In place of `radius`: the sum of that many of the largest singular values of H(y), with
        missing samples filled in at that rank. The search for it counts towards `time_limit`.
    p : {1, 2}
        Use 1 when there are outliers.
    weights : {"antidiagonal", "uniform"} or array_like
        The array a. ``"antidiagonal"`` makes the cost the entrywise norm of ``H(x - y)``; it gives
        a lower rank, and is far quicker, than ``"uniform"``.
    observed : array_like of bool, optional
        False, like a weight of 0, marks a missing sample. Gaps are drawn toward zero, so first
        subtract any offset; a warning says when one matters.
    rows : int, optional
        The block rows of H; ``(n + 1) // 2`` for a 1-D `y`.
    method : "auto", "admm", "proxcg" or an object from `linvex.methods`
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`; `max_iter` is 5000 by default, and 50000 for proxCG.

    Returns
    -------
    HankelResult
        With ``M = numpy.asarray(dual)``, z the sums of its antidiagonals and q conjugate to p,
        `lower_bound` is at most ``(Re <z, y> - radius * ||M||_2) / ||z / a||_q``. For a large
        problem it is probabilistic: see `failure_probability`.

    See Also
    --------
    fit_modes : the modes themselves, unshrunk and with a forecast, but with no proof.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> response = lx.datasets.impulse_response(201, modes=2)
    >>> result = lx.hankel_approx(response.y, order=4)
    >>> print(result.status, np.sum(result.singular_values > 0.05 * result.singular_values[0]))
    optimal 4
    """
    chosen = resolve_method(method, ("admm", "proxcg"), "a Hankel approximation")
    steps = _PROXCG_MAX_ITER if isinstance(chosen, ProxCg) else _MAX_ITER
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=steps
    )
    if as_float(p, "p", infinite=True) not in (1, 2):
        raise ValueError(f"p must be 1 or 2, got {p}")
    if (radius is None) == (order is None):
        raise ValueError("give exactly one of radius and order")
    problem = _Problem(y, int(p), weights, observed, rows)
    stages = problem.stages(chosen, int(p))
    if order is None:
        radius = as_float(radius, "radius", at_least=0, infinite=True)
    else:
        order = as_int(order, "order", at_least=1, at_most=min(problem.H.matrix_shape))
        problem.require_rank(order)
    solver = _Approximation(problem, int(p), radius, order or 0, stages, controls.tol)
    if controls.max_iter == 0:  # the search is no iteration, but the driver would not start it
        solver.advance(0, controls.deadline - time.perf_counter())
    result = drive(solver, controls)
    doubts = gaps.index_doubts(y) if observed is None else []
    if p == 2 or order is not None:  # otherwise wild samples are expected, and do no harm
        doubts += problem.artefact_doubts(all_are_data=observed is not None)
    for doubt in doubts + problem.offset_doubts(result.x):
        warn_of_input(doubt)
    return result
