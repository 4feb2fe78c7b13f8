"""The base of linvex's operators, their algebra, and the adapters for everything else."""

import cmath
import math
import numbers
import sys
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from linvex._core import matrices, runtime, transforms
from linvex._core import operators as core
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array, as_float, as_shape, require_memory
from linvex.operators._dot_test import DOUBLE_PRECISION, Findings, Product, dot_test, roundoff
from linvex.operators._spaces import Spaces
from linvex.operators._storage import (
    compressed_columns,
    frobenius_bound,
    is_single,
    stored_entries,
)
from linvex.operators._traits import Basis, GramBound, Multiple, Piece, Shape

_DTYPES = np.dtype(float), np.dtype(complex)
_PROBE_MARGIN = 30  # two random probes rarely both fall short of the norm by this factor
_BYTES_PER_POINT = 64  # room for four complex arrays: the input, the output and two to work in

_Trait = TypeVar("_Trait")

if TYPE_CHECKING:
    _LinearOperator = LinearOperator[Any]
else:
    _LinearOperator = LinearOperator


class Operator(_LinearOperator):
    """A SciPy `LinearOperator` whose products run in C++. Subclasses implement `_build`."""

    #: Whether products call back into Python, which keeps a batch on one thread.
    _calls_python = False

    #: Such an operator copies what SciPy's constructor sets, whose checks would cost a small solve
    #: a twentieth of its time.
    _made_by_every_solve = False

    #: Whether it acts on each entry alone, and so hands on the shape of a neighbouring factor.
    _entrywise = False

    def __init__(self, shape: tuple[int, int], is_complex: bool) -> None:
        if self._made_by_every_solve:
            vars(self).update(_SET_BY_SCIPY, shape=shape, dtype=_DTYPES[is_complex])
        else:
            super().__init__(_DTYPES[is_complex], shape)  # type: ignore[call-arg]
        self._built: dict[tuple[int, int], core.Operator] = {}

    def _build(self) -> core.Operator:
        """The C++ operator on vectors of this operator's own dtype."""
        raise NotImplementedError

    @property
    def _n_entries(self) -> int | None:
        """How many it stores, which makes its columns cheap; None if it has only its products."""
        return None

    @property
    def _is_sparse(self) -> bool:
        return False

    @property
    def _real_input(self) -> bool:
        """Whether it is complex, but ignores the imaginary part of its input."""
        return False

    @property
    def _real_output(self) -> bool:
        """Whether it is complex, but its output has no imaginary part."""
        return False

    @property
    def _input_shape(self) -> Shape:
        """The shape of the array whose flattening it takes."""
        return (self.shape[1],)

    @property
    def _output_shape(self) -> Shape:
        return (self.shape[0],)

    @property
    def _product_cost(self) -> float | None:
        """About the flops of one product with a vector of its own dtype; None if unknown."""
        entries = self._n_entries
        return None if entries is None else 2 * entries * width_of(self) ** 2

    def _pieces(self) -> list[Piece] | None:
        """The simple maps that it applies, in that order; `spectral_form` reads them."""
        return None

    def _null_space(self) -> Array | None:
        """Real orthonormal columns that span it, perhaps none; None if it is unknown."""
        return np.zeros((self.shape[1], 0)) if self._is_isometry() else None

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound | None:
        """A bound on A^H A that is diagonal in that basis, for inputs of that shape."""
        return GramBound.of_diagonal(np.ones(1), basis, shape) if self._is_isometry() else None

    def _is_isometry(self) -> bool:
        return self._native(width_of(self)).orthonormal_columns

    def _factors(self) -> list["Operator"]:
        """The plain operators of which this one is a product, or the adjoint of a product."""
        return [self]

    def _values(self) -> Array | None:
        """The numbers that define a plain operator, if it has any."""
        return None

    def _gain(self) -> float:
        """At least the spectral norm of a plain operator."""
        return 1.0

    def _findings(self) -> Findings:
        return Findings(DOUBLE_PRECISION, self._gain(), 0)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        own_width = width_of(self)
        copies = channels * width // own_width
        if copies == 1:
            return self._build()
        return core.columnwise(self._native(own_width), copies, own_width)

    def _native(self, width: int, channels: int = 1) -> core.Operator:
        """The C++ operator on the `channels` columns of an array, `width` doubles to an entry."""
        native = self._built.get((width, channels))
        if native is None:
            native = self._built[width, channels] = self._build_for(width, channels)
        return native

    def __getstate__(self) -> dict[str, Any]:
        """Without SciPy's array namespace, so that a pickle opens under any version of SciPy."""
        state = {**vars(self), "_built": {}}
        state.pop("_xp", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["dtype"], state["shape"])  # type: ignore[call-arg]
        # Arrays that were unpickled from a network buffer may lie at any address.
        for name, value in state.items():
            vars(self)[name] = (
                np.require(value, None, "A") if isinstance(value, np.ndarray) else value
            )

    def _multiply(self, rows: Array, adjoint: bool) -> Array:
        width = width_of(self, rows)
        return from_doubles(self._native(width).multiply(to_doubles(rows, width), adjoint), width)

    def _along_last_axis(self, x: Array, adjoint: bool) -> Array:
        """SciPy passes one vector, a column or, from version 1.18, any stack of vectors."""
        outputs, inputs = self.shape[::-1] if adjoint else self.shape
        stack = x.shape[:-1] if x.shape[-1] == inputs else ()
        return self._multiply(x.reshape(-1, inputs), adjoint).reshape(*stack, outputs)

    def _matvec(self, x: Array) -> Array:
        return self._along_last_axis(np.asarray(x), False)

    def _rmatvec(self, x: Array) -> Array:
        return self._along_last_axis(np.asarray(x), True)

    def _matmat(self, X: Array) -> Array:
        return self._along_last_axis(np.asarray(X).swapaxes(-1, -2), False).swapaxes(-1, -2)

    def _rmatmat(self, X: Array) -> Array:
        return self._along_last_axis(np.asarray(X).swapaxes(-1, -2), True).swapaxes(-1, -2)

    def _adjoint(self) -> "Operator":
        return _Adjoint(self)

    def _transpose(self) -> Any:
        return self._adjoint() if width_of(self) == 1 else super()._transpose()  # type: ignore[misc]

    def dot(self, x: Any) -> Any:
        if _is_factor(x):
            return _Product(self, as_operator(x, "the right factor"))
        return _Scaled(self, x) if _is_finite_number(x) else super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        if _is_factor(x):
            return _Product(as_operator(x, "the left factor"), self)
        return _Scaled(self, x) if _is_finite_number(x) else super().__rmul__(x)

    def __rmatmul__(self, x: Any) -> Any:
        return self.__rmul__(x) if _is_factor(x) else super().__rmatmul__(x)

    def __neg__(self) -> Any:
        return _Scaled(self, -1)

    def __truediv__(self, x: Any) -> Any:
        return self.dot(1 / x) if _is_finite_number(x) else super().__truediv__(x)


