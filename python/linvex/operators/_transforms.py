"""Fast transforms and sampling. Images are flattened in C order."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import operators as core
from linvex._core import runtime, transforms
from linvex._types import Array, to_doubles, width_of
from linvex._validation import as_array, as_choice, as_indices, as_int, require_memory
from linvex.operators._base import ArrayOperator, Operator, as_sides, frobenius_bound
from linvex.operators._traits import (
    Basis,
    GramBound,
    Piece,
    Selection,
    Shape,
    Transform,
    Weights,
    mirrored,
)

_FFT_ROUNDING = 4 * float(np.finfo(float).eps)  # of a bin, relative to the largest


def _fft_cost(n: int, width: int) -> float:
    return 2.5 * width * n * max(math.log2(n), 1)


class _Orthonormal(ArrayOperator):
    """A transform that can serve as a basis."""

    _basis: Basis

    def __init__(self, shape: int | Sequence[int]) -> None:
        self._sides = as_sides(shape, "shape")
        super().__init__((math.prod(self._sides),) * 2, is_complex=self._basis == "dft")

    @property
    def _product_cost(self) -> float:
        return _fft_cost(self.shape[0], width_of(self))

    def _pieces(self) -> list[Piece]:
        return [Transform(self._basis, self._sides)]


class Dct(_Orthonormal):
    """The orthonormal DCT-II, as ``scipy.fft.dctn(x, norm="ortho")``; ``.H`` is its inverse.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal, image or volume.

    Examples
    --------
    >>> import linvex as lx
    >>> (lx.operators.Dct((2, 2)) @ [1, 1, 1, 1]).round(12) + 0
    array([2., 0., 0., 0.])
    """

    _basis = "dct"

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return transforms.dct(self._sides, width * channels)


class Fourier(_Orthonormal):
    """The unitary DFT, as ``numpy.fft.fftn(x, norm="ortho")``; ``.H`` is its inverse.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal, image or volume.

    Examples
    --------
    >>> import linvex as lx
    >>> abs(lx.operators.Fourier(4) @ [1, 1, 1, 1])
    array([2., 0., 0., 0.])
    """

    _basis = "dft"

    def _build(self) -> core.Operator:
        return transforms.fourier(self._sides)


class Convolution(ArrayOperator):
    """Convolution with a kernel, by FFT.

    Parameters
    ----------
    kernel : array_like
        Real or complex, with as many axes as `shape`.
    shape : int or tuple of int
        The shape of the input.
    mode : {"same", "full", "valid", "circular"}
        The first three are those of `scipy.signal.convolve`, with zeros outside the input.
        ``"circular"`` is ``"same"`` for a periodic input.

    Examples
    --------
    >>> import linvex as lx
    >>> (lx.operators.Convolution([1, 2, 3], 4) @ [0, 1, 0, 0]).round(12) + 0
    array([1., 2., 3., 0.])
    """

    def __init__(
        self, kernel: ArrayLike, shape: int | Sequence[int], *, mode: str = "same"
    ) -> None:
        self._sides = sides = as_sides(shape, "shape")
        taps = as_array(kernel, "kernel", ndim=len(sides))
        self._mode = as_choice(mode, "mode", ("same", "full", "valid", "circular"))
        self._kernel = taps.copy()
        n = np.array(self._sides)
        k = np.array(self._kernel.shape)
        if mode == "valid" and (k > n).any():
            raise ValueError(f"kernel must fit in shape {sides} in mode 'valid', got {taps.shape}")
        self._output = {"full": n + k - 1, "valid": n - k + 1}.get(mode, n)
        self._offset = {"full": 0 * k, "valid": k - 1}.get(mode, (k - 1) // 2)
        super().__init__((int(self._output.prod()), int(n.prod())), is_complex=width_of(taps) == 2)

    def _period(self) -> Shape:
        """Of a circular convolution in which nothing else wraps into the wanted outputs."""
        if self._mode == "circular":
            return self._sides
        lengths = np.add(self._sides, self._kernel.shape) - 1 - self._offset
        return tuple(runtime.fast_length(length) for length in lengths)

    def _wrapped_kernel(self) -> Array:
        """One period of it, rolled back by the offset, which puts the wanted outputs first."""
        period = self._period()
        require_memory(64 * math.prod(period), f"a convolution padded to shape {period}")
        wrapped = np.zeros(period, self.dtype)
        positions = (np.arange(k) for k in self._kernel.shape)
        places = [(p - o) % n for p, o, n in zip(positions, self._offset, period, strict=True)]
        np.add.at(wrapped, np.ix_(*places), self._kernel)
        return wrapped

    def _build(self) -> core.Operator:
        kernel, width = self._wrapped_kernel(), width_of(self)
        windows = self._sides, self._output_shape
        return transforms.convolution(to_doubles(kernel, width), kernel.shape, *windows, width)

    @property
    def _output_shape(self) -> Shape:
        return tuple(self._output.tolist())

    @property
    def _product_cost(self) -> float:
        return 2 * _fft_cost(math.prod(self._period()), width_of(self))

    def _pieces(self) -> list[Piece] | None:
        if self._mode != "circular":
            return None
        bins = Fourier(self._sides)._matvec(self._wrapped_kernel().ravel()).reshape(self._sides)
        if width_of(self) == 1:
            bins = (bins + mirrored(bins).conj()) / 2  # Hermitian to the last bit
        sizes = np.abs(bins)
        bins[sizes < _FFT_ROUNDING * sizes.max()] = 0
        fourier = Transform("dft", self._sides)
        return [fourier, Weights(math.sqrt(bins.size) * bins.ravel()), fourier.adjoint()]

    def _values(self) -> Array:
        return self._kernel

    def _gain(self) -> float:
        return frobenius_bound(self._kernel, "kernel") * math.sqrt(self._kernel.size)


class Sampling(Operator):
    """The map ``x -> x[indices]``.

    Parameters
    ----------
    indices : array_like of int
        Positions in ``range(n)``, which may repeat. For a mask use ``numpy.flatnonzero(mask)``.
    n : int
        The length of the input.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.operators.Sampling([2, 0], 3) @ [10, 20, 30]
    array([30., 10.])
    """

    def __init__(self, indices: ArrayLike, n: int) -> None:
        n = as_int(n, "n", at_least=1)
        require_memory(8 * n, f"a vector of length n={n}")
        picked = as_indices(indices, "indices")
        self._indices = picked
        if picked.ndim != 1:
            raise ValueError(f"indices must be 1-D, got shape {picked.shape}")
        if picked.min() < 0 or picked.max() >= n:
            raise ValueError(f"indices must lie in [0, {n}), got {picked.min()} to {picked.max()}")
        super().__init__((picked.size, n), is_complex=False)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return core.sampling(self._indices, self.shape[1], width * channels)

    def _gain(self) -> float:
        return math.sqrt(self.shape[0])

    @property
    def _product_cost(self) -> float:
        return sum(self.shape)

    def _pieces(self) -> list[Piece]:
        return [Selection(self._indices, self.shape[1])]

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound:
        counts = np.bincount(self._indices, minlength=self.shape[1])
        return GramBound.of_diagonal(counts.astype(float), basis, shape)
