"""`Ellitope`: the sets on which estimators are designed."""

import copy
import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from linvex._core import design as core
from linvex._minimax.forms import Forms
from linvex._minimax.learning import learn
from linvex._minimax.spectral.bands import Bands, as_basis, as_energies, as_labels
from linvex._minimax.vectors import Layout, entries
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import as_array, as_exponent, as_float, as_int, is_sparse, require_memory

# For a form scaled to a unit diagonal: the asymmetry and the negative eigenvalue that the caller's
# rounding can explain, and the share of the largest entry or eigenvalue that counts as zero.
_MOST_ASYMMETRY, _MOST_NEGATIVE, _NEGLIGIBLE = 1e-6, 1e-10, 1e-15
_LEAST_TRACE, _LARGEST_TRACE = 1e-280, 1e280  # sums of these and of their inverses stay in range
_BYTES_PER_FORM = 100  # a sparse row with one entry, and the vectors that go with it
# A set that another's centre is this near, in its own gauge, does not tell the two centres apart.
_MOST_DRIFT = 1e-6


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
    values, columns, first = [], [], n * diagonal
    for part in parts:
        used = np.flatnonzero(part) if part.ndim == 1 else first + np.arange(len(part))
        values.append(part[used] if part.ndim == 1 else np.ones(used.size))
        columns.append(used)
        first += used.size * (part.ndim == 2)
    starts = np.cumsum([0] + [used.size for used in columns])
    weights = scipy.sparse.csr_array(
        (np.concatenate(values), np.concatenate(columns), starts), (len(parts), first)
    )
    factor = np.concatenate([np.empty((0, n))] + [part for part in parts if part.ndim == 2])
    return Forms(weights, diagonal, factor, ((len(parts), as_exponent(p)),))


def _in_range(forms: Forms, name: str) -> Forms:
    traces = forms.native.traces()
    present = traces[traces > 0]
    in_range = present.size and _LEAST_TRACE < present.min() <= present.max() < _LARGEST_TRACE
    if not in_range and (present.size or forms.factor.any()):
        raise ValueError(f"{name} must have traces between 1e-280 and 1e280; rescale the units")
    return forms


def _has_definite_sum(forms: Forms) -> bool:
    traces = forms.native.traces()
    multipliers = np.divide(1, traces, out=np.zeros(forms.count), where=traces > 0)
    if forms.diagonal and forms.native.on_rows(multipliers)[: forms.n].all():
        return True
    if forms.only_diagonal or (not forms.diagonal and len(forms.factor) < forms.n):
        return False
    total = forms.mix(multipliers)
    diagonal = total.diagonal()
    if not diagonal.min() > 0:
        return False
    unit = total / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    return linalg.cholesky(unit - core.LEAST_EIGENVALUE * forms.n * np.eye(forms.n)) is not None


def _as_vector(values: object, name: str, sides: tuple[int, ...]) -> Array:
    """A new flat vector, from one number for all entries or one for each."""
    array, n = as_array(values, name, real=True), math.prod(sides)
    if array.shape not in ((), (n,), sides):
        raise ValueError(f"{name} must be a number or have {n} entries, got shape {array.shape}")
    return np.full(n, array.ravel())