_SET_BY_SCIPY = vars(Operator((1, 1), False))


def _is_factor(value: object) -> bool:
    """Whether a product with it is an operator, rather than an array."""
    return type(value) is not np.ndarray and (
        hasattr(value, "matvec") or scipy.sparse.issparse(value)
    )


def _is_finite_number(value: object) -> bool:
    return (
        type(value) is not np.ndarray
        and isinstance(value, numbers.Complex)
        and cmath.isfinite(value)
    )


def all_known(traits: Iterable[_Trait | None]) -> list[_Trait] | None:
    """The traits of some operators, or None as soon as one is unknown."""
    known = []
    for trait in traits:
        if trait is None:
            return None
        known.append(trait)
    return known


def total_cost(parts: list[Operator]) -> float | None:
    """Of one product with each. Beside a complex part, a real one has twice its work."""
    costs = all_known(part._product_cost for part in parts)
    if costs is None:
        return None
    return width_of(*parts) * sum(c / width_of(part) for c, part in zip(costs, parts, strict=True))


def as_sides(shape: object, name: str) -> Shape:
    """The shape of an array of any number of axes, if there is room to transform one."""
    sides = as_shape(shape, name, ndim=range(sys.maxsize))
    if not sides:
        raise ValueError(f"{name} must have at least one side, got {shape}")
    require_memory(_BYTES_PER_POINT * math.prod(sides), f"a transform of shape {sides}")
    return sides


