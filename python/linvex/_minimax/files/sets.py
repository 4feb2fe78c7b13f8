"""The set of signals in the file of a polyhedral estimator."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from linvex._minimax.ellitope import Ellitope
from linvex._minimax.files.reader import Reader
from linvex._minimax.forms import Forms
from linvex._minimax.spectral.bands import Bands, as_energies, as_labels
from linvex._minimax.spectral.basis import NAMES, Basis
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import as_choice, as_exponent, as_indices, as_int

_FORM_AXES = {
    "mu": ("forms",),
    "signals_factor": ("factor rows", "n"),
    "signals_weights": ("weights",),
    "signals_places": ("indices", "weights"),
    "signals_sizes": ("sets",),
    "signals_exponents": ("sets",),
}
_BAND_AXES = {
    "mu": ("bands",),
    "signals_bands": ("partitions", "n"),
    "signals_energies": ("bands",),
    "signals_sizes": ("partitions",),
}
_NO_BASIS = "none"


def fits_version_1(signals: Ellitope) -> bool:
    extras = signals._bands, signals._centre, signals._prior
    return all(extra is None for extra in extras) and len(signals._sides) == 1


def encode(signals: Ellitope, version: int) -> dict[str, Any]:
    bands = signals._bands
    stored = _encode_forms(signals._forms) if bands is None else _encode_bands(bands)
    if version > 1:
        stored |= {
            "signals_basis": _NO_BASIS if bands is None else bands.basis.name,
            "signals_shape": signals._sides,
            "signals_centre": [] if signals._centre is None else signals._centre,
            "signals_prior": [] if signals._prior is None else signals._prior,
        }
    return stored


def _encode_forms(forms: Forms) -> dict[str, Any]:
    entries = forms.weights.tocoo()
    return {
        "signals_weights": entries.data,
        "signals_places": np.array([entries.row, entries.col], np.int64),
        "signals_diagonal": forms.diagonal,
        "signals_factor": forms.factor,
        "signals_sizes": [size for size, _ in forms.ranges],
        "signals_exponents": [p for _, p in forms.ranges],
    }


def _encode_bands(bands: Bands) -> dict[str, Any]:
    return {
        "signals_bands": np.array(bands.labels, np.min_scalar_type(bands.count)),
        "signals_energies": np.concatenate(bands.energies),
        "signals_sizes": [len(layer) for layer in bands.energies],
    }


class SetDecoder:
    """Making one checks the shapes."""

    def __init__(self, reader: Reader, version: int) -> None:
        self._reader, self._version = reader, version
        self.basis: Basis | None = None
        if version > 1:
            self._sides = reader.sides("signals_shape")
            reader.agree("n", math.prod(self._sides), "signals_shape")
            name = as_choice(reader.text("signals_basis"), "signals_basis", (_NO_BASIS, *NAMES))
            self.basis = None if name == _NO_BASIS else Basis(name, self._sides)
        reader.require(_FORM_AXES if self.basis is None else _BAND_AXES)

    def decode(self) -> Ellitope:
        reader, basis = self._reader, self.basis
        signals = Ellitope._of(self._forms() if basis is None else self._bands(basis))
        if self._version > 1:
            signals._shape = self._sides
            signals._centre = reader.optional("signals_centre", "n")
            if basis is None:
                signals._prior = reader.optional("signals_prior", "n", "n")
            else:
                reader.agree("coefficients", basis.size, "signals_shape")
                signals._prior = reader.optional("signals_prior", "coefficients")
                if signals._prior is not None and signals._prior.min() < 0:
                    raise ValueError("signals_prior must not have negative powers")
        return signals

    def _sizes(self) -> list[int]:
        stored, (count,) = self._reader.stored, self._reader.shape("mu")
        sizes = [as_int(size, "signals_sizes", at_least=1) for size in stored["signals_sizes"]]
        if sum(sizes) != count:
            raise ValueError(f"signals_sizes declares {sum(sizes)} forms, but mu has {count}")
        return sizes

    def _bands(self, basis: Basis) -> Bands:
        stored, sizes = self._reader.stored, self._sizes()
        energies = as_energies(stored["signals_energies"], "signals_energies")
        labels = [
            as_labels(layer, "signals_bands", basis, size)
            for layer, size in zip(stored["signals_bands"], sizes, strict=True)
        ]
        return Bands(basis, labels, np.split(energies, np.cumsum(sizes)[:-1]))

    def _forms(self) -> Forms:
        reader, sizes = self._reader, self._sizes()
        exponents = map(as_exponent, reader.stored["signals_exponents"])
        ranges = tuple(zip(sizes, exponents, strict=True))
        factor, diagonal = reader.array("signals_factor"), bool(reader.scalar("signals_diagonal"))
        shape = sum(sizes), factor.shape[1] * diagonal + len(factor)
        places = as_indices(reader.stored["signals_places"], "signals_places")
        if places.min() < 0 or (places.max(axis=1) >= shape).any():
            raise ValueError(f"signals_places must lie within the shape {shape}")
        entries = reader.non_negative("signals_weights"), (places[0], places[1])
        forms = Forms(scipy.sparse.csr_array(entries, shape), diagonal, factor, ranges)
        if not _is_bounded(forms):
            raise ValueError("its set of signals is unbounded, or beyond double precision")
        return forms


def _is_bounded(forms: Forms) -> bool:
    """Whether the forms have a positive definite sum, in no more memory than they take."""
    with np.errstate(all="ignore"):
        traces = forms.native.traces()
        on_rows = forms.weights.T @ np.divide(1, traces, np.zeros(forms.count), where=traces > 0)
    if not (np.isfinite(traces).all() and np.isfinite(on_rows).all()):
        return False
    # The factor has to bound the coordinates that no diagonal form does.
    first = forms.n * forms.diagonal
    free = on_rows[:first] == 0 if forms.diagonal else np.ones(forms.n, bool)
    if not free.any():
        return True
    if free.sum() > len(forms.factor):
        return False
    rows = forms.factor[:, free] * np.sqrt(on_rows[first:, None])
    tops = np.abs(rows).max(axis=0)
    return bool(tops.all()) and linalg.cholesky(linalg.gram(rows / tops)) is not None


def reach(contrast: Array, A: Array, signals: Ellitope) -> float:
    """Roughly the largest entry of contrast' A x on the set; not finite if anything overflows."""
    with np.errstate(all="ignore"):
        columns = len(A) * (np.abs(contrast).max() * np.abs(A).max(axis=0))
        if signals._bands is not None:
            return float(columns.max() * signals._bands.radius)
        forms = signals._forms
        first = forms.n * forms.diagonal
        on_rows = forms.weights.T @ np.ones(forms.count)
        diagonal = on_rows[first:] @ np.square(forms.factor)
        diagonal[:first] += on_rows[:first]
        return float((columns / np.sqrt(diagonal)).max()) if diagonal.sum() < np.inf else np.inf
