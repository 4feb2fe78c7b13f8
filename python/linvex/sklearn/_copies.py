"""Rows that are copies of each other, as after resampling, and so no independent samples."""

from typing import Any

import numpy as np

from linvex._types import Array
from linvex._validation import is_sparse
from linvex.sklearn._samples import Samples, as_columns


def merge_copies(samples: Samples) -> tuple[Samples, Array]:
    """The samples with copies turned into weights, and the rank of each by its target.

    Neither depends on the order of the rows, or on whether they were repeated or weighted.
    """
    targets = as_columns(samples.y)
    _, ranks, ties = np.unique(targets, axis=0, return_inverse=True, return_counts=True)
    ranks = ranks.ravel()
    tied = np.flatnonzero(ties[ranks] > 1)
    if tied.size == 0:
        return samples, ranks
    keys = np.zeros((len(targets), 2), np.uint64)
    keys[:, 0] = ranks
    keys[tied, 1] = _fingerprints(samples.X[tied])
    _, first, ranks = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    ranks = ranks.ravel()
    if first.size == len(targets):
        return samples, ranks
    merged = samples.take(first)._replace(weights=np.bincount(ranks, samples.weights))
    if _is_discrete(merged.X):
        return samples, np.argsort(np.argsort(ranks, kind="stable"))
    return merged, np.arange(first.size)


def _fingerprints(X: Any) -> Array:
    """A hash of each row. Integer sums are exact, so a sparse and a dense X agree."""
    multipliers = np.random.default_rng(0).integers(2**64, size=X.shape[1], dtype=np.uint64) | 1
    entries = X.data if is_sparse(X) else X
    bits = np.add(entries, 0, dtype=np.float64).view(np.uint64)  # the sum turns -0 into 0
    bits ^= bits >> np.uint64(32)  # round numbers differ in their high bits alone
    matrix = type(X)((bits, X.indices, X.indptr), shape=X.shape) if is_sparse(X) else bits
    hashes: Array = matrix @ multipliers
    return hashes


def _is_discrete(X: Any) -> bool:
    """Whether the features take so few values that separate samples may be equal by chance."""
    entries = X.data if is_sparse(X) else X
    m, n = X.shape
    return bool(np.unique(entries[entries != 0]).size < max(m, 2 * n + 1))
