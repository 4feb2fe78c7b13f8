"""Which samples of a series count: those that are not masked, and that `observed` allows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._types import Array
from linvex._validation import as_array

_LONGEST_REGULAR_STEP = 1.5  # times the usual step of an index; months differ by less


def per_entry(values: Array, name: str, shape: tuple[int, ...]) -> Array:
    """An argument with a value for each entry of y, or for each time."""
    if values.shape not in (shape, shape[:1]):
        raise ValueError(
            f"{name} must have the shape of y, {shape}, or its length, got {values.shape}"
        )
    return np.broadcast_to(values.T, shape[::-1]).T


def unmasked(y: Any) -> tuple[Array, Array]:
    """The entries, which need not be finite, and flags for those that are not masked."""
    if hasattr(y, "__dask_graph__") and hasattr(y, "chunks"):
        y = y.compute()
    if isinstance(y, np.ma.MaskedArray):
        return as_array(y.data, "y", finite=False), ~np.ma.getmaskarray(y)
    if hasattr(y, "to_numpy") and hasattr(y, "iloc") and y.to_numpy().dtype == object:
        y = y.to_numpy(object, na_value=np.nan)  # a table of nullable columns
    data = as_array(y, "y", finite=False)
    return data, np.ones(data.shape, bool)


def as_observed(observed: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    if observed is None:
        return np.ones(shape, bool)
    if isinstance(observed, np.ma.MaskedArray):
        observed = observed.filled(False)
    mask = as_array(observed, "observed", real=True)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("observed must be a mask of True and False")
    return per_entry(mask == 1, "observed", shape)


def known_values(data: Array, seen: Array) -> Array:
    """The data with zeros in the gaps."""
    known = np.where(seen, data, 0)
    if not np.isfinite(known).all():
        raise ValueError(
            "y must be finite where it is observed; mark its gaps with observed=numpy.isfinite(y)"
        )
    return known


def index_doubts(y: Any) -> list[str]:
    """About a pandas object that seems to have lost rows."""
    index = getattr(y, "index", None) if hasattr(y, "iloc") else None
    if index is None or len(index) < 3 or getattr(index, "freq", None) is not None:
        return []
    if index.dtype.kind not in "iufmM" or not index.is_monotonic_increasing:
        return []
    steps = index[1:] - index[:-1]
    if steps.max() <= _LONGEST_REGULAR_STEP * steps.min():
        return []
    return [
        "the index of y is unevenly spaced, but its rows are taken as even; reindex it, and mark "
        "the missing rows with observed"
    ]
