"""Threads, growth with size, instruction sets, interrupts, and the import."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import linvex as lx
from bench.harness import Row, duration, in_new_process, median_time, peak_megabytes, race
from bench.interrupts import latencies, overruns
from bench.startup import imports

SIZES = {"batch": 10_000, "image": 250_000, "signals": 20, "recording": 20_000}


def workload(name: str, size: int) -> Callable:
    rng = np.random.default_rng(0)
    if name == "batch":
        rows = rng.standard_normal((size, 64))
        return partial(lx.min_norm_batch, lx.datasets.overcomplete_dct(), rows, 6.0)
    if name == "image":
        return partial(lx.denoise_image, rng.standard_normal((round(size**0.5),) * 2), 0.8)
    shape = (size, 1000) if name == "signals" else (size,)
    return partial(
        lx.denoise, np.cos(0.3 * np.arange(shape[-1])) + 0.3 * rng.standard_normal(shape)
    )


def threads(quick: bool) -> Iterator[Row]:
    for name, size in SIZES.items():
        run = workload(name, size)
        one, two = partial(run, n_threads=1), partial(run, n_threads=2)
        timing = race(
            name,
            two,
            {"one": one},
            lambda result: np.all(np.isin(result.status, ["optimal", "stopped"])),
            rounds=3 if quick else 9,
            budget=3,
        )
        yield Row(
            f"two threads, {name} of {size}",
            timing.seconds,
            note=f"{timing.ratio:.2f} times one thread" + " (target 1.7)" * (name != "recording"),
        )


def footprint(name: str, size: int) -> list[float]:
    """Seconds, and the megabytes by which the data and the call raise the peak."""
    workload(name, max(size // 1000, 20))(n_threads=1)
    before = peak_megabytes()
    seconds = median_time(partial(workload(name, size), n_threads=1), 3)
    return [seconds, peak_megabytes() - before]


def growth(quick: bool) -> Iterator[Row]:
    for name in () if quick else ("batch", "image", "recording"):
        small, large = (
            in_new_process(__name__, "footprint", name, k * SIZES[name]) for k in (1, 10)
        )
        time_ratio, memory_ratio = np.divide(large, small)
        note = f"time x {time_ratio:.1f} (target 12), memory x {memory_ratio:.1f} (target 10)"
        yield Row(f"ten times the {name}", large[0], note=note)


def kernel_times() -> dict[str, float]:
    v = np.random.default_rng(0).standard_normal(2**15)
    dct, full = lx.datasets.subsampled_dct(), lx.datasets.sparse_recovery(k=200, noise=0.01)
    calls = {
        "soft threshold": partial(lx.prox.soft_threshold, v, 1),
        "complex soft threshold": partial(lx.prox.soft_threshold, v.view(complex), 1),
        "l1 projection": partial(lx.prox.project_l1_ball, v, 3000),
        "l3 projection": partial(lx.prox.project_lp_ball, v, 10, 3),
        "l1 set-up prox": partial(lx.prox.blockwise_prox, v, penalty=1, setup="l1"),
        "FLIPS on the DCT": partial(lx.min_norm, dct.A, dct.b, dct.eps),
        "active set, full": partial(lx.min_norm, full.A, full.b, full.eps),
        "denoise_image": workload("image", 256**2),
        "denoise": workload("recording", 4097),
    }
    return {name: median_time(call, 9) for name, call in calls.items()}


def instruction_sets(quick: bool) -> Iterator[Row]:
    names = [] if quick else lx._core.available_instruction_sets()
    times = {name: in_new_process(__name__, "kernel_times", LINVEX_ISA=name) for name in names}
    for kernel in times[names[0]] if names else ():
        others = ", ".join(f"{name} {duration(times[name][kernel])}" for name in names[1:])
        yield Row(f"{kernel}, {names[0]}", times[names[0]][kernel], note=others)


def interrupts(quick: bool) -> Iterator[Row]:
    if not quick:
        worst = {}
        for after in (0.5, 1.7, 3):
            for name, seconds in latencies(after).items():
                worst[name] = max(worst.get(name, 0), seconds)
        yield from (
            Row(f"Ctrl-C in {name}", seconds, note="target 1 s") for name, seconds in worst.items()
        )
        for name, seconds in overruns(2).items():
            yield Row(f"time_limit overrun in {name}", seconds, note="target 1 s")


CASES = {
    "threads": threads,
    "growth": growth,
    "isa": instruction_sets,
    "interrupts": interrupts,
    "import": imports,
}
