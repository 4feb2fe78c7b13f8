"""Products with the operators, against SciPy, NumPy, FFTW and PyWavelets on the same arrays."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pyfftw.builders
import pywt
import scipy.fft
import scipy.signal
from scipy.sparse.linalg import LinearOperator

from bench.harness import Row, race
from linvex.operators import Convolution, Dct, Fourier, Gradient, Wavelet

IMAGES = [(256, 256), (512, 512), (64, 64, 64)]
AWKWARD = [(321, 481), (257, 257), (32, 32), (4096,), (2**18,)]  # primes, small, and 1-D
BLUR_SIDE = 9


def instances(quick: bool, others: list[tuple[int, ...]]) -> Iterator[np.ndarray]:
    for shape in IMAGES[:1] if quick else IMAGES + others:
        yield np.random.default_rng(0).standard_normal(shape)


def contest(
    name: str,
    A: LinearOperator,
    x: np.ndarray,
    peers: Mapping[str, Callable],
    gather: Callable = np.asarray,
) -> Row:
    """The first peer's answer is the reference; `gather` joins a list of bands, untimed."""

    def flat(answer: object) -> np.ndarray:
        return np.ravel(gather(answer) if isinstance(answer, list) else answer)

    expected = flat(next(iter(peers.values()))()).copy()
    return race(
        f"{name}, {' x '.join(map(str, x.shape))}",
        partial(A.matvec, x.ravel()),
        peers,
        lambda answer: abs(flat(answer) - expected).max() <= 1e-10 * abs(expected).max(),
        target=1 if x.shape in IMAGES else None,
        rounds=31,
        budget=0.1,
    )


def fourier(quick: bool) -> Iterator[Row]:
    for x in instances(quick, AWKWARD):
        z = x + 1j * np.flip(x)
        peers = {"scipy": partial(scipy.fft.fftn, z, norm="ortho")}
        if z.shape in IMAGES:
            plan = pyfftw.builders.fftn(z.copy(), planner_effort="FFTW_MEASURE", norm="ortho")
            peers["measured fftw"] = partial(plan, pyfftw.byte_align(z))
        yield contest("Fourier", Fourier(z.shape), z, peers)


def dct(quick: bool) -> Iterator[Row]:
    for x in instances(quick, AWKWARD):
        C = Dct(x.shape)
        yield contest("Dct", C, x, {"scipy": partial(scipy.fft.dctn, x, norm="ortho")})
        yield contest("Dct.H", C.H, x, {"scipy": partial(scipy.fft.idctn, x, norm="ortho")})


def stored_filter(kernel: np.ndarray, x: np.ndarray, period: tuple[int, ...]) -> Callable:
    """A convolution by SciPy's real FFTs, with the kernel's spectrum computed beforehand."""
    padded = np.pad(kernel, [(0, side - BLUR_SIDE) for side in period])
    gains = scipy.fft.rfftn(np.roll(padded, -(BLUR_SIDE // 2), tuple(range(x.ndim))))
    window = tuple(map(slice, x.shape))
    return lambda: scipy.fft.irfftn(scipy.fft.rfftn(x, period) * gains, period)[window]


def convolution(quick: bool) -> Iterator[Row]:
    for x in instances(quick, AWKWARD):
        kernel = np.random.default_rng(1).random((BLUR_SIDE,) * x.ndim)
        A = Convolution(kernel, x.shape, mode="circular")
        yield contest("circular blur", A, x, {"scipy": stored_filter(kernel, x, x.shape)})
        period = tuple(scipy.fft.next_fast_len(n + BLUR_SIDE // 2, real=True) for n in x.shape)
        peers = {
            "scipy": stored_filter(kernel, x, period),
            "scipy.signal": partial(scipy.signal.convolve, x, kernel, "same"),
        }
        yield contest("zero-padded blur", Convolution(kernel, x.shape), x, peers)


def undecimated_bands(bands: list) -> list[np.ndarray]:
    return [bands[0], *(level[key] for level in bands[1:] for key in sorted(level))]


def wavelet(quick: bool) -> Iterator[Row]:
    for x in instances(quick, [(32, 32), (4096,), (2**18,)]):
        W = Wavelet(x.shape)
        analyse = partial(pywt.wavedecn, x, "db4", "periodization", W.levels)
        yield contest("Wavelet", W, x, {"pywt": analyse}, lambda c: pywt.coeffs_to_array(c)[0])
        synthesise = partial(pywt.waverecn, analyse(), "db4", "periodization")
        yield contest("Wavelet.H", W.H, pywt.coeffs_to_array(analyse())[0], {"pywt": synthesise})
        frame = Wavelet(x.shape, levels=2, decimated=False)
        analyse = partial(pywt.swtn, x, "db4", 2, trim_approx=True, norm=True)
        yield contest("undecimated Wavelet", frame, x, {"pywt": analyse}, undecimated_bands)


def differences(x: np.ndarray) -> np.ndarray:
    blocks = np.empty((x.ndim, *x.shape))
    for axis, block in enumerate(blocks):
        source, target = x.swapaxes(0, axis), block.swapaxes(0, axis)
        np.subtract(source[1:], source[:-1], out=target[:-1])
        target[-1] = 0
    return blocks


def gradient(quick: bool) -> Iterator[Row]:
    for x in instances(quick, []):
        yield contest("Gradient", Gradient(x.shape), x, {"numpy": partial(differences, x)})


CASES = {
    "fourier": fourier,
    "dct": dct,
    "convolution": convolution,
    "wavelet": wavelet,
    "gradient": gradient,
}
