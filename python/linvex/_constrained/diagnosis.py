"""Why a solve fell short, where the precision or the scales of the data are the cause."""

import numpy as np

from linvex._types import Array, lp_norms, to_doubles, unit_scale, width_of
from linvex.operators._base import Operator

_SINGLE = float(np.finfo(np.float32).eps) / 2
# A residual below this share of b is at the level of single-precision rounding.
_NEAR_SINGLE = 100 * _SINGLE
_ADVISED = 10 * _SINGLE  # an eps, over |b|, that covers the rounding of a product
# A change of the optimum, by that rounding of b, from which an exact fit is fitting the rounding.
_NOTICEABLE = 3e-5
# Rounding in the largest rows or columns then hides the smallest from a proof.
_WIDEST_SPREAD = 1e9


def _holds_singles(values: Array) -> bool:
    """Whether these were float32 once: they have its 24 bits, and more than a short number's 16."""
    mantissas = np.frexp(to_doubles(values.ravel("K")[:4096], width_of(values)))[0]
    return not (mantissas * 2**24 % 1).any() and bool((mantissas * 2**16 % 1).any())


def _spread(sizes: Array, noise: float) -> float:
    """The largest size over the smallest, of those that are no zeros with rounding error."""
    present = sizes[sizes > 0]
    if present.size == 0:
        return 1.0
    ratio = float(present.max()) / float(present.min())
    return 1.0 if noise < ratio < noise**2 else ratio


class Diagnosis:
    """For one right-hand side. Nothing is computed unless a warning may be due."""

    def __init__(self, A: Operator, precision: float, b: Array, eps: float | None) -> None:
        self._A, self._precision, self._b, self._eps = A, precision, b, eps

    def rounding_radius(self) -> float:
        """An eps that covers the rounding of single-precision products; 0 for double precision."""
        return _ADVISED * self._size() if self._is_single() else 0.0

    def of_exact_fit(self, dual: Array) -> str | None:
        """The warning for an optimum with eps = 0, if the data are too coarse for it."""
        if not fits_rounding(self._b.reshape(1, -1), dual.reshape(1, -1))[0]:
            return None
        stored = [factor._values() for factor in self._A._factors()]
        if not any(_holds_singles(values) for values in [self._b, *stored] if values is not None):
            return None
        return (
            "eps=0 fits the rounding errors of the single-precision (float32) data, to which this "
            f"problem is sensitive; {self._wider_eps()}"
        )

    def of_precision(self, residual: float) -> str:
        """A sentence to append to the warning, or nothing."""
        if self._is_single():
            remedy = self._wider_eps() if self._below_advice() else "raise tol"
            return (
                ". Products with A are only of about single precision (float32), which limits "
                f"what can be proven; compute them in float64, or {remedy}"
            )
        if self._below_advice() and self._near_single(residual):
            return (
                ". The residual is at the level of single precision (float32): if A or b was "
                f"computed in that, {self._wider_eps()}"
            )
        return ""

    def of_scales(self) -> str:
        """A sentence to append to the warning, or nothing. It costs four products."""
        rng, A = np.random.default_rng(0), self._A
        # A transform leaves rounding errors where a matrix has zeros.
        noise = np.inf if A._values() is not None else 1e13
        for lines, adjoint, size in (("columns", True, A.shape[0]), ("rows", False, A.shape[1])):
            with np.errstate(all="ignore"):
                probes = np.abs(A._multiply(rng.standard_normal((2, size)), adjoint))
            if (spread := _spread(probes.max(axis=0), noise)) > _WIDEST_SPREAD:
                return (
                    f". The {lines} of A differ in size by a factor of about {spread:.0e}, which "
                    "is too much for a proof in double precision; rescale them"
                )
        return ""

    def _is_single(self) -> bool:
        return self._precision > _SINGLE / 10

    def _size(self) -> float:
        return float(lp_norms(np.abs(self._b).ravel(), 2))

    def _near_single(self, residual: float) -> bool:
        return residual <= _NEAR_SINGLE * self._size()

    def _below_advice(self) -> bool:
        return self._eps is not None and self._eps < _ADVISED * self._size() / 2

    def _wider_eps(self) -> str:
        return f"pass eps={_ADVISED * self._size():.1e}"


def fits_rounding(rows: Array, duals: Array) -> Array:
    """For each row b with eps = 0: whether rounding it to single precision moves the optimum."""
    b, r = rows * unit_scale(rows), duals * unit_scale(duals)
    reach = _SINGLE * np.linalg.norm(b, axis=1) * np.linalg.norm(r, axis=1)
    sensitive: Array = reach > _NOTICEABLE * np.einsum("ij,ij->i", b.conj(), r).real
    return sensitive
