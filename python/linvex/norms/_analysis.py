"""Norms of D x, and sums and multiples of norms."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._types import Array, unit_scale
from linvex._validation import as_array, as_bool, as_float
from linvex.norms._builtin import Group, Norm
from linvex.norms._gauge import Gauge, as_norm
from linvex.norms._prior import Prior
from linvex.operators import Gradient
from linvex.operators._base import Operator, as_operator


class Term(NamedTuple):
    """``weight * norm(operator @ x)``; total variation brings its own operator."""

    weight: float
    norm: "Norm | TV"
    operator: Operator | None = None
    null: Array | None = None  # the caller's, with orthonormal columns

    @property
    def is_plain(self) -> bool:
        return self.operator is None and isinstance(self.norm, Norm)


class TV(Prior):
    """Total variation: the sum over all pixels of the length of the gradient. It keeps edges.

    The gradient is ``Gradient(shape, axes)``: forward differences, and zero at the far edge.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the signal, image or volume, of which `x` is the flat form.
    isotropic : bool
        If False, sum the sizes of the differences along each axis apart, which favours edges along
        the axes.
    axes : int or sequence of int, optional
        The axes to difference; all by default. The others are channels, such as colours. A length
        is taken over all channels, so they share their edges.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.norms.TV((2, 2)).value([[0, 3], [4, 4]])
    6.0
    >>> lx.lasso(lx.operators.Identity(4), [0, 1, 5, 6], 2, norm=lx.norms.TV(4)).x
    array([1.5, 1.5, 4.5, 4.5])
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        *,
        isotropic: bool = True,
        axes: int | Sequence[int] | None = None,
    ) -> None:
        self._gradient = Gradient(shape, axes)
        self.shape, self.axes = self._gradient._sides, self._gradient._axes
        self.isotropic = as_bool(isotropic, "isotropic")

    def value(self, x: ArrayLike) -> float:
        """The total variation of `x`, flat or shaped."""
        array = as_array(x, "x")
        scale = unit_scale(array)
        columns = (scale * array).reshape(-1, self._columns(array.shape))
        squares = np.abs(self._gradient @ columns).reshape(len(self.axes), *self.shape, -1) ** 2
        return float(np.sqrt(squares.sum((*self._grouped_axes(), -1))).sum()) / scale

    def _columns(self, x_shape: tuple[int, ...]) -> int:
        """How many arrays of its shape an x holds. The columns of a joint problem are channels."""
        size = math.prod(self.shape)
        if size == math.prod(x_shape):
            return 1
        if len(x_shape) == 2 and size == x_shape[0]:
            return x_shape[1]
        raise ValueError(f"the norm's shape {self.shape} must match x, of shape {x_shape}")

    def _grouped_axes(self) -> tuple[int, ...]:
        """Those of the gradient over which a length is taken."""
        channels = (1 + axis for axis in range(len(self.shape)) if axis not in self.axes)
        return (0,) * self.isotropic + tuple(channels)

    def _after(self, operator: Operator) -> Term:
        """The term ``TV(operator @ x)``."""
        self._columns(operator.shape[:1])
        shape, grouped = self._gradient._output_shape, self._grouped_axes()
        groups = [1 if axis in grouped else side for axis, side in enumerate(shape)]
        labels = np.broadcast_to(np.arange(math.prod(groups)).reshape(groups), shape)
        return Term(1.0, Group(labels.ravel()), self._gradient.dot(operator))

    def __repr__(self) -> str:
        return f"TV({self.shape}, isotropic={self.isotropic}, axes={self.axes})"


class Sum(Prior):
    """What ``+`` and ``*`` make of norms."""

    def __init__(self, terms: Sequence[Term]) -> None:
        for term in terms:
            as_float(term.weight, "the weight of a norm", above=0)
        self._terms = tuple(terms)

    def value(self, x: ArrayLike) -> float:
        """The prior at `x`."""
        array = as_array(x, "x")
        return sum(
            weight * norm.value(array if D is None else D @ _as_operand(array, D))
            for weight, norm, D, _ in self._terms
        )

    def __repr__(self) -> str:
        return " + ".join(
            f"{weight:g} * " * (weight != 1)
            + (f"{norm}" if D is None else f"Analysis({D}, {norm})")
            for weight, norm, D, _ in self._terms
        )


