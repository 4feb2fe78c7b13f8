"""A C++ solver that works on data scaled to order 1, seen in the caller's units."""

import math
import sys
from typing import Protocol

import numpy as np

from linvex._runtime.driver import Progress, ResultT, Solver, State
from linvex._types import Array


class Native(Protocol):
    def advance(self, steps: int, seconds: float) -> Progress: ...

    def certify(self) -> Progress: ...

    def costs(self) -> tuple[float, float]:
        """The objective and the lower bound that the ledger has audited."""


def is_normal(size: float) -> bool:
    """Whether a positive number has neither overflowed nor lost digits to underflow."""
    return sys.float_info.min <= size < math.inf


class ScaledSolver(Solver[ResultT]):
    """The native costs are the caller's times each of `scales`, which are powers of two.

    An answer that does not fit in double precision is refused, with the advice to rescale `inputs`.
    """

    def __init__(self, native: Native, scales: tuple[float, ...], inputs: str) -> None:
        self._scaled, self._inputs = native, inputs
        self._counts = 0, 0
        self._exponent = -sum(round(math.log2(scale)) for scale in scales)

    def advance(self, steps: int, seconds: float) -> Progress:
        return self._progress(self._scaled.advance(steps, seconds))

    def certify(self) -> Progress:
        return self._progress(self._scaled.certify())

    def audited(self) -> Progress:
        return State.running, *self._counts, *self.costs()

    def costs(self) -> tuple[float, float]:
        """The audited objective and lower bound."""
        cost, bound = self._scaled.costs()
        if cost != 0:
            self._require_normal(self._cost(cost), "objective")
        return self._cost(cost), self._cost(bound)

    def unscaled(self, values: Array, scale: float, name: str) -> Array:
        """values / scale."""
        if largest := float(np.abs(values).max(initial=0)):
            self._require_normal(largest / scale, name)
        return values / scale

    def _progress(self, progress: Progress) -> Progress:
        state, n_iter, n_products, cost, bound = progress
        self._counts = n_iter, n_products
        return state, n_iter, n_products, self._cost(cost), self._cost(bound)

    def _cost(self, cost: float) -> float:
        try:
            return math.ldexp(cost, self._exponent)
        except OverflowError:
            return math.inf

    def _require_normal(self, size: float, name: str) -> None:
        if not is_normal(size):
            fault = "underflows" if size < 1 else "overflows"
            raise ValueError(f"the {name} {fault} in double precision; rescale {self._inputs}")
