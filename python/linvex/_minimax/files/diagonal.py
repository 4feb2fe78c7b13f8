"""The gains of a diagonal design, in the file of its estimator."""

from typing import Any

import numpy as np

from linvex._minimax.files.reader import Reader, in_parts
from linvex._minimax.noise import Noise
from linvex._minimax.spectral.basis import NAMES, Basis
from linvex._minimax.spectral.design import LARGEST_GAIN
from linvex._minimax.spectral.maps import Filters, Map, Samples
from linvex._minimax.spectral.parts import SpectralParts
from linvex._validation import as_choice, as_float

_AXES = {"kept": ("coefficients",), "theta": ("coefficients",), "mu": ("bands",)}


def encode(parts: SpectralParts) -> dict[str, Any]:
    basis = parts.sensor.basis
    stored: dict[str, Any] = {"basis": basis.name, "basis_shape": basis.sides}
    for name, each in (("A", parts.sensor), ("B", parts.target)):
        picks = each.picks if isinstance(each, Samples) else np.empty(0, np.int64)
        stored |= {f"{name}_gains": in_parts(each.gains), f"{name}_picks": picks}
    return stored | {"kept": parts.kept, "theta": parts.theta}


class DiagonalDecoder:
    """Making one checks the shapes, and gives the reader the lengths that a dense design has."""

    def __init__(self, reader: Reader, *, is_linear: bool) -> None:
        self._reader, self._is_linear = reader, is_linear
        name = as_choice(reader.text("basis"), "basis", NAMES)
        self.basis = Basis(name, reader.sides("basis_shape"))
        reader.agree("coefficients", self.basis.size, "basis_shape")
        reader.require(_AXES)
        outputs = self._rows_of("B")
        contrasts = outputs if is_linear else self.basis.n
        reader.lengths |= {"m": self._rows_of("A"), "outputs": outputs, "contrasts": contrasts}

    def _is_filter(self, name: str) -> bool:
        return self._reader.shape(f"{name}_picks") == (0,)

    def _rows_of(self, name: str) -> int:
        reader, rows, parts = self._reader, f"{name} rows", f"{name} parts"
        if self._is_filter(name):
            reader.require({f"{name}_gains": (rows, "coefficients", parts)})
            return reader.lengths[rows] * self.basis.n
        reader.require({f"{name}_gains": (rows, parts), f"{name}_picks": (rows,)})
        return reader.lengths[rows]

    def _map(self, name: str) -> Map:
        basis = self.basis
        gains = self._reader.joined(f"{name}_gains", 1 + basis.is_fourier)
        if self._is_filter(name):
            return Filters(basis, gains)
        return Samples(basis, gains, self._reader.indices(f"{name}_picks", basis.size))

    def decode(self, noise: Noise, chi: float) -> SpectralParts:
        if noise.is_correlated:
            raise ValueError("a diagonal design cannot have correlated noise")
        kept, theta = self._reader.non_negative("kept"), self._reader.non_negative("theta")
        as_float(kept.max(), "kept", at_most=1)
        with np.errstate(all="ignore"):
            maps, levels = (self._map("A"), self._map("B")), noise.levels * chi
            parts = SpectralParts(*maps, levels, kept, theta, is_linear=self._is_linear)
            gains = parts.power.largest_gain, parts.target.own_power.largest_gain
        if not all(gain < LARGEST_GAIN for gain in gains):
            raise ValueError("its gains are beyond double precision")
        return parts
