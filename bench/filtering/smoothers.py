"""The denoisers that a capable user would try. Each yields its estimate at every setting."""

from collections.abc import Iterator

import numpy as np
import pywt
import scipy.fft
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view
from skimage.restoration import denoise_tv_chambolle

Estimates = Iterator[np.ndarray]


def wavelets(y: np.ndarray, sigma: float) -> Estimates:
    """Undecimated, with hard and garrote thresholds."""
    levels = int(np.log2(y.size)) - 3
    margin = y.size // 4
    padded = np.pad(y, (margin, margin + -(y.size + 2 * margin) % 2**levels), "symmetric")
    for name in ("haar", "db2", "sym4", "sym8"):
        coarse, *details = pywt.swt(padded, name, levels, trim_approx=True)
        for mode, cut in (
            ("hard", 2.6),
            ("hard", 3.1),
            ("hard", 3.6),
            *(("garrote", c) for c in (0.7, 1.4, 2, 2.6)),
        ):
            kept = [pywt.threshold(detail, cut * sigma, mode) for detail in details]
            yield pywt.iswt([coarse, *kept], name)[margin:][: y.size]


def spectrogram_gains(y: np.ndarray, sigma: float) -> Estimates:
    for size in 2 ** np.arange(4, min(int(np.log2(y.size)), 11) + 1):
        window = scipy.signal.windows.cosine(size)
        transform = scipy.signal.ShortTimeFFT(window, size // 4, 1)
        c = transform.stft(y - y.mean(), padding="even")
        power = np.abs(c) ** 2 / (sigma**2 * (window @ window))
        for cut in (0.5, 1, 2, 3, 4.5, 6):
            yield y.mean() + transform.istft(c * (1 - cut / np.maximum(power, cut)), k1=y.size)


def savitzky_golay(y: np.ndarray, sigma: float) -> Estimates:
    for size in np.unique(np.geomspace(3, y.size // 4, 12).astype(int)):
        for degree in (2, 4):
            yield scipy.signal.savgol_filter(y, 2 * size + 1, degree)


def singular_spectrum(y: np.ndarray, sigma: float) -> Estimates:
    for size in (min(32, y.size // 2), min(256, y.size // 2)):
        windows = sliding_window_view(y - y.mean(), size)
        vectors = np.linalg.eigh(windows.T @ windows)[1].T[::-1][:64]
        parts = scipy.signal.fftconvolve(vectors @ windows.T, vectors, axes=1)
        yield from y.mean() + parts.cumsum(axis=0) / np.convolve(
            np.ones(size), np.ones(len(windows))
        )


def total_variation(y: np.ndarray, sigma: float) -> Estimates:
    for weight in 2.0 ** np.arange(-2, 5):
        yield sigma * denoise_tv_chambolle(y / sigma, weight, eps=1e-7, max_num_iter=1000)


def whittaker(y: np.ndarray, sigma: float) -> Estimates:
    c = scipy.fft.dct(y)
    roughness = (2 * np.sin(np.pi * np.arange(y.size) / (2 * y.size))) ** 4
    for weight in np.geomspace(1e-3, 1e8, 34):
        yield scipy.fft.idct(c / (1 + weight * roughness))


PEERS = {
    "wavelets": wavelets,
    "spectrogram gains": spectrogram_gains,
    "Savitzky-Golay": savitzky_golay,
    "SSA": singular_spectrum,
    "TV": total_variation,
    "Whittaker": whittaker,
}
