"""The caller's own gauges, and how a `norm` argument is resolved."""

import math
from functools import partialmethod
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import prox as core
from linvex._core import runtime
from linvex._types import Array, from_doubles, to_doubles, unit_scale
from linvex._validation import as_array, as_choice, as_float
from linvex.norms._builtin import L1, Group, LInf, Lp, Norm, Nuclear, RowL1
from linvex.norms._prior import Prior


@runtime_checkable
class Gauge(Protocol):
    """One's own norm, or any convex c >= 0 with c(t x) = t c(x) for t > 0 and a bounded unit ball.

    Arguments are arrays in the shape of `x`. A fourth method, ``project(v, radius)``, is optional
    and saves a root search over `prox`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> class Euclidean:
    ...     def value(self, x): return np.linalg.norm(x)
    ...     def dual(self, g): return np.linalg.norm(g)
    ...     def prox(self, v, t): return v * (1 - t / max(np.linalg.norm(v), t, 1e-300))
    >>> isinstance(Euclidean(), lx.norms.Gauge)
    True
    """

    def value(self, x: Array, /) -> float:
        """c(x)."""

    def dual(self, g: Array, /) -> float:
        """The largest Re <g, x> over c(x) <= 1. An underestimate raises a ValueError."""

    def prox(self, v: Array, t: float, /) -> ArrayLike:
        """The minimiser of ``t * c(x) + ||x - v||^2 / 2``, for t >= 0."""


class CheckedMethods:
    """A caller's gauge or term on flat arrays of doubles, with its answers checked."""

    def __init__(
        self, source: Any, name: str, shape: tuple[int, ...], width: int, *, is_gauge: bool = False
    ) -> None:
        self._source, self._name, self._shape, self._width = source, name, shape, width
        self._is_gauge = is_gauge

    def _diverged(self, v: Array, *numbers: float) -> bool:
        """A method that overflows is not the gauge's fault; the ledger will refuse its points."""
        return self._is_gauge and not (runtime.all_finite(v) and math.isfinite(sum(numbers)))

    def value(self, x: Array) -> float:
        if self._diverged(x):
            return math.inf
        size = self._source.value(self._shaped(x))
        name = f"the result of {self._name}.value"
        return as_float(size, name, at_least=0 if self._is_gauge else None, infinite=self._is_gauge)

    def dual(self, g: Array) -> float:
        if self._diverged(g):
            return math.inf
        size = self._source.dual(self._shaped(g))
        return as_float(size, f"the result of {self._name}.dual", at_least=0)

    def _map(self, method: str, v: Array, *numbers: float) -> Array:
        if self._diverged(v, *numbers):
            return np.full(v.size, np.nan)
        image = getattr(self._source, method)(self._shaped(v), *numbers)
        name = f"{self._name}.{method}"
        array = as_array(image, f"the result of {name}", real=self._width == 1)
        if array.shape != self._shape:
            raise ValueError(f"{name} must return shape {self._shape}, got {array.shape}")
        return to_doubles(array, self._width)

    prox = partialmethod(_map, "prox")
    project = partialmethod(_map, "project")
    gradient = partialmethod(_map, "gradient")
    oracle = partialmethod(_map, "oracle")

    def _shaped(self, doubles: Array) -> Array:
        return from_doubles(doubles, self._width).reshape(self._shape)


class CheckedGauge(CheckedMethods):
    """A caller's gauge, whose `dual` is held against its `value` and `prox`."""

    _SLOPPY = 1e-6  # a smaller underestimate is corrected, as rounding or an inner iteration's
    _MOST_ROUNDS = 4  # each about squares the error

    def __init__(self, source: Any, shape: tuple[int, ...], width: int) -> None:
        super().__init__(source, "norm", shape, width, is_gauge=True)
        probe = np.random.default_rng(0).standard_normal(math.prod(shape) * width)
        self.checked_dual(probe)
        self.checked_dual(-probe)

    def checked_dual(self, g: Array) -> float:
        """prox(g, t) is 0 from the dual norm on, and below that it points to a larger ratio."""
        scale = unit_scale(g)
        unit = g * scale
        claimed = self.dual(unit.copy())
        level = claimed
        for _ in range(self._MOST_ROUNDS):
            x = self.prox(unit.copy(), level)
            x = x * unit_scale(x)
            size = self.value(x.copy()) if x.any() else 0.0
            if not size > 0:
                break
            ratio = float(unit @ x) / size
            if ratio <= level:
                break
            level = ratio
        if level > claimed * (1 + self._SLOPPY):
            raise ValueError(
                f"norm.dual underestimates: it gave {claimed:.8g} for a g with "
                f"<g, x> / value(x) = {level:.8g}. It must be the largest such ratio over all x"
            )
        return level / scale


class OwnNorm(Norm):
    """The adapter of a caller's `Gauge`."""

    _calls_python = True

    def __init__(self, gauge: Gauge) -> None:
        self._gauge = gauge

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        flat = CheckedGauge(self._gauge, shape, width)
        return core.from_gauge(flat, hasattr(self._gauge, "project"))


_BY_NAME = {"l1": L1(), "linf": LInf(), "l21": RowL1()}
_BUILT_IN = frozenset([L1, LInf, Lp, RowL1, Group, Nuclear, OwnNorm])


def as_norm(norm: Any) -> Norm:
    if isinstance(norm, str):
        return _BY_NAME[as_choice(norm, "norm", _BY_NAME)]
    if type(norm) in _BUILT_IN:  # a subclass may override the methods, so it counts as a gauge
        built_in: Norm = norm
        return built_in
    if isinstance(norm, Gauge) and not isinstance(norm, type):
        return OwnNorm(norm)
    if isinstance(norm, Prior):
        raise TypeError(f"norm must have a proximal map here; {norm!r} is for min_norm and lasso")
    raise TypeError(
        "norm must be 'l1', 'linf', 'l21', an object from linvex.norms, or an object with the "
        f"methods value, dual and prox, got {norm!r}"
    )