class ArrayOperator(Operator):
    """An operator on arrays of the shape `_sides`, which by default is that of its output too."""

    _sides: Shape

    @property
    def _input_shape(self) -> Shape:
        return self._sides

    @property
    def _output_shape(self) -> Shape:
        return self._sides


class _Adjoint(Operator):
    def __init__(self, inner: Operator) -> None:
        super().__init__((inner.shape[1], inner.shape[0]), width_of(inner) == 2)
        self._inner, self._calls_python = inner, inner._calls_python
        self._entrywise = inner._entrywise

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return core.adjoint(self._inner._native(width, channels))

    def _adjoint(self) -> Operator:
        return self._inner

    @property
    def _real_input(self) -> bool:
        return self._inner._real_output

    @property
    def _real_output(self) -> bool:
        return self._inner._real_input

    def _factors(self) -> list[Operator]:
        return self._inner._factors()

    @property
    def _input_shape(self) -> Shape:
        return self._inner._output_shape

    @property
    def _output_shape(self) -> Shape:
        return self._inner._input_shape

    @property
    def _product_cost(self) -> float | None:
        return self._inner._product_cost

    def _pieces(self) -> list[Piece] | None:
        pieces = self._inner._pieces()
        return None if pieces is None else all_known(piece.adjoint() for piece in pieces[::-1])


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply operators of shapes {left.shape} and {right.shape}")
        super().__init__((left.shape[0], right.shape[1]), width_of(left, right) == 2)
        self._left, self._right = left, right
        self._calls_python = left._calls_python or right._calls_python
        self._entrywise = left._entrywise and right._entrywise

    def _build_for(self, width: int, channels: int) -> core.Operator:
        left, right = self._left._native(width, channels), self._right._native(width, channels)
        return core.product(left, right)

    def _factors(self) -> list[Operator]:
        return self._left._factors() + self._right._factors()

    @property
    def _real_input(self) -> bool:
        return (self._left if width_of(self._right) == 1 else self._right)._real_input

    @property
    def _real_output(self) -> bool:
        return (self._right if width_of(self._left) == 1 else self._left)._real_output

    @property
    def _input_shape(self) -> Shape:
        own = self._right._input_shape
        return self._left._input_shape if self._right._entrywise and len(own) == 1 else own

    @property
    def _output_shape(self) -> Shape:
        own = self._left._output_shape
        return self._right._output_shape if self._left._entrywise and len(own) == 1 else own

    @property
    def _product_cost(self) -> float | None:
        return total_cost([self._left, self._right])

    def _pieces(self) -> list[Piece] | None:
        both = all_known(factor._pieces() for factor in (self._right, self._left))
        return None if both is None else both[0] + both[1]

    def _null_space(self) -> Array | None:
        lost = self._left._null_space()
        return self._right._null_space() if lost is not None and lost.size == 0 else None

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound | None:
        outer = self._left._gram_bound("identity", self._left._input_shape)
        inner = self._right._gram_bound(basis, shape)
        if outer is None or inner is None:
            return None
        largest = outer.diagonal.max()
        exact = inner.exact and outer.exact and bool(outer.diagonal.min() == largest)
        return GramBound(largest * inner.diagonal, exact)


