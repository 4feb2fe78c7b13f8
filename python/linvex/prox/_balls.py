"""Thresholds and projections on balls."""

import math

from numpy.typing import ArrayLike

from linvex._core import prox as core
from linvex._types import Array, width_of
from linvex._validation import as_array, as_exponent, as_float
from linvex.norms._builtin import L1, Lp

_L1 = L1()


def soft_threshold(v: ArrayLike, threshold: float) -> Array:
    """Shrink the modulus of every entry: ``sign(v) * max(abs(v) - threshold, 0)``.

    Parameters
    ----------
    v : array_like
        Real or complex, of any shape.
    threshold : float

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.soft_threshold([3, -0.5, -2], 1)
    array([ 2.,  0., -1.])
    """
    return _L1.prox(v, as_float(threshold, "threshold", at_least=0))


def project_l1_ball(v: ArrayLike, radius: float) -> Array:
    """Minimise ``||x - v||_2`` subject to ``||x||_1 <= radius``, in expected linear time.

    Parameters
    ----------
    v : array_like
        Real or complex, of any shape; all entries count as one vector.
    radius : float

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.project_l1_ball([3, -0.5, -2], 3)
    array([ 2.,  0., -1.])
    """
    array = as_array(v, "v", finite=False)
    radius = as_float(radius, "radius", at_least=0, infinite=True)
    if width_of(array) == 1:
        # The threshold tells of a NaN or an overflow, which saves a pass over v to look for them.
        projected, threshold = core.project_real_l1(array, radius)
        if math.isfinite(threshold):
            return projected.reshape(array.shape)
    return _L1.project(array, radius)


def project_lp_ball(v: ArrayLike, radius: float, p: float) -> Array:
    """Minimise ``||x - v||_2`` subject to ``||x||_p <= radius``.

    Parameters
    ----------
    v : array_like
        Real or complex, of any shape; all entries count as one vector.
    radius : float
    p : float
        From 1 to infinity.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.project_lp_ball([3, -3], 1, p=3).round(4)
    array([ 0.7937, -0.7937])
    """
    return Lp(as_exponent(p)).project(v, radius)
