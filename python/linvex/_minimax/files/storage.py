"""The file format of estimators: one .npz archive of plain arrays. The manual describes it."""

import os
import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from linvex._minimax.dense_parts import DenseParts
from linvex._minimax.files import archive, diagonal, sets
from linvex._minimax.files.reader import Reader, in_parts
from linvex._minimax.model import union_factor
from linvex._minimax.noise import Noise
from linvex._minimax.spectral.parts import SpectralParts
from linvex._minimax.vectors import Layout
from linvex._result import HISTORY, Status
from linvex._types import Array
from linvex._validation import as_bool, as_choice, as_float, as_int, require_memory

FORMAT, VERSION = "linvex-estimator", 2

_HISTORY = ("n_iter", "n_products", "elapsed", "objective", "lower_bound", "gap")
_RECORD = ("method", "n_iter", "n_products", "elapsed", "risk_bound", "lower_bound")

_AXES = {"lam": ("loss forms",)} | {f"history_{name}": ("steps",) for name in _HISTORY}
_DENSE_AXES = {"contrast": ("m", "contrasts"), "factor": ("m", "rank"), "mu": ("forms",)}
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


def _least_version(kind: str, values: Mapping[str, Any]) -> int:
    """An estimator that version 1 can hold is written so, and opens in older releases too."""
    layouts = values["_observed"], values["_wanted"]
    if kind == "linear":
        is_plain = values["epsilon"] is None and values["_case"] == "worst"
    else:
        is_plain = sets.fits_version_1(values["signals"])
    fits = (
        is_plain
        and isinstance(values["_parts"], DenseParts)
        and values["_offset"] is None
        and np.ndim(values["sigma"]) == 0
        and all(len(layout.sides) == 1 and not layout.is_complex for layout in layouts)
    )
    return 1 if fits else 2


def encode(kind: str, values: Mapping[str, Any]) -> dict[str, Array]:
    parts, sigma, version = values["_parts"], values["sigma"], _least_version(kind, values)
    stored = {"format": FORMAT, "version": version, "kind": kind, "status": str(values["status"])}
    stored |= {name: values[name] for name in _RECORD}
    stored |= {f"history_{name}": values["history"][name] for name in _HISTORY}
    stored |= {"lam": values["_lam"], "mu": values["_mu"]}
    stored["sigma"] = in_parts(sigma) if np.ndim(sigma) == 2 else sigma
    if isinstance(parts, SpectralParts):
        stored |= diagonal.encode(parts)
    else:
        stored |= {"contrast": parts.H, "factor": parts.factor}
        if kind == "polyhedral":
            stored |= {"A": parts.A, "B": parts.B}
    if kind == "polyhedral":
        stored |= sets.encode(values["signals"], version) | {"epsilon": values["epsilon"]}
    elif version > 1:
        stored |= {"case": values["_case"], "epsilon": values["epsilon"] or 0.0}
    if version > 1:
        stored |= {
            "design": "diagonal" if isinstance(parts, SpectralParts) else "dense",
            "observation_shape": values["_observed"].sides,
            "complex_observation": values["_observed"].is_complex,
            "complex_estimate": values["_wanted"].is_complex,
            "offset": [] if values["_offset"] is None else values["_offset"],
        }
    return {name: np.asarray(value) for name, value in stored.items()}


