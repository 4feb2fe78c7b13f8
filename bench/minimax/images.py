"""The diagonal design of a megapixel deblurring filter, and the use of such estimators."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.fft

import linvex as lx
from bench.harness import Row, median_time, race

SIGMA = 0.01


def ringed(transform: object, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, object]:
    """Six rings to an octave, their energies, and the set."""
    rings = np.rint(6 * np.log2(np.hypot(*np.ix_(frequencies, frequencies)) + 1)).astype(int)
    energies = rings.size * 1e-3 / (1 + np.arange(rings.max() + 1.0)) ** 2
    return rings, energies, lx.Ellitope.from_spectrum(transform, rings, energies)


def gaussian_kernel() -> np.ndarray:
    bell = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
    return np.outer(bell, bell) / bell.sum() ** 2


def transfer_of(kernel: np.ndarray, side: int) -> np.ndarray:
    return scipy.fft.rfft2(np.roll(np.pad(kernel, (0, side - 13)), (-6, -6), (0, 1)))


def with_ffts(row: Row, image: np.ndarray, target: str) -> Row:
    unit = median_time(partial(scipy.fft.rfft2, image))
    row.note = f"the time of {row.seconds / unit:.1f} real FFTs (target {target})"
    return row


def race_linear(name: str, estimator: object, y: np.ndarray, peer: Callable[[], np.ndarray]) -> Row:
    expected = peer()
    row = race(
        f"{name}, {len(y)} x {len(y)}",
        partial(estimator.predict, y),
        {"SciPy FFTs": peer},
        lambda estimate: np.abs(estimate - expected).max() <= 1e-9 * np.abs(expected).max(),
        rounds=21,
    )
    return with_ffts(row, y, "about 2")


def diagonal(quick: bool) -> Iterator[Row]:
    """The peers are SciPy's FFTs around the closed form, which this simplest case has."""
    side, kernel = 256 if quick else 1024, gaussian_kernel()
    y = np.random.default_rng(0).standard_normal((side, side))
    rings, energies, signals = ringed(lx.operators.Fourier(y.shape), np.fft.fftfreq(side, 1 / side))
    blur = lx.operators.Convolution(kernel, y.shape, mode="circular")
    half, counts = rings[:, : side // 2 + 1].copy(), np.r_[1, np.full(side // 2 - 1, 2), 1]

    def closed_form() -> tuple[float, np.ndarray]:
        """A band is kept whole if its noise is below its energy, and else dropped."""
        transfer = transfer_of(kernel, side)
        power = np.maximum(transfer.real**2 + transfer.imag**2, 1e-300)
        noise = SIGMA**2 * np.bincount(half.ravel(), (counts / power).ravel(), energies.size)
        gains = transfer.conj() * ((noise < energies)[half] / power)
        return np.sqrt(np.minimum(noise, energies).sum()), gains

    def design() -> tuple[float, object]:
        estimator = lx.design_linear(blur, signals, SIGMA)
        return estimator.risk_bound, estimator

    def filtered() -> np.ndarray:
        spectrum = scipy.fft.rfft2(y)
        spectrum *= gains
        return scipy.fft.irfft2(spectrum, overwrite_x=True).ravel()

    risk, gains = closed_form()
    row = race(
        f"diagonal design, {side} x {side}",
        design,
        {"NumPy closed form": closed_form},
        lambda answer: abs(answer[0] - risk) <= 1e-6 * risk,
    )
    yield with_ffts(row, y, "30")
    yield race_linear("linear predict", design()[1], y, filtered)


def cosine(quick: bool) -> Iterator[Row]:
    """A Gaussian blur with mirrored edges."""
    side = 256 if quick else 1024
    y, dct = np.random.default_rng(0).standard_normal((side, side)), lx.operators.Dct((side, side))
    rings, energies, signals = ringed(dct, np.arange(side) / 2)
    line = np.exp(-0.5 * (1.5 * np.pi * np.arange(side) / side) ** 2)
    transfer = np.outer(line, line)
    blur = dct.H @ lx.operators.Diagonal(transfer.ravel()) @ dct
    gains = (np.bincount(rings.ravel(), (SIGMA / transfer).ravel() ** 2) < energies)[
        rings
    ] / transfer

    def filtered() -> np.ndarray:
        spectrum = scipy.fft.dctn(y)
        spectrum *= gains
        return scipy.fft.idctn(spectrum, overwrite_x=True).ravel()

    yield race_linear("linear predict, DCT", lx.design_linear(blur, signals, SIGMA), y, filtered)


def polyhedral(quick: bool) -> Iterator[Row]:
    """The peer takes the soft threshold, which is in the set if any signal fits; unchecked."""
    side, kernel, rng = 256 if quick else 1024, gaussian_kernel(), np.random.default_rng(0)
    shape = side, side
    rings, energies, signals = ringed(lx.operators.Fourier(shape), np.fft.fftfreq(side, 1 / side))
    blur = lx.operators.Convolution(kernel, shape, mode="circular")
    powers = 0.5 * (energies / np.bincount(rings.ravel()).clip(1))[rings]
    x = scipy.fft.ifft2(scipy.fft.fft2(rng.standard_normal(shape)) * np.sqrt(powers)).real.ravel()
    y = (blur @ (x / signals.gauge(x))).reshape(shape) + SIGMA * rng.standard_normal(shape)
    estimator, transfer = lx.design_polyhedral(blur, signals, SIGMA), transfer_of(kernel, side)
    # The contrasts are the parts of each coefficient, turned by an eighth of a circle.
    turn, level = transfer.conj() / np.abs(transfer) * (1 + 1j), (1 - 1e-9) * SIGMA
    back = 1 / (np.abs(transfer) * (1 + 1j))
    level *= math.sqrt(2 * math.log(2 * y.size / 0.05))

    def thresholded() -> np.ndarray:
        spectrum = scipy.fft.rfft2(y, norm="ortho")
        spectrum *= turn
        parts = spectrum.view(float)
        parts -= parts.clip(-level, level)
        spectrum *= back
        return scipy.fft.irfft2(spectrum, norm="ortho", overwrite_x=True).ravel()

    def check(estimate: np.ndarray) -> bool:
        residual = np.abs(estimator.contrast.H @ (y.ravel() - blur @ estimate)).max()
        return residual <= 1 + 1e-9 and signals.gauge(estimate) <= 1 + 1e-9

    ours, peers = partial(estimator.predict, y), {"NumPy threshold": thresholded}
    row = race(f"polyhedral predict, {side} x {side}", ours, peers, check, rounds=21)
    yield with_ffts(row, y, "about 2")
