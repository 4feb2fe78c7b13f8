"""The norms that run in C++."""

import abc
import copy
import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import prox as core
from linvex._core import runtime
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array, as_bool, as_float, as_indices, as_shape
from linvex.norms._prior import Prior

# Between these, a square is a normal double with room to spare for sums.
_LEAST_SAFE, _LARGEST_SAFE = 1e-150, 1e150
_SHRINK = 2.0**-530  # takes the largest double below _LARGEST_SAFE, and loses no digits


class Structure(enum.IntEnum):
    """What a norm is made of, which decides the methods that can use it."""

    entries = enum.auto()  # a weighted sum of their sizes
    groups = enum.auto()  # a weighted sum of their lengths
    largest = enum.auto()  # of the entries
    spectral = enum.auto()  # a sum of singular values
    opaque = enum.auto()  # known only by its methods


class Charged(NamedTuple):
    """A norm without the entries that its zero weights leave free."""

    entries: Array  # the flat positions of the others
    norm: "Norm"  # of a vector of those


class Norm(Prior):
    """A built-in norm. It has the methods of `Gauge`, for use on their own."""

    _structure = Structure.opaque
    #: Whether the caller wrote it, which keeps a batch on one thread.
    _calls_python = False

    @property
    def _nonneg(self) -> bool:
        return False

    @abc.abstractmethod
    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        """The C++ norm for arrays of this shape, `width` doubles to an entry."""

    @property
    def _has_zero_weights(self) -> bool:
        return False

    def _charged(self, shape: tuple[int, ...]) -> Charged:
        """Only for a norm with zero weights."""
        raise NotImplementedError

    def _with_sign(self, *, nonneg: bool) -> "Norm | None":
        """The same norm with or without the constraint x >= 0, if it has both forms."""
        return None

    def value(self, x: ArrayLike) -> float:
        """The norm of `x`."""
        array = as_array(x, "x")
        if self._has_zero_weights:
            entries, norm = self._charged(array.shape)
            if self._nonneg and as_array(array, "x", real=True).min() < 0:
                return math.inf
            return norm.value(array.ravel()[entries]) if entries.size else 0.0
        native, doubles = self._prepare(array)
        return native.value(doubles)

    def dual(self, g: ArrayLike) -> float:
        """The dual norm of `g`; infinite unless `g` vanishes where a weight is zero."""
        array = as_array(g, "g")
        if self._has_zero_weights:
            entries, norm = self._charged(array.shape)
            if np.delete(self._into_domain(array), entries).any():
                return math.inf
            return norm.dual(array.ravel()[entries]) if entries.size else 0.0
        native, doubles = self._prepare(array)
        return native.dual(doubles)

    def prox(self, v: ArrayLike, t: float) -> Array:
        """The minimiser of ``t * norm(x) + ||x - v||^2 / 2``."""
        return self._map(core.Norm.prox, v, as_float(t, "t", at_least=0))

    def project(self, v: ArrayLike, radius: float) -> Array:
        """The point nearest to `v` whose norm is at most `radius`."""
        return self._map(
            core.Norm.project, v, as_float(radius, "radius", at_least=0, infinite=True)
        )

    def _map(
        self, kernel: Callable[[core.Norm, Array, float], Array], v: ArrayLike, size: float
    ) -> Array:
        array = as_array(v, "v")
        if self._has_zero_weights:
            entries, norm = self._charged(array.shape)
            image = self._into_domain(array)
            if entries.size:
                image[entries] = norm._map(kernel, array.ravel()[entries], size)
            return image.reshape(array.shape)
        native, doubles = self._prepare(array)
        if runtime.max_abs(doubles) < _LARGEST_SAFE:
            image = kernel(native, doubles, size)
        else:  # both maps are homogeneous, and their sums must not overflow
            image = kernel(native, doubles * _SHRINK, size * _SHRINK) * (1 / _SHRINK)
        return from_doubles(image, width_of(array)).reshape(array.shape)

    def _into_domain(self, array: Array) -> Array:
        """A flat copy, without negative entries if the norm allows none."""
        self._check_sign(width_of(array))
        return np.maximum(array.ravel(), 0) if self._nonneg else array.flatten()

    def _check_sign(self, width: int) -> None:
        if self._nonneg and width == 2:
            raise ValueError("a norm with nonneg=True needs real data or real=True, got complex")

    def _prepare(self, array: Array) -> tuple[core.Norm, Array]:
        width = width_of(array)
        return self._native(array.shape, width), to_doubles(array, width)


def _as_weights(weights: ArrayLike | None) -> Array | None:
    if weights is None:
        return None
    array = as_array(weights, "weights", real=True).copy()
    least = array.min(initial=1, where=array != 0)
    if least < _LEAST_SAFE or array.max() > _LARGEST_SAFE:
        raise ValueError(
            "weights must be 0 or positive (1e-150 to 1e150), "
            f"got {min(least, array.max() or least):g} to {array.max():g}"
        )
    array.flags.writeable = False
    return array


