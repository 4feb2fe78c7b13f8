"""The set-ups of Tables 1 and 2 of "Fast Algorithm for Constrained Linear Inverse Problems".

As there, each method has its parameters tuned, starts from the noisy image, and stops when its
estimate is within 1e-3 of the optimal one.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import linvex as lx
from bench.constrained.images import SIGMA, camera
from bench.harness import Row
from linvex.methods import ChambollePock, CSalsa, Flips, Method

SETTINGS = {
    "FLIPS": [
        Flips("accelerated", step, share) for step in (1, 1.5, 2, 3, 4, 8) for share in (0, 0.3)
    ],
    "Chambolle-Pock": [ChambollePock(4.0**k) for k in range(14, -2, -1)],
    "C-SALSA": [CSalsa(2.0**k) for k in range(15, -2, -1)],
}
# The paper's iteration counts on the cameraman, by the side of a patch or image.
PUBLISHED = {
    4: (5.33, 44.4, 43.9),
    8: (5.31, 43.5, 31.2),
    16: (3, 41.8, 38.7),
    32: (2.88, 46.9, 42.7),
    128: (3, 55, 9),
    256: (3, 53, 9),
    512: (4, 42, 16),
}


def solve(patch: np.ndarray, **options: Any) -> lx.Result:
    A, b = lx.operators.Dct(patch.shape).H, patch.ravel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lx.ConvergenceWarning)
        return lx.min_norm(A, b, SIGMA * len(patch), x0=A.H @ b, tol=1e-12, **options)


def iterations(patch: np.ndarray, method: Method, limit: int) -> int:
    best = solve(patch).x

    def close(result: lx.Result) -> bool:
        return np.linalg.norm(result.x - best) <= 1e-3 * np.linalg.norm(best)

    return solve(patch, method=method, callback=close, max_iter=limit).n_iter


def tuned(patches: list[np.ndarray], settings: list[Method]) -> Method:
    """The setting with the fewest iterations in all. One that falls behind is not finished."""
    winner, fewest = None, 100 * len(patches)
    for method in settings:
        total = 0
        for patch in patches:
            if total < fewest:
                total += iterations(patch, method, fewest - total)
        if total < fewest:
            winner, fewest = method, total
    assert winner is not None, "no setting converges"
    return winner


def tables(quick: bool) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for side, published in PUBLISHED.items():
        if quick and side not in (8, 128):
            continue
        if side <= 32:
            image, corners = (
                camera(256, rng),
                rng.integers(0, 256 - side, (20 if quick else 100, 2)),
            )
            patches = [image[i : i + side, j : j + side] for i, j in corners]
        else:
            patches = [camera(side, rng)]
        for (name, settings), count in zip(SETTINGS.items(), published, strict=True):
            method = tuned(patches[:10], settings)
            counts = [iterations(patch, method, 1000) for patch in patches]
            runs = zip(patches, counts, strict=True)
            seconds = np.mean([solve(p, method=method, max_iter=k).elapsed for p, k in runs])
            note = f"{np.mean(counts):.1f} iterations (paper: {count:g})"
            yield Row(f"{name}, {side} x {side}", seconds, note=note)


CASES = {"paper": tables}
