"""The time and the error of `denoise`, told nothing, beside peers that are tuned on the truth."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
import pywt
import scipy.signal
import skimage.data
from statsmodels import datasets

import linvex as lx
from bench.filtering.estimators import SCENARIOS
from bench.filtering.smoothers import PEERS
from bench.harness import Row, median_time, timed

DONOHO_JOHNSTONE = "Blocks", "Bumps", "HeaviSine", "Doppler"
SNRS, DRAWS = (1, 4, 16), 3


def error(estimate: np.ndarray, x: np.ndarray, sigma: float) -> float:
    return float(np.sqrt(np.mean(np.abs(estimate - x) ** 2)) / sigma)


def speed_row(name: str, x: np.ndarray, y: np.ndarray, repeats: int, **options: object) -> Row:
    run = partial(lx.denoise, y, axis=tuple(range(y.ndim)), n_threads=1, **options)
    result, seconds = timed(run)
    note = f"error / noise {error(result.x, x, np.std(y - x)):.2f}"
    return Row(name, median_time(run, repeats) if repeats else seconds, note=note)


def speed(quick: bool) -> Iterator[Row]:
    for real, snr in [(True, 1), (True, 4), (True, 16), (False, 4)]:
        signal = lx.datasets.random_tones(4097, snr=snr, real=real)
        kind = "real" if real else "complex"
        yield speed_row(f"denoise 4097 {kind}, SNR {snr}", signal.x, signal.y, 5)
    signal = lx.datasets.random_tones(4097, real=True)
    rng = np.random.default_rng(0)
    for name, value in {
        "noise": signal.sigma * rng.standard_normal(2048),
        "observed": rng.random(4097) > 0.1,
        "outliers": True,
        "causal": True,
    }.items():
        yield speed_row(f"denoise 4097 real, {name}=", signal.x, signal.y, 5, **{name: value})
    if not quick:
        for power in (5, 6):
            signal = lx.datasets.random_tones(10**power, real=True)
            yield speed_row(f"denoise 10^{power} real, SNR 4", signal.x, signal.y, 0)
        brick = skimage.data.brick().astype(float)
        noise = brick.std() / 4 * np.random.default_rng(0).standard_normal(brick.shape)
        yield speed_row("denoise brick 512 x 512, SNR 4", brick, brick + noise, 0)


def recorded_signals() -> dict[str, np.ndarray]:
    t, rng = np.arange(2048) / 2048, np.random.default_rng(0)
    rates = 2048j * rng.uniform(0.1, 3, 12) - rng.uniform(2, 12, 12)
    blows = np.bincount(np.arange(20, 2040, 113) + rng.integers(-3, 4, 18), minlength=2048)
    return {
        **{name: pywt.data.demo_signal(name, 2048) for name in DONOHO_JOHNSTONE},
        "chirp": np.cos(2 * np.pi * (100 * t + 300 * t * t)),
        "12 decaying lines": np.exp(np.outer(t, rates)).real @ rng.uniform(0.2, 1, 12),
        "bearing impacts": scipy.signal.lfilter([1], [1, -0.85, 0.88], blows),
        "CO2": datasets.co2.load_pandas().data.co2.interpolate().to_numpy(),
        "ECG": pywt.data.ecg().astype(float),
        "sunspots": datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy(),
    }


def fresh_signals() -> dict[str, np.ndarray]:
    """These played no part in the choice of any constant."""
    names = "Piece-Polynomial", "TwoChirp", "Riemann"
    return {
        **{name: pywt.data.demo_signal(name, 1024).real for name in names},
        "US investment": datasets.macrodata.load_pandas().data.realinv.to_numpy(),
        "a row of a photograph": skimage.data.camera()[300].astype(float),
    }


def figures(errors: list[float]) -> str:
    return " / ".join(f"{each:.2f}" for each in errors)


def errors(quick: bool) -> Iterator[Row]:
    """At SNR 1 / 4 / 16. The peer is the best of all, at its best setting for each draw."""
    if quick:
        return
    scenarios = SCENARIOS | {"Random-4, real": partial(lx.datasets.random_tones, real=True)}
    for name, draw in scenarios.items():
        drawn = [[draw(201, snr=snr, seed=seed) for seed in range(100)] for snr in SNRS]
        ours = [np.mean([error(lx.denoise(s.y).x, s.x, s.sigma) for s in each]) for each in drawn]
        yield Row(name, note=f"error / noise {figures(ours)}")
    rng = np.random.default_rng(1)
    for name, x in (recorded_signals() | fresh_signals()).items():
        ours, best = [], []
        for sigma in x.std() / np.array(SNRS):
            draws = x + sigma * rng.standard_normal((DRAWS, x.size))
            ours.append(error(lx.denoise(draws).x, x, sigma))
            tuned = [
                min(error(e, x, sigma) for peer in PEERS.values() for e in peer(y, sigma))
                for y in draws
            ]
            best.append(np.sqrt(np.mean(np.square(tuned))))
        yield Row(name, note=f"error / noise {figures(ours)}; best peer {figures(best)}")


def troubles(quick: bool) -> Iterator[Row]:
    """Geometric means over the signals at SNR 4, with and without the keyword."""
    if quick:
        return
    rng, found = np.random.default_rng(2), defaultdict(list)
    for x in recorded_signals().values():
        sigma, t = x.std() / 4, np.arange(x.size)
        y = x + sigma * rng.standard_normal(x.size)
        red = scipy.signal.lfilter([0.6], [1, -0.8], sigma * rng.standard_normal(x.size + 2048))
        spikes = sigma * (rng.random(x.size) < 0.01) * rng.uniform(10, 20, x.size)
        for name, data, options in [
            ("AR(0.8) noise", x + red[2048:], {"noise": red[:2048]}),
            ("1 % outliers", y + spikes * rng.choice([-1, 1], x.size), {"outliers": True}),
            ("10 % missing", y, {"observed": rng.random(x.size) > 0.1}),
            ("5 % missing in runs of 16", y, {"observed": (t + 200) % 320 >= 16}),
            ("causal", y, {"causal": True}),
        ]:
            seen = options.get("observed", t >= 0)
            plain = lx.denoise(np.interp(t, t[seen], data[seen])).x
            found[name].append([error(e, x, sigma) for e in (lx.denoise(data, **options).x, plain)])
    for name, pairs in found.items():
        told, plain = np.exp(np.log(pairs).mean(axis=0))
        yield Row(name, note=f"error / noise {told:.2f}; without the keyword {plain:.2f}")


CASES = {"denoise": speed, "errors": errors, "troubles": troubles}
