"""How soon Ctrl-C and `time_limit` end solves that would otherwise run for a long time."""

import signal
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import linvex as lx


def long_calls(small: bool) -> dict[str, Callable[..., object]]:
    """Calls with many short steps, and then calls of which one step takes seconds."""
    rng = np.random.default_rng(0)
    dct = lx.datasets.subsampled_dct()
    design = lx.datasets.block_ellitope(900 if small else 2048, 64)
    A, noise = rng.standard_normal((200, 400)), rng.standard_normal(10**6)
    calls: dict[str, Callable[..., object]] = {
        "min_norm": partial(lx.min_norm, dct.A, dct.b, dct.eps, method=lx.methods.Flips("linear")),
        "min_norm_batch": partial(lx.min_norm_batch, A, noise.reshape(-1, 200), 0.1, norm="linf"),
        "denoise": partial(lx.denoise, noise.reshape(1000, 1000), 0.3, axis=(0, 1)),
        "hankel_approx": partial(lx.hankel_approx, noise[:50000], 1e5, weights="uniform", tol=1e-9),
        "design": partial(lx.design_linear, design.A, design.signals, 0.2, tol=1e-9, method="ctl"),
    }
    side = 1000 if small else 2000
    seen = lx.operators.Sampling(rng.choice(side**2, len(noise) // 2, replace=False), side**2)
    nuclear, entries = lx.norms.Nuclear((side, side)), noise.reshape(2, -1)
    calls["nuclear"] = partial(lx.min_norm, seen, entries[0], 1, norm=nuclear)
    calls["nuclear_batch"] = partial(lx.min_norm_batch, seen, entries, 1, norm=nuclear)
    if not small:
        wide = rng.standard_normal((3000, 6000))
        calls["newton"] = partial(lx.min_norm, wide, noise[:3000], 1, method="newton")
    return calls


def latencies(after: float, small: bool = False) -> dict[str, float]:
    """Seconds from a signal to its KeyboardInterrupt, for each call that it cut short."""
    found = {}
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for name, call in long_calls(small).items():
        sent = time.perf_counter() + after
        signal.setitimer(signal.ITIMER_REAL, after)
        try:
            call()
        except KeyboardInterrupt:
            found[name] = time.perf_counter() - sent
        if lx.min_norm_batch([[3, 4]], [[6], [11]], 1).gap.max() > 1e-6:
            raise AssertionError(f"the call after {name} failed")
    return found


def overruns(limit: float, small: bool = False) -> dict[str, float]:
    """Seconds by which each call outlasts its time limit."""
    found = {}
    for name, call in long_calls(small).items():
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=lx.ConvergenceWarning):
            call(time_limit=limit)
        found[name] = time.perf_counter() - started - limit
    return found
