"""The file format of estimators: one .npz archive of plain arrays. The manual describes it."""

import os
import struct
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from linvex._minimax.dense_parts import DenseParts
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.files import archive
from linvex._minimax.forms import Forms
from linvex._minimax.vectors import Layout
from linvex._result import HISTORY, Status
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import (
    as_array,
    as_choice,
    as_exponent,
    as_float,
    as_indices,
    as_int,
    require_memory,
)

FORMAT, VERSION = "linvex-estimator", 1

_HISTORY = ("n_iter", "n_products", "elapsed", "objective", "lower_bound", "gap")
_RECORD = ("method", "n_iter", "n_products", "elapsed", "risk_bound", "lower_bound", "sigma")

# The axes of each array. Those of one name must agree.
_AXES = {
    "contrast": ("m", "contrasts"),
    "factor": ("m", "rank"),
    "lam": ("loss forms",),
    "mu": ("forms",),
} | {f"history_{name}": ("steps",) for name in _HISTORY}
_POLYHEDRAL_AXES = {
    "A": ("m", "n"),
    "signals_factor": ("factor rows", "n"),
    "signals_weights": ("weights",),
    "signals_places": ("indices", "weights"),
    "signals_sizes": ("sets",),
    "signals_exponents": ("sets",),
}
_MAY_BE_EMPTY = ("rank", "factor rows")
# A design keeps matrices with a row and a column for each form, so it never has this many.
_LONGEST_LIST = 2**20
_LISTS = ("loss forms", "forms", "sets", "steps")
# Recovery squares contrast' A x. A design keeps it near 1e60 at most, through its limit on sigma.
_MOST_REACH = 1e135

_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    OverflowError,
    OSError,
    EOFError,
    RuntimeError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


class _LaterVersionError(ValueError):
    pass


def _fits_version_1(kind: str, values: Mapping[str, Any]) -> bool:
    layouts = values["_observed"], values["_wanted"]
    if kind == "linear":
        is_plain = values["epsilon"] is None and values["_case"] == "worst"
    else:
        signals = values["signals"]
        extras = signals._bands, signals._centre, signals._prior
        is_plain = all(extra is None for extra in extras) and len(signals._sides) == 1
    return (
        is_plain
        and isinstance(values["_parts"], DenseParts)
        and values["_offset"] is None
        and np.ndim(values["sigma"]) == 0
        and all(len(layout.sides) == 1 and not layout.is_complex for layout in layouts)
    )


def encode(kind: str, values: Mapping[str, Any]) -> dict[str, Array]:
    if not _fits_version_1(kind, values):
        raise ValueError("format version 1 cannot hold this estimator")
    parts = values["_parts"]
    stored = {name: values[name] for name in _RECORD} | {"status": str(values["status"])}
    stored |= {f"history_{name}": values["history"][name] for name in _HISTORY}
    stored |= {"lam": values["_lam"], "mu": values["_mu"]}
    stored |= {"contrast": parts.H, "factor": parts.factor}
    if kind == "polyhedral":
        forms = values["signals"]._forms
        stored |= {"A": parts.A, "B": parts.B, "epsilon": values["epsilon"]}
        entries = forms.weights.tocoo()
        stored |= {
            "signals_weights": entries.data,
            "signals_places": np.array([entries.row, entries.col], np.int64),
            "signals_diagonal": forms.diagonal,
            "signals_factor": forms.factor,
            "signals_sizes": [size for size, _ in forms.ranges],
            "signals_exponents": [p for _, p in forms.ranges],
        }
    stored |= {"format": FORMAT, "version": VERSION, "kind": kind}
    return {name: np.asarray(value) for name, value in stored.items()}