class _Decoder:
    """Making one reads only single values and short lists, and compares the shapes of the rest."""

    def __init__(self, reader: Reader) -> None:
        if "format" not in reader.stored or reader.text("format") != FORMAT:
            raise ValueError("it was not written by an estimator's save method")
        self._reader = reader
        self._version = as_int(reader.scalar("version"), "version", at_least=1)
        if self._version > VERSION:
            raise _LaterVersionError(
                f"it has format version {self._version}, but this linvex reads up to {VERSION}; "
                "upgrade it"
            )
        self._kind = as_choice(reader.text("kind"), "kind", ("linear", "polyhedral"))
        self._is_linear = self._kind == "linear"
        reader.require(_AXES)
        self._diagonal: diagonal.DiagonalDecoder | None = None
        if self._choice("design", ("dense", "diagonal")) == "diagonal":
            self._diagonal = diagonal.DiagonalDecoder(reader, is_linear=self._is_linear)
        else:
            self._require_dense_shapes()
        self._set = None if self._is_linear else sets.SetDecoder(reader, self._version)
        if self._diagonal and self._set and self._set.basis != self._diagonal.basis:
            raise ValueError("its set of signals is not in the basis of its design")
        self._observed, self._wanted = self._layouts()

    def _choice(self, name: str, choices: tuple[str, ...]) -> str:
        """Version 1 has only the first."""
        if self._version == 1:
            return choices[0]
        return as_choice(self._reader.text(name), name, choices)

    def _require_dense_shapes(self) -> None:
        reader = self._reader
        reader.require(_DENSE_AXES)
        if self._is_linear:
            reader.agree("outputs", reader.lengths["contrasts"], "contrast")
            return
        is_diagonal = len(reader.shape("B")) == 1
        reader.require({"A": ("m", "n"), "B": ("n",) if is_diagonal else ("outputs", "n")})
        n = reader.lengths["n"]
        reader.lengths.setdefault("outputs", n)
        require_memory(8 * n**2, f"an estimator of dimension {n}")

    def _layouts(self) -> tuple[Layout, Layout]:
        reader, outputs = self._reader, self._reader.lengths["outputs"]
        if self._version == 1:
            return Layout((reader.lengths["m"],)), Layout((outputs,))
        names = "complex_observation", "complex_estimate"
        flags = [as_bool(reader.scalar(name), name) for name in names]
        observed = Layout(reader.sides("observation_shape"), flags[0])
        wanted = Layout((outputs // (1 + flags[1]),), flags[1])
        reader.agree("m", observed.n_reals, "observation_shape")
        reader.agree("outputs", wanted.n_reals, "complex_estimate")
        return observed, wanted

    def decode(self) -> tuple[str, dict[str, Any]]:
        reader, epsilon = self._reader, self._epsilon()
        values: dict[str, Any] = self._record() | {
            "sigma": self._sigma(),
            "epsilon": epsilon,
            "_offset": reader.optional("offset", "contrasts") if self._version > 1 else None,
            "_observed": self._observed,
            "_wanted": self._wanted,
        }
        if self._set is None:
            values["_case"] = self._choice("case", ("worst", "average"))
        else:
            values["signals"] = self._set.decode()
        if self._diagonal:
            noise = Noise(values["sigma"], self._observed)
            chi = union_factor(self._observed.n_reals, epsilon) if self._set and epsilon else 1
            values["_parts"] = self._diagonal.decode(noise, chi)
        elif self._set is None:
            values["_parts"] = DenseParts(reader.array("contrast"), reader.array("factor"))
        else:
            H, factor, A, B = map(reader.array, ("contrast", "factor", "A", "B"))
            if not sets.reach(H, A, values["signals"]) < _MOST_REACH:
                raise ValueError("contrast' A x is beyond double precision on its set of signals")
            values["_parts"] = DenseParts(H, factor, A, B)
        return self._kind, values

    def _epsilon(self) -> float | None:
        if self._is_linear and (self._version == 1 or self._reader.scalar("epsilon") == 0):
            return None
        return as_float(self._reader.scalar("epsilon"), "epsilon", above=0, below=1)

    def _sigma(self) -> float | Array:
        reader, ndim = self._reader, len(self._reader.shape("sigma"))
        if self._version == 1:
            return as_float(reader.scalar("sigma"), "sigma", at_least=0)
        if ndim == 0:
            return as_float(reader.scalar("sigma"), "sigma", above=0)
        reader.agree("rows", self._observed.size, "observation_shape")
        reader.require({"sigma": ("rows",) if ndim == 1 else ("rows", "rows", "sigma parts")})
        parts = 1 + self._observed.is_complex
        sigma = reader.array("sigma") if ndim == 1 else reader.joined("sigma", parts)
        return Noise(sigma, self._observed).sigma

    def _history(self) -> Array:
        columns = [np.asarray(self._reader.stored[f"history_{name}"]) for name in _HISTORY]
        for name, column in zip(_HISTORY, columns, strict=True):
            if not np.can_cast(column.dtype, HISTORY[name]):
                raise TypeError(f"history_{name} must hold {HISTORY[name]}, got {column.dtype}")
        history: Array = np.rec.fromarrays(columns, HISTORY)
        return history

    def _record(self) -> dict[str, Any]:
        reader = self._reader
        values: dict[str, Any] = {
            "status": Status(reader.text("status")),
            "method": reader.text("method"),
        }
        values |= {name: as_int(reader.scalar(name), name) for name in ("n_iter", "n_products")}
        for name in ("elapsed", "risk_bound", "lower_bound"):
            values[name] = as_float(reader.scalar(name), name, at_least=0)
        as_float(values["lower_bound"], "lower_bound", at_most=values["risk_bound"])
        return values | {
            "history": self._history(),
            "_lam": reader.non_negative("lam"),
            "_mu": reader.non_negative("mu"),
        }


def decode(stored: Mapping[str, Array]) -> tuple[str, dict[str, Any]]:
    """The kind of estimator, and its validated fields, from the arrays of a pickle."""
    return _Decoder(Reader(stored, lambda name: np.shape(stored[name]))).decode()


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
            return _Decoder(Reader(stored, stored.shape_of)).decode()
        except _LaterVersionError as error:
            raise ValueError(f"cannot load {path}: {error}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged, or not a linvex estimator: {error}") from None
