"""Coloured noise: an autoregressive model of a sample of it, and whitening by that model."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from linvex._core import denoising as core
from linvex._denoising.series.layout import FEWEST_SAMPLES
from linvex._filtering.floor import standardised
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array

SAMPLES_PER_ORDER = 8  # fewer would fit the noise
_ORDERS = 0, 1, 2, 4, 8, 16, 32, 64, 128
_MOST_SAMPLES = 2**17  # of the noise; more add no accuracy


def autoregression(samples: Array, order: int) -> tuple[Array, float]:
    """Burg's prediction-error filter for samples of order 1, and the variance of its output."""
    width = width_of(samples)
    taps, variance = core.autoregression(to_doubles(samples, width), width, order)
    return from_doubles(taps, width), variance


class Colour(NamedTuple):
    """Noise of the RMS `rms` that `whitener` turns into white noise of the RMS `gain * rms`."""

    whitener: Array
    gain: float
    rms: float


def fit_colour(sample: Array) -> Colour:
    """At the order that Akaike's criterion prefers."""
    (centred,), (size,) = standardised(sample[None, :_MOST_SAMPLES])
    if not centred.any():
        raise ValueError("noise must be a sample of the noise alone, but is constant")
    n = centred.size
    fits = [autoregression(centred, order) for order in _ORDERS if order * SAMPLES_PER_ORDER <= n]
    taps, variance = min(fits, key=lambda fit: n * math.log(fit[1]) + 2 * fit[0].size)
    whitener = np.zeros(_ORDERS[-1] + 1, centred.dtype)
    whitener[: taps.size] = taps
    return Colour(whitener, math.sqrt(variance / fits[0][1]), math.sqrt(fits[0][1]) * float(size))


def noise_samples(noise: object, axis: int, batch: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """The caller's `noise` as one row for all the signals, or one for each."""
    given = array = as_array(noise, "noise", real=dtype.kind != "c")
    if array.ndim == len(batch) + 1:
        array = np.moveaxis(array, axis, -1)
    shared = array.ndim > 0 and array.size == array.shape[-1]
    if not (shared or (array.ndim > 0 and array.shape[:-1] == batch)):
        raise ValueError(
            "noise must be a sample of the noise alone: one series, or one for each signal laid "
            f"out as in y, got shape {given.shape}; for a noise level, pass sigma"
        )
    if array.shape[-1] < FEWEST_SAMPLES:
        raise ValueError(
            f"noise must have at least {FEWEST_SAMPLES} samples, got {array.shape[-1]}"
        )
    return array.reshape(-1, array.shape[-1]).astype(dtype, copy=False)


def whitened(signal: Array, whitener: Array) -> tuple[Array, Callable[[Array], Array], float]:
    """The signal under the filter's gain with no delay, in a new unit; the way back; that unit.

    A real signal is mirrored at its ends. A complex one is wrapped, since mirroring would swap the
    positive and negative frequencies, whose gains differ.
    """
    (centred,), (size,) = standardised(signal[None])
    n, is_real = signal.size, signal.dtype.kind != "c"
    period = 2 * n if is_real else n
    wrapped = np.pad(whitener, (0, -whitener.size % period)).reshape(-1, period).sum(axis=0)
    gains = np.maximum(np.abs(scipy.fft.fft(wrapped)[:n]), np.finfo(float).eps)
    fft: Any = scipy.fft
    there, back = (fft.dct, fft.idct) if is_real else (fft.fft, fft.ifft)
    white = back(there(centred) * gains)
    return white, lambda estimate: signal + size * back(there(estimate - white) / gains), size
