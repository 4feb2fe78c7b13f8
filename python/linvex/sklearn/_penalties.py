"""What the estimators need to know of a ``norm=``, and its variants."""

import math
from typing import Any

import numpy as np

from linvex._types import Array
from linvex.norms import L1, Group, LInf
from linvex.norms._analysis import terms_of
from linvex.norms._builtin import Norm, RowL1, _per_entry
from linvex.norms._gauge import as_norm
from linvex.norms._prior import Prior


def couples_targets(norm: Any, n_features: int) -> bool:
    """Whether several targets must be one problem."""
    first, *others = terms_of(norm)
    if others or first.operator is not None or not isinstance(first.norm, L1):
        return True
    weights = first.norm.weights
    return weights is not None and weights.shape != (n_features,)


def is_non_negative(norm: Any) -> bool:
    """Whether it keeps the coefficients at or above zero."""
    plain = (term.norm for term in terms_of(norm) if term.operator is None)
    return any(isinstance(part, Norm) and part._nonneg for part in plain)


def calls_python(norm: Any) -> bool:
    parts = (part for term in terms_of(norm) for part in (term.norm, term.operator))
    return any(getattr(part, "_calls_python", False) for part in parts)


def with_more_rows(norm: Any, shape: tuple[int, ...], count: int) -> Any | None:
    """The norm for `count` more rows under coefficients of this shape; None if there is none."""
    if isinstance(norm, Prior) and not isinstance(norm, Norm):
        return None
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
