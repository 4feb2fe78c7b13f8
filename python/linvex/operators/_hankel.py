"""The block Hankel map."""

import math
from collections.abc import Sequence

from linvex._core import operators as core
from linvex._validation import as_int, as_shape, require_memory
from linvex.operators._base import Operator


class Hankel(Operator):
    """The map from a sequence x to its Hankel matrix, flattened in C order.

    Block (i, j) of the matrix is ``x[i + j]``.

    Parameters
    ----------
    shape : int or (int, int, int)
        The length n of a scalar sequence, or ``(n, outputs, inputs)``.
    rows : int, optional
        The number of block rows. By default the matrix is as square as it can be.

    Attributes
    ----------
    rows : int
    matrix_shape : (int, int)

    Examples
    --------
    >>> import linvex as lx
    >>> H = lx.operators.Hankel(4)
    >>> (H @ [1, 2, 3, 4]).reshape(H.matrix_shape)
    array([[1., 2., 3.],
           [2., 3., 4.]])
    """

    def __init__(self, shape: int | Sequence[int], rows: int | None = None) -> None:
        n, outputs, inputs = (*as_shape(shape, "shape", ndim=(1, 3)), 1, 1)[:3]
        if rows is None:
            rows = max(1, (n + 1) * inputs // (outputs + inputs))
        self.rows = as_int(rows, "rows", at_least=1, at_most=n)
        self.matrix_shape = self.rows * outputs, (n + 1 - self.rows) * inputs
        self._sizes = n, outputs, inputs, self.rows
        super().__init__((math.prod(self.matrix_shape), n * outputs * inputs), is_complex=False)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        require_memory(8 * width * channels * self.shape[0], f"a {self.matrix_shape} Hankel matrix")
        return core.hankel(*self._sizes, width * channels)

    def _gain(self) -> float:
        return math.sqrt(self.rows)
