"""Whether a caller's operator takes, and gives, real or complex vectors.

A real FFT, or a complex map of real unknowns, has one space of each kind, which no dtype can say.
"""

import warnings
from typing import Any

import numpy as np

from linvex._types import Array, from_doubles
from linvex.operators._dot_test import probe_vectors


class Spaces:
    """Told by the dtypes of two products, which are the dot test's if all is as declared."""

    def __init__(self, source: Any, shape: tuple[int, int]) -> None:
        dtype = getattr(source, "dtype", None)
        width = 2 if dtype is not None and np.dtype(dtype).kind == "c" else 1
        vectors = probe_vectors((shape[0] * width, shape[1] * width))
        x, y = (from_doubles(vector, width) for vector in vectors)
        self.spare_products = 0
        self.images: dict[str, Array] = {}
        if width == 1:
            self.real_output = self._gives_reals(source, "matvec", x)
            self.real_input = self._gives_reals(
                source, "rmatvec", y if self.real_output else y + 0j
            )
        else:
            self.real_input = self._adjoint_gives_reals(source, y)
            self.real_output = self._gives_reals(source, "matvec", x.real if self.real_input else x)
        if self.real_input == self.real_output == (width == 1):
            self.spare_products = 0
        else:
            self.images.clear()

    def _gives_reals(self, source: Any, method: str, vector: Array) -> bool:
        self.spare_products += 1
        self.images[method] = image = np.asanyarray(getattr(source, method)(vector.copy())).copy()
        return np.isrealobj(image)

    def _adjoint_gives_reals(self, source: Any, y: Array) -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
            try:
                return self._gives_reals(source, "rmatvec", y)
            except TypeError:  # its output space is real
                return self._gives_reals(source, "rmatvec", y.real)
