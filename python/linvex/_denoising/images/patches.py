"""Solvers that code the patches of an image a few at a time, and average the estimates."""

import math
from collections.abc import Callable

import numpy as np

from linvex._constrained.batch import BatchModel, BatchSolver, Rows
from linvex._constrained.model import Model
from linvex._core import denoising as core
from linvex._result import Denoised, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State
from linvex._types import Array, width_of
from linvex.operators._base import Operator

_ENTRIES_AT_ONCE = 2**19  # of a batch: bounds its memory, and repays the cost of starting it


class PatchGrid:
    """The corners of patches `stride` apart that reach the last row and column."""

    def __init__(self, shape: tuple[int, ...], patch: tuple[int, int], stride: int) -> None:
        self.shape, self.patch = shape, patch
        self.pixels = math.prod(patch)
        self.tops, self.lefts = (
            np.append(np.arange(0, size - side, stride), size - side)
            for size, side in zip(shape, patch, strict=True)
        )
        self.count = self.tops.size * self.lefts.size

    def cover(self, n_patches: int) -> Array:
        """How many of the first `n_patches`, in C order, hold each pixel."""
        rows, rest = divmod(min(max(n_patches, 0), self.count), self.lefts.size)
        cover = np.outer(self._along(0, self.tops[:rows]), self._along(1, self.lefts))
        if rest:
            cover += np.outer(self._along(0, self.tops[[rows]]), self._along(1, self.lefts[:rest]))
        return cover

    def _along(self, axis: int, corners: Array) -> Array:
        counts = np.bincount(corners, minlength=self.shape[axis]).cumsum().astype(float)
        counts[self.patch[axis] :] -= counts[: -self.patch[axis]].copy()
        return counts


class _Patches(Solver[Denoised]):
    def __init__(
        self,
        planes: Array,
        grid: PatchGrid,
        sigma: float | Array,
        scale: float,
        restore: Callable[[Array], Array],
    ) -> None:
        self.n_tasks = grid.count * len(planes)
        self._planes, self._grid = planes, grid
        self._sums = np.zeros_like(planes)
        self._sigma, self._scale, self._restore = sigma, scale, restore
        self._done = self._unproven = self._products = 0
        self._objective = self._lower_bound = self._gap = 0.0
        self._method = "closed-form"
        self._trouble = Status.stalled

    def certify(self) -> Progress:
        state = State.converged if self._done == self.n_tasks else State.running
        bounds = self._objective / self._scale, self._lower_bound / self._scale
        return state, self._done, self._products, *bounds

    def result(self, run: Run) -> Denoised:
        grid = self._grid
        estimate = self._sums.copy()
        full = grid.cover(grid.count)
        for index, plane in enumerate(estimate):
            if self._done < (index + 1) * grid.count:
                plane += (full - grid.cover(self._done - index * grid.count)) * self._planes[index]
        estimate /= full
        waiting = grid.count * len(estimate) - self._done
        if self._unproven and not waiting:
            run["status"] = self._trouble
        return Denoised(
            x=self._restore(estimate),
            sigma=self._sigma,
            gap=math.inf if waiting else self._gap,
            n_fits=self._done + waiting,
            n_unconverged=self._unproven + waiting,
            method=self._method,
            **run,
        )

    def complaint(self, result: Denoised, status: Status, controls: Controls) -> str | None:
        cause = super().complaint(result, status, controls)
        if status is Status.infeasible:
            cause = "the dictionary cannot fit them to within sigma; raise sigma or add atoms"
        return cause and f"{result.n_unconverged} of {result.n_fits} patches fell short: {cause}"


class DctPatches(_Patches):
    """Small real patches in the DCT basis, wholly in C++."""

    def __init__(
        self,
        planes: Array,
        grid: PatchGrid,
        sigma: float | Array,
        scale: float,
        restore: Callable[[Array], Array],
        eps: float,
        controls: Controls,
    ) -> None:
        super().__init__(planes, grid, sigma, scale, restore)
        self._workers = controls.workers
        self._native = core.PatchDenoiser(
            planes, self._sums, grid.patch[0], grid.tops, grid.lefts, eps, controls.tol
        )

    def advance(self, steps: int, seconds: float) -> Progress:
        summary = self._native.advance(self._workers, seconds)
        self._done, self._unproven, self._objective, self._lower_bound, self._gap = summary
        return self.certify()


class CodedPatches(_Patches):
    """Any dictionary and method, through batches of a bounded size."""

    def __init__(
        self,
        planes: Array,
        grid: PatchGrid,
        sigma: float | Array,
        scale: float,
        restore: Callable[[Array], Array],
        eps: float,
        controls: Controls,
        atoms: Operator,
        method: object,
    ) -> None:
        super().__init__(planes, grid, sigma, scale, restore)
        model = Model(atoms, "l1", (grid.pixels,), width_of(planes))
        self._total = grid.count * len(planes)
        self._shared = BatchModel(
            model, self._total, p=2.0, exact=eps == 0, method=method, controls=controls
        )
        self._atoms, self._eps = atoms, eps
        self._method = self._shared.plan.names[0]
        self._chunk = max(_ENTRIES_AT_ONCE // max(atoms.shape), self._shared.workers)
        self._offsets = np.add.outer(
            np.arange(grid.patch[0]) * grid.shape[1], np.arange(grid.patch[1])
        ).ravel()
        self._batch: BatchSolver | None = None

    def advance(self, steps: int, seconds: float) -> Progress:
        if self._batch is None:
            self._batch = self._next_batch()
        if self._batch.advance(steps, seconds)[0] == State.converged:
            self._collect(self._batch.rows(Status.stopped))
            self._batch = None
        return self.certify()

    def _next_batch(self) -> BatchSolver:
        grid = self._grid
        numbers = np.arange(self._done, min(self._done + self._chunk, self._total))
        plane, row, column = np.unravel_index(
            numbers, (len(self._planes), grid.tops.size, grid.lefts.size)
        )
        corners = np.ravel_multi_index(
            (plane, grid.tops[row], grid.lefts[column]), self._planes.shape
        )
        self._places = np.add.outer(corners, self._offsets)
        patches = self._planes.take(self._places)
        self._means = patches.mean(axis=1, keepdims=True)
        patches -= self._means
        return BatchSolver(self._shared, patches, np.full(len(patches), self._eps))

    def _collect(self, coded: Rows) -> None:
        estimates = self._atoms._multiply(coded.x, adjoint=False) + self._means
        np.add.at(self._sums.reshape(-1), self._places.ravel(), estimates.ravel())
        short = coded.status[coded.status != Status.optimal]
        if short.size:
            self._trouble = short[0]
        self._done += len(estimates)
        self._unproven += short.size
        self._products += int(coded.n_products.sum())
        self._objective += coded.objective.sum()
        self._lower_bound += coded.lower_bound.sum()
        self._gap = max(self._gap, float(coded.gap.max()))
