"""Long signals, and how time and memory grow with the image."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import linvex as lx
from bench.harness import Row, in_new_process, median_time, peak_megabytes
from bench.priors import instances
from linvex.operators import Gradient, Identity


def signals(quick: bool) -> Iterator[Row]:
    n, rng = 10**6, np.random.default_rng(0)
    b = np.repeat(rng.standard_normal(1000), n // 1000) + 0.3 * rng.standard_normal(n)
    A, norm, copy = Identity(n), lx.norms.TV(n), median_time(b.copy)
    seconds = median_time(lambda: lx.lasso(A, b, 5, norm=norm), 7)
    yield Row("1-D TV, 10^6 samples", seconds, note=f"{seconds / copy:.0f} copies (target 40)")
    seconds = median_time(lambda: lx.min_norm(A, b, 0.3 * n**0.5, norm=norm), 3)
    yield Row("1-D TV with eps, 10^6 samples", seconds, note=f"{seconds / copy:.0f} copies")
    short, bends = b[: n // 10].cumsum() / 1000, lx.norms.Analysis(Gradient(n // 10, order=2))
    short = short + 0.3 * rng.standard_normal(short.size)
    seconds = median_time(lambda: lx.lasso(Identity(short.size), short, 1000, norm=bends), 3)
    yield Row("trend filtering, 10^5 samples", seconds)


def images_held(name: str) -> float:
    """The growth of the peak memory in one solve, in images."""
    instance = getattr(instances, name)(1024)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak of making the instance
    before = peak_megabytes()
    x = instance.penalised().x
    return (peak_megabytes() - before) * 1e6 / x.nbytes


def growth(quick: bool) -> Iterator[Row]:
    for name in ("denoising",) if quick else ("denoising", "mri", "blur", "inpainting"):
        small, large = (getattr(instances, name)(side) for side in (256, 1024))
        seconds = median_time(large.penalised, 3)
        ratio = seconds / median_time(small.penalised, 7)
        images = in_new_process(__name__, "images_held", name)
        note = f"{ratio:.0f} times 256 x 256 (target 25); memory of {images:.0f} images"
        yield Row(f"{large.name}, 1024 x 1024", seconds, note=note)


CASES = {"signals": signals, "growth": growth}
