"""The quality and speed of `denoise_image`, told nothing, against BM3D told the true noise."""

import importlib
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import matplotlib.cbook
import matplotlib.image
import numpy as np
import pywt.data
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from sklearn.datasets import load_sample_image

import linvex as lx
from bench.harness import Row, duration, timed

Photographs = Mapping[str, Callable[[], np.ndarray]]


def portrait() -> np.ndarray:
    return matplotlib.image.imread(matplotlib.cbook.get_sample_data("grace_hopper.jpg"))


# The constants of the stages were chosen on TUNED and DRAWINGS. UNSEEN had no say in them.
TUNED: Photographs = {
    name: getattr(skimage.data, name)
    for name in ["camera", "coins", "brick", "moon", "grass", "astronaut", "coffee", "chelsea"]
} | {
    "gravel": skimage.data.gravel,
    "clock": skimage.data.clock,
    "page": skimage.data.page,
    "cell": skimage.data.cell,
    "ascent": pywt.data.ascent,
    "aero": pywt.data.aero,
    "motorcycle": lambda: skimage.data.stereo_motorcycle()[0],
    "rocket": skimage.data.rocket,
    "tissue": skimage.data.immunohistochemistry,
    "temple": partial(load_sample_image, "china.jpg"),
}
DRAWINGS: Photographs = {
    "phantom": lambda: 255 * skimage.data.shepp_logan_phantom()[20:, 60:],
    "checkerboard": skimage.data.checkerboard,
}
UNSEEN: Photographs = {
    "vessels": skimage.data.microaneurysms,
    "text": skimage.data.text,
    "galaxies": skimage.data.hubble_deep_field,
    "retina": skimage.data.retina,
    "flower": partial(load_sample_image, "flower.jpg"),
    "portrait": portrait,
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
            runs = [timed(partial(ours, effort=effort)) for effort in (0, 1, 2, 2, 2)]
            scores = [psnr(result.x) for result, _ in runs[:3]]
            leads.append(np.subtract(scores, psnr(theirs)))
            quicker = ", ".join(duration(run[1]) for run in runs[:2])
            note = f"{scores[2]:.2f} dB, {leads[-1][2]:+.2f} on BM3D; efforts 0, 1 take {quicker}"
            median = statistics.median(run[1] for run in runs[2:])
            title = f"{name}, noise {noise}, {label}"
            yield Row(title, median, {"BM3D": seconds}, target=20, note=note)
    for effort, lead in enumerate(np.transpose(leads)):
        note = f"mean {lead.mean():+.2f}, worst {lead.min():+.2f}"
        targets = " (targets 0 and -0.2)" if effort == 2 else ""
        yield Row(f"dB on BM3D, effort {effort}, {label}", note=note + targets)


CASES = {
    label: partial(rows, label, photographs)
    for label, photographs in [("tuned", TUNED), ("unseen", UNSEEN), ("drawings", DRAWINGS)]
}
