"""Noisy signals. The tones are the scenarios of Ostrovskii and Harchaoui, "Efficient First-Order
Algorithms for Adaptive Signal Denoising"."""

import math
from dataclasses import dataclass

import numpy as np

from linvex._types import Array
from linvex._validation import as_bool, as_float, as_int, as_shape, require_memory

_BYTES_PER_VALUE = 100  # room for the few complex temporaries behind each
_MOST_DEGREE = 100  # higher powers vanish everywhere but at the two ends
# The modes, in cycles per sample, keep clear of 0 and 1/2, where a conjugate pair would merge.
_LOWEST_MODE, _MODE_BAND = 0.03, 0.44
_OUTLIER_RMS = 3  # above the amplitude of any one mode


@dataclass(frozen=True, eq=False)
class NoisySignal:
    """The data `y`: the signal `x` plus white noise of RMS `sigma`."""

    y: Array
    x: Array
    sigma: float


class _Tones:
    def __init__(self, length: int, tones: int, seed: int) -> None:
        self.length = as_int(length, "length", at_least=1)
        tones = as_int(tones, "tones", at_least=1)
        require_memory(_BYTES_PER_VALUE * length * tones, f"{tones} tones of length {length}")
        self.rng = np.random.default_rng(as_int(seed, "seed"))
        self.frequencies = self.rng.uniform(0, 2 * np.pi, tones)
        self.amplitudes: Array = self.rng.uniform(0, 1, (tones, 1))

    def gaussian(self, *shape: int) -> Array:
        return self.rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    def observe(self, snr: float, real: bool) -> NoisySignal:
        sigma = 1 / as_float(snr, "snr", above=0, infinite=True)
        waves = np.exp(1j * np.outer(self.frequencies, np.arange(self.length)))
        x = (self.amplitudes * waves).sum(axis=0)
        noise = self.gaussian(self.length)
        x, noise = (x.real, noise.real) if as_bool(real, "real") else (x, noise / math.sqrt(2))
        x = x * (math.sqrt(self.length) / np.linalg.norm(x))
        return NoisySignal(x + sigma * noise, x, sigma)


def random_tones(
    length: int = 201, tones: int = 4, *, snr: float = 4, real: bool = False, seed: int = 0
) -> NoisySignal:
    """The scenario Random: tones of random frequency and amplitude, with unit total power.

    Parameters
    ----------
    length, tones : int
    snr : float
        The RMS of the signal over that of the noise.
    real : bool
        Take the real part.
    seed : int

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.random_tones(snr=4).sigma
    0.25
    """
    return _Tones(length, tones, seed).observe(snr, real)


def coherent_tones(
    length: int = 201, pairs: int = 2, *, snr: float = 4, real: bool = False, seed: int = 0
) -> NoisySignal:
    """The scenario Coherent: as `random_tones`, but in pairs too close for a DFT to resolve.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.coherent_tones(101).y.shape
    (101,)
    """
    tones = _Tones(length, as_int(pairs, "pairs", at_least=1), seed)
    apart = 0.2 * np.pi / max(tones.length // 2, 1)  # a tenth of a bin of half the signal's DFT
    tones.frequencies = np.concatenate([tones.frequencies, tones.frequencies + apart])
    tones.amplitudes = np.tile(tones.amplitudes, (2, 1))
    return tones.observe(snr, real)


def modulated_tones(
    length: int = 201,
    tones: int = 4,
    degree: int = 2,
    *,
    snr: float = 4,
    real: bool = False,
    seed: int = 0,
) -> NoisySignal:
    """The scenario Modulated: as `random_tones`, with random polynomials as amplitudes.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.modulated_tones(real=True).y.dtype
    dtype('float64')
    """
    signal = _Tones(length, tones, seed)
    degree = as_int(degree, "degree", at_most=_MOST_DEGREE)
    powers = np.vander(np.linspace(-1, 1, signal.length), degree + 1, increasing=True)
    signal.amplitudes = signal.gaussian(tones, degree + 1) @ powers.T
    return signal.observe(snr, real)


def impulse_response(
    length: int = 200,
    modes: int = 3,
    *,
    sigma: float = 0.1,
    outliers: float = 0.0,
    ports: tuple[int, int] | None = None,
    seed: int = 0,
) -> NoisySignal:
    """The noisy impulse response of a lightly damped system of order ``2 * modes``.

    Parameters
    ----------
    length, modes : int
    sigma : float
    outliers : float
        The share of samples with extra noise of RMS 3.
    ports : (int, int), optional
        Outputs and inputs, which makes the response 3-D.
    seed : int

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.impulse_response(50, ports=(2, 3)).y.shape
    (50, 2, 3)
    """
    length = as_int(length, "length", at_least=1)
    sigma = as_float(sigma, "sigma", at_least=0)
    sides = (1, 1) if ports is None else as_shape(ports, "ports", ndim=(2,))
    require_memory(_BYTES_PER_VALUE * length * math.prod(sides), f"a response of length {length}")
    rng = np.random.default_rng(as_int(seed, "seed"))
    x = np.zeros((length, *sides))
    for _ in range(as_int(modes, "modes")):
        decay = -2 * rng.random() / length
        rate = complex(decay, 2 * np.pi * (_LOWEST_MODE + _MODE_BAND * rng.random()))
        gains = np.outer(*(np.exp(2j * np.pi * rng.random(side)) for side in sides))
        x += (1 + rng.random()) * np.multiply.outer(np.exp(rate * np.arange(length)), gains).real
    y = x + sigma * rng.standard_normal(x.shape)
    share = as_float(outliers, "outliers", at_least=0, at_most=1)
    y += _OUTLIER_RMS * rng.standard_normal(x.shape) * (rng.random(x.shape) < share)
    return NoisySignal(y.ravel(), x.ravel(), sigma) if ports is None else NoisySignal(y, x, sigma)
