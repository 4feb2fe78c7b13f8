"""Zero weights under p = 2: the free columns are projected out first, and fitted last."""

import numpy as np
import scipy.sparse

from linvex._types import Array, lp_norms, unit_scale
from linvex.norms._builtin import Norm
from linvex.operators import Sampling
from linvex.operators._base import DenseOperator, Operator, SparseOperator, as_operator
from linvex.operators._projected import Projected

_LARGEST_BASIS, _FEW_COLUMNS = 2**22, 32  # in entries; more would outweigh the solve
# Of free columns of one size: a singular value below the first share of the largest is rounding.
# Up to the second, a fit along it would round the residual by more than is forgiven.
_ROUNDING, _ILL_CONDITIONED = 1e-14, 1e-5


def _columns(A: Operator, chosen: Array) -> Operator:
    if isinstance(A, DenseOperator):
        return DenseOperator(np.take(A.matrix, chosen, axis=1), "A")
    if isinstance(A, SparseOperator):
        matrix = scipy.sparse.csc_array((A._entries, A._rows, A._starts), A.shape)
        return as_operator(matrix[:, chosen], "A")
    picked: Operator = A.dot(Sampling(chosen, A.shape[1]).H)
    return picked


class FreeColumns:
    """What is left of A and the norm once the entries of weight zero are gone."""

    def __init__(self, A: Operator, norm: Norm) -> None:
        self._n = n = A.shape[1]
        self.charged, self.norm = norm._charged((n,))
        self._free = np.delete(np.arange(n), self.charged)
        count = self._free.size
        self.is_possible = count < n and count <= max(_FEW_COLUMNS, _LARGEST_BASIS // A.shape[0])
        self.is_possible &= count * count <= _LARGEST_BASIS and not A._real_input
        if not self.is_possible:
            return
        self._columns = _columns(A, self._free) @ np.eye(count)
        sizes = np.abs(self._columns).max(axis=0)
        # A transform leaves rounding errors where a matrix has a column of zeros.
        noise = 0 if A._n_entries is not None else _ROUNDING * sizes.max()
        sizes[sizes <= noise] = np.inf
        left, values, right = np.linalg.svd(self._columns / sizes, full_matrices=False)
        seen = values > _ROUNDING * values[0]
        self.is_possible = bool((values[seen] > _ILL_CONDITIONED * values[0]).all())
        self._basis, self._fit = left[:, seen], right[seen].conj().T / values[seen] / sizes[:, None]
        self._others = _columns(A, self.charged)
        self.operator = Projected(self._others, self._basis)

    def project(self, rows: Array) -> Array:
        """Each row less its part in the span of the free columns; 0 if only rounding is left."""
        rest = rows
        for _ in range(2):  # the second pass removes the rounding errors of the first
            rest = rest - (rest @ self._basis.conj()) @ self._basis.T
        scale = unit_scale(rows)
        lengths = [np.linalg.norm(scale * v, axis=-1, keepdims=True) for v in (rest, rows)]
        return np.where(lengths[0] <= _ROUNDING * lengths[1], 0, rest)

    def complete(self, points: Array, b: Array) -> tuple[Array, Array]:
        """Every entry of x, and the norm of the residual; for one problem or for rows of them."""
        rows = points.reshape(-1, self.charged.size)
        rest = b.reshape(len(rows), self._basis.shape[0]) - self._others._multiply(rows, False)
        x = np.zeros((len(rows), self._n), rest.dtype)
        x[:, self.charged] = rows
        for _ in range(2):
            fitted = (rest @ self._basis.conj()) @ self._fit.T
            x[:, self._free] += fitted
            rest -= fitted @ self._columns.T
        stack = points.shape[:-1]
        return x.reshape(*stack, self._n), lp_norms(np.abs(rest).T, 2).reshape(stack)
