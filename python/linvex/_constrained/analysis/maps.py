"""An operator as a real map of doubles, at a moderate scale."""

import math

import numpy as np

from linvex._core import operators as core
from linvex._core import process
from linvex._types import Array, from_doubles, to_doubles, unit_scale, width_of
from linvex.operators import Identity
from linvex.operators._accuracy import examine
from linvex.operators._base import Operator, as_operator

# Sizes within this factor of 1 are left alone: no product of a few of them leaves single precision.
_HARMLESS = 2.0**20
# In flops: a product whose cost is not known, for each entry, and the call of Python code.
_UNKNOWN_COST, _CALL_COST = 100, 1e5


def moderating(size: float) -> float:
    """1 for a moderate size or 0, and else the power of two that brings it to about 1."""
    return 1.0 if size == 0 or 1 / _HARMLESS < size < _HARMLESS else unit_scale(np.array(size))


def noise(shape: int | tuple[int, ...]) -> Array:
    """Independent entries of variance 1, the same on every call."""
    return np.random.default_rng(0).uniform(-math.sqrt(3), math.sqrt(3), shape)


def doubles_of(entries: Array, width: int) -> Array:
    """The positions of the doubles of these entries."""
    places: Array = width * entries[:, None] + np.arange(width)
    return places.ravel()


class RealMap:
    """`scale` times an operator, on the `channels` columns of x.

    x may be real under a complex operator. If `kept` is given, only those entries of the output
    remain. `products` counts those that were made from Python.
    """

    def __init__(
        self,
        operator: Operator,
        name: str,
        widths: tuple[int, int],
        channels: int,
        kept: Array | None = None,
        gain: float | None = None,
    ) -> None:
        self.operator, self.channels, self.kept = operator, channels, kept
        self.width, self.x_width = max(width_of(operator), *widths), widths[1]
        self.cols = operator.shape[1] * channels * self.x_width
        self.rows = (operator.shape[0] * channels if kept is None else kept.size) * self.width
        self.precision, _, self.products = examine(operator, name)
        self.native = self._build()
        self.gain = gain or self._typical_gain(name)
        self.scale = moderating(self.gain)
        if self.scale != 1:
            self.operator = as_operator(operator * self.scale, name)
            self.gain *= self.scale
            self.native = self._build()

    def _build(self) -> core.Operator:
        native = self.operator._native(self.width, self.channels)
        if self.x_width < self.width:
            real_parts = core.sampling(2 * np.arange(self.cols), 2 * self.cols, 1)
            native = core.product(native, core.adjoint(real_parts))
        if self.kept is not None:
            outputs = self.operator.shape[0] * self.channels
            native = core.product(core.sampling(self.kept, outputs, self.width), native)
        return native

    @property
    def is_whole(self) -> bool:
        """Whether A^H A is that of the operator itself."""
        return self.kept is None and self.x_width == self.width

    @property
    def is_identity(self) -> bool:
        return self.is_whole and isinstance(self.operator, Identity)

    @property
    def cost(self) -> float:
        """About the flops of one product."""
        own = self.operator._product_cost or _UNKNOWN_COST * sum(self.operator.shape)
        copies = self.channels * self.width / width_of(self.operator)
        return copies * (own + _CALL_COST * self.operator._calls_python)

    def _count(self, products: int) -> None:
        process.poll()  # setting up a metric takes dozens of them
        self.products += products

    def apply(self, rows: Array) -> Array:
        self._count(len(rows))
        return self.native.multiply(rows, False)

    def adjoint(self, rows: Array) -> Array:
        self._count(len(rows))
        return self.native.multiply(rows, True)

    def gram(self, rows: Array) -> Array:
        """A^H A on every row."""
        if self.kept is not None or self.channels > 1:
            return self.adjoint(self.apply(rows))
        self._count(2 * len(rows))
        images = self.operator._multiply(from_doubles(rows, self.x_width), False)
        back = self.operator._multiply(images, True)  # all rows at once, if it is a dense matrix
        return to_doubles(back.real if self.x_width == 1 else back, self.x_width)

    def _typical_gain(self, name: str) -> float:
        """One step of the power method."""
        if self.native.orthonormal_columns or self.native.orthonormal_rows:
            return 1.0
        image = self.apply(noise((1, self.cols)))
        if not image.any():
            return 0.0
        if np.isfinite(image).all():
            image *= unit_scale(image)
            back = self.adjoint(image / np.linalg.norm(image))
            if np.isfinite(back).all():
                return float(np.linalg.norm(back * unit_scale(back))) / unit_scale(back)
        raise ValueError(f"products with {name} overflow double precision; rescale it")
