"""Seeded test problems, after the experiments of the source papers."""

from linvex.datasets._design import block_ellitope
from linvex.datasets._recovery import (
    binary_selection,
    heavy_tailed_recovery,
    matrix_completion,
    overcomplete_dct,
    sparse_recovery,
    subsampled_dct,
)
from linvex.datasets._signals import coherent_tones, impulse_response, modulated_tones, random_tones

__all__ = [
    "binary_selection",
    "block_ellitope",
    "coherent_tones",
    "heavy_tailed_recovery",
    "impulse_response",
    "matrix_completion",
    "modulated_tones",
    "overcomplete_dct",
    "random_tones",
    "sparse_recovery",
    "subsampled_dct",
]
