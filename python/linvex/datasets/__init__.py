"""Seeded test problems, after the experiments of the source papers."""

from linvex.datasets._recovery import (
    binary_selection,
    heavy_tailed_recovery,
    matrix_completion,
    overcomplete_dct,
    sparse_recovery,
    subsampled_dct,
)

__all__ = [
    "binary_selection",
    "heavy_tailed_recovery",
    "matrix_completion",
    "overcomplete_dct",
    "sparse_recovery",
    "subsampled_dct",
]
