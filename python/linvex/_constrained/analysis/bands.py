"""The matrices K^H K as bands, found from products alone. A small dense matrix is a band too."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dsbmv

from linvex._constrained.analysis.maps import RealMap, doubles_of, noise
from linvex._types import Array

_ROUNDINGS = 1000  # an entry of a product counts as zero up to this many of its rounding errors
_PANEL = 2**18  # doubles that are multiplied at once, between two looks at the time


def narrow_order(matrices: Sequence[scipy.sparse.csr_array], size: int) -> Array:
    """The order of the `size` doubles of x in which the columns that share a row lie closest."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    long_row = 64  # such rows would fill the pattern of D^H D
    if not matrices or max(np.diff(matrix.indptr).max() for matrix in matrices) > long_row:
        return np.arange(size)
    stacked = abs(scipy.sparse.vstack(matrices, format="csr"))
    pattern = scipy.sparse.csr_array(stacked.T @ stacked)
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
    rows, cols = pattern.nonzero()
    places = np.argsort(order)
    if np.abs(places[rows] - places[cols]).max(initial=0) >= np.abs(rows - cols).max(initial=0):
        return np.arange(size)
    return doubles_of(order, size // order.size)


class Gram:
    """K^H K, with the unknowns in some order."""

    def __init__(self, K: RealMap, order: Array) -> None:
        self._K, self._order, self._n = K, order, order.size
        self._places = np.argsort(order)
        #: The diagonals below the main one; an estimate, until `band` has tested it.
        self.width = max(self._reach(self._n * eighths // 8) for eighths in (1, 4, 7))

    def _times(self, rows: Array) -> Array:
        return self._K.gram(np.take(rows, self._places, 1))[:, self._order]

    def _negligible(self, image: Array) -> float:
        return _ROUNDINGS * self._K.precision * max(float(np.abs(image).max()), self._K.gain**2)

    def _reach(self, cut: int) -> int:
        """How far beyond the cut the entries before it are felt."""
        probe = noise((1, self._n))
        probe[0, cut:] = 0
        image = self._times(probe)[0]
        return (
            int(np.flatnonzero(np.abs(image[cut:]) > self._negligible(image)).max(initial=-1)) + 1
        )

    def band(self, widest: int) -> Array | None:
        """LAPACK's lower band, or None if it has more than `widest` diagonals below the first."""
        n, probe = self._n, noise(self._n)
        image = self._times(probe[None])[0]
        while self.width <= widest:
            is_dense = 2 * self.width + 1 >= n and n - 1 <= widest
            self.width = n - 1 if is_dense else self.width
            band = self._sampled()
            error = np.abs(dsbmv(self.width, 1, band, probe, lower=1) - image).max()
            if is_dense or error <= self._negligible(image):
                return band
            self.width = 2 * self.width + 1
        return None

    def _sampled(self) -> Array:
        """Columns that lie a period apart do not overlap, so one product gives them all."""
        n, rows = self._n, self.width + 1
        period, panel = min(2 * rows - 1, n), max(1, _PANEL // n)
        band = np.zeros((rows, n), order="F")
        for first in range(0, period, panel):
            phases = np.arange(first, min(first + panel, period))
            images = self._times(1.0 * (np.arange(n) % period == phases[:, None]))
            for phase, image in zip(phases, images, strict=True):
                windows = np.lib.stride_tricks.sliding_window_view(np.r_[image, [0] * rows], rows)
                band[:, phase::period] = windows[phase:n:period].T
        return band
