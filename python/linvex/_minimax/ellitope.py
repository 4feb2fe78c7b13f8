"""`Ellitope`: the sets on which estimators are designed."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from linvex._minimax.forms import LEAST_EIGENVALUE, Forms
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import as_array, as_exponent, as_float, as_int, is_sparse, require_memory

# For a form scaled to a unit diagonal: the asymmetry and the negative eigenvalue that the caller's
# rounding can explain, and the share of the largest entry or eigenvalue that counts as zero.
_MOST_ASYMMETRY, _MOST_NEGATIVE, _NEGLIGIBLE = 1e-6, 1e-10, 1e-15
_LEAST_TRACE, _LARGEST_TRACE = 1e-280, 1e280  # sums of these and of their inverses stay in range
_BYTES_PER_FORM = 100  # a sparse row with one entry, and the vectors that go with it


def _matrices(matrices: Any, name: str) -> Iterable[tuple[str, Any]]:
    if not isinstance(matrices, Iterable) or isinstance(matrices, str):
        raise TypeError(f"{name} must be a sequence of matrices, got {type(matrices).__name__}")
    return ((f"{name}[{k}]", matrix) for k, matrix in enumerate(matrices))


def _compact(matrix: Any, name: str) -> Array:
    """A positive semidefinite matrix as its diagonal if it has nothing else, or as a factor."""
    if is_sparse(matrix):
        diagonal = as_array(matrix.diagonal(), name, real=True)
        if matrix.shape == (diagonal.size,) * 2 and matrix.count_nonzero() == np.count_nonzero(
            diagonal
        ):
            return _non_negative(diagonal, name)
        matrix = matrix.toarray()
    form = as_array(matrix, name, ndim=2, real=True)
    if form.shape[0] != form.shape[1]:
        raise ValueError(f"{name} must be square, got shape {form.shape}")
    diagonal = _non_negative(form.diagonal().copy(), name)
    if np.count_nonzero(form) == np.count_nonzero(diagonal):
        return diagonal
    # A unit diagonal makes the tests and the rank independent of the units of each coordinate.
    scales = np.maximum(np.sqrt(diagonal), _NEGLIGIBLE * math.sqrt(np.abs(form).max()))
    unit = form / scales / scales[:, None]
    if np.abs(unit - unit.T).max() > _MOST_ASYMMETRY:
        raise ValueError(
            f"{name} must be symmetric and positive semidefinite, but is not symmetric"
        )
    values, vectors = linalg.eigh((unit + unit.T) / 2)
    if values[0] < -_MOST_NEGATIVE * values[-1]:
        raise ValueError(f"{name} must be positive semidefinite, but has a negative eigenvalue")
    kept = values > _NEGLIGIBLE * len(form) * values[-1]
    factor: Array = (vectors[:, kept] * np.sqrt(values[kept])).T * scales
    return factor


def _non_negative(diagonal: Array, name: str) -> Array:
    if diagonal.min(initial=0) < 0:
        raise ValueError(f"{name} must be positive semidefinite, but has a negative diagonal entry")
    return diagonal


def _stacked(parts: list[Array], p: float, name: str) -> Forms:
    """Forms from diagonals (1-D) and factors (2-D)."""
    sizes = {part.shape[-1] for part in parts}
    if len(sizes) != 1:
        raise ValueError(
            f"{name} must hold at least one matrix, all of one size, got sizes {sizes or 'none'}"
        )
    n, diagonal = sizes.pop(), any(part.ndim == 1 for part in parts)
    entries, columns, first = [], [], n * diagonal
    for part in parts:
        used = np.flatnonzero(part) if part.ndim == 1 else first + np.arange(len(part))
        entries.append(part[used] if part.ndim == 1 else np.ones(used.size))
        columns.append(used)
        first += used.size * (part.ndim == 2)
    starts = np.cumsum([0] + [used.size for used in columns])
    weights = scipy.sparse.csr_array(
        (np.concatenate(entries), np.concatenate(columns), starts), (len(parts), first)
    )
    factor = np.concatenate([np.empty((0, n))] + [part for part in parts if part.ndim == 2])
    return Forms(weights, diagonal, factor, ((len(parts), as_exponent(p)),))


def _bounded(forms: Forms, name: str) -> Forms:
    with np.errstate(over="ignore"):
        traces = forms.traces()
    present = traces[traces > 0]
    in_range = present.size and _LEAST_TRACE < present.min() <= present.max() < _LARGEST_TRACE
    if not in_range and (present.size or forms.factor.any()):
        raise ValueError(f"{name} must have traces between 1e-280 and 1e280; rescale the units")
    total = forms.mix(np.divide(1, traces, out=np.zeros(forms.count), where=traces > 0))
    diagonal = total if total.ndim == 1 else total.diagonal()
    bounded = diagonal.min() > 0
    if bounded and total.ndim == 2:
        unit = total / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
        bounded = linalg.cholesky(unit - LEAST_EIGENVALUE * forms.n * np.eye(forms.n)) is not None
    if not bounded:
        raise ValueError(
            f"{name} describe an unbounded set: the sum of the forms must be positive definite"
        )
    return forms


class Ellitope:
    """The set of x with ``||(x' T_k x)_k||_p <= 1``, for positive semidefinite T_k.

    With p = infinity it is an intersection of ellipsoids. ``a & b`` intersects two ellitopes.

    Parameters
    ----------
    forms : sequence of (n, n) matrices
        The T_k, dense or sparse. Their sum must be positive definite, so that the set is bounded.
    p : float
        From 1 to infinity.

    Attributes
    ----------
    n : int
        The dimension.
    n_forms : int

    Examples
    --------
    >>> import linvex as lx
    >>> signals = lx.Ellitope.box(2) & lx.Ellitope.ellipsoid([[1, 0], [0, 4]])
    >>> signals.gauge([0, 1])
    2.0
    """

    def __init__(self, forms: Iterable[ArrayLike], p: float = math.inf) -> None:
        parts = [_compact(form, name) for name, form in _matrices(forms, "forms")]
        self._forms = _bounded(_stacked(parts, p, "forms"), "forms")

    @classmethod
    def _of(cls, forms: Forms) -> Self:
        ellitope = cls.__new__(cls)
        ellitope._forms = forms
        return ellitope

    @classmethod
    def from_diagonals(cls, rows: Any, p: float = math.inf) -> Self:
        """The ellitope with ``T_k = diag(rows[k])``; `rows` is (K, n), dense or sparse.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.Ellitope.from_diagonals([[1, 1, 0], [0, 0, 9]]).gauge([0, 0, 1])
        3.0
        """
        if not is_sparse(rows):
            rows = as_array(rows, "rows", ndim=2, real=True)
        elif rows.ndim != 2 or 0 in rows.shape:
            raise ValueError(f"rows must be 2-D and not empty, got shape {rows.shape}")
        weights = scipy.sparse.csr_array(rows, copy=True)
        weights.sum_duplicates()
        weights.data = _non_negative(
            as_array(weights.data, "rows", real=True, empty=True), "each of rows"
        )
        count, n = weights.shape
        return cls._of(
            _bounded(
                Forms(
                    weights,
                    diagonal=True,
                    factor=np.empty((0, n)),
                    ranges=((count, as_exponent(p)),),
                ),
                "rows",
            )
        )

    @classmethod
    def from_factors(cls, factors: Iterable[ArrayLike], p: float = math.inf) -> Self:
        """The ellitope with ``x' T_k x = ||factors[k] @ x||^2``; a factor may be a single row.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.Ellitope.from_factors([[1, 1], [1, -1]]).gauge([2, 1])
        3.0
        """
        parts = [
            np.atleast_2d(
                as_array(f.toarray() if is_sparse(f) else f, name, ndim=(1, 2), real=True)
            )
            for name, f in _matrices(factors, "factors")
        ]
        return cls._of(_bounded(_stacked(parts, p, "factors"), "factors"))

    @classmethod
    def ellipsoid(cls, T: ArrayLike) -> Self:
        """The set ``x' T x <= 1``, for a positive definite matrix `T`."""
        return cls._of(_bounded(_stacked([_compact(T, "T")], math.inf, "T"), "the entries of T"))

    @classmethod
    def box(cls, n: int) -> Self:
        """The set ``max(abs(x)) <= 1`` in dimension `n`."""
        return cls.lp_ball(n, math.inf)

    @classmethod
    def lp_ball(cls, n: int, p: float) -> Self:
        """The set ``||x||_p <= 1`` in dimension `n`. It is an ellitope only for p >= 2."""
        n, p = as_int(n, "n", at_least=1), as_float(p, "p", at_least=2, infinite=True)
        require_memory(_BYTES_PER_FORM * n, f"a ball of dimension n={n}")
        return cls.from_diagonals(np.ones((1, n)) if p == 2 else scipy.sparse.identity(n), p / 2)

    @property
    def n(self) -> int:
        return self._forms.n

    @property
    def n_forms(self) -> int:
        return self._forms.count

    def gauge(self, x: ArrayLike) -> float | Array:
        """The least t >= 0 with x in t times the set, for one vector or for each row."""
        points = as_array(x, "x", ndim=(1, 2), real=True)
        if points.shape[-1] != self.n:
            raise ValueError(f"x must have {self.n} entries in a row, got shape {points.shape}")
        columns = np.atleast_2d(points).T
        tops = np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
        values = self._forms.weights @ np.square(self._forms.rows(columns / tops))
        gauges: Array = tops * np.sqrt(self._forms.size(values))
        return gauges if points.ndim == 2 else float(gauges[0])

    def __and__(self, other: "Ellitope") -> "Ellitope":
        if not isinstance(other, Ellitope):
            return NotImplemented
        if other.n != self.n:
            raise ValueError(f"cannot intersect ellitopes of dimensions {self.n} and {other.n}")
        return self._of(self._forms & other._forms)

    def __repr__(self) -> str:
        return f"Ellitope(n={self.n}, n_forms={self.n_forms})"
