"""The proximal maps of an l1 penalty or ball, in two geometries."""

import enum

from numpy.typing import ArrayLike

from linvex._core import prox as core
from linvex._types import Array, from_doubles, to_doubles, unit_scale, width_of
from linvex._validation import as_array, as_bool, as_choice, as_float

SETUPS = ("l2", "l1")
_LARGEST_SIZE = 1e100  # as good as infinite beside data of order 1, but its products stay finite


class Regulariser(enum.IntEnum):
    """The values are those of the C++ enum."""

    penalty = 0
    squared = 1
    ball = 2


def as_regulariser(
    radius: float | None, penalty: float | None, squared: bool
) -> tuple[Regulariser, float | None]:
    """The kind, and the radius or penalty if one is given."""
    squared = as_bool(squared, "squared")
    if radius is not None:
        if penalty is not None or squared:
            raise ValueError("radius excludes penalty and squared; give a radius or a penalty")
        return Regulariser.ball, as_float(radius, "radius", at_least=0)
    kind = Regulariser.squared if squared else Regulariser.penalty
    return kind, None if penalty is None else as_float(penalty, "penalty", at_least=0)


def blockwise_prox(
    v: ArrayLike,
    *,
    radius: float | None = None,
    penalty: float | None = None,
    squared: bool = False,
    setup: str = "l2",
) -> Array:
    """Minimise ``omega(x) - Re <v, x>`` plus an l1 penalty, or within an l1 ball.

    Parameters
    ----------
    v : array_like
        Real or complex, of any shape; all m entries count as one vector.
    radius : float, optional
        Requires ``||x||_1 <= radius``.
    penalty : float, optional
        Adds ``penalty * ||x||_1``.
    squared : bool
        Squares the norm in the penalty.
    setup : {"l2", "l1"}
        ``"l2"`` has ``omega = ||x||_2^2 / 2``, and so gives the usual prox at `v`. ``"l1"`` has
        ``omega = C ||x||_e^2 / 2`` with ``e = 1 + 1 / ln m`` and ``C = exp(2 / e) ln m`` (``e = 2``
        and ``C = m`` for m <= 2), which is 1-strongly convex in the l1 norm.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.blockwise_prox([3, 1], penalty=0.5, squared=True)
    array([1.5, 0. ])
    """
    array = as_array(v, "v")
    kind, size = as_regulariser(radius, penalty, squared)
    l1 = as_choice(setup, "setup", SETUPS) == "l1"
    width = width_of(array)
    scale = unit_scale(array)
    size = min((size or 0.0) * (1 if kind is Regulariser.squared else scale), _LARGEST_SIZE)
    image = core.blockwise(to_doubles(array * scale, width), width, l1, kind, size)
    return from_doubles(image / scale, width).reshape(array.shape)
