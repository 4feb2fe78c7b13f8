"""Seeded problems of the kinds that users bring."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse
import skimage.data
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import MinMaxScaler, PolynomialFeatures, normalize

import linvex as lx
from linvex.operators import Convolution, Dct, Sampling, Wavelet

Rng = np.random.Generator


@dataclass(frozen=True)
class Problem:
    """A Lasso, or a path of them. `parts(v)` sum to the norm, and their largest is its dual."""

    A: Any
    b: np.ndarray
    norm: Any = "l1"
    parts: Callable[[np.ndarray], np.ndarray] = np.abs
    penalties: np.ndarray = field(default_factory=lambda: np.zeros(0))
    tol: float = 1e-6

    def dual_norm(self, r: np.ndarray) -> float:
        return self.parts((self.A.T @ r.conj()).conj()).max()

    def at(self, shares: Any) -> Self:
        """With penalties at these shares of the least one whose answer is 0."""
        return replace(self, penalties=np.atleast_1d(shares) * self.dual_norm(self.b))

    def gap(self, x: np.ndarray, penalty: float, witness: np.ndarray | None = None) -> float:
        """The relative duality gap of x, proven by the witness or else by its own residual."""
        residual = self.b - self.A @ x
        cost = np.vdot(residual, residual).real / 2 + penalty * self.parts(x).sum()
        r = residual if witness is None else witness
        along, squared = np.vdot(r, self.b).real, np.vdot(r, r).real
        t = min(along / squared, penalty / self.dual_norm(r))
        return 1 - t * (along - t * squared / 2) / cost


def row_lengths(v: np.ndarray) -> np.ndarray:
    return np.linalg.norm(v, axis=1)


def gaussian_like(rng: Rng, array: np.ndarray) -> np.ndarray:
    return rng.standard_normal(array.view(float).shape).view(array.dtype)


def observe(rng: Rng, A: Any, x: np.ndarray, noise: float) -> np.ndarray:
    """A x with white noise whose norm is this share of its own."""
    clean = np.ascontiguousarray(A @ x)
    errors = gaussian_like(rng, clean)
    return clean + errors * (noise * np.linalg.norm(clean) / np.linalg.norm(errors))


def few_rows(rng: Rng, shape: tuple[int, ...], count: int) -> np.ndarray:
    used = rng.permutation(shape[0]) < count
    return (rng.standard_normal(shape).T * used).T


def design(rng: Rng, m: int, n: int, correlation: float) -> np.ndarray:
    """Unit columns that follow an autoregression of order one."""
    columns = rng.standard_normal((n, m))
    for j in range(1, n):
        columns[j] += correlation * columns[j - 1]
    return normalize(columns).T


def regression(
    seed: int, shape: tuple[int, int], correlation: float, used: int, noise: float
) -> Problem:
    rng = np.random.default_rng(seed)
    A = design(rng, *shape, correlation)
    return Problem(A, observe(rng, A, few_rows(rng, shape[1:], used), noise))


def corpus(seed: int, documents: int = 20_000, words: int = 100_000) -> Problem:
    """Tf-idf rows of 80 words from a Zipf law, in two classes."""
    rng, length = np.random.default_rng(seed), 80
    law = np.cumsum(1 / np.arange(10.0, words + 10))
    drawn = rng.permutation(words)[np.searchsorted(law, law[-1] * rng.random(documents * length))]
    starts = np.arange(0, drawn.size + 1, length)
    counts = scipy.sparse.csr_matrix((np.ones(drawn.size), drawn, starts), (documents, words))
    counts.sum_duplicates()
    rarity = np.log(documents / np.bincount(counts.indices)[counts.indices])
    counts.data = rarity * np.log(np.e * counts.data)
    A = normalize(counts).tocsc()
    scores = observe(rng, A, few_rows(rng, (words,), words // 50), 0.3)
    return Problem(A, np.where(scores > np.median(scores), 1.0, -1.0))


def text(seed: int) -> Problem:
    return corpus(seed).at(0.02)


def text_weak(seed: int) -> Problem:
    return replace(corpus(seed).at(0.005), tol=1e-4)


def text_path(seed: int) -> Problem:
    return corpus(seed).at(np.geomspace(1, 0.02, 100))


def tomography(seed: int) -> Problem:
    """The edges of blobs in 128 x 128 pixels, from 24 views by linear interpolation."""
    rng, side, bins = np.random.default_rng(seed), 128, 184
    centres = np.mgrid[:side, :side].reshape(2, -1).T - (side - 1) / 2
    views, pixels = [], np.arange(side**2)
    for angle in np.linspace(0, np.pi, 49)[1::2]:
        place = centres @ [np.sin(angle), np.cos(angle)] + bins / 2
        below = place.astype(int)
        weights, rows = np.r_[below + 1 - place, place - below], np.r_[below, below + 1]
        shape = bins, side**2
        views.append(scipy.sparse.coo_matrix((weights, (rows, np.r_[pixels, pixels])), shape))
    A = scipy.sparse.vstack(views).tocsc()
    inside = scipy.ndimage.gaussian_filter(rng.standard_normal((side, side)), 8) > 0.02
    edges = np.logical_or(*(inside ^ np.roll(inside, 1, axis) for axis in (0, 1)))
    return Problem(A, observe(rng, A, edges.ravel(), 0.01)).at(0.002)


def gaussian(seed: int) -> Problem:
    return regression(seed, (1000, 5000), 0, 150, 0.05).at(0.01)


def tall(seed: int) -> Problem:
    return regression(seed, (50_000, 300), 0.8, 60, 1).at(0.002)


def tall_path(seed: int) -> Problem:
    return tall(seed).at(np.geomspace(1, 1e-3, 100))


def wide_path(seed: int) -> Problem:
    return regression(seed, (500, 5000), 0.6, 50, 0.3).at(np.geomspace(1, 1e-2, 100))


def polynomial(seed: int) -> Problem:
    """All monomials up to degree 7 in the ten features of 400 diabetes patients."""
    features, progress = load_diabetes(return_X_y=True)
    chosen = np.random.default_rng(seed).permutation(len(progress))[:400]
    scaled = MinMaxScaler((-1, 1)).fit_transform(features[chosen])
    A = PolynomialFeatures(7, include_bias=False, order="F").fit_transform(scaled)
    return Problem(A, progress[chosen] - progress[chosen].mean()).at(0.001)


def multitask(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    A = design(rng, 300, 8000, 0.9)
    b = observe(rng, A, few_rows(rng, (8000, 40), 20), 0.3)
    return Problem(A, b, "l21", row_lengths).at(0.1)


GROUP_SIZE = 5


def groups(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    A = design(rng, 1000, 2000 * GROUP_SIZE, 0.7)
    b = observe(rng, A, few_rows(rng, (2000, GROUP_SIZE), 30).ravel(), 0.3)
    norm = lx.norms.Group(np.repeat(np.arange(2000), GROUP_SIZE))
    return Problem(A, b, norm, lambda v: row_lengths(v.reshape(-1, GROUP_SIZE))).at(0.03)


def directions(seed: int) -> Problem:
    """Five sources before 32 antennas, in 20 snapshots, on a grid of 4096 angles."""
    rng, phases = np.random.default_rng(seed), 1j * np.pi * np.arange(32)[:, None]
    waves = gaussian_like(rng, np.zeros((5, 20), complex))
    b = observe(rng, np.exp(phases * rng.uniform(-0.9, 0.9, 5)), waves, 0.1)
    A = np.exp(phases * np.linspace(-1, 1, 4096, endpoint=False))
    return Problem(np.asfortranarray(A), b, "l21", row_lengths).at(0.05)


def blur(shape: tuple[int, ...], width: float) -> Convolution:
    bell = np.exp(-((np.arange(-5 * width, 5 * width + 1) / width) ** 2) / 2)
    kernel = bell if len(shape) == 1 else np.outer(bell, bell)
    return Convolution(kernel / kernel.sum(), shape, mode="circular")


def opaque(A: Any) -> LinearOperator:
    """As a caller's own operator, of which nothing is known but its products."""
    return LinearOperator(A.shape, A.matvec, A.rmatvec, dtype=A.dtype)