def _per_entry(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """One value for every entry of x, from one per entry or one per row."""
    if values.shape in (shape, (math.prod(shape),)) or shape == (values.size,):
        return values.ravel()
    if values.shape == shape[:1]:
        return np.repeat(values, math.prod(shape[1:]))
    raise ValueError(f"{name} must match x, of shape {shape}, got shape {values.shape}")


class _Weighted(Norm):
    """A weighted sum of sizes."""

    weights: Array | None
    nonneg = False  # pickles of a `Group` of version 0.1 lack it

    @property
    def _nonneg(self) -> bool:
        return self.nonneg

    @property
    def _has_zero_weights(self) -> bool:
        return self.weights is not None and not self.weights.all()

    def _with_sign(self, *, nonneg: bool) -> Norm:
        other = copy.copy(self)
        other.nonneg = nonneg
        return other

    def _check_native(self, width: int) -> None:
        self._check_sign(width)
        if self._has_zero_weights:
            raise ValueError("weights must be positive here; only min_norm and lasso take zeros")


class L1(_Weighted):
    """The sum of ``weights * abs(x)``, which favours sparse vectors.

    Parameters
    ----------
    weights : array_like, optional
        One per entry, or one per row of a 2-D `x`. A zero leaves that entry free.
    nonneg : bool
        Also require ``x >= 0``, of free entries too. It needs real data, or ``real=True``.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.norms.L1(weights=[1, 2]).value([3, -4])
    11.0
    """

    _structure = Structure.entries

    def __init__(self, weights: ArrayLike | None = None, nonneg: bool = False) -> None:
        self.weights = _as_weights(weights)
        self.nonneg = as_bool(nonneg, "nonneg")

    def _charged(self, shape: tuple[int, ...]) -> Charged:
        assert self.weights is not None
        weights = _per_entry(self.weights, shape, "weights")
        entries = np.flatnonzero(weights)
        return Charged(entries, L1(weights[entries], self.nonneg) if entries.size else L1())

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        self._check_native(width)
        weights = None if self.weights is None else _per_entry(self.weights, shape, "weights")
        return core.l1(math.prod(shape), width, weights, self.nonneg)

    def __repr__(self) -> str:
        return f"L1(weights={self.weights!r}, nonneg={self.nonneg})"


class LInf(Norm):
    """The largest ``abs(x)``, which favours entries of equal size.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.norms.LInf().project([3, -4, 1], 2)
    array([ 2., -2.,  1.])
    """

    _structure = Structure.largest

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        return core.linf(math.prod(shape), width)

    def __repr__(self) -> str:
        return "LInf()"


class Lp(Norm):
    """The lp norm, for the balls that bound residuals."""

    def __init__(self, p: float) -> None:
        self._p = p

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        return core.lp(math.prod(shape), width, self._p)


class RowL1(Norm):
    """The sum of the Euclidean norms of the rows: ``norm="l21"``."""

    _structure = Structure.groups

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        return core.l1(shape[0], math.prod(shape[1:]) * width, weights=None, nonneg=False)


class Group(_Weighted):
    """The weighted sum of the Euclidean norms of groups, which favours few active groups.

    Parameters
    ----------
    labels : array_like of int
        The group of each entry, or of each row of a 2-D `x`.
    weights : array_like, optional
        One per group, in increasing order of the labels. A zero leaves that group free.
    nonneg : bool
        Also require ``x >= 0``, as in `L1`.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.norms.Group([0, 0, 7]).value([3, 4, -1])
    6.0
    """

    _structure = Structure.groups

    def __init__(
        self, labels: ArrayLike, weights: ArrayLike | None = None, nonneg: bool = False
    ) -> None:
        self.nonneg = as_bool(nonneg, "nonneg")
        self.labels = as_indices(labels, "labels")
        self.labels.flags.writeable = False
        self.weights = _as_weights(weights)
        names, ranks = np.unique(self.labels, return_inverse=True)
        self._count = names.size
        self._ranks = ranks.reshape(self.labels.shape)
        if self.weights is not None and self.weights.shape != (self._count,):
            raise ValueError(
                f"weights must have one entry for each of the {self._count} groups, "
                f"got shape {self.weights.shape}"
            )

    def _charged(self, shape: tuple[int, ...]) -> Charged:
        assert self.weights is not None
        ranks = _per_entry(self._ranks, shape, "labels")
        entries = np.flatnonzero(self.weights[ranks])
        if entries.size == 0:
            return Charged(entries, L1())
        return Charged(entries, Group(ranks[entries], self.weights[self.weights > 0], self.nonneg))

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        self._check_native(width)
        ranks = np.repeat(_per_entry(self._ranks, shape, "labels"), width)
        native = core.group(self._count, ranks, self.weights)
        return core.nonneg(native) if self.nonneg else native

    def __repr__(self) -> str:
        return f"Group(labels={self.labels!r}, weights={self.weights!r}, nonneg={self.nonneg})"


class Nuclear(Norm):
    """The sum of the singular values of ``x.reshape(shape)``, which favours low rank.

    Parameters
    ----------
    shape : (int, int)

    Examples
    --------
    >>> import linvex as lx
    >>> lx.norms.Nuclear((2, 2)).value([3, 0, 0, -4])
    7.0
    """

    _structure = Structure.spectral

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = as_shape(shape, "shape", ndim=(2,))

    def _native(self, shape: tuple[int, ...], width: int) -> core.Norm:
        if math.prod(shape) != math.prod(self.shape):
            raise ValueError(f"the norm's shape {self.shape} must match x, of shape {shape}")
        return core.nuclear(self.shape[0], self.shape[1], width)

    def __repr__(self) -> str:
        return f"Nuclear(shape={self.shape})"
