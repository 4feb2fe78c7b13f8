"""How soon Ctrl-C ends solves that would otherwise run for a long time."""

import signal
import time

import numpy as np

import linvex as lx


def latencies(after: float, small: bool = False) -> dict[str, float]:
    """Seconds from a signal to its KeyboardInterrupt, for each call that it cut short."""
    rng = np.random.default_rng(0)
    dct, design = (
        lx.datasets.subsampled_dct(),
        lx.datasets.block_ellitope(900 if small else 2048, 64),
    )
    A, noise = rng.standard_normal((200, 400)), rng.standard_normal(10**6)
    calls = {
        "min_norm": lambda: lx.min_norm(dct.A, dct.b, dct.eps, method=lx.methods.Flips("linear")),
        "min_norm_batch": lambda: lx.min_norm_batch(A, noise.reshape(-1, 200), 0.1, norm="linf"),
        "denoise": lambda: lx.denoise(noise.reshape(1000, 1000), 0.3, axis=(0, 1)),
        "hankel_approx": lambda: lx.hankel_approx(noise[:50000], 1e5, weights="uniform", tol=1e-9),
        "design": lambda: lx.design_linear(design.A, design.signals, 0.2, tol=1e-9, method="ctl"),
    }
    found = {}
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for name, call in calls.items():
        sent = time.perf_counter() + after
        signal.setitimer(signal.ITIMER_REAL, after)
        try:
            call()
        except KeyboardInterrupt:
            found[name] = time.perf_counter() - sent
        if lx.min_norm_batch(A, noise[:400].reshape(2, 200), 1).gap.max() > 1e-6:
            raise AssertionError(f"the call after {name} failed")
    return found
