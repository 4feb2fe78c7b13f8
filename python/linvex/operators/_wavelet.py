"""Periodic wavelet transforms, with the filters of PyWavelets."""

import math
from collections.abc import Sequence

import numpy as np

from linvex._core import operators as core
from linvex._core import transforms
from linvex._types import Array
from linvex._validation import as_bool, as_int, require_memory
from linvex.operators._base import ArrayOperator, as_sides
from linvex.operators._traits import Isometry, Piece, Shape

_FAMILIES = "haar", "db", "sym", "coif"
_SMALLEST_SINGULAR_VALUE = 1e-6  # along weaker directions, a defect of 1e-16 would move the taps


def _orthonormalised(taps: Array) -> Array:
    """One Newton step to the nearest orthonormal filter that vanishes at the highest frequency.

    The tables of symlets have only about 12 digits, and a proof takes W^H W = I to hold to 16.
    """
    n = taps.size
    padded = np.pad(taps, n)
    later = np.array([padded[n + shift : 2 * n + shift] for shift in range(0, n, 2)])
    earlier = np.array([padded[n - shift : 2 * n - shift] for shift in range(0, n, 2)])
    signs = (-1.0) ** np.arange(n)
    defects = np.append(later @ taps, signs @ taps)
    defects[0] -= 1
    jacobian = np.vstack([later + earlier, signs])
    step: Array = np.linalg.lstsq(jacobian, defects, rcond=_SMALLEST_SINGULAR_VALUE)[0]
    return taps - step


def _lowpass(wavelet: object) -> Array:
    import pywt  # only those who use wavelets wait for it

    name = wavelet.name if isinstance(wavelet, pywt.Wavelet) else wavelet
    if not isinstance(name, str):
        raise TypeError(f"wavelet must be a name such as 'db4', got {type(wavelet).__name__}")
    families = [pywt.wavelist(family) for family in _FAMILIES]
    if not any(name.lower() in family for family in families):
        known = ", ".join(" to ".join(dict.fromkeys([names[0], names[-1]])) for names in families)
        raise ValueError(f"wavelet must name an orthonormal wavelet ({known}), got {name!r}")
    return _orthonormalised(np.array(pywt.Wavelet(name).rec_lo))


def _default_levels(sides: Shape, n_taps: int) -> int:
    """As many as keep a filter's length within every axis, but for those too short for one."""
    depths = [(side // (n_taps - 1)).bit_length() - 1 for side in sides]
    return min((depth for depth in depths if depth > 0), default=1)


class Wavelet(ArrayOperator):
    """The wavelet transform of a periodic signal or image; ``W.H @ (W @ x)`` is x at every size.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image. Axes of length 1 are left alone.
    wavelet : str
        PyWavelets' name of an orthonormal wavelet: ``"haar"``, or one like ``"db4"``, ``"sym8"``
        or ``"coif2"``.
    levels : int, optional
        How often the approximation is split. By default, until it is about as short as the filter.
    decimated : bool
        If true, the transform is orthonormal, and its output is laid out in `shape` as by
        ``pywt.coeffs_to_array(pywt.wavedecn(x, wavelet, "periodization", levels))``. Where a side
        is odd, its last sample passes unchanged to the approximation.
        If false, it is a tight frame that commutes with shifts. Its output has the shape
        ``(bands, *shape)``: the approximation, then the details from coarse to fine.

    Attributes
    ----------
    levels : int

    Examples
    --------
    >>> import linvex as lx
    >>> (lx.operators.Wavelet(4, "haar") @ [3, 3, 1, 1]).round(12) + 0
    array([4., 2., 0., 0.])
    >>> lx.operators.Wavelet((64, 64), levels=2, decimated=False).shape
    (28672, 4096)
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        wavelet: str = "db4",
        levels: int | None = None,
        *,
        decimated: bool = True,
    ) -> None:
        self._sides = as_sides(shape, "shape")
        self._taps = _lowpass(wavelet)
        self._decimated = as_bool(decimated, "decimated")
        if levels is None:
            levels = _default_levels(self._sides, self._taps.size)
        halvings = (max(self._sides) - 1).bit_length()  # that leave a single sample
        self.levels = as_int(levels, "levels", at_least=1, at_most=max(halvings, 1))
        n, bands = math.prod(self._sides), 1
        if not self._decimated:
            bands += self.levels * (2**self._n_axes - 1)
            require_memory(16 * bands * n, f"a transform of shape {self._sides} in {bands} bands")
        super().__init__((bands * n, n), is_complex=False)

    @property
    def _n_axes(self) -> int:
        return sum(side > 1 for side in self._sides)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        build = transforms.wavelet if self._decimated else transforms.undecimated_wavelet
        return build(self._sides, self._taps, self.levels, width * channels)

    @property
    def _output_shape(self) -> Shape:
        return self._sides if self._decimated else (self.shape[0] // self.shape[1], *self._sides)

    @property
    def _product_cost(self) -> float:
        if self._decimated:
            passes = self._n_axes * sum(0.5 ** (self._n_axes * k) for k in range(self.levels))
        else:
            passes = 2 * (self.shape[0] // self.shape[1] - 1)
        return self.shape[1] * (1 + 2 * self._taps.size * passes)

    def _pieces(self) -> list[Piece]:
        return [Isometry(self, unitary=self._decimated)]
