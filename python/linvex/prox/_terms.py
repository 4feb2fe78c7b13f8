"""Ready-made terms for `proxcg`."""

from numpy.typing import ArrayLike

from linvex._validation import as_array, as_exponent, as_float
from linvex.norms._builtin import Lp
from linvex.norms._gauge import Gauge, as_norm


class Ball:
    """The term ``weight * norm(x - centre)`` on the set ``norm(x - centre) <= radius``.

    Parameters
    ----------
    norm : float, str or an object from `linvex.norms`
        A number p stands for the lp norm.
    radius : float
    centre : array_like
    weight : float

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.Ball(1.5, radius=2).radius
    2.0
    """

    def __init__(
        self,
        norm: float | str | Gauge,
        radius: float,
        *,
        centre: ArrayLike = 0.0,
        weight: float = 0.0,
    ) -> None:
        self._norm = as_norm(norm) if isinstance(norm, str | Gauge) else Lp(as_exponent(norm))
        self.radius = as_float(radius, "radius", at_least=0)
        self.centre = as_array(centre, "centre", ndim=(0, 1)).copy()
        self.weight = as_float(weight, "weight", at_least=0)


class Box:
    """The term ``weight * ||x||_1`` on the set ``lower <= x <= upper``, for real x.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.Box(-1, [1, 2]).upper
    array([1., 2.])
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, weight: float = 0.0) -> None:
        self.lower = as_array(lower, "lower", ndim=(0, 1), real=True).copy()
        self.upper = as_array(upper, "upper", ndim=(0, 1), real=True).copy()
        sizes = {side.size for side in (self.lower, self.upper) if side.ndim}
        if len(sizes) > 1 or (self.lower > self.upper).any():
            raise ValueError("lower and upper must have one length, and lower <= upper")
        self.weight = as_float(weight, "weight", at_least=0)


class PowerLoss:
    """The smooth term ``weight * sum(abs(x - centre)**power) / power``, for real x.

    `power` lies in (1, 2], and the gradient is Hölder with exponent ``power - 1``.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.prox.PowerLoss([1, 2], power=1.5).power
    1.5
    """

    def __init__(self, centre: ArrayLike = 0.0, *, power: float = 2.0, weight: float = 1.0) -> None:
        self.centre = as_array(centre, "centre", ndim=(0, 1), real=True).copy()
        self.power = as_float(power, "power", above=1, at_most=2)
        self.weight = as_float(weight, "weight", at_least=0)
