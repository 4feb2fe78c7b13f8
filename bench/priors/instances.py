"""Imaging problems, each with the operators that a user of PyLops and pyproximal would write."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import skimage.data
import skimage.transform

import linvex as lx
from linvex.operators import Convolution, Fourier, Identity, Sampling

Map = Callable[[np.ndarray], np.ndarray]


@dataclass
class Instance:
    """min |b - A x|^2 / 2 + penalty TV(x), over x >= 0 if there are `bounds`."""

    name: str
    A: Any
    b: np.ndarray
    penalty: float
    shape: tuple[int, ...]
    forward: Map  # A and its adjoint in NumPy and SciPy
    adjoint: Map
    #: argmin step |b - A x|^2 / 2 + |x - v|^2 / 2, where that has a closed form.
    prox: Callable[[np.ndarray, float], np.ndarray] | None = None
    bounds: tuple[float, None] | None = None
    isotropic: bool = True

    def cost(self, x: np.ndarray) -> float:
        image = x.reshape(self.shape)
        edges = [np.diff(image, axis=k, append=image.take([-1], k)) for k in range(image.ndim)]
        sizes = np.linalg.norm(edges, axis=0) if self.isotropic else np.abs(edges)
        fit = np.linalg.norm(self.b - self.forward(x.ravel())) ** 2 / 2
        is_allowed = self.bounds is None or x.min() >= 0
        return float(fit + self.penalty * sizes.sum()) if is_allowed else np.inf

    def _options(self) -> dict[str, Any]:
        return {"norm": lx.norms.TV(self.shape, isotropic=self.isotropic), "bounds": self.bounds}

    def penalised(self, tol: float = 1e-3) -> lx.Result:
        return lx.lasso(self.A, self.b, self.penalty, tol=tol, **self._options())

    def constrained(self, eps: float) -> lx.Result:
        return lx.min_norm(self.A, self.b, eps, **self._options())


def camera(side: int) -> np.ndarray:
    return skimage.transform.resize(skimage.data.camera() / 255, (side, side))


def noisy(clean: np.ndarray, sigma: float) -> np.ndarray:
    parts = np.random.default_rng(1).standard_normal((2, clean.size))
    noise = (parts[0] + 1j * parts[1]) / 2**0.5 if np.iscomplexobj(clean) else parts[0]
    return clean.ravel() + sigma * noise


def denoising(side: int) -> Instance:
    shape, b = (side, side), noisy(camera(side), 0.1)

    def prox(v: np.ndarray, step: float) -> np.ndarray:
        return (v + step * b) / (1 + step)

    return Instance("denoising", Identity(shape), b, 0.1, shape, np.ravel, np.ravel, prox)


def inpainting(side: int) -> Instance:
    mask = np.random.default_rng(0).random(side * side) < 0.3
    seen = np.flatnonzero(mask)
    b = noisy(camera(side).ravel()[seen], 0.01)

    def fill(r: np.ndarray) -> np.ndarray:
        return np.bincount(seen, r, mask.size)

    def prox(v: np.ndarray, step: float) -> np.ndarray:
        x = v.copy()
        x[seen] = (v[seen] + step * b) / (1 + step)
        return x

    A = Sampling(seen, mask.size)
    return Instance("inpainting", A, b, 0.006, (side, side), lambda x: x[seen], fill, prox)


def blur(side: int) -> Instance:
    shape, taps = (side, side), np.exp(-(np.arange(-6, 7) ** 2) / 8)
    kernel = np.outer(taps, taps) / taps.sum() ** 2
    gains = scipy.fft.rfft2(np.roll(np.pad(kernel, (0, side - 13)), (-6, -6), (0, 1))).real

    def forward(x: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(gains * scipy.fft.rfft2(x.reshape(shape)), shape).ravel()

    b = noisy(forward(camera(side)), 0.01)
    pull, squares = gains * scipy.fft.rfft2(b.reshape(shape)), gains**2

    def prox(v: np.ndarray, step: float) -> np.ndarray:
        bins = (scipy.fft.rfft2(v.reshape(shape)) + step * pull) / (1 + step * squares)
        return scipy.fft.irfft2(bins, shape).ravel()

    A = Convolution(kernel, shape, mode="circular")
    return Instance("circular blur", A, b, 0.001, shape, forward, forward, prox)


def mri(side: int) -> Instance:
    """A quarter of the lines, mostly low ones, of an image with a smooth phase."""
    shape, ramp = (side, side), np.linspace(-1, 1, side)
    frequencies = np.abs(scipy.fft.fftfreq(side, 1 / side))
    odds = np.where(frequencies <= side / 32, 1e9, 1 / (1 + frequencies))
    lines = np.random.default_rng(0).choice(side, side // 4, replace=False, p=odds / odds.sum())

    def forward(x: np.ndarray) -> np.ndarray:
        return scipy.fft.fft2(x.reshape(shape), norm="ortho")[lines].ravel()

    def adjoint(r: np.ndarray) -> np.ndarray:
        bins = np.zeros(shape, complex)
        bins[lines] = r.reshape(-1, side)
        return scipy.fft.ifft2(bins, norm="ortho").ravel()

    b = noisy(forward(camera(side) * np.exp(1j * (ramp[:, None] + ramp**2))), 0.01)

    def prox(v: np.ndarray, step: float) -> np.ndarray:
        bins = scipy.fft.fft2(v.reshape(shape), norm="ortho")
        bins[lines] = (bins[lines] + step * b.reshape(-1, side)) / (1 + step)
        return scipy.fft.ifft2(bins, norm="ortho", overwrite_x=True).ravel()

    A = Sampling((side * lines[:, None] + np.arange(side)).ravel(), side * side) @ Fourier(shape)
    return Instance("MRI", A, b, 0.005, shape, forward, adjoint, prox)


def tomography(side: int) -> Instance:
    """Parallel beams from side / 8 angles; a pixel is shared by its two nearest detectors."""
    views, detectors = side // 8, int(1.42 * side) + 3
    angles = np.pi * (np.arange(views)[:, None] + 0.5) / views
    down, across = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    places = down * np.cos(angles) + across * np.sin(angles) + (detectors - 1) / 2
    rows = (places.astype(int) + detectors * np.arange(views)[:, None]).ravel().astype(np.int32)
    shares, pixels = places.ravel() % 1, np.tile(np.arange(side * side, dtype=np.int32), 2 * views)
    A = scipy.sparse.csr_array((np.r_[1 - shares, shares] / side, (np.r_[rows, rows + 1], pixels)))
    phantom = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (side, side))
    b = noisy(A @ phantom.ravel(), 0.001)
    return Instance("tomography", A, b, 2e-5, (side, side), A.dot, A.T.dot, bounds=(0, None))
