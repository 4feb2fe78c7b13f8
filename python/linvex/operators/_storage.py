"""The arrays of a dense or sparse matrix as C++ reads them: if possible, the caller's own."""

import enum
import math
from typing import Any

import numpy as np
import scipy.sparse

from linvex._core import matrices, runtime
from linvex._types import Array
from linvex._validation import as_array, require_memory

_SINGLES = np.dtype(np.float32), np.dtype(np.complex64)
_INDEX_TYPES = np.dtype(np.int32), np.dtype(np.int64)
# A matrix with fewer entries stays in cache as doubles, whose products BLAS makes sooner.
_FEWEST_SINGLES = 2**16


class _Pattern(enum.IntEnum):
    """The values are those of the C++ enum."""

    sound = 0
    repeated = 1
    broken = 2


def stored_entries(value: Any, name: str, *, ndim: int) -> Array:
    """As `as_array`, but large single-precision arrays stay as they are, and NaN is not sought."""
    is_frame = hasattr(value, "to_numpy") and hasattr(value, "columns")
    if isinstance(value, np.memmap) or is_frame:
        value = np.asarray(value)
    if type(value) is np.ndarray and value.size >= _FEWEST_SINGLES and value.dtype in _SINGLES:
        flags = value.flags
        if value.ndim == ndim and flags.forc and flags.aligned:
            return value
    return as_array(value, name, ndim=ndim, empty=ndim == 1, finite=False)


def is_single(entries: Array) -> bool:
    return entries.dtype.char in "fF"


def frobenius_bound(values: Array, name: str, squares: float | None = None) -> float:
    """At least the root of the sum of squares. One pass gives it, and finds NaN and infinity."""
    if squares is None:
        squares = matrices.sum_of_squares(values)
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    doubles = as_array(values, name, empty=True).ravel("K").view(float)
    return runtime.max_abs(doubles) * math.sqrt(doubles.size)


def _examined(compressed: Any, name: str) -> tuple[_Pattern, Array, Array]:
    """The kind of pattern of a CSC or CSR matrix, with its indices and pointers."""
    length, lines = compressed.shape[:: 1 if compressed.format == "csc" else -1]
    indices, starts = compressed.indices, compressed.indptr
    dtype = starts.dtype if indices.dtype == starts.dtype in _INDEX_TYPES else np.int64
    indices, starts = (np.require(array, dtype, ["C", "A"]) for array in (indices, starts))
    fits = starts.shape == (lines + 1,) and indices.shape == compressed.data.shape == (
        indices.size,
    )
    pattern = _Pattern(matrices.pattern(indices, starts, length)) if fits else _Pattern.broken
    if pattern is _Pattern.broken:
        raise ValueError(f"{name} is a damaged sparse matrix: its indices do not fit its shape")
    return pattern, indices, starts


def compressed_columns(matrix: Any, name: str) -> tuple[Array, Array, Array]:
    """The entries, their rows and the start of each column, with no entry stored twice."""
    if matrix.format == "csr":
        _examined(matrix, name)  # SciPy's conversion trusts the indices
    if matrix.format != "csc":
        require_memory(8 * matrix.shape[1] + 16 * matrix.nnz, f"a copy of {name} by columns")
        matrix = matrix.tocsc()
    pattern, rows, starts = _examined(matrix, name)
    entries = stored_entries(matrix.data[: starts[-1]], name, ndim=1)
    if pattern is _Pattern.sound:
        return entries, rows, starts
    doubles = as_array(entries, name, empty=True)
    summed = scipy.sparse.csc_array(
        (doubles, rows[: doubles.size], starts), matrix.shape, copy=True
    )
    summed.sum_duplicates()
    return summed.data, *_examined(summed, name)[1:]
