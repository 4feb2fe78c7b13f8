"""The check that a caller's `rmatvec` is the adjoint of its `matvec`: every proof rests on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linvex._types import Array, unit_scale

#: The relative error that a proof allows for in a sum of doubles: some ten standard deviations.
DOUBLE_PRECISION = 2 * float(np.finfo(float).eps)

_MARGIN = 100  # over the expected rounding, beyond which a mismatch is a mistake
_LEAST_MISTAKE = 1e-11  # a smaller mismatch is allowed for, as an error of the products
_NOT_LINEAR = 1e-3  # no arithmetic is this coarse, unless it says so by its dtype
_ODD_FACTOR = 0.7853  # multiplying by it changes every rounding

#: A product on interleaved doubles, which also tells the unit roundoff of the dtype it returned.
Product = Callable[[Array], tuple[Array, float]]


class Findings(NamedTuple):
    precision: float  # the relative error of a product
    gain: float  # about the spectral norm, or more
    n_products: int  # spent on finding out


def roundoff(dtype: np.dtype[np.generic]) -> float:
    """The unit roundoff of a dtype, or of a double if that is coarser."""
    own = float(np.finfo(dtype.name).eps) / 2 if dtype.kind in "fc" else 0.0
    return max(own, DOUBLE_PRECISION)


def _length(v: Array) -> float:
    scale = unit_scale(v)
    return float(np.linalg.norm(v * scale)) / scale


def _noise(product: Product, v: Array, image: Array) -> float:
    """The relative rounding error of a product, from a second one that should be its multiple."""
    size = _length(image)
    return _length(product(_ODD_FACTOR * v)[0] / _ODD_FACTOR - image) / size if size else 0.0


def probe_vectors(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The x and y of the test, whose first products are A x and A^H y."""
    rng = np.random.default_rng(0)
    return rng.standard_normal(shape[1]), rng.standard_normal(shape[0])


def dot_test(
    apply: Product, adjoint: Product, shape: tuple[int, int], declared: float, name: str
) -> Findings:
    """Compare <A x, y> with <x, A^H y>, by two products unless they disagree.

    `shape` counts doubles, and `declared` is the unit roundoff of the operator's dtype.
    """
    x, y = probe_vectors(shape)
    # The caller's code may write to its argument, or reuse the array that it returned.
    ax, of_ax = apply(x.copy())
    ax = ax.copy()
    aty, of_aty = adjoint(y.copy())
    aty = aty.copy()
    precision = max(of_ax, of_aty)
    size = max(_length(ax), _length(aty))  # also the standard deviation of either inner product
    if size == 0:
        return Findings(precision, size, 2)
    if size == math.inf:
        raise ValueError(f"products with {name} overflow double precision; rescale it")
    mismatch = abs(float((ax / size) @ y - x @ (aty / size)))
    if mismatch <= _MARGIN * precision:
        return Findings(precision, size, 2)
    if mismatch <= _LEAST_MISTAKE:
        return Findings(mismatch, size, 2)

    # Cancellation, or single precision inside, may explain it.
    noise = max(_noise(apply, x, ax), _noise(adjoint, y, aty))
    if noise > max(_NOT_LINEAR, _MARGIN * precision):
        raise ValueError(
            f"{name} is not linear, so it has no adjoint: scaling the input of matvec or rmatvec "
            f"scales the output only to within {noise:.1g}"
        )
    if mismatch > _MARGIN * max(noise, declared, precision):
        raise ValueError(
            f"{name}.rmatvec is not the adjoint of {name}.matvec: <A x, y> and <x, A^H y> differ "
            f"by {mismatch:.1g} of their typical size. The adjoint is the conjugate transpose, "
            "not the inverse; check its scaling, conjugation and boundaries"
        )
    return Findings(max(precision, 2 * noise, mismatch), size, 4)