class _Decoder:
    """Checks every shape before it touches an array, since reading one may be costly."""

    def __init__(
        self, stored: Mapping[str, Array], shape_of: Callable[[str], tuple[int, ...]]
    ) -> None:
        self._stored, self._shape_of = stored, shape_of

    def decode(self) -> tuple[str, dict[str, Any]]:
        if "format" not in self._stored or self._text("format") != FORMAT:
            raise ValueError("it was not written by an estimator's save method")
        version = as_int(self._scalar("version"), "version", at_least=1)
        if version > VERSION:
            raise _LaterVersionError(
                f"it has format version {version}, but this linvex reads up to {VERSION}; "
                "upgrade it"
            )
        kind = as_choice(self._text("kind"), "kind", ("linear", "polyhedral"))
        if kind == "linear":
            lengths = self._lengths(_AXES)
            parts = DenseParts(self._array("contrast"), self._array("factor"))
            own = {"epsilon": None, "_case": "worst"}
            return kind, self._shared_fields(parts, lengths["contrasts"]) | own
        gain = ("n",) if len(self._shape("B")) == 1 else ("outputs", "n")
        lengths = self._lengths(_AXES | _POLYHEDRAL_AXES | {"B": gain})
        require_memory(8 * lengths["n"] ** 2, f"an estimator of dimension {lengths['n']}")
        H, factor, A, B = map(self._array, ("contrast", "factor", "A", "B"))
        values: dict[str, Any] = self._shared_fields(DenseParts(H, factor, A, B), len(B)) | {
            "signals": self._signals(lengths["forms"]),
            "epsilon": as_float(self._scalar("epsilon"), "epsilon", above=0, below=1),
        }
        if not _reach(H, A, values["signals"]._forms) < _MOST_REACH:
            raise ValueError("contrast' A x is beyond double precision on its set of signals")
        return kind, values

    def _shape(self, name: str) -> tuple[int, ...]:
        if name not in self._stored:
            raise ValueError(f"it lacks the array {name}")
        return self._shape_of(name)

    def _lengths(self, axes: Mapping[str, tuple[str, ...]]) -> dict[str, int]:
        lengths = {"indices": 2}
        for name, labels in axes.items():
            shape = self._shape(name)
            if len(shape) != len(labels):
                raise ValueError(f"{name} must be {len(labels)}-D, got shape {shape}")
            for label, length in zip(labels, shape, strict=True):
                lengths.setdefault(label, length)
                if length != lengths[label]:
                    raise ValueError(f"the shapes of its arrays disagree: {name} has {shape}")
                if length == 0 and label not in _MAY_BE_EMPTY:
                    raise ValueError(f"{name} must not be empty, got shape {shape}")
                if length > _LONGEST_LIST and label in _LISTS:
                    raise ValueError(f"{name} has {length} entries, more than any design")
        return lengths

    def _scalar(self, name: str) -> Any:
        if self._shape(name) != ():
            raise ValueError(f"{name} must be a single value, got shape {self._shape(name)}")
        value = np.asarray(self._stored[name])
        if value.dtype.kind == "U":  # NumPy does not check that the codes are characters
            codes = value.astype(value.dtype.newbyteorder("<")).tobytes()
            return codes.decode("utf-32-le").rstrip("\0")
        return value[()]

    def _text(self, name: str) -> str:
        return str(self._scalar(name))

    def _array(self, name: str) -> Array:
        return as_array(self._stored[name], name, real=True, empty=True)

    def _non_negative(self, name: str) -> Array:
        array = self._array(name)
        as_float(array.min(), name, at_least=0)
        return array

    def _history(self) -> Array:
        columns = [np.asarray(self._stored[f"history_{name}"]) for name in _HISTORY]
        for name, column in zip(_HISTORY, columns, strict=True):
            if not np.can_cast(column.dtype, HISTORY[name]):
                raise TypeError(f"history_{name} must hold {HISTORY[name]}, got {column.dtype}")
        history: Array = np.rec.fromarrays(columns, HISTORY)
        return history

    def _shared_fields(self, parts: DenseParts, outputs: int) -> dict[str, Any]:
        values: dict[str, Any] = {
            "status": Status(self._text("status")),
            "method": self._text("method"),
        }
        values |= {name: as_int(self._scalar(name), name) for name in ("n_iter", "n_products")}
        for name in ("elapsed", "risk_bound", "lower_bound", "sigma"):
            values[name] = as_float(self._scalar(name), name, at_least=0)
        as_float(values["lower_bound"], "lower_bound", at_most=values["risk_bound"])
        return values | {
            "history": self._history(),
            "_lam": self._non_negative("lam"),
            "_mu": self._non_negative("mu"),
            "_parts": parts,
            "_offset": None,
            "_observed": Layout((len(parts.H),)),
            "_wanted": Layout((outputs,)),
        }

    def _signals(self, count: int) -> Ellitope:
        sizes = [
            as_int(size, "signals_sizes", at_least=1) for size in self._stored["signals_sizes"]
        ]
        if sum(sizes) != count:
            raise ValueError(f"signals_sizes declares {sum(sizes)} forms, but mu has {count}")
        ranges = tuple(zip(sizes, map(as_exponent, self._stored["signals_exponents"]), strict=True))
        factor, diagonal = self._array("signals_factor"), bool(self._scalar("signals_diagonal"))
        shape = count, factor.shape[1] * diagonal + len(factor)
        places = as_indices(self._stored["signals_places"], "signals_places")
        if places.min() < 0 or (places.max(axis=1) >= shape).any():
            raise ValueError(f"signals_places must lie within the shape {shape}")
        entries = self._non_negative("signals_weights"), (places[0], places[1])
        forms = Forms(scipy.sparse.csr_array(entries, shape), diagonal, factor, ranges)
        if not _is_bounded(forms):
            raise ValueError("its set of signals is unbounded, or beyond double precision")
        return Ellitope._of(forms)


def _is_bounded(forms: Forms) -> bool:
    """Whether the forms have a positive definite sum, in no more memory than they take."""
    with np.errstate(all="ignore"):
        traces = forms.traces()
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


def _reach(contrast: Array, A: Array, forms: Forms) -> float:
    """Roughly the largest entry of contrast' A x on the set; not finite if anything overflows."""
    first = forms.n * forms.diagonal
    with np.errstate(all="ignore"):
        on_rows = forms.weights.T @ np.ones(forms.count)
        diagonal = on_rows[first:] @ np.square(forms.factor)
        diagonal[:first] += on_rows[:first]
        columns = len(A) * (np.abs(contrast).max() * np.abs(A).max(axis=0))
        return float((columns / np.sqrt(diagonal)).max()) if diagonal.sum() < np.inf else np.inf


def decode(stored: Mapping[str, Array]) -> tuple[str, dict[str, Any]]:
    """The kind of estimator, and its validated fields, from the arrays of a pickle."""
    return _Decoder(stored, lambda name: np.shape(stored[name])).decode()


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or path-like, got {type(path).__name__}")
    return Path(path)


def write(path: object, stored: Mapping[str, Any]) -> None:
    archive.write(_as_path(path), stored)


def read(path: object) -> tuple[str, dict[str, Any]]:
    with _as_path(path).open("rb") as file:
        try:
            stored = archive.Archive(file)
            return _Decoder(stored, stored.shape_of).decode()
        except _LaterVersionError as error:
            raise ValueError(f"cannot load {path}: {error}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, or not a linvex estimator: {error}") from None
