"""The solver of `denoise_image` with an `effort`: it runs the chain of stages on each bundle."""

import math
from collections.abc import Iterator

from linvex._core import images as core
from linvex._denoising.images.frame import Frame
from linvex._denoising.images.stages import Chain
from linvex._result import Denoised, Status
from linvex._runtime.driver import Controls, Progress, Run, Solver, State
from linvex._types import Array


class Shrinkage(Solver[Denoised]):
    """A task is one stage. Its problems have closed forms, so a finished one has no gap."""

    def __init__(
        self, frame: Frame, chain: Chain, channel_axis: int | None, controls: Controls
    ) -> None:
        self._frame, self._chain, self._channel_axis = frame, chain, channel_axis
        self._workers = controls.workers
        self._total = self.n_tasks = len(chain) * len(frame.recipe.bundles)
        self._done = 0
        self._finished: dict[int, tuple[Array, Array]] = {}  # a bundle's planes, and their estimate
        self._stages = self._all_stages()
        self._stage: core.Stage | None = None

    def _all_stages(self) -> Iterator[core.Stage]:
        for index, bundle in enumerate(self._frame.recipe.bundles):
            planes = bundle.planes(self._frame.units)
            for stage, estimate in self._chain.stages(planes):
                yield stage
                self._finished[index] = planes, estimate
                self._done += 1

    def advance(self, steps: int, seconds: float) -> Progress:
        self._stage = self._stage or next(self._stages, None)
        if self._stage is not None and self._stage.advance(self._workers, seconds):
            self._stage = next(self._stages, None)
        return self.certify()

    def certify(self) -> Progress:
        if self._done == self._total:
            return State.converged, self._done, 0, 0.0, 0.0
        return State.running, self._done, 0, math.inf, 0.0

    def result(self, run: Run) -> Denoised:
        frame = self._frame
        units, denoised = frame.units.copy() if self._finished else frame.units, []
        for index, (planes, estimate) in self._finished.items():
            bundle = frame.recipe.bundles[index]
            bundle.add(estimate, planes, units)
            denoised += bundle.channels
        waiting = self._total - self._done
        return Denoised(
            x=frame.restore(units, denoised, self._channel_axis),
            sigma=frame.recipe.sigma,
            gap=math.inf if waiting else 0.0,
            n_fits=self._total,
            n_unconverged=waiting,
            method="closed-form",
            **run,
        )

    def complaint(self, result: Denoised, status: Status, controls: Controls) -> str | None:
        if status is not Status.time_limit:
            return None
        return (
            f"reached time_limit={controls.time_limit:g} s after {self._done} of {self._total} "
            "stages; raise time_limit or lower effort"
        )
