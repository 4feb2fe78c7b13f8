"""What the caller states: A, B, the set of signals, the noise and the loss."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from linvex._core import design as core
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.forms import Forms
from linvex._minimax.noise import Noise
from linvex._minimax.vectors import Layout, entries, stacked
from linvex._types import Array
from linvex._validation import TooLargeError, as_array, as_choice, is_sparse, require_memory
from linvex.operators._base import Operator, as_operator

_SQUARE_MATRICES = 16  # for refusing what cannot fit: the n by n matrices of a design
_WAY_OUT = (
    "Nothing of that size is formed for a set with a transform (Ellitope.from_spectrum, or "
    "from_samples with transform=) that diagonalises the operators A and B, such as a Convolution "
    "with mode='circular' or samples of that transform, given loss='l2', method='auto' and white "
    "noise"
)


class Matrix:
    """A validated matrix or operator. `operator` is None for an array."""

    def __init__(self, given: Any, name: str) -> None:
        self._given, self._name = given, name
        self.operator: Operator | None = None
        if is_sparse(given) or hasattr(given, "matvec"):
            self.operator = as_operator(given, name)
        else:
            self._given = as_array(given, name, ndim=2)
        source = self._given if self.operator is None else self.operator
        self.shape: tuple[int, int] = source.shape
        self.is_complex: bool = source.dtype.kind == "c"

    def require_columns(self, n: int) -> "Matrix":
        if self.shape[1] != n:
            raise ValueError(
                f"{self._name} must have {n} columns, the dimension of signals, "
                f"got shape {self.shape}"
            )
        return self

    def entries(self) -> Array:
        """They may be the caller's own."""
        if self.operator is None:
            return np.asarray(self._given)
        return as_array(entries(self._given, self._name), self._name)

    def real_rows(self) -> Array:
        return stacked(self.entries().T).T if self.is_complex else self.entries()


class Dense(NamedTuple):
    """A model in real matrices, whose noise is white and whose set is centred on zero."""

    A: Array
    B: Array  # 1-D if it is diagonal
    signals: Forms
    loss: Forms
    sigma: float
    centre: Array | None = None  # where the set was, which adds to the rounding of A x
    condition: float = 1.0  # of the correlations that were removed from the noise


MEAN = core.Price(None)


class Goal(NamedTuple):
    """What a design pays for its noise, and the `union_factor` if its estimate is polyhedral."""

    price: core.Price = MEAN
    chi: float | None = None


@functools.lru_cache(maxsize=8)
def _polar_of_norm(name: str, size: int) -> Forms:
    return Ellitope.lp_ball(size, 2 if name == "l2" else math.inf)._forms


class Model:
    def __init__(self, A: Any, signals: Ellitope, sigma: object, B: Any, loss: object) -> None:
        if not isinstance(signals, Ellitope):
            raise TypeError(f"signals must be an Ellitope, got {type(signals).__name__}")
        self.signals, n = signals, signals.n
        signals._require_bounded("signals")
        if signals._bands is None:
            self._require_room()
        self.A = Matrix(A, "A").require_columns(n)
        self.B = None if B is None else Matrix(B, "B").require_columns(n)
        self.observed = Layout(self._observation_sides(), self.A.is_complex)
        self.wanted = (
            Layout((n,)) if self.B is None else Layout(self.B.shape[:1], self.B.is_complex)
        )
        self.noise = Noise(sigma, self.observed)
        self.loss = self._checked(loss)

    def _observation_sides(self) -> tuple[int, ...]:
        m, operator = self.A.shape[0], self.A.operator
        if operator is not None and len(operator._output_shape) > 1:
            return tuple(map(int, operator._output_shape))
        return self.signals._sides if m == self.signals.n else (int(m),)

    def _checked(self, loss: object) -> str | Ellitope:
        if not isinstance(loss, Ellitope):
            return as_choice(loss, "loss", ("l2", "l1"))
        if loss.n != self.wanted.size:
            raise ValueError(
                f"loss must have dimension {self.wanted.size}, the length of B x, got {loss.n}"
            )
        if loss._centre is not None:
            raise ValueError("loss must be centred on 0, so that it stands for a norm")
        loss._require_bounded("loss")
        return loss

    def _require_room(self) -> None:
        n = self.signals.n
        try:
            require_memory(8 * _SQUARE_MATRICES * n * n, f"a dense design in dimension {n}")
        except TooLargeError as error:
            raise TooLargeError(f"{error}. {_WAY_OUT}") from None

    def dense(self) -> tuple[Array, Dense]:
        """The real rows of the caller's A, and the whitened model."""
        self._require_room()
        A, signals, noise = self.A.real_rows(), self.signals, self.noise
        parts = noise.whitened(A), self._gain(), signals._forms, self._polar()
        return A, Dense(*parts, noise.level, signals._centre, noise.condition)

    def _gain(self) -> Array:
        if self.B is None:
            return np.ones(self.signals.n)
        B = self.B.real_rows()
        is_diagonal = len(B) == B.shape[1] and np.count_nonzero(B) == np.count_nonzero(B.diagonal())
        return (B.diagonal() if is_diagonal else B).copy()

    def _polar(self) -> Forms:
        loss = self.loss
        forms = _polar_of_norm(loss, self.wanted.size) if isinstance(loss, str) else loss._forms
        return forms.doubled() if self.wanted.is_complex else forms


def union_factor(rows: int, epsilon: float) -> float:
    """chi: no one of so many sub-Gaussian numbers exceeds it, but with probability epsilon."""
    return math.sqrt(2 * (math.log(2 * rows) - math.log(epsilon)))
