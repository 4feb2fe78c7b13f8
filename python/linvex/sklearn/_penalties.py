"""What the estimators need to know of a ``norm=``, and its variants."""

import math
from typing import Any

import numpy as np

from linvex._types import Array
from linvex.norms import L1, Group, LInf
from linvex.norms._builtin import RowL1, _per_entry
from linvex.norms._gauge import as_norm


def couples_targets(norm: Any, n_features: int) -> bool:
    """Whether several targets must be one problem."""
    known = as_norm(norm)
    if not isinstance(known, L1):
        return True
    return known.weights is not None and known.weights.shape != (n_features,)


def non_negative(norm: Any) -> Any:
    """The norm for ``positive=True``."""
    known = as_norm(norm)
    if known._nonneg:
        return norm
    if isinstance(known, L1):
        return L1(known.weights, nonneg=True)
    raise ValueError(f"positive=True needs the l1 norm, or one with nonneg=True, got {norm!r}")


def with_more_rows(norm: Any, shape: tuple[int, ...], count: int) -> Any | None:
    """The norm for `count` more rows under coefficients of this shape; None if there is none."""
    known, added = as_norm(norm), count * math.prod(shape[1:])
    if isinstance(known, LInf | RowL1):
        return norm
    if isinstance(known, L1):
        if known.weights is None:
            return norm
        return L1(_with_least(_per_entry(known.weights, shape, "weights"), added), known.nonneg)
    if isinstance(known, Group) and not known._nonneg:
        labels = _per_entry(known.labels, shape, "labels")
        weights = None if known.weights is None else _with_least(known.weights, 1)
        return Group(np.r_[labels, np.full(added, labels.max() + 1)], weights)
    return None


def _with_least(weights: Array, count: int) -> Array:
    least = weights[weights > 0].min(initial=weights.max() or 1)
    return np.concatenate([weights, np.full(count, least)])
