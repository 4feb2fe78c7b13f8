"""The input rules: every check names its argument and says what was expected."""

import functools
import math
import numbers
import os
from collections.abc import Collection
from typing import Any

import numpy as np
import scipy.sparse

from linvex._core import runtime
from linvex._runtime import cgroups
from linvex._types import Array

_FLOAT, _COMPLEX = np.dtype(np.float64), np.dtype(np.complex128)
_LARGEST_INTEGER = 2**62


def _has_masked_entries(value: object) -> bool:
    parts = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts)


def _numeric(value: object, name: str) -> Array:
    if hasattr(value, "__dask_graph__") and hasattr(value, "chunks"):
        value = value.compute()  # type: ignore[attr-defined]  # `asarray` would drop its mask
    if _has_masked_entries(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(x, numbers.Number) for x in array.flat):
            is_complex = any(np.iscomplexobj(x) for x in array.flat)
            array = array.astype(_COMPLEX if is_complex else _FLOAT)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be an array of numbers, got {type(value).__name__} of dtype {array.dtype}"
        )
    return array


def as_array(
    value: object,
    name: str,
    *,
    ndim: int | Collection[int] | None = None,
    real: bool = False,
    empty: bool = False,
    finite: bool = True,
) -> Array:
    """A float64 or complex128 array, contiguous in either order; not a copy if it already is one.

    The result may be the caller's own array, so it must never be written to.
    """
    array = value if type(value) is np.ndarray and value.dtype is _FLOAT else _numeric(value, name)
    if ndim is not None and array.ndim != ndim:
        allowed = [ndim] if isinstance(ndim, int) else ndim
        if array.ndim not in allowed:
            expected = " or ".join(f"{count}-D" for count in allowed)
            raise ValueError(f"{name} must be {expected}, got shape {array.shape}")
    if array.size == 0 and not empty:
        raise ValueError(f"{name} must not be empty, got shape {array.shape}")
    dtype = _COMPLEX if array.dtype.kind == "c" else _FLOAT
    if real and dtype is _COMPLEX:
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    flags = array.flags
    if array.dtype != dtype or not (flags.forc and flags.aligned):
        require_memory(array.size * dtype.itemsize, f"a double-precision copy of {name}")
        with np.errstate(over="ignore"):
            array = np.array(array, dtype, order="F" if flags.f_contiguous else "C")
    if finite and not runtime.all_finite(array):
        raise ValueError(f"{name} must be finite, but contains NaN or infinity")
    return array


def is_sparse(value: object) -> bool:
    return scipy.sparse.issparse(value)


def as_indices(value: object, name: str) -> Array:
    """A non-empty array of 64-bit integers that shares no memory with the caller's."""
    array = _numeric(value, name)
    if array.size == 0:
        raise ValueError(f"{name} must not be empty")
    if array.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers, got dtype {array.dtype}")
    return np.array(array, np.int64, order="C")


def as_float(
    value: Any,
    name: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """A real number within the bounds, finite unless `infinite`."""
    if type(value) is int and abs(value) < _LARGEST_INTEGER:
        value = float(value)
    elif type(value) is not float:
        if type(value) is np.ndarray and value.ndim == 0:
            value = value[()]
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, got {type(value).__name__}")
        try:
            value = float(value)
        except OverflowError:
            raise ValueError(f"{name} must fit in double precision") from None
    number: float = value
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, got {number}")
    if (
        (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (below is not None and number >= below)
        or (at_most is not None and number > at_most)
    ):
        bounds = {">": above, ">=": at_least, "<": below, "<=": at_most}
        expected = " and ".join(f"{op} {x:g}" for op, x in bounds.items() if x is not None)
        raise ValueError(f"{name} must be {expected}, got {number:g}")
    return number


def as_exponent(p: object) -> float:
    """The p of an lp norm."""
    return as_float(p, "p", at_least=1, infinite=True)


def as_int(value: object, name: str, *, at_least: int = 0, at_most: int = _LARGEST_INTEGER) -> int:
    """An integer within the bounds."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {type(value).__name__}")
    number = int(value)
    if not at_least <= number <= at_most:
        expected = f">= {at_least}" if number < at_least else f"<= {at_most}"
        raise ValueError(f"{name} must be {expected}, got {number}")
    return number


def as_bool(value: object, name: str) -> bool:
    if value is True or value is False or isinstance(value, np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False, got {value!r}")


def as_choice(value: object, name: str, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def as_shape(value: object, name: str, *, ndim: Collection[int] = (1, 2)) -> tuple[int, ...]:
    """Positive sides, from one integer or a sequence of them."""
    sides = value if isinstance(value, tuple | list) or np.ndim(value) == 1 else [value]  # type: ignore[arg-type]
    shape = tuple(as_int(side, name, at_least=1) for side in sides)  # type: ignore[attr-defined]
    if len(shape) not in ndim:
        raise ValueError(f"{name} must have {' or '.join(map(str, ndim))} sides, got {shape}")
    return shape


@functools.cache
def memory_limit() -> int:
    """The bytes of physical memory, or the container's limit if that is lower."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(physical, cgroups.memory_limit() or physical)


class TooLargeError(MemoryError, ValueError):
    """A refusal to start: bad input as much as a lack of memory, so it is caught as either."""


def require_memory(n_bytes: float, what: str) -> None:
    """Refuse at once work that cannot fit in memory."""
    if n_bytes > memory_limit():
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, "
            f"but this machine has {memory_limit() / 1e9:,.1f} GB"
        )