class Analysis(Sum):
    """``norm(D @ x)``, which favours an `x` whose differences or wavelet coefficients are sparse.

    Parameters
    ----------
    D : array_like, sparse matrix or linear operator, shape (k, n)
        As `A` in `min_norm`: a frame, the incidence matrix of a graph, higher differences.
    norm : {"l1", "linf", "l21"} or an object from `linvex.norms`
        Its weights or labels are flat, or have the shape of the output of `D`.
    null : array_like, shape (n,) or (n, j), optional
        Columns that span the null space of `D`. It is known for the built-in operators and for
        graphs. It only saves time: the answer and its proof do not depend on it.

    Examples
    --------
    >>> import linvex as lx
    >>> bends = lx.norms.Analysis(lx.operators.Gradient(5, order=2))
    >>> bends.value([0, 1, 2, 1, 0])
    2.0
    >>> (lx.norms.L1() + 3 * bends).value([0, 1, 2, 1, 0])
    10.0
    """

    def __init__(
        self, D: Any, norm: str | Gauge | Prior = "l1", *, null: ArrayLike | None = None
    ) -> None:
        operator = as_operator(D, "D")
        basis = None if null is None else _null_basis(operator, null)
        super().__init__([_composed(term, operator, basis) for term in terms_of(norm)])


class Multiple(Sum):
    """A positive multiple of one plain norm. It keeps the methods of a `Gauge`."""

    def __init__(self, factor: float, norm: Norm) -> None:
        super().__init__([Term(factor, norm)])
        self._factor, self._norm = factor, norm

    def dual(self, g: ArrayLike) -> float:
        """The dual norm of `g`."""
        return self._norm.dual(g) / self._factor

    def prox(self, v: ArrayLike, t: float) -> Array:
        """The minimiser of ``t * norm(x) + ||x - v||^2 / 2``."""
        return self._norm.prox(v, self._factor * as_float(t, "t", at_least=0))

    def project(self, v: ArrayLike, radius: float) -> Array:
        """The point nearest to `v` whose norm is at most `radius`."""
        size = as_float(radius, "radius", at_least=0, infinite=True)
        return self._norm.project(v, size / self._factor)


def _as_operand(x: Array, D: Operator) -> Array:
    if x.ndim == 2 and len(x) == D.shape[1]:
        return x
    if x.size == D.shape[1]:
        return x.ravel()
    raise ValueError(f"x must have {D.shape[1]} entries, as D has columns, got shape {x.shape}")


def _composed(term: Term, D: Operator, null: Array | None) -> Term:
    weight, norm, inner, _ = term
    if isinstance(norm, TV):
        return norm._after(D)._replace(weight=weight)
    if norm._nonneg:
        raise ValueError(
            "the norm of an Analysis cannot have nonneg=True; to keep x >= 0, pass bounds=(0, None)"
        )
    return Term(weight, norm, D if inner is None else inner.dot(D), null)


def _null_basis(D: Operator, null: ArrayLike) -> Array:
    """Orthonormal columns. Each must be far nearer to the null space than a random vector is."""
    tolerance, rank_tolerance = 1e-6, 1e-10  # the former allows for single precision
    vectors = as_array(null, "null", ndim=(1, 2), empty=True)
    if len(vectors) != D.shape[1]:
        raise ValueError(
            f"null must have {D.shape[1]} rows, as D has columns, got shape {vectors.shape}"
        )
    columns: Array = vectors[:, None] if vectors.ndim == 1 else vectors
    sizes = np.abs(columns).max(axis=0)
    columns = columns[:, sizes > 0] / sizes[sizes > 0]
    if columns.size == 0:
        return np.zeros(columns.shape)
    typical = np.abs(D @ np.random.default_rng(0).uniform(-1, 1, D.shape[1])).max()
    if (worst := np.abs(D @ columns).max()) > tolerance * typical:
        raise ValueError(
            f"null must lie in the null space of D, but D @ null reaches {worst:.2g} for a column "
            "of size 1; leave null out if it is not known"
        )
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    basis: Array = directions[:, lengths > rank_tolerance * lengths[0]]
    return basis


def terms_of(norm: object) -> tuple[Term, ...]:
    """The terms of anything that may be passed as `norm`."""
    if isinstance(norm, Sum):
        return norm._terms
    return (Term(1.0, norm if isinstance(norm, TV) else as_norm(norm)),)


def add(first: object, second: object) -> Prior:
    return Sum(terms_of(first) + terms_of(second))


def multiply(prior: Prior, factor: float) -> Prior:
    terms = [term._replace(weight=factor * term.weight) for term in terms_of(prior)]
    weight, norm, operator, _ = terms[0]
    if len(terms) == 1 and operator is None and isinstance(norm, Norm):
        return Multiple(weight, norm)
    return Sum(terms)
