"""Path following on psi(y) + sum h_e(theta_i) - e sum log y, where h_e is a smoothed hinge.

A step costs one eigendecomposition and about half as much again. There is no complexity proof: the
constants are empirical, and the bounds do not depend on them.
"""

import functools
from typing import NamedTuple

import numpy as np

from linvex._minimax import forms
from linvex._minimax.price import TailPrice
from linvex._minimax.solver.reduced import Point, Reduced
from linvex._minimax.solver.smoothing import Kernel, Smoothed, smoothed
from linvex._runtime import linalg
from linvex._types import Array


class _Schedule(NamedTuple):
    """How the barrier's weight e falls. The path's gap is the one that e implies."""

    start: float  # the first path gap, as a share of the proven gap
    shrink: float  # the factor of each fall
    near: float  # the Newton decrement, for each barrier term, up to which a point is centred
    lag: float  # e falls at a centred point whose proven gap is at most this many path gaps


_BOLD = _Schedule(start=0.2, shrink=0.1, near=0.3, lag=8.0)
# With little noise, the eigenvalues of the null space of A are so steep that they are walls. A
# point that leaves the path ends against one, and creeps along it.
_WARY = _Schedule(start=1.0, shrink=0.4, near=0.3, lag=1.0)
_WALL_STEEPNESS = 100  # the least eigenvalue, in multiples of Phi
_LITTLE_NOISE = 1e3  # the ratio of signal to noise from which wariness saves steps
_STEPS_TO_A_JAM, _BACK_OFF = 8, 5  # after so many steps at one e, it is raised by this factor
_JAMMED_LAG = 0.5  # path gaps; with a smaller proven gap, many steps at one e are no jam
_WARIER_NEAR, _WARIER_LAG = 4, 2  # after a jam these divide `near` and `lag`

_START_LIFT = 0.1  # times the gap, added to another method's point to take it off the boundary
_ON_PATH = 0.1  # at this decrement more steps at one e gain nothing, whatever the proven gap
# As multiples of the tolerance: the path gap from which a refined bound may end the run, and the
# one at which e falls no further.
_NEARLY_DONE, _LEAST_PATH_GAP = 4, 0.2
_FINEST_TOL = 1e-15  # double precision shows no smaller gap
_RIDGE = 1e-13  # keeps the rounded Hessian positive definite
_MOST_TRIALS, _STEP_CUT = 8, 0.4  # a trial costs an eigendecomposition, so the search is short

# Conjugate gradients for a bound: the preconditioner is within 9 %, so a few steps bring the
# residual to this share of the gap that is sought.
_MOST_CG_STEPS, _CG_ACCURACY = 10, 0.1
_LEAST_KEPT = 0.01  # of each multiplier, where the full step would make it negative

# Beside their products, the flops that the exact Hessian spends on each entry of a form, and the
# shared one on each pair of rows.
_EXACT_OVERHEAD, _SHARED_OVERHEAD = 10, 900
# The exact Hessian stores count n^2 / 2 numbers. So count n is held to this many for each row of
# the forms, or to a size that is small anyway.
_EXACT_SIZE_PER_ROW, _SMALL_EXACT_SIZE = 8, 2**14
# The shared one is formed in single precision from this many rows on, while ln(w / v) is within the
# second number: its kernel then stays in range.
_FEWEST_ROWS_FOR_SINGLE, _WIDEST_LOG_FOR_SINGLE = 256, 21
_BLOCK = 128  # columns of a symmetric product that are formed at once, from the diagonal down


def _couplings(kernel: Kernel) -> Array:
    """Gamma, the divided differences of h' between every two eigenvalues."""
    w, v, e = kernel
    inverses = np.array([1 / w, 1 / v])
    couplings = linalg.gram(inverses)
    return np.divide(1 / e, couplings, out=couplings)


