"""What every object of `linvex.norms` is: a prior, which can be added to and multiplied."""

import abc
import numbers
from typing import Any

from numpy.typing import ArrayLike

from linvex._validation import as_float


class Prior(abc.ABC):
    """A sum of terms ``weight * norm(D x)``."""

    __array_ufunc__ = None  # so that NumPy's numbers leave a product to `__rmul__`

    @abc.abstractmethod
    def value(self, x: ArrayLike) -> float:
        """The prior at `x`."""

    def __add__(self, other: Any) -> "Prior":
        from linvex.norms._analysis import add

        return add(self, other)

    def __radd__(self, other: Any) -> "Prior":
        from linvex.norms._analysis import add

        return self if type(other) is int and other == 0 else add(other, self)  # as in sum()

    def __mul__(self, factor: float) -> "Prior":
        from linvex.norms._analysis import multiply

        if not isinstance(factor, numbers.Number):
            return NotImplemented
        return multiply(self, as_float(factor, "the factor of a norm", above=0))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Prior":
        return self * (1 / as_float(divisor, "the divisor of a norm", above=0))
