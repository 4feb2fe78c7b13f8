"""The file format of estimators: one .npz archive of plain arrays. The manual describes it."""

import os
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from linvex._minimax.ellitope import Ellitope
from linvex._minimax.forms import Forms
from linvex._result import HISTORY, Status
from linvex._types import Array
from linvex._validation import as_array, as_choice, as_exponent, as_float, as_int

FORMAT, VERSION = "linvex-estimator", 1

_HISTORY = ("n_iter", "n_products", "elapsed", "objective", "lower_bound", "gap")


class _LaterVersionError(ValueError):
    pass


def encode(kind: str, values: Mapping[str, Any]) -> dict[str, Array]:
    stored = {name.lstrip("_"): value for name, value in values.items()}
    stored["status"] = str(stored["status"])
    history = stored.pop("history")
    stored |= {f"history_{name}": history[name] for name in _HISTORY}
    if kind == "polyhedral":
        forms = stored.pop("signals")._forms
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


def _signals(stored: Mapping[str, Array]) -> Ellitope:
    factor = as_array(stored["signals_factor"], "signals_factor", ndim=2, real=True, empty=True)
    weights = as_array(stored["signals_weights"], "signals_weights", ndim=1, real=True)
    as_float(weights.min(), "signals_weights", at_least=0)
    diagonal = bool(stored["signals_diagonal"])
    pairs = zip(stored["signals_sizes"], stored["signals_exponents"], strict=True)
    ranges = tuple((as_int(size, "signals_sizes", at_least=1), as_exponent(p)) for size, p in pairs)
    shape = sum(size for size, _ in ranges), factor.shape[1] * diagonal + len(factor)
    rows, columns = stored["signals_places"]
    return Ellitope._of(
        Forms(scipy.sparse.csr_array((weights, (rows, columns)), shape), diagonal, factor, ranges)
    )


def decode(stored: Mapping[str, Array]) -> tuple[str, dict[str, Any]]:
    """The kind of estimator, and its validated fields."""
    if "format" not in stored or str(stored["format"]) != FORMAT:
        raise ValueError("it was not written by an estimator's save method")
    version = as_int(stored["version"][()], "version", at_least=1)
    if version > VERSION:
        raise _LaterVersionError(
            f"it has format version {version}, but this linvex reads up to {VERSION}; upgrade it"
        )

    def array(name: str, *ndim: int) -> Array:
        return as_array(stored[name], name, ndim=ndim, real=True, empty=name == "factor")

    kind = as_choice(str(stored["kind"]), "kind", ("linear", "polyhedral"))
    values: dict[str, Any] = {
        "status": Status(str(stored["status"])),
        "method": str(stored["method"]),
        "history": np.rec.fromarrays([stored[f"history_{name}"] for name in _HISTORY], HISTORY),
        "contrast": array("contrast", 2),
        "_lam": array("lam", 1),
        "_mu": array("mu", 1),
        "_factor": array("factor", 2),
    }
    values |= {name: as_int(stored[name][()], name) for name in ("n_iter", "n_products")}
    for name in ("elapsed", "risk_bound", "lower_bound", "sigma"):
        values[name] = as_float(stored[name], name, at_least=0)
    fitting = len(values["_factor"]) == len(values["contrast"])
    if kind == "polyhedral":
        A, B, signals = array("A", 2), array("B", 1, 2), _signals(stored)
        values |= {
            "_A": A,
            "_B": B,
            "signals": signals,
            "epsilon": as_float(stored["epsilon"], "epsilon", above=0, below=1),
        }
        fitting &= A.shape == (len(values["contrast"]), signals.n) and B.shape[-1] == signals.n
    if not fitting:
        raise ValueError("the shapes of its arrays disagree")
    return kind, values


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or path-like, got {type(path).__name__}")
    return Path(path)


def write(path: object, stored: Mapping[str, Any]) -> None:
    """Replace the file only once its successor is whole and on disk."""
    target = _as_path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"path {target} is in a folder that does not exist")
    temporary = target.with_name(f".linvex-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            np.savez(file, **stored)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: object) -> tuple[str, dict[str, Any]]:
    with _as_path(path).open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is truncated, or not an .npz archive")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return decode(archive)
        except _LaterVersionError as error:
            raise ValueError(f"cannot load {path}: {error}") from None
        except (
            ValueError,
            TypeError,
            LookupError,
            OSError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{path} is damaged, or not a linvex estimator: {error}") from None
