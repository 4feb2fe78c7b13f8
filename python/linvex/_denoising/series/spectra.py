"""Second opinions on a noise level that was read from the floor of the spectrum."""

import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from linvex._filtering.floor import standardised
from linvex._types import Array, width_of

_SHORTEST_FRAME, _LONGEST_FRAME, _FEWEST_COEFFICIENTS = 128, 4096, 16
_MOST_SAMPLES = 2**18  # of one signal, at each frame length
_FALSE_ALARM = 0.3  # shared among the tiles by their size
_MOST_REPEATS = 0.25  # of a frame's samples; more mean silence or clipping

_BANDS, _FRAME, _MOST_FRAMES = 32, 256, 64
_FEWEST_FOR_BANDS = 512
_CLIFF, _RIPPLE = 100, 3  # ratios of power: from a plateau to the floor, and within a plateau
_QUARTILE_RATIOS = 0.3, 0.55  # the lower quartile of Gaussian noise's power is 0.42 of its median


def _frames(signals: Array, length: int, most: int) -> Array:
    """Half-overlapping frames, or fewer if they would be too many."""
    hop = max((length + 1) // 2, (signals.shape[-1] - length) // most)
    return sliding_window_view(signals, length, axis=-1)[..., ::hop, :]


def quietest(signals: Array) -> Array:
    """For each row, an upper confidence bound on the noise RMS from its quietest tile.

    A tile is a run of DCT coefficients of one frame, below any anti-aliasing filter's edge.
    """
    centred, sizes = standardised(signals)
    n, width = signals.shape[-1], width_of(signals)
    bounds, length = np.full(len(signals), np.inf), min(n, _LONGEST_FRAME)
    while length >= min(max(n, 2 * _FEWEST_COEFFICIENTS), _SHORTEST_FRAME):
        frames = _frames(centred, length, _MOST_SAMPLES // length)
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
    if signal.size < _FEWEST_FOR_BANDS:
        return False
    (centred,), (size,) = standardised(signal[None])
    length = min(_FRAME, 2 ** int(math.log2(signal.size / 4)))
    taper = np.hanning(length)
    spectra = scipy.fft.fft(_frames(centred, length, _MOST_FRAMES) * taper)
    powers = np.abs(spectra[:, : length // 2 * width_of(signal)]) ** 2 / (taper @ taper)
    quartiles, medians = np.quantile(powers.T.reshape(_BANDS, -1), [0.25, 0.5], axis=1)
    loud = np.sqrt(medians / _CLIFF) > level / size
    ratios = quartiles[loud] / medians[loud]
    steady = medians[loud][(ratios > _QUARTILE_RATIOS[0]) & (ratios < _QUARTILE_RATIOS[1])]
    alike = (steady >= steady[:, None]) & (steady <= _RIPPLE * steady[:, None])
    return bool(alike.sum(axis=1).max(initial=0) >= max(3, 0.4 * loud.sum()))
