"""Trend filtering: denoising under the l1 norm of a banded D, by an interior-point method.

It takes Mehrotra's steps on the dual box |z| <= 1, with x + penalty D^T z = b; see Kim, Koh, Boyd
and Gorinevsky, "l1 Trend Filtering". Under eps the penalty is one more unknown, with the equation
penalty |D^T z| = eps. A step is one banded factorisation.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs

from linvex._constrained.analysis.task import Task
from linvex._runtime.driver import State
from linvex._types import Array
from linvex.norms._builtin import L1

_WIDEST_BAND = 16  # wider ones are left to the general method
_MOST_STEPS = 150  # it takes 10 to 50
_TO_BOUNDARY = 0.99
_PENALTY_GROWTH = 4  # at most, in a step
# Shares of tol: by which x aims inside the ball, and of the slack at which only rounding is left.
_INSIDE, _EXHAUSTED = 0.1, 1e-4


class NewtonSystem:
    """[[a I, D^T], [D, -diagonal / a]], whose unknowns are interleaved to make a band.

    Eliminating x would square the condition number, which long signals cannot afford.
    """

    def __init__(self, D: scipy.sparse.csr_array) -> None:
        n, entries = D.shape[1], D.tocoo()
        middles = np.bincount(entries.row, entries.col) / np.diff(D.indptr)
        self._order = np.argsort(np.r_[np.arange(n), middles], kind="stable")
        places = np.argsort(self._order)
        self._of_x, self._of_z = places[:n], places[n:]
        self._rows, self._cols = self._of_z[entries.row], self._of_x[entries.col]
        self._entries, self.width = entries.data, int(np.abs(self._rows - self._cols).max())

    def factorise(self, diagonal: Array, balance: float) -> bool:
        """`balance` is a; it should be near the least singular value that matters."""
        middle, rows, cols = 2 * self.width, self._rows, self._cols
        band = np.zeros((3 * self.width + 1, self._order.size), order="F")
        band[middle + rows - cols, cols] = band[middle + cols - rows, rows] = self._entries
        band[middle, self._of_x], band[middle, self._of_z] = balance, -diagonal / balance
        self._factor, self._pivots, info = dgbtrf(band, self.width, self.width, overwrite_ab=True)
        self._balance = balance
        return bool(info == 0)

    def solve(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The x and w with x + D^T w = first and D x - diagonal * w = second."""
        both = np.r_[self._balance * first, second][self._order]
        both, _ = dgbtrs(self._factor, self.width, self.width, both, self._pivots)
        return both[self._of_x], both[self._of_z] / self._balance


class Rows(NamedTuple):
    """The rows of D that count, times their weights."""

    matrix: scipy.sparse.csr_array
    places: Array  # in the term's dual variable
    weights: Array
    system: NewtonSystem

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
        matrix = scipy.sparse.csr_array(scipy.sparse.diags_array(weights[places]) @ matrix[places])
        system = NewtonSystem(matrix)
        return (
            cls(matrix, places, weights[places], system) if system.width <= _WIDEST_BAND else None
        )


class _Move(NamedTuple):
    x: Array
    z: Array
    multipliers: Array
    penalty: float
    length: float  # at most 1, and up to the boundary


class Trend:
    """Row 0 of the slacks and multipliers belongs to z <= 1, and row 1 to z >= -1."""

    _SIGNS = np.array([[-1.0], [1.0]])  # of z in the slacks

    def __init__(self, task: Task, rows: Rows) -> None:
        self._task, self._rows, self._D = task, rows, rows.matrix
        self._b = self._x = task.model.data.adjoint(task.b[None])[0]
        bends = self._D @ self._b
        self._gain = float(np.abs(self._D.data).max())
        self._penalty = task.penalty or task.eps / float(np.linalg.norm(self._D.data))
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
            if problem.progress()[0] == State.running and not goes_on:
                problem.stall()
            if problem.progress()[0] != State.running or time.perf_counter() >= deadline:
                return

    def publish(self) -> None:
        task, rows = self._task, self._rows
        z = np.zeros(task.model.blocks[0].rows)
        z[rows.places] = rows.weights * self._z
        task.problem.enter_point(self._x)
        task.problem.enter_witness(task.model.data.apply(self._g[None])[0], [z])

    def _radius(self) -> float:
        """Inside eps by what a share of tol pays for."""
        task, size = self._task, float(np.linalg.norm(self._g))
        return task.eps - _INSIDE * task.tol * min(self._cost / size, task.eps)

    def _is_close(self) -> bool:
        task, penalty = self._task, self._task.penalty
        size, distance = np.linalg.norm(self._g), np.linalg.norm(self._b - self._x)
        self._cost = float(
            np.abs(self._D @ self._x).sum() + (penalty and distance**2 / 2 / penalty)
        )
        bound = self._g @ self._b - penalty * size**2 / 2 - task.eps * size
        return bool((penalty or distance <= task.eps) and bound >= (1 - task.tol) * self._cost)

    def _step(self) -> bool:
        """False if rounding allows no more progress."""
        slacks, multipliers = self._slacks, self._multipliers
        mean = float(np.vdot(slacks, multipliers)) / slacks.size
        exhausted = mean * slacks.size <= _EXHAUSTED * self._task.tol * self._cost
        if exhausted or self._steps == _MOST_STEPS:
            return False
        diagonal, system = (multipliers / slacks).sum(0) / self._penalty, self._rows.system
        if not system.factorise(diagonal, min(math.sqrt(np.median(diagonal)), self._gain)):
            return False
        is_free = self._task.eps and self._steps
        self._response = system.solve(-self._g, np.zeros(diagonal.size)) if is_free else None
        guess = self._move(np.zeros_like(slacks))
        change = self._SIGNS * guess.z
        after = (slacks + guess.length * change) * (multipliers + guess.length * guess.multipliers)
        move = self._move(mean * (after.mean() / mean) ** 3 - change * guess.multipliers)
        length = _TO_BOUNDARY * move.length
        if not (length > 0 and np.isfinite(move.x).all()):
            return False
        self._x = self._x + length * move.x
        self._z += length * move.z
        self._slacks += length * self._SIGNS * move.z
        self._multipliers += length * move.multipliers
        self._penalty += length * move.penalty
        self._g = self._D.T @ self._z
        self._steps += 1
        return True

    def _move(self, products: Array) -> _Move:
        """Newton's step towards slacks * multipliers = products."""
        slacks, multipliers, penalty = self._slacks, self._multipliers, self._penalty
        pull, rest, rise = products / slacks, self._b - self._x, 0.0
        x, w = self._rows.system.solve(
            rest - penalty * self._g, pull[0] - pull[1] - self._D @ self._x
        )
        if self._response is not None:
            missing = (rest @ rest - self._radius() ** 2) / 2 - rest @ x
            rise = missing / (rest @ self._response[0])
            rise = float(np.clip(rise, -penalty / 2, (_PENALTY_GROWTH - 1) * penalty))
            x, w = x + rise * self._response[0], w + rise * self._response[1]
        z = w / penalty
        shrinking = -self._SIGNS * z / slacks
        change = pull + multipliers * (shrinking - 1)
        return _Move(x, z, change, rise, 1 / max(1, shrinking.max(), (-change / multipliers).max()))