class _Scaled(Operator):
    def __init__(self, inner: Operator, factor: Any) -> None:
        is_real = isinstance(factor, numbers.Real)
        super().__init__(inner.shape, width_of(inner) == 2 or not is_real)
        self._factor: complex = float(factor) if is_real else complex(factor)
        self._inner, self._calls_python = inner, inner._calls_python
        self._entrywise = inner._entrywise

    def _build_for(self, width: int, channels: int) -> core.Operator:
        inner = self._inner._native(width, channels)
        if isinstance(self._factor, float):
            return core.scaled(inner, self._factor)
        factor = to_doubles(np.array([self._factor]), 2)
        return core.product(transforms.diagonal(factor, 2, 2 * channels * self.shape[0]), inner)

    def _factors(self) -> list[Operator]:
        return [*self._inner._factors(), DenseOperator([[self._factor]], "the factor")]

    @property
    def _n_entries(self) -> int | None:
        return self._inner._n_entries if isinstance(self._factor, float) else None

    @property
    def _is_sparse(self) -> bool:
        return self._inner._is_sparse and isinstance(self._factor, float)

    @property
    def _real_input(self) -> bool:
        return self._inner._real_input

    @property
    def _real_output(self) -> bool:
        return self._inner._real_output and isinstance(self._factor, float)

    @property
    def _input_shape(self) -> Shape:
        return self._inner._input_shape

    @property
    def _output_shape(self) -> Shape:
        return self._inner._output_shape

    @property
    def _product_cost(self) -> float | None:
        cost = self._inner._product_cost
        return None if cost is None else cost * width_of(self) / width_of(self._inner)

    def _pieces(self) -> list[Piece] | None:
        pieces = self._inner._pieces()
        return None if pieces is None else [*pieces, Multiple(self._factor)]

    def _null_space(self) -> Array | None:
        return self._inner._null_space() if self._factor else None

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound | None:
        bound, size = self._inner._gram_bound(basis, shape), abs(self._factor)
        return None if bound is None else GramBound(size * size * bound.diagonal, bound.exact)


