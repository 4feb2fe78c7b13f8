"""Turns signals as people have them into signals with white noise of a known level."""

import functools
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from linvex._denoising.series import counts
from linvex._denoising.series.colour import Colour, fit_colour, whitened
from linvex._denoising.series.layout import ALL_NOISE, FEWEST_SAMPLES, noise_share
from linvex._denoising.series.readings import dropouts, regular_readings, stale_samples
from linvex._denoising.series.repair import repaired
from linvex._denoising.series.request import Request
from linvex._denoising.series.spectra import has_plateau, quietest
from linvex._filtering import floor, stretches
from linvex._filtering.signals import require_finite
from linvex._runtime.inputs import (
    are_counts,
    extremes,
    no_data_values,
    warn_ambiguous,
    warn_no_data,
)
from linvex._types import Array

_BYTES_AT_ONCE = 2**20  # for each worker: a few hundredths of a second
_NARROWEST_HOLE = 0.2  # of the range of values; every no-data value leaves a wider one
_SHORTEST_FILL = 8  # a filled gap of this length is left out of the noise estimate
_MOST_INSPECTED = 8  # signals of a batch that are searched for a plateau of noise


@dataclass
class Part:
    """Signals of one shape with white noise, and the way back to the caller's."""

    rows: Array
    values: Array  # (count, height, width)
    levels: Array  # the noise RMS in `values`
    sigma: Array  # the same in the caller's data
    quietest: Array  # an upper bound on `levels`, where those may be too high; else infinite
    whitener: Array | None = None
    undo: list[Callable[[Array], Array]] = field(default_factory=list)  # for a single signal

    def restored(self, estimates: Array) -> Array:
        if not self.undo:
            return estimates
        with np.errstate(over="ignore", invalid="ignore"):
            return functools.reduce(lambda x, step: step(x), self.undo[::-1], estimates.squeeze())


def may_hold_markers(stack: Array) -> Array:
    """Flags for the signals whose values have a wide hole, as a no-data value leaves."""
    ordered = np.sort(stack.real.reshape(len(stack), -1) / 2)
    widest = np.diff(ordered).max(axis=1, initial=0)
    flags: Array = widest > _NARROWEST_HOLE * (ordered[:, -1] - ordered[:, 0])
    return flags


