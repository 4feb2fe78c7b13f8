"""What is left of an operator once an intercept, or any other free columns, have been fitted."""

import numpy as np

from linvex._core import operators as core
from linvex._types import Array, width_of
from linvex.operators._base import Operator, as_operator
from linvex.operators._dot_test import Findings


class Projected(Operator):
    """``(I - Q Q^H) A`` for orthonormal columns Q. Methods still read the entries of a stored A."""

    def __init__(self, A: object, basis: Array) -> None:
        self._inner = inner = as_operator(A, "A")
        self._basis = basis
        super().__init__(inner.shape, width_of(inner, basis) == 2)
        self._calls_python = inner._calls_python

    def _build(self) -> core.Operator:
        """With a complex Q, as the real columns q and i q."""
        pairs = np.concatenate([self._basis.T, 1j * self._basis.T])
        return core.projected(self._inner._native(2), np.ascontiguousarray(pairs).view(float).T)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        if self._basis.shape[1] == 0:
            return self._inner._native(width, channels)
        if width_of(self) == 2:
            return super()._build_for(width, channels)
        return core.projected(self._inner._native(width, channels), self._basis)

    @property
    def _n_entries(self) -> int | None:
        return self._inner._n_entries

    @property
    def _is_sparse(self) -> bool:
        return self._inner._is_sparse

    @property
    def _real_input(self) -> bool:
        return self._inner._real_input

    @property
    def _product_cost(self) -> float | None:
        cost = self._inner._product_cost
        return None if cost is None else cost + 4 * self._basis.size * width_of(self) ** 2

    def _factors(self) -> list[Operator]:
        return [_Projection(self.shape[0]), *self._inner._factors()]


class _Projection(Operator):
    """Stands for I - Q Q^H among the factors; it adds its rounding to that of A."""

    def __init__(self, m: int) -> None:
        super().__init__((m, m), False)

    def _findings(self) -> Findings:
        found = super()._findings()
        return found._replace(precision=2 * found.precision)
