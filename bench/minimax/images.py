"""The diagonal design of a megapixel deblurring filter, and its use."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.fft

import linvex as lx
from bench.harness import Row, median_time, race

SIGMA = 0.01


def diagonal(quick: bool) -> Iterator[Row]:
    """The peers are SciPy's FFTs around the closed form, which this simplest case has."""
    side, rng = 256 if quick else 1024, np.random.default_rng(0)
    shape, line = (side, side), np.fft.fftfreq(side, 1 / side)
    rings = np.rint(6 * np.log2(np.hypot(*np.ix_(line, line)) + 1)).astype(int)
    energies = side**2 * 1e-3 / (1 + np.arange(rings.max() + 1.0)) ** 2
    signals = lx.Ellitope.from_spectrum(lx.operators.Fourier(shape), rings, energies)
    bell = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
    kernel, y = np.outer(bell, bell) / bell.sum() ** 2, rng.standard_normal(shape)
    blur = lx.operators.Convolution(kernel, shape, mode="circular")
    half, counts = rings[:, : side // 2 + 1].copy(), np.r_[1, np.full(side // 2 - 1, 2), 1]

    def closed_form() -> tuple[float, np.ndarray]:
        """A band is kept whole if its noise is below its energy, and else dropped."""
        transfer = scipy.fft.rfft2(np.roll(np.pad(kernel, (0, side - 13)), (-6, -6), (0, 1)))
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

    def with_ffts(row: Row, target: str) -> Row:
        unit = median_time(partial(scipy.fft.rfft2, y))
        row.note = f"the time of {row.seconds / unit:.1f} real FFTs (target {target})"
        return row

    (risk, gains), estimator = closed_form(), design()[1]
    expected, name = filtered(), f"{side} x {side}"
    row = race(
        f"diagonal design, {name}",
        design,
        {"NumPy closed form": closed_form},
        lambda answer: abs(answer[0] - risk) <= 1e-6 * risk,
    )
    yield with_ffts(row, "30")
    row = race(
        f"linear predict, {name}",
        partial(estimator.predict, y),
        {"SciPy FFTs": filtered},
        lambda estimate: np.abs(estimate - expected).max() <= 1e-9 * np.abs(expected).max(),
        rounds=21,
    )
    yield with_ffts(row, "about 2")
