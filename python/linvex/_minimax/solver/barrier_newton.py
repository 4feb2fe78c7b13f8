"""Path following on psi(y) + sum h_e(theta_i) - e sum log y, where h_e is a smoothed hinge.

A step minimises the model of step_model.hpp, and costs one eigendecomposition and about as much
again. There is no complexity proof.
"""

import numpy as np

from linvex._minimax import forms
from linvex._minimax.solver.reduced import Point, Reduced
from linvex._minimax.solver.refined_cut import NewtonSystem, offer_refined_cut
from linvex._minimax.solver.schedule import Schedule, Standing
from linvex._minimax.solver.smoothing import Kernel, Smoothed, smoothed
from linvex._runtime import linalg
from linvex._types import Array

# With little noise, the eigenvalues of the null space of A are so steep that they are walls: from
# this least eigenvalue, in multiples of Phi, and this ratio of signal to noise.
_WALL_STEEPNESS, _LITTLE_NOISE = 100, 1e3
_START_LIFT = 0.1  # times the gap, added to another method's point to take it off the boundary
# An eigendecomposition may err by this share of the path gap, while that is over so many times the
# tolerance: a rough point is then not the last.
_ORACLE_SHARE, _FAR_FROM_DONE = 0.05, 100
_FINEST_TOL = 1e-15  # double precision shows no smaller gap
_RIDGE = 1e-13  # keeps the rounded Hessian positive definite
_MOST_TRIALS = 8  # each costs an eigendecomposition, so the search is short
# A step that is too long has mostly met a wall, about where the tangents at its two ends cross.
# The next trial goes this share of the way there; the others limit the share that it keeps.
_SHORT_OF_WALL, _SHARPEST_CUT, _MILDEST_CUT = 0.7, 0.1, 0.9

# Beside their products, the flops that the exact Hessian spends on each entry of a form, and the
# shared one on each pair of rows.
_EXACT_OVERHEAD, _SHARED_OVERHEAD = 10, 900
# The exact Hessian stores count n^2 / 2 numbers. So count n is held to this many for each row of
# the forms, or to a size that is small anyway.
_EXACT_SIZE_PER_ROW, _SMALL_EXACT_SIZE = 8, 2**14
# The shared one is formed in single precision from this many rows on, while ln(w / v) is within the
# second number: its kernel then stays in range.
_FEWEST_ROWS_FOR_SINGLE, _WIDEST_LOG_FOR_SINGLE = 256, 21


class BarrierNewton:
    def __init__(self, reduced: Reduced, tol: float) -> None:
        self._reduced, self._tol = reduced, tol
        self._point: Point | None = None
        self._single: bool = reduced.weights.shape[1] >= _FEWEST_ROWS_FOR_SINGLE

    def _begin(self) -> None:
        reduced, best = self._reduced, self._reduced.best
        if best is None:
            y = reduced.start()
        else:
            y = best.y + _START_LIFT * min(1, reduced.gap) * best.value / best.y.size
        point = self._evaluate(y, min(1, reduced.gap))
        is_steep = -point.theta[0] > _WALL_STEEPNESS * point.value
        has_walls = is_steep and reduced.design.signal_to_noise() > _LITTLE_NOISE
        n_terms, gap = point.theta.size + y.size, max(reduced.gap, self._tol)
        self._schedule = Schedule(n_terms, point.value, gap, has_walls=has_walls)
        self._point = point

    def step(self) -> bool:
        """False if it can make no more progress."""
        if self._point is None:
            self._begin()
            return True
        reduced, point, schedule = self._reduced, self._point, self._schedule
        schedule.begin_step(point.value, reduced.gap)
        e = schedule.weight
        smooth = smoothed(reduced.price, point.theta, e)
        pull = np.einsum("ij,j->i", point.d, smooth.weights)
        reduced.offer_cut(float(point.b @ smooth.weights), pull)
        if reduced.gap <= self._tol:
            return self._tighten()

        gradient, separable = reduced.psi.derivatives(point.y)
        gradient -= pull + e / point.y
        forms.add_to(separable, e / point.y**2)
        known = self._add_loss_curvature(separable, point, smooth.weights)
        if smooth.relief is not None:
            relief = np.einsum("ij,j->i", point.d, smooth.relief)
            known = known - np.outer(relief, relief)
        hessian = sum((self._spectral_hessian(point, kernel) for kernel in smooth.kernels), known)
        forms.add_to(hessian, _RIDGE * hessian.diagonal())
        factor = linalg.cholesky(hessian)
        if factor is None:
            may_retry, self._single = self._single, False
            return may_retry

        decrement = float(np.square(linalg.solve_lower(factor, gradient)).sum()) / e
        now = Standing(point.value, decrement, reduced.gap, self._tol)
        if schedule.wants_bound(now):
            sought = max(self._tol, schedule.path_gap(point.value))
            offer_refined_cut(reduced, point, smooth, NewtonSystem(gradient, known, factor), sought)
            if reduced.gap <= self._tol:
                return True
        model = point, smooth, hessian - separable, e
        if schedule.fall(now._replace(gap=reduced.gap)):
            if self._search(point, self._direction(*model), trials=1):
                return True
            schedule.relent()
        return self._search(point, self._direction(*model), _MOST_TRIALS)

    def _evaluate(self, y: Array, path_gap: float) -> Point:
        is_far = path_gap > _FAR_FROM_DONE * self._tol
        return self._reduced.evaluate(y, accuracy=_ORACLE_SHARE * min(path_gap, 1) * is_far)

    def _direction(self, point: Point, smooth: Smoothed, hessian: Array, last_e: float) -> Array:
        tilt = -np.einsum("ij,j->i", point.d, smooth.tilts)
        model = point.y, point.theta, point.d, tilt, hessian, last_e, self._schedule.weight
        flops = point.d.size * point.y.size
        return linalg.within_quota(flops, self._reduced.psi.minimise_model, *model) - point.y

    def _tighten(self) -> bool:
        """Asked to go on although the gap looks met: the check on the data found it wider."""
        self._tol = min(self._tol, self._reduced.gap) / 2
        return self._tol > _FINEST_TOL

    def _merit(self, point: Point) -> float:
        barrier = float(self._schedule.weight * np.log(point.y).sum())
        hinges = smoothed(self._reduced.price, point.theta, self._schedule.weight).value
        return self._reduced.psi.value(point.y) + hinges - barrier

    def _slope(self, point: Point, dy: Array) -> float:
        """Of the merit."""
        weights = smoothed(self._reduced.price, point.theta, self._schedule.weight).weights
        gradient = self._reduced.psi.derivatives(point.y)[0] - self._schedule.weight / point.y
        return float(dy @ (gradient - np.einsum("ij,j->i", point.d, weights)))

    def _search(self, point: Point, dy: Array, trials: int) -> bool:
        merit, path_gap = self._merit(point), self._schedule.path_gap(point.value)
        for _ in range(trials):
            self._point = self._evaluate(point.y + dy, path_gap)
            rise = self._merit(self._point) - merit
            if rise <= point.noise:
                return True
            first, last = self._slope(point, dy), self._slope(self._point, dy)
            crossing = np.divide(last - rise, last - first)
            dy = dy * np.fmin(np.fmax(_SHORT_OF_WALL * crossing, _SHARPEST_CUT), _MILDEST_CUT)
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
            self._single
            and not self._schedule.has_jammed
            and np.abs(np.log(kernel.w / kernel.v)).max() < _WIDEST_LOG_FOR_SINGLE
        )
        hessian = native.rough_hessian if is_rough else native.shared_hessian
        return linalg.within_quota(shared_cost, hessian, point.rows, *kernel)