class BarrierNewton:
    def __init__(self, reduced: Reduced, tol: float) -> None:
        self._reduced, self._tol = reduced, tol
        self._n_terms = reduced.design.signals.n + reduced.weights.shape[0]
        self._point: Point | None = None
        self._schedule = _BOLD
        self._steps_at_level = 0
        self._single = reduced.weights.shape[1] >= _FEWEST_ROWS_FOR_SINGLE

    def _begin(self) -> None:
        reduced, best = self._reduced, self._reduced.best
        if best is None:
            y = reduced.start()
        else:
            y = best.y + _START_LIFT * min(1, reduced.gap) * best.value / best.y.size
        self._point = reduced.evaluate(y, self._schedule.start * min(1, reduced.gap))
        has_walls = -self._point.theta[0] > _WALL_STEEPNESS * self._point.value
        if has_walls and reduced.design.signal_to_noise() > _LITTLE_NOISE:
            self._schedule = _WARY
        path_gap = self._schedule.start * min(1, max(reduced.gap, self._tol))
        self._first_weight = path_gap * self._point.value / self._n_terms
        self._weight = self._first_weight

    def step(self) -> bool:
        """False if it can make no more progress."""
        if self._point is None:
            self._begin()
            return True
        reduced, point = self._reduced, self._point
        self._back_off_if_jammed(point)
        e, y = self._weight, point.y
        _, shrink, near, lag = self._schedule
        smooth = smoothed(reduced.price, point.theta, e)
        w, curvatures = smooth.weights, smooth.curvatures
        pull = np.einsum("ij,j->i", point.d, w)
        reduced.offer_cut(float(point.b @ w), pull)
        if reduced.gap <= self._tol:
            return self._tighten()
        gradient, separable = reduced.psi.derivatives(y)
        gradient -= pull + e / y
        forms.add_to(separable, e / y**2)
        known = self._add_loss_curvature(separable, point, w)
        if smooth.relief is not None:
            relief = np.einsum("ij,j->i", point.d, smooth.relief)
            known = known - np.outer(relief, relief)
        hessian = sum((self._spectral_hessian(point, kernel) for kernel in smooth.kernels), known)
        forms.add_to(hessian, _RIDGE * hessian.diagonal())
        factor = linalg.cholesky(hessian)
        if factor is None:
            may_retry, self._single = self._single, False
            return may_retry
        dy = -linalg.cholesky_solve(factor, gradient)
        decrement, path_gap = -float(gradient @ dy) / e, e * self._n_terms / point.value
        centred = decrement <= near * self._n_terms
        if centred and (path_gap < _NEARLY_DONE * self._tol or reduced.gap > lag * path_gap):
            self._bound_from_step(
                point, smooth, gradient, known, factor, _CG_ACCURACY * max(self._tol, path_gap)
            )
            if reduced.gap <= self._tol:
                return True
        on_path = decrement < _ON_PATH or (centred and reduced.gap <= lag * path_gap)
        if on_path and path_gap > _LEAST_PATH_GAP * self._tol:
            drift = np.einsum("ij,j->i", point.d, curvatures * point.theta) - e / y
            dy += (1 - shrink) * linalg.cholesky_solve(factor, drift)
            self._weight = e * shrink
            self._steps_at_level = 0
        fall = np.einsum("i,ij->j", dy, point.d)
        bend = np.einsum("i,ij,j->", dy, hessian - separable, dy) - curvatures @ fall**2
        return self._search(point, dy, fall, -float(smooth.tilts @ fall), max(float(bend), 0))

    def _tighten(self) -> bool:
        """Asked to go on although the gap looks met: the check on the data found it wider."""
        self._tol = min(self._tol, self._reduced.gap) / 2
        return self._tol > _FINEST_TOL

    def _back_off_if_jammed(self, point: Point) -> None:
        self._steps_at_level += 1
        behind = self._reduced.gap > _JAMMED_LAG * self._weight * self._n_terms / point.value
        if self._steps_at_level > _STEPS_TO_A_JAM and behind and self._weight < self._first_weight:
            self._weight = _BACK_OFF * self._weight
            self._steps_at_level, self._single = -_STEPS_TO_A_JAM, False
            start, _, near, lag = self._schedule
            self._schedule = _Schedule(
                start=start, shrink=_WARY.shrink, near=near / _WARIER_NEAR, lag=lag / _WARIER_LAG
            )

    def _merit(self, point: Point) -> float:
        barrier = float(self._weight * np.log(point.y).sum())
        hinges = smoothed(self._reduced.price, point.theta, self._weight).value
        return self._reduced.psi.value(point.y) + hinges - barrier

    def _search(self, point: Point, dy: Array, fall: Array, tilt: float, bend: float) -> bool:
        psi = self._reduced.psi
        length = psi.frozen_step(point.y, dy, point.theta, fall, tilt, bend, self._weight)
        if not (length >= 0 and np.isfinite(dy).all()):
            return False
        ceiling = self._merit(point) + point.noise
        path_gap = self._weight * self._n_terms / point.value
        for _ in range(_MOST_TRIALS):
            self._point = self._reduced.evaluate(point.y + length * dy, path_gap)
            if self._merit(self._point) <= ceiling:
                return True
            length *= _STEP_CUT
        return False

    def _add_loss_curvature(self, separable: Array, point: Point, w: Array) -> Array:
        """Adds 2 Tr(S_k inv(Lam) S_l sum w_i f_i f_i'), the curvature of inv(Lam) itself."""
        n_lam, loss = self._reduced.n_lam, self._reduced.design.loss
        if not n_lam:
            return separable
        lam, rows = point.y[:n_lam], point.rows[: loss.weights.shape[1]]
        if loss.only_diagonal:
            block = (
                (loss.weights * (np.square(rows) @ w / loss.mix(lam))) @ loss.weights.T
            ).toarray()
        else:
            half = forms.divide(loss.root(lam), loss.rows(np.eye(loss.n)).T)
            on_rows = linalg.gram(half) * linalg.gram((rows * np.sqrt(w)).T)
            block = loss.weights @ (loss.weights @ on_rows).T
        total = separable.copy()
        total[:n_lam, :n_lam] += 2 * block
        return total

    def _spectral_hessian(self, point: Point, kernel: Kernel) -> Array:
        weights, n = self._reduced.weights, point.theta.size
        count, height = weights.shape
        exact_cost = (count * (count / 2 + _EXACT_OVERHEAD) + weights.nnz) * n * n
        shared_cost = height**2 * (2 * n + _SHARED_OVERHEAD)
        exact = exact_cost < shared_cost and count * n <= max(
            _EXACT_SIZE_PER_ROW * height, _SMALL_EXACT_SIZE
        )
        native = self._reduced.native_weights
        if exact:
            return linalg.within_quota(exact_cost, native.exact_hessian, point.rows, *kernel)
        is_rough = (
            self._single and np.abs(np.log(kernel.w / kernel.v)).max() < _WIDEST_LOG_FOR_SINGLE
        )
        hessian = native.rough_hessian if is_rough else native.shared_hessian
        return linalg.within_quota(shared_cost, hessian, point.rows, *kernel)

    def _bound_from_step(
        self,
        point: Point,
        smooth: Smoothed,
        gradient: Array,
        known: Array,
        factor: Array,
        accuracy: float,
    ) -> None:
        """A cut from the matrix of weights that the exact Newton step predicts.

        The diagonal weights alone give a bound that lags by orders of magnitude.
        """
        reduced, rows, w = self._reduced, point.rows, smooth.weights
        couplings = functools.reduce(np.add, map(_couplings, smooth.kernels))
        dy, direction = np.zeros(gradient.size), 0 * gradient
        residual, previous = -gradient, 1.0
        weights = np.diag(w).T
        for _ in range(_MOST_CG_STEPS):  # preconditioned by the approximate Hessian
            eased = linalg.cholesky_solve(factor, residual)
            energy = float(residual @ eased)
            if not energy > 0:
                break
            direction = eased + energy / previous * direction
            previous = energy
            change, on_rows = _coupled(rows, reduced.on_rows(direction), couplings)
            image = reduced.weights @ on_rows + np.einsum("ij,j->i", known, direction)
            length = energy / float(direction @ image)
            dy = dy + length * direction
            residual = residual - length * image
            change *= length
            weights -= change
            if np.abs(residual).max() < accuracy:
                break
        if smooth.relief is not None:
            forms.add_to(weights, smooth.relief * np.einsum("i,ij,j->", dy, point.d, smooth.relief))
        if isinstance(reduced.price, TailPrice):
            weights /= reduced.price.overweight(linalg.eigenvalues(forms.finite(weights).copy()))
        elif linalg.cholesky(forms.add_to(-weights, np.ones(w.size)), overwrite=True) is None:
            return
        root = linalg.cholesky(weights, overwrite=True)
        if root is not None:
            lam = reduced.split(np.maximum(point.y + dy, _LEAST_KEPT * point.y))[0]
            mixed, b = reduced.rows_at(lam, _times_lower(point.x, root))
            reduced.offer_cut(
                float(b.sum()), reduced.native_weights.evaluate(mixed, mixed).sum(axis=1)
            )


def _coupled(rows: Array, weights: Array, couplings: Array) -> tuple[Array, Array]:
    """The lower triangle of C = couplings * (rows' diag(weights) rows), and diag(rows C rows')."""
    n = rows.shape[1]
    change, diagonal = np.zeros((n, n), order="F"), np.zeros(len(rows))
    for first in range(0, n, _BLOCK):
        own, later = slice(first, first + _BLOCK), slice(first, n)
        block = linalg.matmul(rows[:, later].T, rows[:, own] * weights[:, None])
        block *= couplings[later, own]
        change[later, own] = block
        block[_BLOCK:] *= 2  # these stand for their mirror images too
        diagonal += np.einsum("ij,ij->i", linalg.matmul(rows[:, later], block), rows[:, own])
    return change, diagonal


def _times_lower(a: Array, lower: Array) -> Array:
    starts = range(0, len(lower), _BLOCK)
    blocks = [linalg.matmul(a[:, j:], lower[j:, j : j + _BLOCK]).T for j in starts]
    return np.concatenate(blocks).T
