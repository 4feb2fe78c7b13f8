"""The time and the error of `denoise`, which has no peer that does the same job."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pywt
import skimage.data
from statsmodels import datasets

import linvex as lx
from bench.filtering.estimators import SCENARIOS
from bench.harness import Row, median_time, timed


def error(estimate: np.ndarray, x: np.ndarray, sigma: float) -> float:
    return float(np.sqrt(np.mean(np.abs(estimate - x) ** 2)) / sigma)


def speed_row(name: str, x: np.ndarray, y: np.ndarray, repeats: int) -> Row:
    run = partial(lx.denoise, y, axis=tuple(range(y.ndim)), n_threads=1)
    result, seconds = timed(run)
    note = f"error / noise {error(result.x, x, np.std(y - x)):.2f}"
    return Row(name, median_time(run, repeats) if repeats else seconds, note=note)


def speed(quick: bool) -> Iterator[Row]:
    for real, snr in [(True, 1), (True, 4), (True, 16), (False, 4)]:
        signal = lx.datasets.random_tones(4097, snr=snr, real=real)
        kind = "real" if real else "complex"
        yield speed_row(f"denoise 4097 {kind}, SNR {snr}", signal.x, signal.y, 5)
    if not quick:
        signal = lx.datasets.random_tones(10**6, real=True)
        yield speed_row("denoise 10^6 real, SNR 4", signal.x, signal.y, 0)
        brick = skimage.data.brick().astype(float)
        noise = brick.std() / 4 * np.random.default_rng(0).standard_normal(brick.shape)
        yield speed_row("denoise brick 512 x 512, SNR 4", brick, brick + noise, 0)


def recorded_signals() -> dict[str, np.ndarray]:
    t = np.arange(2048) / 2048
    return {
        "chirp": np.cos(2 * np.pi * (100 * t + 300 * t * t)),
        "CO2": datasets.co2.load_pandas().data.co2.interpolate().to_numpy(),
        "ECG": pywt.data.ecg(),
        "sunspots": datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy(),
        "Blocks": pywt.data.demo_signal("Blocks", 2048),
        "brick 128 x 128": skimage.data.brick()[:128, :128],
    }


def errors(quick: bool) -> Iterator[Row]:
    def row(name: str, pairs: dict[float, list]) -> Row:
        means = [
            np.mean(
                [
                    error(lx.denoise(y, axis=tuple(range(y.ndim))).x, x, x.std() / snr)
                    for x, y in draws
                ]
            )
            for snr, draws in pairs.items()
        ]
        levels = " / ".join(map(str, pairs))
        return Row(
            name, note=f"error / noise at SNR {levels}: " + " / ".join(f"{e:.2f}" for e in means)
        )

    if quick:
        return
    for name, draw in (
        SCENARIOS | {"Random-4, real": partial(lx.datasets.random_tones, real=True)}
    ).items():
        signals = {
            snr: [draw(201, snr=snr, seed=seed) for seed in range(100)] for snr in (1, 4, 16)
        }
        yield row(name, {snr: [(s.x, s.y) for s in drawn] for snr, drawn in signals.items()})
    for name, x in recorded_signals().items():
        noises = np.random.default_rng(0).standard_normal((10 if x.ndim == 1 else 1, *x.shape))
        levels = (1, 4, 16) if x.ndim == 1 else (1, 4)
        yield row(
            name, {snr: [(x, x + x.std() / snr * noise) for noise in noises] for snr in levels}
        )


CASES = {"denoise": speed, "errors": errors}
