"""`denoise` as the driver sees it: first the preparation, in slices, and then the batches."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linvex._core import denoising as core
from linvex._denoising.series.batches import Batch, Segments
from linvex._denoising.series.causal import CausalBatch, warn_of_what_stays
from linvex._denoising.series.preparation import Part, Preparation
from linvex._denoising.series.request import Request
from linvex._result import Denoised, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State


class Summary(NamedTuple):
    """What the native denoisers have finished."""

    tasks: int = 0
    fits: int = 0
    unconverged: int = 0
    products: int = 0
    gap: float = 0.0
    out_of_steps: bool = False

    def plus(self, other: "Summary") -> "Summary":
        return Summary(
            self.tasks + other.tasks,
            self.fits + other.fits,
            self.unconverged + other.unconverged,
            self.products + other.products,
            max(self.gap, other.gap),
            self.out_of_steps or other.out_of_steps,
        )


class Denoising(Solver[Denoised]):
    def __init__(
        self, request: Request, controls: Controls, *, early_stop: bool, working_sets: bool
    ) -> None:
        self._request, self._controls = request, controls
        count, height, width = request.signals.original.shape
        self._method = "working-set" if working_sets and height == 1 else "fista"
        self._rule = core.FitRule(
            tol=0.0 if early_stop else controls.tol,
            max_iter=controls.max_iter,
            working_sets=working_sets,
        )
        self.n_tasks = count * (1 if request.causal else Segments(height, width).tasks)
        self._sigma = np.full(count, np.nan) if request.sigma is None else request.sigma.copy()
        self._batches: list[Batch | CausalBatch] = []
        self._summary = Summary()
        self._finished = False
        self._seconds = 0.0  # that the next piece of work may take
        self._work = self._pieces_of_work()
        next(self._work)

    def _prepare(self) -> Iterator[None]:
        workers = self._controls.workers
        if self._request.causal:
            self._batches.append(CausalBatch(self._request, self._rule, workers))
            warn_of_what_stays(self._request)
            return
        preparation = Preparation(self._request, workers)
        by_shape: dict[tuple[int, ...], list[Part]] = defaultdict(list)
        for part in preparation.parts():
            if part is not None:
                by_shape[part.values.shape[1:]].append(part)
                self._sigma[part.rows] = part.sigma
            yield
        preparation.warn()
        self._batches += [Batch(parts, self._rule, workers) for parts in by_shape.values()]

    def _pieces_of_work(self) -> Iterator[None]:
        yield from self._prepare()
        self.n_tasks = sum(batch.n_tasks for batch in self._batches)
        for batch in self._batches:
            earlier, own = self._summary, Summary()
            while own.tasks < batch.n_tasks:
                yield
                own = Summary(*batch.advance(self._seconds))
                self._summary = earlier.plus(own)
        self._finished = True
        yield

    def advance(self, steps: int, seconds: float) -> Progress:
        deadline = time.perf_counter() + seconds
        self._seconds = seconds
        while not self._finished and self._seconds >= 0:
            next(self._work)
            self._seconds = deadline - time.perf_counter()
        return self.certify()

    def certify(self) -> Progress:
        summary = self._summary
        if not self._finished:
            state = State.running
        elif summary.unconverged:
            state = State.stalled
        else:
            state = State.converged if summary.gap <= self._controls.tol else State.stopped
        return state, summary.tasks, summary.products, math.inf, 0.0

    def result(self, run: Run) -> Denoised:
        signals, seen, summary = self._request.signals, self._request.seen, self._summary
        x = signals.original.copy() if seen is None else np.where(seen, signals.original, np.nan)
        sigma = self._sigma.copy()
        for batch in self._batches:
            batch.write(x, sigma)
        if self._finished and summary.out_of_steps:
            run["status"] = Status.max_iter
        return Denoised(
            x=signals.restore(x),
            sigma=signals.per_signal(sigma),
            gap=summary.gap if self._finished else math.inf,
            n_fits=summary.fits,
            n_unconverged=summary.unconverged,
            method=self._method,
            **run,
        )

    def complaint(self, result: Denoised, status: Status, controls: Controls) -> str | None:
        short = f"{result.n_unconverged} of {result.n_fits} fits"
        if status is Status.max_iter:
            return (
                f"{short} reached max_iter={controls.max_iter}; the blend allows for that, but "
                "raising max_iter may lower the error"
            )
        if status is Status.stalled:
            return (
                f"{short} stalled, since the noise or tol is near the rounding of y; the blend "
                "allows for that, and a larger sigma or tol avoids it"
            )
        return super().complaint(result, status, controls)
