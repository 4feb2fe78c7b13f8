"""Trend filtering: denoising under the l1 norm of a banded D, by an interior-point method.

It takes Mehrotra's steps on the dual box |z| <= 1, where x = b - penalty D^T z; see Kim, Koh, Boyd
and Gorinevsky, "l1 Trend Filtering". Under eps the penalty is one more unknown, with the equation
penalty |D^T z| = eps. A step is one banded Cholesky factorisation.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from linvex._constrained.analysis.task import Task
from linvex._runtime.driver import State
from linvex._types import Array
from linvex.norms._builtin import L1

_WIDEST_BAND = 16  # of D D^T; wider ones are left to the general method
_MOST_STEPS = 150  # it takes 10 to 40
_TO_BOUNDARY = 0.99
# Shares of tol: by which x aims inside the ball, and of the slack at which only rounding is left.
_INSIDE, _EXHAUSTED = 1e-2, 1e-4


class Rows(NamedTuple):
    """The rows of D that count, times their weights."""

    matrix: scipy.sparse.csr_array
    places: Array  # in the term's dual variable
    weights: Array
    band: Array  # of D D^T

    @classmethod
    def of(cls, task: Task) -> "Rows | None":
        """None unless the task is of this kind."""
        model = task.model
        block = model.blocks[0]
        if block.variation or type(block.norm) is not L1 or model.x.size > model.x.shape[0]:
            return None
        if block.matrix is None or block.map.width > 1:
            return None
        matrix = block.matrix if block.map.kept is None else block.matrix[block.map.kept]
        weights = np.full(block.rows, model.prior_scale * block.weight / block.map.scale)
        if block.norm.weights is not None:
            weights *= block.norm.weights.ravel()
        places = np.flatnonzero(abs(matrix).sum(axis=1))
        if places.size >= model.x.size or np.bincount(matrix.indices).max() > _WIDEST_BAND:
            return None
        matrix = scipy.sparse.csr_array(scipy.sparse.diags_array(weights[places]) @ matrix[places])
        gram = (matrix @ matrix.T).tocoo()
        if (width := (gram.row - gram.col).max()) > _WIDEST_BAND:
            return None
        band, lower = np.zeros((width + 1, places.size)), gram.row >= gram.col
        band[(gram.row - gram.col)[lower], gram.col[lower]] = gram.data[lower]
        return cls(matrix, places, weights[places], band)


class _Move(NamedTuple):
    z: Array
    multipliers: Array
    penalty: float
    length: float  # at most 1, and up to the boundary


class Trend:
    """Row 0 of the slacks and multipliers belongs to z <= 1, and row 1 to z >= -1."""

    _SIGNS = np.array([[-1.0], [1.0]])  # of z in the slacks

    def __init__(self, task: Task, rows: Rows) -> None:
        self._task, self._rows, self._D = task, rows, rows.matrix
        self._b = task.model.data.adjoint(task.b[None])[0]
        self._bends = bends = self._D @ self._b
        self._penalty = task.penalty or task.eps / math.sqrt(rows.band[0].sum())
        self._z, self._slacks = np.zeros(bends.size), np.ones((2, bends.size))
        self._multipliers = np.maximum(-self._SIGNS * bends, 0) + np.abs(bends).mean()
        self._g = np.zeros_like(self._b)  # D^T z
        self._steps, self._cost = 0, 0.0

    def advance(self, steps: int, seconds: float) -> None:
        problem, deadline = self._task.problem, time.perf_counter() + seconds
        for _ in range(steps):
            with np.errstate(all="ignore"):
                goes_on = self._step()
            problem.count_step()
            if not goes_on or self._is_close():
                self.publish()
                problem.certify()
            if problem.progress()[0] != State.running:
                return
            if not goes_on:
                return problem.stall()
            if time.perf_counter() >= deadline:
                return

    def publish(self) -> None:
        task, rows = self._task, self._rows
        z = np.zeros(task.model.blocks[0].rows)
        z[rows.places] = rows.weights * self._z
        task.problem.enter_point(self._point())
        task.problem.enter_witness(task.model.data.apply(self._g[None])[0], [z])

    def _radius(self) -> float:
        """Inside eps by what a share of tol pays for."""
        task, size = self._task, float(np.linalg.norm(self._g))
        worth = max(self._g @ self._b - task.eps * size, 0) / (size or 1)
        return float(task.eps - _INSIDE * task.tol * min(worth, task.eps))

    def _point(self) -> Array:
        size = float(np.linalg.norm(self._g))
        most = self._radius() / size if self._task.eps and size else math.inf
        return self._b - min(self._penalty, most) * self._g

    def _bounds(self) -> tuple[float, float]:
        task, size = self._task, float(np.linalg.norm(self._g))
        cost, along = float(np.abs(self._D @ self._point()).sum()), float(self._g @ self._b)
        fit = task.penalty * size**2 / 2
        return cost + fit, along - fit - task.eps * size

    def _is_close(self) -> bool:
        self._cost, bound = self._bounds()
        return self._cost - bound <= self._task.tol * self._cost

    def _step(self) -> bool:
        """False if rounding allows no more progress."""
        slacks, multipliers = self._slacks, self._multipliers
        mean = float(np.vdot(slacks, multipliers)) / slacks.size
        exhausted = mean * slacks.size <= _EXHAUSTED * self._task.tol * self._cost
        if exhausted or self._steps == _MOST_STEPS:
            return False
        band = self._penalty * self._rows.band
        band[0] += (multipliers / slacks).sum(0)
        try:
            self._factor = cholesky_banded(band, lower=True, check_finite=False), True
        except np.linalg.LinAlgError:
            return False
        self._curved = self._D @ self._g
        self._response = self._solve(self._curved) if self._task.eps and self._steps else None

        guess = self._move(np.zeros_like(slacks))
        change = self._SIGNS * guess.z
        after = np.vdot(slacks + guess.length * change, multipliers + guess.length * guess.multipliers)
        move = self._move(mean * (after / slacks.size / mean) ** 3 - change * guess.multipliers)
        length = _TO_BOUNDARY * move.length
        if not (length > 0 and np.isfinite(move.z).all()):
            return False
        self._z += length * move.z
        self._slacks += length * self._SIGNS * move.z
        self._multipliers += length * move.multipliers
        self._penalty += length * move.penalty
        self._g = self._D.T @ self._z
        self._steps += 1
        return True

    def _solve(self, v: Array) -> Array:
        return cho_solve_banded(self._factor, v, check_finite=False)

    def _move(self, products: Array) -> _Move:
        """Newton's step towards slacks * multipliers = products."""
        slacks, multipliers, penalty = self._slacks, self._multipliers, self._penalty
        pull = products / slacks
        z, rise = self._solve(self._bends - penalty * self._curved + pull[1] - pull[0]), 0.0
        if self._response is not None:
            size = np.linalg.norm(self._g)
            missing = size * (self._radius() - penalty * size) - penalty * (self._curved @ z)
            rise = missing / (size**2 - penalty * (self._curved @ self._response))
            rise = float(np.clip(rise, -penalty / 2, penalty))
            z -= rise * self._response
        shrinking = -self._SIGNS * z / slacks
        change = pull + multipliers * (shrinking - 1)
        return _Move(z, change, rise, 1 / max(1, shrinking.max(), (-change / multipliers).max()))
