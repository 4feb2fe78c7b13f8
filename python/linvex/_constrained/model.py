"""A validated operator and norm."""

import math

from numpy.typing import ArrayLike

from linvex._constrained.diagnosis import Diagnosis
from linvex._constrained.traits import Traits
from linvex._core import constrained as core
from linvex._core import operators
from linvex._types import Array, from_doubles, to_doubles, unit_scale, width_of
from linvex._validation import as_array, require_memory
from linvex.norms._builtin import Nuclear, Structure
from linvex.norms._gauge import as_norm
from linvex.operators._accuracy import examine
from linvex.operators._base import Operator

DEFAULT_MAX_ITER = 50_000
_BYTES_PER_DOUBLE = 128  # of x and of b: a method and the ledger keep some 16 copies
_SHORTEST_PATH = 4  # fewer problems share too little to be planned for as a path


class Model:
    """An operator and a norm, for right-hand sides of one shape and kind.

    An entry of b is `width` doubles, and one of x is `x_width`; `real` keeps x real.
    """

    def __init__(
        self, A: Operator, norm: object, b_shape: tuple[int, ...], width: int, *, real: bool = False
    ) -> None:
        self._real_dual = width == 1 and A._real_output
        self.width = width = max(width, width_of(A))
        self.x_width = 1 if real or A._real_input else width
        self.b_shape, self.x_shape = b_shape, (A.shape[1], *b_shape[1:])
        self.m, self.n = math.prod(b_shape) * width, math.prod(self.x_shape) * self.x_width
        require_memory(_BYTES_PER_DOUBLE * (self.m + self.n), "a problem with A of this shape")
        self._norm = as_norm(norm)
        self.calls_python = A._calls_python or self._norm._calls_python
        self.norm = self._norm._native(self.x_shape, self.x_width)
        self.operator = A._native(width, math.prod(b_shape[1:]))
        if self.x_width < width:
            self.operator = operators.on_reals(self.operator)
        self._A = A
        precision, gain, self.uncounted_products = examine(A, "A")
        self.accuracy = precision, gain

    @property
    def suspect(self) -> str | None:
        """What a refuted proof says of the caller's own code."""
        suspects = ["A.rmatvec is not the adjoint of A.matvec"] * self._A._calls_python
        suspects += ["norm.dual underestimates"] * self._norm._calls_python
        return " or ".join(suspects) or None

    def diagnosis(self, doubles: Array, eps: float | None) -> Diagnosis:
        return Diagnosis(self._A, self.accuracy[0], from_doubles(doubles, self.width), eps)

    def traits(
        self,
        p: float = 2.0,
        *,
        exact: bool = False,
        penalised: bool = False,
        ridge: bool = False,
        count: int = 1,
    ) -> Traits:
        A, structure, channels = self._A, self._norm._structure, math.prod(self.b_shape[1:])
        entries, own_width = A._n_entries, width_of(A)
        copies = channels * self.width // own_width
        largest_block, by_blocks = self._block_layout()
        return Traits(
            m=self.m,
            n=self.n,
            # Pivots on a joint problem would ignore that its columns share one matrix.
            stored=entries is not None and channels == 1,
            entries=(entries or 0) * channels * self.width**2,
            orthonormal=entries is None and self.operator.orthonormal_columns,
            structure=structure,
            nonneg=self._norm._nonneg,
            is_complex=self.width == 2,
            complex_x=self.x_width == 2,
            sparse=A._is_sparse,
            orthonormal_rows=entries is None and self.operator.orthonormal_rows,
            product_cost=0 if entries else (A._product_cost or 0) * copies,
            copies=copies,
            largest_block=largest_block,
            by_blocks=by_blocks,
            order=min(self._norm.shape) if isinstance(self._norm, Nuclear) else 0,
            p=p,
            exact=exact,
            penalised=penalised,
            ridge=ridge,
            on_path=count >= _SHORTEST_PATH,
        )

    def _block_layout(self) -> tuple[int, bool]:
        structure = self._norm._structure
        if structure is Structure.entries and self.m == self._A.shape[0]:
            return 1, self._A._n_entries is not None
        if structure in (Structure.entries, Structure.groups):
            return core.block_layout(self.operator, self.norm)
        return 0, False

    def zero_level(self, b: Array) -> float:
        """The least penalty whose answer is 0."""
        scale = unit_scale(b)
        correlation = self.operator.multiply(scale * b.reshape(1, -1), True)
        level = self.norm.dual(correlation.ravel()) / scale
        if not math.isfinite(level):
            raise ValueError("A^H b overflows double precision; rescale A or b")
        return level

    def start(self, x0: ArrayLike | None) -> Array | None:
        if x0 is None:
            return None
        start = as_array(x0, "x0", real=self.x_width == 1)
        if start.shape != self.x_shape:
            raise ValueError(f"x0 must have shape {self.x_shape}, got {start.shape}")
        return to_doubles(start, self.x_width)

    def points(self, doubles: Array) -> Array:
        return from_doubles(doubles, self.x_width)

    def duals(self, doubles: Array) -> Array:
        duals = from_doubles(doubles, self.width)
        return duals.real.copy() if self._real_dual else duals