class Preparation:
    """`parts` does the work; `warn` then speaks once of each doubt that has come up."""

    def __init__(self, request: Request, workers: int) -> None:
        self._request, self._workers = request, workers
        self._stack = request.signals.original
        self._markers: set[float] = set()
        self._n_marked = 0
        self._doubts: dict[str, str] = {}
        self._shared_colour = None
        if request.noise is not None and len(request.noise) == 1:
            self._shared_colour = fit_colour(request.noise[0])

    def parts(self) -> Iterator[Part | None]:
        """A few signals at a time. None is a pause, for a look at the clock."""
        count = self._workers * max(1, _BYTES_AT_ONCE // self._stack[0].nbytes)
        for first in range(0, len(self._stack), count):
            chunk = slice(first, first + count)
            rows, special = np.arange(*chunk.indices(len(self._stack))), self._need_care(chunk)
            if not special.all():
                yield self._plain(rows[~special])
            for row in rows[special]:
                yield (yield from self._single(int(row)))

    def warn(self) -> None:
        if self._markers:
            warn_no_data(sorted(self._markers), self._n_marked, "y")
        for cause, remedy in self._doubts.items():
            warn_ambiguous(cause, remedy)

    def _need_care(self, chunk: slice) -> Array:
        request, stack = self._request, self._stack[chunk]
        flags = np.full(len(stack), request.outliers or request.noise is not None)
        if request.seen is not None:
            flags |= ~request.seen[chunk].all(axis=(1, 2))
        if stack[0].size >= FEWEST_SAMPLES and not flags.all():
            flags |= may_hold_markers(stack) | stretches.may_hold_lines(stack)
            if stack.shape[1] == 1:
                for row in np.flatnonzero((stack == np.rint(np.abs(stack))).all(axis=(1, 2))):
                    flags[row] |= are_counts(stack[row, 0])
                flags |= (stack[..., 1:] == stack[..., :-1]).sum(axis=(1, 2)) >= FEWEST_SAMPLES
        return flags

    def _plain(self, rows: Array, values: Array | None = None) -> Part:
        """Signals or textures that are taken as they are."""
        values = self._stack[rows] if values is None else values
        bounds = np.full(rows.size, np.inf)
        if self._request.sigma is not None:
            return Part(rows, values, self._request.sigma[rows], self._request.sigma[rows], bounds)
        levels = require_finite(floor.noise_levels(values, self._workers), "noise level")
        if values.shape[1] == 1:
            bounds = quietest(values[:, 0])
            for index in np.flatnonzero(rows < _MOST_INSPECTED):
                self._inspect_spectrum(values[index, 0], levels[index])
        return Part(rows, values, levels, levels, bounds)

    def _single(self, row: int) -> Generator[None, None, Part]:
        request, y = self._request, self._stack[row]
        y = y[0] if len(y) == 1 else y
        gaps = np.zeros(y.shape, bool) if request.seen is None else ~request.seen[row, 0]
        marked = self._marked(y, gaps)
        if y.ndim == 2:
            part = self._plain(np.array([row]), np.where(marked, np.median(y[~marked]), y)[None])
        else:
            part = yield from self._signal(row, y, gaps | marked)
        if marked.any() and not request.outliers:
            part.undo.insert(0, lambda x: np.where(marked, y, x))
        return part

    def _marked(self, y: Array, gaps: Array) -> Array:
        """Flags for the no-data values. If the caller wants outliers gone, they go in silence."""
        if self._request.all_are_data:
            return np.zeros_like(gaps)
        markers = no_data_values(extremes(y[~gaps])) or dropouts(y[~gaps])
        marked: Array = np.isin(y.real, markers) & ~gaps
        if not self._request.outliers:
            self._markers.update(markers)
            self._n_marked += int(marked.sum())
        return marked

    def _signal(self, row: int, y: Array, gaps: Array) -> Generator[None, None, Part]:
        request = self._request
        undo: list[Callable[[Array], Array]] = []
        sigma = None if request.sigma is None else float(request.sigma[row])
        if request.noise is None and y.size >= FEWEST_SAMPLES:
            y, gaps = self._fresh_readings(y, gaps, undo)
        level, whitener, bound = sigma, None, np.inf
        if not request.is_level_known and y.size >= FEWEST_SAMPLES:
            level = counts.stabilised_level(np.where(gaps, 0, y), ~gaps)
            if level is not None:
                sigma = float(np.sqrt(y[~gaps].mean()))
                y = counts.stabilised(np.where(gaps, 0, y))
                undo.append(counts.rates_of)
        if request.outliers or gaps.any():
            y, gaps = yield from repaired(y, gaps, outliers=request.outliers)
            require_finite(y, "estimate")
        if request.noise is not None:
            colour = self._colour_of(row)
            sigma = colour.rms if sigma is None else sigma
            y, back, unit = whitened(y, colour.whitener)
            level, whitener = colour.gain * sigma / float(unit), colour.whitener
            undo.append(back)
        elif level is None:
            level, bound = self._measure(row, y, gaps)
        return Part(
            rows=np.array([row]),
            values=y[None, None],
            levels=np.array([level]),
            sigma=np.array([level if sigma is None else sigma]),
            quietest=np.array([bound]),
            whitener=whitener,
            undo=undo,
        )

    def _colour_of(self, row: int) -> Colour:
        assert self._request.noise is not None
        return self._shared_colour or fit_colour(self._request.noise[row])

    def _fresh_readings(
        self, y: Array, gaps: Array, undo: list[Callable[[Array], Array]]
    ) -> tuple[Array, Array]:
        """Only the samples that a sensor has read. The rest are dropped, or become gaps."""
        readings = regular_readings(y, gaps)
        if readings is not None and not gaps[readings.at].all():
            is_untold = self._request.sigma is None and not gaps.any()
            if is_untold and noise_share(y[readings.at]) > ALL_NOISE:
                self._doubt_readings()
                return y, gaps
            undo.append(readings.spread)
            return y[readings.at], gaps[readings.at]
        stale = None if self._request.all_are_data or gaps.mean() > 0.5 else stale_samples(y[~gaps])
        if stale is None or self._request.sigma is not None:
            return y, gaps
        if not stale.can_refill:
            self._doubt_readings()
            return y, gaps
        gaps = gaps.copy()
        gaps[~gaps] = stale.flags
        return y, gaps

    def _doubt_readings(self) -> None:
        cause = (
            "most samples of y repeat a reading or lie on a line between two, which may be a clean "
            "signal or hide the noise"
        )
        self._doubts[cause] = "pass sigma, or mark the true readings with observed="

    def _measure(self, row: int, y: Array, filled: Array) -> tuple[float, float]:
        """The noise level and its upper bound. What was filled in holds no noise."""
        if y.size < FEWEST_SAMPLES or stretches.is_coarse(y[~filled]):
            return float(floor.noise_levels(y[None, None, ~filled], self._workers)[0]), np.inf
        kept = stretches.noisy_part(y) & ~stretches.in_long_runs(filled, _SHORTEST_FILL)
        kept = kept if (kept & ~filled).any() else ~filled
        share, excerpt = float(np.sqrt(1 - filled[kept].mean())), y[kept]
        level = float(floor.noise_levels(excerpt[None, None], self._workers)[0]) / share
        require_finite(np.array(level), "noise level")
        if row < _MOST_INSPECTED:
            self._inspect_spectrum(excerpt, level)
        return level, float(quietest(excerpt[None])[0]) / share

    def _inspect_spectrum(self, y: Array, level: float) -> None:
        if has_plateau(y, level):
            cause = (
                "y holds what looks like noise in only a part of its spectrum, as after resampling "
                "or filtering, and that is kept as signal"
            )
            self._doubts[cause] = "pass a sample of the noise as noise=, or its RMS as sigma"
