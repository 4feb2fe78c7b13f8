"""Fast transforms and sampling. Images are flattened in C order."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import operators as core
from linvex._core import runtime
from linvex._types import Array, to_doubles, width_of
from linvex._validation import as_array, as_choice, as_indices, as_int, as_shape, require_memory
from linvex.operators._base import Operator, frobenius_bound

_BYTES_PER_POINT = 64  # room for four complex arrays: the input, the output and two to work in


def _signal_shape(shape: object) -> tuple[int, ...]:
    sides = as_shape(shape, "shape")
    require_memory(_BYTES_PER_POINT * math.prod(sides), f"a transform of shape {sides}")
    return sides


def _as_image(shape: Sequence[int]) -> tuple[int, int]:
    return (shape[0], shape[1]) if len(shape) == 2 else (1, shape[0])


class Dct(Operator):
    """The orthonormal DCT-II, as ``scipy.fft.dctn(x, norm="ortho")``; ``.H`` is its inverse.

    Parameters
    ----------
    shape : int or (int, int)
        The shape of the signal or image.

    Examples
    --------
    >>> import linvex as lx
    >>> (lx.operators.Dct((2, 2)) @ [1, 1, 1, 1]).round(12) + 0
    array([2., 0., 0., 0.])
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        self._sides = _signal_shape(shape)
        super().__init__((math.prod(self._sides),) * 2, is_complex=False)

    def _build(self) -> core.Operator:
        return core.dct(*_as_image(self._sides))


class Fourier(Operator):
    """The unitary DFT, as ``numpy.fft.fftn(x, norm="ortho")``; ``.H`` is its inverse.

    Parameters
    ----------
    shape : int or (int, int)
        The shape of the signal or image.

    Examples
    --------
    >>> import linvex as lx
    >>> abs(lx.operators.Fourier(4) @ [1, 1, 1, 1])
    array([2., 0., 0., 0.])
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        self._sides = _signal_shape(shape)
        super().__init__((math.prod(self._sides),) * 2, is_complex=True)

    def _build(self) -> core.Operator:
        return core.fourier(self._sides)


class Convolution(Operator):
    """Convolution with a kernel, by FFT.

    Parameters
    ----------
    kernel : array_like
        Real or complex, with as many axes as `shape`.
    shape : int or (int, int)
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
        sides = _signal_shape(shape)
        taps = as_array(kernel, "kernel", ndim=len(sides))
        self._mode = as_choice(mode, "mode", ("same", "full", "valid", "circular"))
        self._sides = _as_image(sides)
        self._kernel = taps.reshape(_as_image(taps.shape)).copy()
        n = np.array(self._sides)
        k = np.array(self._kernel.shape)
        if mode == "valid" and (k > n).any():
            raise ValueError(f"kernel must fit in shape {sides} in mode 'valid', got {taps.shape}")
        self._output = {"full": n + k - 1, "valid": n - k + 1}.get(mode, n)
        self._offset = {"full": 0 * k, "valid": k - 1}.get(mode, (k - 1) // 2)
        super().__init__((int(self._output.prod()), int(n.prod())), is_complex=width_of(taps) == 2)

    def _build(self) -> core.Operator:
        period = list(self._sides)
        if self._mode != "circular":
            lengths = np.add(self._sides, self._kernel.shape) - 1 - self._offset
            period = [runtime.fast_length(length) for length in lengths]
        # Rolling the kernel back by the offset puts the wanted outputs first.
        wrapped = np.zeros(period, self.dtype)
        positions = (np.arange(k) for k in self._kernel.shape)
        places = [(p - o) % n for p, o, n in zip(positions, self._offset, period, strict=True)]
        np.add.at(wrapped, np.ix_(*places), self._kernel)
        width = width_of(self)
        windows = [0, 0, *self._sides], [0, 0, *self._output]
        return core.convolution(to_doubles(wrapped, width), period, *windows, width)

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
