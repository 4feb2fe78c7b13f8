"""Batches of patches and the patch coding of whole images against SPAMS."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.fft
import skimage.data
import spams
from numpy.lib.stride_tricks import sliding_window_view

import linvex as lx
from bench.constrained import plain
from bench.constrained.recovery import seeds
from bench.harness import Row, SelfTimed, race, timed

SIGMA = 0.0055**0.5


def camera(side: int, rng: np.random.Generator) -> np.ndarray:
    step = 512 // side
    clean = (skimage.data.camera() / 255).reshape(side, step, side, step).mean(axis=(1, 3))
    return clean + SIGMA * rng.standard_normal(clean.shape)


def random_patches(count: int, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    windows = sliding_window_view(camera(512, rng), (8, 8))
    patches = windows[tuple(rng.integers(0, 505, (count, 2)).T)].reshape(count, 64)
    return patches - patches.mean(axis=1, keepdims=True)


def spams_codes(atoms: np.ndarray, patches: np.ndarray) -> object:
    return spams.lasso(patches.T, D=atoms, mode=1, lambda1=64 * SIGMA**2, numThreads=1).T


def patch_row(seed: int) -> Row:
    atoms, patches, eps = lx.datasets.overcomplete_dct(), random_patches(10000, seed), 8 * SIGMA

    def check(codes: object) -> bool:
        x = codes if isinstance(codes, np.ndarray) else codes.toarray()
        r = patches - x @ atoms.T
        size = np.linalg.norm(r, axis=1)
        bound = ((r * patches).sum(axis=1) - eps * size) / np.abs(r @ atoms).max(axis=1)
        close = np.abs(x).sum(axis=1) * (1 - 1e-6) <= np.maximum(bound, 0)
        return np.mean(close & (size <= eps * (1 + 1e-9))) >= 0.999

    return race(
        f"10000 patches, 64 x 256, seed {seed}",
        lambda: lx.min_norm_batch(atoms, patches, eps, n_threads=1).x,
        {"SPAMS": partial(spams_codes, atoms, patches)},
        check,
        target=5,
    )


def patches(quick: bool) -> Iterator[Row]:
    yield from map(patch_row, seeds(quick))


def image_row(name: str, atoms: np.ndarray, dictionary: object, target: float) -> Row:
    noisy = camera(256, np.random.default_rng(0))
    windows = sliding_window_view(noisy, (8, 8)).reshape(-1, 64)
    means = windows.mean(axis=1, keepdims=True)
    centred = windows - means
    expected = np.zeros((2, 256, 256))
    estimates = (spams_codes(atoms, centred) @ atoms.T + means).reshape(249, 249, 8, 8)
    for i, j in np.ndindex(8, 8):
        expected[0, i : i + 249, j : j + 249] += estimates[:, :, i, j]
        expected[1, i : i + 249, j : j + 249] += 1
    averaged = expected[0] / expected[1]
    # SPAMS is charged for the coding alone, not for cutting out and averaging the patches.
    peers = {"SPAMS": lambda: SelfTimed(averaged, timed(partial(spams_codes, atoms, centred))[1])}
    if isinstance(dictionary, str):
        peers["NumPy"] = partial(plain.dct_patches, noisy, SIGMA)
    return race(
        name,
        lambda: (
            lx.denoise_image(noisy, SIGMA, patch=8, dictionary=dictionary, tol=1e-6, n_threads=1).x
        ),
        peers,
        lambda x: np.abs(x - averaged).max() < 1e-4,
        target=target,
    )


def image(quick: bool) -> Iterator[Row]:
    cosines = scipy.fft.idct(np.eye(8), axis=0, norm="ortho")
    yield image_row(
        "denoise_image 256 x 256, DCT", np.asfortranarray(np.kron(cosines, cosines)), "dct", 10
    )
    if not quick:
        atoms = lx.datasets.overcomplete_dct()
        yield image_row("denoise_image 256 x 256, 64 x 256", atoms, atoms, 4)


CASES = {"patches": patches, "image": image}
