"""Second opinions on a noise level that was read from the floor of the spectrum."""

import math

import numpy as np
import scipy

from linvex._filtering.floor import LEAST_NOISE, frames_of, standardised
from linvex._types import Array, width_of

_SHORTEST_FRAME, _LONGEST_FRAME, _FEWEST_COEFFICIENTS = 128, 4096, 16
_MOST_SAMPLES = 2**18  # of one signal, at each frame length
_FALSE_ALARM = 0.3  # shared among the tiles by their size
_MOST_REPEATS = 0.25  # of a frame's samples; more mean silence or clipping

_BANDS, _FRAME, _MOST_FRAMES = 32, 256, 64
_FEWEST_FOR_BANDS = 512
_CLIFF, _RIPPLE = 100, 2  # ratios of power: from a plateau to the floor, and within a plateau
_NARROWEST_PLATEAU = 4  # bands
_QUARTILE_RATIOS = 0.3, 0.55  # the lower quartile of Gaussian noise's power is 0.42 of its median


def quietest(signals: Array) -> Array:
    """For each row, an upper confidence bound on the noise RMS from its quietest tile.

    A tile is a run of DCT coefficients of one frame, below any anti-aliasing filter's edge.
    """
    centred, sizes = standardised(signals)
    n, width = signals.shape[-1], width_of(signals)
    bounds, length = np.full(len(signals), np.inf), min(n, _LONGEST_FRAME)
    while length >= min(max(n, 2 * _FEWEST_COEFFICIENTS), _SHORTEST_FRAME):
        frames = frames_of(centred, length, _MOST_SAMPLES // length)
        flat = (frames[..., 1:] == frames[..., :-1]).mean(axis=-1) > _MOST_REPEATS
        powers = np.abs(scipy.fft.dct(frames, norm="ortho")[..., : length - length // 8]) ** 2
        sums = powers[..., ::-1].cumsum(axis=-1)  # the loud end comes last, and spoils no digits
        for m in (length // 2, length // 4, length // 8):
            if m >= _FEWEST_COEFFICIENTS:
                least = np.where(flat, np.inf, (sums[..., m:] - sums[..., :-m]).min(axis=-1))
                chance = _FALSE_ALARM * (m / n) ** 2
                quantile = 2 * scipy.special.gammaincinv(width * m / 2, chance) / width
                bounds = np.minimum(bounds, least.min(axis=-1) / quantile)
        length //= 2
    with np.errstate(over="ignore"):
        levels: Array = np.sqrt(bounds) * sizes
    return levels


def has_plateau(signal: Array, level: float) -> bool:
    """Whether steady noise fills a band, far above the floor `level` that lies outside it.

    Resampling, compression and a sensor's own filter leave such noise.
    """
    if signal.size < _FEWEST_FOR_BANDS or np.mean(signal[1:] == signal[:-1]) > _MOST_REPEATS:
        return False
    (centred,), (size,) = standardised(signal[None])
    length = min(_FRAME, 2 ** int(math.log2(signal.size / 4)))
    taper = np.hanning(length)
    spectra = scipy.fft.fft(frames_of(centred, length, _MOST_FRAMES) * taper)
    powers = np.abs(spectra[:, : length // 2 * width_of(signal)]) ** 2 / (taper @ taper)
    bands = powers.T.reshape(_BANDS, -1)
    medians = np.median(bands, axis=1)
    floor = max(medians.min(), min(max(level / size, LEAST_NOISE), 1) ** 2)
    for first in range(_BANDS - _NARROWEST_PLATEAU + 1):
        own = medians[first : first + _NARROWEST_PLATEAU]
        if own.min() > max(_CLIFF * floor, own.max() / _RIPPLE):
            quartile, median = np.quantile(bands[first : first + _NARROWEST_PLATEAU], [0.25, 0.5])
            if _QUARTILE_RATIOS[0] < quartile / median < _QUARTILE_RATIOS[1]:
                return True
    return False