def photograph(side: int) -> np.ndarray:
    return skimage.data.camera().reshape(2 * (side, 512 // side)).mean((1, 3)).ravel() / 255


def deblurring(seed: int) -> Problem:
    lens = blur((256, 256), 2)
    b = observe(np.random.default_rng(seed), lens, photograph(256), 0.01)
    A = opaque(lens @ Wavelet((256, 256), "haar", 4).H)
    return Problem(A, b, penalties=np.array([1e-3]), tol=1e-3)


def change_points(seed: int) -> Problem:
    rng, n = np.random.default_rng(seed), 20_000
    A = LinearOperator((n, n), np.cumsum, lambda r: np.flip(np.flip(r).cumsum()), dtype=float)
    b = observe(rng, A, few_rows(rng, (n,), 30), 0.1)
    return Problem(A, b - b.mean()).at(0.002)


def deconvolution(seed: int) -> Problem:
    rng, A = np.random.default_rng(seed), opaque(blur((16384,), 8))
    return Problem(A, observe(rng, A, few_rows(rng, (16384,), 100), 0.03)).at(0.01)


def microscopy(seed: int) -> Problem:
    """Forty emitters on a 128 x 128 grid, seen by 32 x 32 pixels."""
    rng = np.random.default_rng(seed)
    bins = scipy.sparse.kron(scipy.sparse.eye(32), np.ones((1, 4)))
    A = opaque(scipy.sparse.kron(bins, bins) @ blur((128, 128), 5))
    x = few_rows(rng, (128**2,), 40)
    b = observe(rng, A, np.abs(x + np.sign(x)), 0.05)
    return Problem(A, b, lx.norms.L1(nonneg=True), np.positive).at(0.01)


def completion(seed: int, unevenness: float = 0) -> Problem:
    """A tenth of a 1000 x 1000 matrix of rank 10. Rows are seen at log-normal rates."""
    rng, shape = np.random.default_rng(seed), (1000, 1000)
    rates = rng.lognormal(0, unevenness, (shape[0], 1))
    A = Sampling(np.flatnonzero(rng.random(shape) < 0.1 * rates / rates.mean()), 10**6)
    left, right = rng.standard_normal((2, 1000, 10))
    b = observe(rng, A, (left @ right.T).ravel(), 0.1)

    def singular_values(v: np.ndarray) -> np.ndarray:
        return np.linalg.svd(v.reshape(shape), compute_uv=False)

    return Problem(A, b, lx.norms.Nuclear(shape), singular_values, tol=1e-4).at(0.1)


def inpainting(seed: int) -> tuple[Problem, LinearOperator]:
    """Half the pixels of a photograph, in the DCT; and its operator in SciPy alone."""
    shape = 64, 64
    seen = np.flatnonzero(np.random.default_rng(seed).permutation(4096) < 2048)

    def synthesise(x: np.ndarray) -> np.ndarray:
        return scipy.fft.idctn(x.reshape(shape), norm="ortho").flat[seen]

    def analyse(r: np.ndarray) -> np.ndarray:
        image = np.zeros(shape)
        image.flat[seen] = r
        return scipy.fft.dctn(image, norm="ortho").ravel()

    A = Sampling(seen, 4096) @ Dct(shape).H
    plain = LinearOperator(A.shape, synthesise, analyse, dtype=float)
    return Problem(A, photograph(64)[seen], tol=1e-3), plain