class Ellitope:
    """The set of x with ``||(z' T_k z)_k||_p <= 1``, where z = x - centre and T_k is semidefinite.

    With p = infinity it is an intersection of ellipsoids. ``a & b`` intersects two ellitopes. A
    design needs a bounded set, but the parts of an intersection may be unbounded.

    Parameters
    ----------
    forms : sequence of (n, n) matrices
        The T_k, dense or sparse. The set is bounded if their sum is positive definite.
    p : float
        From 1 to infinity.

    Attributes
    ----------
    n : int
        The dimension.
    n_forms : int
    centre : ndarray
        Zero, unless the set comes from `box`, `from_samples` or `shifted`.

    Examples
    --------
    >>> import linvex as lx
    >>> signals = lx.Ellitope.box(2) & lx.Ellitope.ellipsoid([[1, 0], [0, 4]])
    >>> signals.gauge([0, 1])
    2.0
    """

    # Pickles of version 0.1 hold `_forms` alone.
    _is_bounded = True
    _bands: Bands | None = None  # if given, the forms are written out only on demand
    _centre: Array | None = None
    _shape: tuple[int, ...] = ()  # of a signal, if it is known
    _prior: Array | None = None  # of a set from examples; see `Learned`

    def __init__(self, forms: Iterable[ArrayLike], p: float = math.inf) -> None:
        parts = [_compact(form, name) for name, form in _matrices(forms, "forms")]
        vars(self).update(vars(self._checked(_stacked(parts, p, "forms"), "forms")))

    @classmethod
    def _of(cls, shape: Forms | Bands) -> Self:
        """For a set that is known to be bounded."""
        ellitope = cls.__new__(cls)
        if isinstance(shape, Bands):
            ellitope._bands = shape
            ellitope._shape = shape.basis.sides
        else:
            ellitope._forms = shape
        return ellitope

    @classmethod
    def _checked(cls, forms: Forms, name: str) -> Self:
        ellitope = cls._of(_in_range(forms, name))
        ellitope._is_bounded = _has_definite_sum(forms)
        return ellitope

    @functools.cached_property
    def _forms(self) -> Forms:
        assert self._bands is not None
        return self._bands.forms()

    @property
    def _sides(self) -> tuple[int, ...]:
        return self._shape or (self.n,)

    def _require_bounded(self, name: str) -> None:
        if not self._is_bounded:
            raise ValueError(
                f"{name} is unbounded: the sum of its forms must be positive definite; intersect "
                "it with a bounded set, such as Ellitope.box(n, low, high)"
            )

    def _covariance_root(self) -> Array | None:
        """Rows whose Gram matrix is the covariance of the examples, for a set that has them."""
        if self._prior is None or self._prior.ndim == 2 or self._bands is None:
            return self._prior
        deviations = np.sqrt(self._bands.basis.spread(self._prior))
        return np.asarray(self._forms.factor * deviations[:, None])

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
        ranges = ((count, as_exponent(p)),)
        forms = Forms(weights, diagonal=True, factor=np.empty((0, n)), ranges=ranges)
        return cls._checked(forms, "rows")

    @classmethod
    def from_factors(cls, factors: Iterable[ArrayLike], p: float = math.inf) -> Self:
        """The ellitope with ``x' T_k x = ||factors[k] @ x||^2``.

        A factor is a matrix, a single row, or an operator such as `linvex.operators.Gradient`.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.Ellitope.from_factors([[1, 1], [1, -1]]).gauge([2, 1])
        3.0
        """
        parts = [
            np.atleast_2d(as_array(entries(factor, name), name, ndim=(1, 2), real=True))
            for name, factor in _matrices(factors, "factors")
        ]
        return cls._checked(_stacked(parts, p, "factors"), "factors")

    @classmethod
    def from_spectrum(cls, transform: Any, bands: ArrayLike, energies: ArrayLike) -> Self:
        """The real x whose coefficients ``transform @ x`` hold at most ``energies[k]`` in band k.

        Where the transform also diagonalises A and B, a design forms no matrix.

        Parameters
        ----------
        transform : `linvex.operators.Fourier` or `linvex.operators.Dct`
        bands : array_like of int
            The band of each coefficient, in the shape of the transform or flat.
        energies : array_like
            Positive: the most that the squared moduli in each band may sum to.

        Examples
        --------
        >>> import linvex as lx
        >>> signals = lx.Ellitope.from_spectrum(lx.operators.Dct(4), [0, 1, 1, 1], [16, 1])
        >>> round(signals.gauge([1, 1, 1, 1]), 9)
        0.5
        """
        basis, budgets = as_basis(transform), as_energies(energies, "energies")
        return cls._of(Bands(basis, [as_labels(bands, "bands", basis, budgets.size)], [budgets]))

    @classmethod
    def from_samples(
        cls, examples: ArrayLike, coverage: float = 0.9, *, transform: Any = None
    ) -> Self:
        """A set that holds a new example with probability at least `coverage`.

        The probability is over the examples and the new one, which must be exchangeable: drawn
        independently from one source, say. The set also keeps the examples' mean power, for
        ``design_linear(..., case="average")``.

        Parameters
        ----------
        examples : array_like
            Clean real signals along the first axis, flat or in their own shape. At least
            ``2 * coverage / (1 - coverage)`` are needed: 18 by default.
        coverage : float
            Between 0 and 1.
        transform : `linvex.operators.Fourier` or `linvex.operators.Dct`, optional
            The set limits the energy in rings of its frequencies, which suits images and other
            stationary signals of any size. Without it, the set follows the examples' principal
            directions, and designs are dense.

        Examples
        --------
        >>> import numpy as np, linvex as lx
        >>> walks = np.random.default_rng(0).standard_normal((2000, 32)).cumsum(axis=1)
        >>> signals = lx.Ellitope.from_samples(walks[:1000], 0.8, transform=lx.operators.Dct(32))
        >>> print((signals.gauge(walks[1000:]) <= 1).mean().round(1))
        0.8
        """
        coverage = as_float(coverage, "coverage", above=0, below=1)
        basis = None if transform is None else as_basis(transform)
        given = as_array(examples, "examples", real=True)
        if given.ndim < 2 or (basis and given.shape[1:] not in (basis.sides, (basis.n,))):
            shaped = f" of shape {basis.sides}" if basis else ""
            raise ValueError(
                f"examples must hold signals{shaped} along its first axis, got shape {given.shape}"
            )
        learned = learn(given.reshape(len(given), -1), coverage, basis)
        ellitope = cls._of(learned.shape).shifted(learned.centre)
        ellitope._shape = basis.sides if basis else given.shape[1:]
        ellitope._prior = learned.prior
        return ellitope

    @classmethod
    def ellipsoid(cls, T: ArrayLike) -> Self:
        """The set ``x' T x <= 1``, for a positive semidefinite matrix `T`."""
        return cls._checked(_stacked([_compact(T, "T")], math.inf, "T"), "the entries of T")

    @classmethod
    def box(cls, n: int, low: ArrayLike = -1, high: ArrayLike = 1) -> Self:
        """The set ``low <= x <= high`` in dimension `n`; each side is a number or a vector.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.Ellitope.box(2, 0, [1, 4]).gauge([0.5, 3])
        0.5
        """
        n = as_int(n, "n", at_least=1)
        require_memory(_BYTES_PER_FORM * n, f"a box of dimension n={n}")
        lows, highs = _as_vector(low, "low", (n,)), _as_vector(high, "high", (n,))
        if not (lows < highs).all():
            raise ValueError("low must be below high in every entry")
        centre = lows / 2 + highs / 2
        widths = np.maximum(highs - centre, centre - lows)  # the centre is rounded
        if not _LEAST_TRACE**0.5 < widths.min() <= widths.max() < _LARGEST_TRACE**0.5:
            raise ValueError("high - low must lie between 1e-139 and 1e140; rescale the units")
        return cls.from_diagonals(scipy.sparse.diags(widths**-2)).shifted(centre)

    @classmethod
    def lp_ball(cls, n: int, p: float) -> Self:
        """The set ``||x||_p <= 1`` in dimension `n`. It is an ellitope only for p >= 2."""
        n, p = as_int(n, "n", at_least=1), as_float(p, "p", at_least=2, infinite=True)
        require_memory(_BYTES_PER_FORM * n, f"a ball of dimension n={n}")
        starts = np.array([0, n]) if p == 2 else np.arange(n + 1)
        weights = scipy.sparse.csr_array((np.ones(n), np.arange(n), starts), (starts.size - 1, n))
        ranges = ((starts.size - 1, p / 2),)
        return cls._of(Forms(weights, diagonal=True, factor=np.empty((0, n)), ranges=ranges))

    @property
    def n(self) -> int:
        return self._forms.n if self._bands is None else self._bands.basis.n

    @property
    def n_forms(self) -> int:
        return (self._bands or self._forms).count

    @property
    def centre(self) -> Array:
        return np.zeros(self.n) if self._centre is None else self._centre.copy()

    def shifted(self, centre: ArrayLike) -> Self:
        """The same set, moved so that its centre is `centre`: a signal, or one number for all.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.Ellitope.lp_ball(2, 2).shifted([10, 0]).gauge([13, 4])
        5.0
        """
        vector, moved = _as_vector(centre, "centre", self._sides), copy.copy(self)
        moved._centre = vector if vector.any() else None
        return moved

    def gauge(self, x: ArrayLike) -> float | Array:
        """The least t >= 0 with x in the set scaled by t about its centre.

        `x` is one signal, or has one in each row.
        """
        points, single = Layout(self._sides).read(x, "x")
        gauges = self._lengths(points if self._centre is None else points - self._centre)
        return float(gauges[0]) if single else gauges

    def _lengths(self, rows: Array) -> Array:
        """The gauges of the centre plus each row."""
        tops = np.abs(rows).max(axis=1, initial=np.finfo(float).tiny)
        units = rows / tops[:, None]
        if self._bands is not None:
            return np.asarray(tops * np.sqrt(self._bands.values(units).max(axis=0)))
        return np.asarray(tops * np.sqrt(self._forms.squared_gauges(units.T)))

    def __and__(self, other: "Ellitope") -> "Ellitope":
        if not isinstance(other, Ellitope):
            return NotImplemented
        if other.n != self.n:
            raise ValueError(f"cannot intersect ellitopes of dimensions {self.n} and {other.n}")
        first, second = self._concentric(other)
        if bands := _common_bands(first, second):
            both = self._of(bands)
            both._prior = first._prior if second._prior is None else second._prior
        else:
            forms = first._forms & second._forms
            both = self._of(forms)
            both._is_bounded = (self._is_bounded and other._is_bounded) or _has_definite_sum(forms)
            both._shape = self._shape or other._shape
            both._prior = (first if second._prior is None else second)._covariance_root()
        both._centre = first._centre
        return both

    def _concentric(self, other: "Ellitope") -> tuple["Ellitope", "Ellitope"]:
        """Both sets about one centre. A set may slide along the directions that it leaves free."""
        step = (other.centre - self.centre)[None]
        if not step.any():
            return self, other
        drifts = float(self._lengths(step)[0]), float(other._lengths(step)[0])
        if not min(drifts) <= _MOST_DRIFT:
            raise ValueError(
                "cannot intersect ellitopes with different centres, since the result is not "
                "symmetric; move one to the other's with a.shifted(b.centre), and widen it to "
                "hold the signals"
            )
        if drifts[0] < drifts[1]:
            return self._widened(drifts[0]).shifted(other.centre), other
        return self, other._widened(drifts[1]).shifted(self.centre)

    def _widened(self, margin: float) -> Self:
        factor, wider = (1 + margin) ** 2, copy.copy(self)
        if self._bands is None:
            wider._forms = replace(self._forms, weights=self._forms.weights / factor)
        else:
            wider._bands = self._bands.scaled(factor)
            vars(wider).pop("_forms", None)
        return wider

    def __repr__(self) -> str:
        return f"Ellitope(n={self.n}, n_forms={self.n_forms})"


def _common_bands(first: Ellitope, second: Ellitope) -> Bands | None:
    """The intersection, if one basis diagonalises both sets."""
    known = first._bands or second._bands
    priors = (part._prior for part in (first, second) if part._prior is not None)
    if known is None or any(prior.ndim == 2 for prior in priors):
        return None
    left, right = (
        part._bands or Bands.of_ball(known.basis, part._forms) for part in (first, second)
    )
    return left & right if left and right and left.basis == right.basis else None