class DenseOperator(Operator):
    """A view of a dense matrix.

    A `sketch` speeds up solves with the l1 norm. Proofs then trust that the matrix has not changed,
    so such an operator must not outlive the call that made it.
    """

    _made_by_every_solve = True

    _known_gain: float | None = None  # pickles of version 0.1 lack it

    def __init__(self, entries: Any, name: str, *, sketch: bool = False) -> None:
        self.matrix = matrix = stored_entries(entries, name, ndim=2)
        super().__init__(matrix.shape, matrix.dtype.kind == "c")
        squares = None
        if sketch and matrix.dtype.char == "d" and (made := matrices.sketched(matrix)):
            self._built[1, 1], squares = made
        self._known_gain = frobenius_bound(matrix, name, squares)

    @property
    def _n_entries(self) -> int:
        return self.matrix.size

    def _values(self) -> Array:
        return self.matrix

    def _gain(self) -> float:
        return self._known_gain or frobenius_bound(self.matrix, "A")

    def _multiply(self, rows: Array, adjoint: bool) -> Array:
        if is_single(self.matrix):  # NumPy would copy it, or multiply in single precision
            return super()._multiply(rows, adjoint)
        product: Array = rows @ (self.matrix.conj() if adjoint else self.matrix.T)
        return product

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return matrices.dense(self.matrix, channels * width // width_of(self))


class SparseOperator(Operator):
    """A view of a sparse matrix by columns."""

    _known_gain: float | None = None  # pickles of version 0.1 lack it

    def __init__(self, matrix: Any, name: str) -> None:
        m, n = as_shape(matrix.shape, f"the shape of {name}", ndim=(2,))
        self._entries, self._rows, self._starts = compressed_columns(matrix, name)
        super().__init__((m, n), width_of(self._entries) == 2)
        self._known_gain = frobenius_bound(self._entries, name)

    @property
    def _is_sparse(self) -> bool:
        return True

    def _build(self) -> core.Operator:
        return matrices.sparse(self._entries, self._rows, self._starts, self.shape[0])

    @property
    def _n_entries(self) -> int:
        return self._entries.size

    def _values(self) -> Array:
        return self._entries

    def _gain(self) -> float:
        return self._known_gain or frobenius_bound(self._entries, "A")


class _Foreign(Operator):
    """Any object with ``shape``, ``matvec`` and ``rmatvec``. What it returns is checked."""

    _calls_python = True
    _tested_gain = 0.0  # from the last dot test
    _spaces: Spaces | None = None  # pickles of version 0.1 lack it

    def __init__(self, source: Any, name: str) -> None:
        m, n = as_shape(getattr(source, "shape", None), f"{name}.shape", ndim=(2,))
        require_memory(16 * (m + n), f"a product with {name}")
        self._spaces = spaces = Spaces(source, (m, n))
        super().__init__((m, n), not (spaces.real_input and spaces.real_output))
        self._source, self._name = source, name

    @property
    def _real_input(self) -> bool:
        return self._spaces is not None and self._spaces.real_input and width_of(self) == 2

    @property
    def _real_output(self) -> bool:
        return self._spaces is not None and self._spaces.real_output and width_of(self) == 2

    @property
    def _input_shape(self) -> Shape:
        return self._declared_shape("dims", self.shape[1])

    @property
    def _output_shape(self) -> Shape:
        return self._declared_shape("dimsd", self.shape[0])

    def _declared_shape(self, attribute: str, size: int) -> Shape:
        """The shape that a PyLops operator keeps under that name, or else a flat one."""
        try:
            sides = as_sides(getattr(self._source, attribute, size), attribute)
        except (TypeError, ValueError):
            return (size,)
        return sides if math.prod(sides) == size else (size,)

    def _build(self) -> core.Operator:
        (m, n), width = self.shape, width_of(self)
        apply, adjoint = self._products({})
        return core.from_callables(
            m * width, n * width, lambda x: apply(x)[0], lambda y: adjoint(y)[0]
        )

    def _findings(self) -> Findings:
        (m, n), width = self.shape, width_of(self)
        declared = roundoff(np.dtype(getattr(self._source, "dtype", None)))
        made = {} if self._spaces is None else self._spaces.images
        found = dot_test(*self._products(made), (m * width, n * width), declared, self._name)
        self._tested_gain = found.gain
        probes = 0 if self._spaces is None else self._spaces.spare_products
        return Findings(found.precision, _PROBE_MARGIN * found.gain, found.n_products + probes)

    def _products(self, made: dict[str, Array]) -> tuple[Product, Product]:
        """`made` holds the answers to the first calls, if they are known."""
        m, n = self.shape
        return partial(self._checked, "matvec", m, made), partial(self._checked, "rmatvec", n, made)

    def _checked(
        self, method: str, size: int, made: dict[str, Array], doubles: Array
    ) -> tuple[Array, float]:
        name, width = f"{self._name}.{method}", width_of(self)
        if _PROBE_MARGIN * runtime.max_abs(doubles) * self._tested_gain == math.inf:
            # A method has diverged, which is not the caller's fault; the ledger refuses NaN.
            return np.full(size * width, np.nan), DOUBLE_PRECISION
        vector = from_doubles(doubles, width)
        if self._real_input if method == "matvec" else self._real_output:
            vector = vector.real.copy()
        image = made.pop(method, None)
        if image is None:
            image = getattr(self._source, method)(vector)
        array = as_array(image, f"the result of {name}", real=width == 1)
        if array.size != size:
            raise ValueError(f"{name} must return {size} entries, got shape {array.shape}")
        dtype = getattr(image, "dtype", array.dtype)
        precision = DOUBLE_PRECISION if dtype is array.dtype else roundoff(np.asarray(image).dtype)
        return to_doubles(array.ravel(), width), precision


# SciPy's own wrappers are unpacked, so that their parts can stay in C++.
_WRAPPED = aslinearoperator(np.eye(1))
_SCIPY_MATRIX, _SCIPY_PRODUCT = type(_WRAPPED), type(_WRAPPED @ _WRAPPED)
_SCIPY_SCALED = type(2 * _WRAPPED)


def as_operator(value: Any, name: str, *, sketch: bool = False) -> Operator:
    """A validated operator from a dense or sparse matrix, or from matvec and rmatvec."""
    if type(value) is np.ndarray:
        return DenseOperator(value, name, sketch=sketch)
    if isinstance(value, Operator):
        return value
    if scipy.sparse.issparse(value):
        return SparseOperator(value, name)
    if type(value) is _SCIPY_MATRIX:
        return as_operator(value.args[0], name)
    if type(value) is _SCIPY_PRODUCT:
        return _Product(as_operator(value.args[0], name), as_operator(value.args[1], name))
    if type(value) is _SCIPY_SCALED and isinstance(value.args[1], numbers.Real):
        factor = as_float(value.args[1], f"the factor of {name}")
        return _Scaled(as_operator(value.args[0], name), factor)
    if type(value) is _SCIPY_SCALED and _is_finite_number(value.args[1]):
        return _Scaled(as_operator(value.args[0], name), value.args[1])
    if hasattr(value, "matvec"):
        if not hasattr(value, "rmatvec"):
            raise TypeError(f"{name} has matvec but no rmatvec; the adjoint is needed too")
        return _Foreign(value, name)
    return DenseOperator(value, name, sketch=sketch)
