"""The set-ups of Tables 1 and 2 of "Fast Algorithm for Constrained Linear Inverse Problems".

As there, each method has its parameters tuned, starts from the noisy image, and stops when its
estimate is within 1e-3 of the optimal one.
"""

import warnings
from collections.abc import Iterator

import numpy as np

import linvex as lx
from bench.constrained.images import SIGMA, camera
from bench.harness import Row
from linvex.methods import ChambollePock, CSalsa, Flips, Method

SETTINGS = {
    "FLIPS": [Flips("accelerated", step, share) for step in (1, 2, 4, 8) for share in (0, 0.3)],
    "Chambolle-Pock": [ChambollePock(4.0**k) for k in range(-1, 5)],
    "C-SALSA": [CSalsa(2.0**k) for k in range(-1, 6)],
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


def effort(patches: list[np.ndarray], method: Method) -> tuple[float, float]:
    """The mean iterations and seconds for a patch."""
    side = len(patches[0])
    A, efforts = lx.operators.Dct((side, side)).H, []
    for patch in patches:
        b, eps = patch.ravel(), SIGMA * side
        best = lx.min_norm(A, b, eps).x
        options = {"method": method, "x0": A.H @ b, "tol": 1e-12}

        def close(result: lx.Result, best: np.ndarray = best) -> bool:
            return np.linalg.norm(result.x - best) <= 1e-3 * np.linalg.norm(best)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lx.ConvergenceWarning)
            count = lx.min_norm(A, b, eps, callback=close, max_iter=100, **options).n_iter
            efforts.append((count, lx.min_norm(A, b, eps, max_iter=count, **options).elapsed))
    return tuple(np.mean(efforts, axis=0))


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
            iterations, seconds = min(effort(patches, method) for method in settings)
            note = f"{iterations:.1f} iterations (paper: {count:g})"
            yield Row(f"{name}, {side} x {side}", seconds, note=note)


CASES = {"paper": tables}
