"""The causal denoiser. Nothing that is done to the data here may depend on later samples."""

import numpy as np
import scipy

from linvex._core import denoising as core
from linvex._denoising.series.batches import MOST_NOISE
from linvex._denoising.series.colour import fit_colour
from linvex._denoising.series.layout import FEWEST_SAMPLES
from linvex._denoising.series.readings import dropouts, regular_readings, stale_samples
from linvex._denoising.series.request import Request
from linvex._filtering.signals import require_finite
from linvex._filtering.stretches import is_coarse, noisy_part
from linvex._runtime.inputs import extremes, no_data_values, warn_ambiguous
from linvex._types import Array, from_doubles, to_doubles, width_of

_MOST_INSPECTED, _MOST_SAMPLES = 16, 2**16  # signals of a batch, and samples of each
_MOST_QUIET = 0.1  # the share of noiseless samples that the estimate of the noise withstands


def _filtered(numerator: Array, denominator: Array, signal: Array) -> Array:
    """The zero selects SciPy's recursion, whose rounding does not depend on the length."""
    filtered: Array = scipy.signal.lfilter(numerator, np.append(denominator, 0), signal)
    return filtered


def _hides_its_noise(y: Array) -> bool:
    if is_coarse(y) or noisy_part(y).mean() < 1 - _MOST_QUIET:
        return True
    return regular_readings(y, np.zeros(y.size, bool)) is not None or stale_samples(y) is not None


def warn_of_what_stays(request: Request) -> None:
    """What `denoise` otherwise mends takes the whole signal to recognise."""
    stack = request.signals.original[:_MOST_INSPECTED, 0]
    seen = np.ones(stack.shape, bool) if request.seen is None else request.seen[:, 0]
    signals = [y[flags] for y, flags in zip(stack, seen, strict=False)]
    signals = [y for y in signals if y.size >= FEWEST_SAMPLES]
    if not seen[:, 0].all():
        warn_ambiguous(
            "with causal=True, nothing is known before the first observed sample, so x is 0 there",
            "begin y and observed= at that sample",
        )
    if not (request.all_are_data or request.outliers) and any(
        no_data_values(extremes(y)) or dropouts(y) for y in signals
    ):
        warn_ambiguous(
            "y holds what looks like a no-data value, which causal=True takes for data",
            "pass observed= to fill it in, or to say that it is data",
        )
    if not request.is_level_known and any(_hides_its_noise(y[:_MOST_SAMPLES]) for y in signals):
        warn_ambiguous(
            "y repeats its readings or runs along lines, so causal=True may miss its noise",
            "pass sigma, or mark the true readings with observed=",
        )


class CausalBatch:
    """All the signals of a request. They are scaled by powers of two, which changes no digit."""

    def __init__(self, request: Request, rule: core.FitRule, workers: int) -> None:
        self._y = y = request.signals.original[:, 0]
        self._width, self.n_tasks = width_of(y), len(y)
        self._seen = np.ones(y.shape, bool) if request.seen is None else request.seen[:, 0]
        self._starts = self._seen.argmax(axis=1)
        tops = np.abs(to_doubles(y, self._width)).max(axis=1, keepdims=True)
        self._scales = np.ldexp(1.0, np.clip(-np.frexp(tops)[1], -1022, 1022))
        self._origins = y[np.arange(len(y)), self._starts, None] * self._scales
        data = np.where(self._seen, y * self._scales - self._origins, 0)
        self._sigma, gains = request.sigma, np.ones(len(y))
        self._whiteners: list[Array] = []
        if request.noise is not None:
            colours = [fit_colour(sample) for sample in request.noise]
            colours *= len(y) // len(colours)
            self._whiteners = [np.trim_zeros(colour.whitener, "b") for colour in colours]
            for row, whitener in zip(data, self._whiteners, strict=True):
                row[:] = _filtered(whitener, np.ones(1), row)
            gains = np.array([colour.gain for colour in colours])
            if self._sigma is None:
                self._sigma = np.array([colour.rms for colour in colours])
        self._levels = np.full(len(y), np.nan)
        if self._sigma is not None:
            with np.errstate(over="ignore"):
                self._levels = np.minimum(gains * self._sigma * self._scales[:, 0], MOST_NOISE)
            self._levels[self._levels < 1 / MOST_NOISE] = 0  # its square would underflow
        self._data = to_doubles(data, self._width)
        self._estimates = self._data.copy()
        from_doubles(self._estimates, self._width)[~self._seen] = np.nan
        native = core.RealCausalDenoiser if self._width == 1 else core.ComplexCausalDenoiser
        self._native = native(
            self._data,
            self._seen,
            self._starts,
            self._estimates,
            self._levels,
            request.outliers,
            rule,
            workers,
        )

    def advance(self, seconds: float) -> tuple[int, int, int, int, float, bool]:
        return self._native.advance(seconds)

    def write(self, x: Array, sigma: Array) -> None:
        """The estimates so far, and the last noise levels."""
        data, estimates = (from_doubles(a, self._width) for a in (self._data, self._estimates))
        with np.errstate(over="ignore", invalid="ignore"):
            if self._whiteners:
                pairs = zip(self._whiteners, estimates - data, strict=True)
                changes = np.array([_filtered(np.ones(1), a, change) for a, change in pairs])
                x[:, 0] = self._y + changes / self._scales
            else:
                untouched = self._seen & (estimates == data)
                x[:, 0] = np.where(untouched, self._y, (estimates + self._origins) / self._scales)
            sigma[:] = self._levels / self._scales[:, 0] if self._sigma is None else self._sigma
        x[:, 0][np.arange(x.shape[-1]) < self._starts[:, None]] = 0
        require_finite(x[:, 0][self._seen], "estimate")
