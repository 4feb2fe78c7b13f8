"""The quality and speed of `denoise_image`, told nothing, against BM3D told the true noise."""

import importlib
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pywt.data
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from sklearn.datasets import load_sample_image

import linvex as lx
from bench.harness import Row, median_time, timed

Photographs = Mapping[str, Callable[[], np.ndarray]]

# The constants of denoise_image were chosen on the first set, and the second had no say in them.
TUNED: Photographs = {
    name: getattr(skimage.data, name)
    for name in ["camera", "coins", "brick", "moon", "grass", "astronaut", "coffee", "chelsea"]
}
UNSEEN: Photographs = {
    "ascent": pywt.data.ascent,
    "aero": pywt.data.aero,
    "gravel": skimage.data.gravel,
    "clock": skimage.data.clock,
    "page": skimage.data.page,
    "motorcycle": lambda: skimage.data.stereo_motorcycle()[0],
    "rocket": skimage.data.rocket,
    "tissue": skimage.data.immunohistochemistry,
    "temple": partial(load_sample_image, "china.jpg"),
}
SIDE = 256


def instance(photograph: np.ndarray, noise: int) -> tuple[np.ndarray, np.ndarray]:
    """The middle of an 8-bit photograph on a scale of 1, clean and with noise of so many levels."""
    top, left = (max(size - SIDE, 0) // 2 for size in photograph.shape[:2])
    clean = photograph[top : top + SIDE, left : left + SIDE] / 255
    return clean, clean + noise / 255 * np.random.default_rng(noise).standard_normal(clean.shape)


def bm3d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    """On one thread. For white noise `nf = 0` is its fastest setting."""
    package = importlib.import_module("bm3d")  # it has no build for some platforms
    profile = package.BM3DProfile()
    profile.nf, profile.num_threads = 0, 1
    return (package.bm3d if noisy.ndim == 2 else package.bm3d_rgb)(noisy, sigma, profile)


def rows(label: str, photographs: Photographs, quick: bool) -> Iterator[Row]:
    leads = []
    for name in list(photographs)[:: 5 if quick else 1]:
        for noise in (25,) if quick else (10, 25, 50):
            clean, noisy = instance(photographs[name](), noise)
            axis = 2 if noisy.ndim == 3 else None
            ours = partial(lx.denoise_image, noisy, channel_axis=axis, n_threads=1)
            theirs, seconds = timed(partial(bm3d, noisy, noise / 255))
            psnr = partial(peak_signal_noise_ratio, clean, data_range=1)
            scores = [psnr(ours(effort=effort).x) for effort in range(3)]
            leads.append(scores[-1] - psnr(theirs))
            listed = ", ".join(f"{score:.2f}" for score in scores)
            note = f"efforts {listed} dB; {leads[-1]:+.2f} on BM3D"
            title = f"{name}, noise {noise}, {label}"
            yield Row(title, median_time(ours, 5), {"BM3D": seconds}, target=20, note=note)
    summary = (
        f"mean {statistics.mean(leads):+.2f} (target 0), worst {min(leads):+.2f} (target -0.2)"
    )
    yield Row(f"dB on BM3D, {label}", note=summary)


CASES = {"tuned": partial(rows, "tuned", TUNED), "unseen": partial(rows, "unseen", UNSEEN)}
