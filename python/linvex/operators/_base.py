"""The base of linvex's operators, their algebra, and the adapters for everything else."""

import math
import numbers
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from linvex._core import operators as core
from linvex._core import runtime
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array, as_float, as_shape, require_memory
from linvex.operators._dot_test import DOUBLE_PRECISION, Findings, Product, dot_test, roundoff

_DTYPES = np.dtype(float), np.dtype(complex)
_PROBE_MARGIN = 30  # two random probes rarely both fall short of the norm by this factor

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

    def dot(self, x: Any) -> Any:
        if isinstance(x, LinearOperator) or scipy.sparse.issparse(x):
            return _Product(self, as_operator(x, "the right factor"))
        return super().dot(x)


_SET_BY_SCIPY = vars(Operator((1, 1), False))


class _Adjoint(Operator):
    def __init__(self, inner: Operator) -> None:
        super().__init__((inner.shape[1], inner.shape[0]), width_of(inner) == 2)
        self._inner, self._calls_python = inner, inner._calls_python

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return core.adjoint(self._inner._native(width, channels))

    def _adjoint(self) -> Operator:
        return self._inner

    def _factors(self) -> list[Operator]:
        return self._inner._factors()


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply operators of shapes {left.shape} and {right.shape}")
        super().__init__((left.shape[0], right.shape[1]), width_of(left, right) == 2)
        self._left, self._right = left, right
        self._calls_python = left._calls_python or right._calls_python

    def _build_for(self, width: int, channels: int) -> core.Operator:
        left, right = self._left._native(width, channels), self._right._native(width, channels)
        return core.product(left, right)

    def _factors(self) -> list[Operator]:
        return self._left._factors() + self._right._factors()


class _Scaled(Operator):
    def __init__(self, inner: Operator, factor: float) -> None:
        super().__init__(inner.shape, width_of(inner) == 2)
        self._inner, self._factor, self._calls_python = inner, factor, inner._calls_python

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return core.scaled(self._inner._native(width, channels), self._factor)

    def _factors(self) -> list[Operator]:
        return [*self._inner._factors(), DenseOperator([[self._factor]], "the factor")]


def frobenius_bound(values: Array, name: str) -> float:
    """At least the root of the sum of squares. One pass gives it, and finds NaN and infinity."""
    squares = core.sum_of_squares(values)
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    doubles = as_array(values, name, empty=True).ravel("K").view(float)
    return runtime.max_abs(doubles) * math.sqrt(doubles.size)


class DenseOperator(Operator):
    """A view of a dense matrix."""

    _made_by_every_solve = True

    _known_gain: float | None = None  # pickles of version 0.1 lack it

    def __init__(self, entries: Any, name: str) -> None:
        self.matrix = matrix = as_array(entries, name, ndim=2, finite=False)
        super().__init__(matrix.shape, matrix.dtype.kind == "c")
        self._known_gain = frobenius_bound(matrix, name)

    @property
    def _n_entries(self) -> int:
        return self.matrix.size

    def _values(self) -> Array:
        return self.matrix

    def _gain(self) -> float:
        return self._known_gain or frobenius_bound(self.matrix, "A")

    def _multiply(self, rows: Array, adjoint: bool) -> Array:
        product: Array = rows @ (self.matrix.conj() if adjoint else self.matrix.T)
        return product

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return core.dense(self.matrix, channels * width // width_of(self))


class SparseOperator(Operator):
    def __init__(self, matrix: Any, name: str) -> None:
        shape = as_shape(matrix.shape, f"the shape of {name}", ndim=(2,))
        require_memory(8 * shape[1] + 24 * matrix.nnz, f"a copy of {name} by columns")
        columns = scipy.sparse.csc_array(matrix, copy=True)
        columns.check_format(full_check=True)
        columns.data = as_array(columns.data, name, empty=True)
        columns.sum_duplicates()
        super().__init__((shape[0], shape[1]), width_of(columns.data) == 2)
        self._entries = columns.data
        self._rows, self._starts = columns.indices.astype(np.int64), columns.indptr.astype(np.int64)

    def _build(self) -> core.Operator:
        return core.sparse(self._entries, self._rows, self._starts, self.shape[0])

    @property
    def _n_entries(self) -> int:
        return self._entries.size

    def _values(self) -> Array:
        return self._entries

    def _gain(self) -> float:
        return frobenius_bound(self._entries, "A")


class _Foreign(Operator):
    """Any object with ``shape``, ``matvec`` and ``rmatvec``. What it returns is checked."""

    _calls_python = True
    _tested_gain = 0.0  # from the last dot test

    def __init__(self, source: Any, name: str) -> None:
        m, n = as_shape(getattr(source, "shape", None), f"{name}.shape", ndim=(2,))
        require_memory(16 * (m + n), f"a product with {name}")
        dtype = getattr(source, "dtype", None)
        if dtype is None:
            dtype = np.asarray(source.matvec(np.zeros(n))).dtype
        super().__init__((m, n), np.dtype(dtype).kind == "c")
        self._source, self._name = source, name

    def _build(self) -> core.Operator:
        (m, n), width = self.shape, width_of(self)
        apply, adjoint = self._products()
        return core.from_callables(
            m * width, n * width, lambda x: apply(x)[0], lambda y: adjoint(y)[0]
        )

    def _findings(self) -> Findings:
        (m, n), width = self.shape, width_of(self)
        declared = roundoff(np.dtype(getattr(self._source, "dtype", None)))
        found = dot_test(*self._products(), (m * width, n * width), declared, self._name)
        self._tested_gain = found.gain
        return found._replace(gain=_PROBE_MARGIN * found.gain)

    def _products(self) -> tuple[Product, Product]:
        m, n = self.shape
        return partial(self._checked, "matvec", m), partial(self._checked, "rmatvec", n)

    def _checked(self, method: str, size: int, doubles: Array) -> tuple[Array, float]:
        name, width = f"{self._name}.{method}", width_of(self)
        if _PROBE_MARGIN * runtime.max_abs(doubles) * self._tested_gain == math.inf:
            # A method has diverged, which is not the caller's fault; the ledger refuses NaN.
            return np.full(size * width, np.nan), DOUBLE_PRECISION
        image = getattr(self._source, method)(from_doubles(doubles, width))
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


def as_operator(value: Any, name: str) -> Operator:
    """A validated operator from a dense or sparse matrix, or from matvec and rmatvec."""
    if type(value) is np.ndarray:
        return DenseOperator(value, name)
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
    if hasattr(value, "matvec"):
        if not hasattr(value, "rmatvec"):
            raise TypeError(f"{name} has matvec but no rmatvec; the adjoint is needed too")
        return _Foreign(value, name)
    return DenseOperator(value, name)
