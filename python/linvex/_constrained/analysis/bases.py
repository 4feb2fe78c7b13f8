"""The basis in which a metric is diagonal, and what each operator looks like in it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from linvex._constrained.analysis.blocks import Unknown
from linvex._constrained.analysis.maps import RealMap, noise
from linvex._core import analysis as core
from linvex._core import operators
from linvex._types import Array, from_doubles, to_doubles
from linvex.operators import Fourier
from linvex.operators._spectral import Spectral
from linvex.operators._traits import Basis as Kind
from linvex.operators._traits import GramBound, Shape, mirrored, same_grid


@dataclass(frozen=True)
class Basis:
    """A transform of x as an array of `shape`, with any further doubles at each of its points.

    The DCT runs along `axes`, and the DFT along all axes of an x without channels.
    """

    x: Unknown
    kind: Kind
    shape: Shape
    axes: tuple[int, ...] = ()

    @cached_property
    def native(self) -> operators.Operator | None:
        if self.kind == "dct":
            return core.cosine_basis(self.layout, self.axes)
        if self.kind == "dft":
            return (
                core.half_fourier_basis(self.shape)
                if self._is_half
                else Fourier(self.shape)._build()
            )
        return None

    @property
    def _is_half(self) -> bool:
        return self.kind == "dft" and self.x.width == 1

    @property
    def layout(self) -> Shape:
        """The shape of the coefficients, as doubles."""
        if self._is_half:
            return (*self.shape[:-1], self.shape[-1] // 2 + 1, 2)
        return (*self.shape, self.x.size // math.prod(self.shape))

    def analyse(self, rows: Array) -> Array:
        return rows if self.native is None else self.native.multiply(rows, False)

    def synthesise(self, rows: Array) -> Array:
        return rows if self.native is None else self.native.multiply(rows, True)

    def metric(self, parts: list[Array]) -> core.Metric:
        if all(part.size == 1 for part in parts):
            return core.diagonal_metric(None, self.x.size, parts)
        return core.diagonal_metric(self.native, math.prod(self.layout), parts)

    def spread(self, squares: Array) -> Array:
        """A diagonal of A^H A, of `shape`, for every coefficient."""
        if self._is_half:
            squares = (squares + mirrored(squares))[..., : self.layout[-2]] / 2
        return np.broadcast_to(squares[..., None], self.layout).ravel()

    def known_bound(self, K: RealMap) -> GramBound | None:
        """At least K^H K, from what its operator tells; a single number if it is constant."""
        operator = K.operator
        fits = operator.shape[1] == math.prod(self.shape)
        kind, shape = (self.kind, self.shape) if fits else ("identity", operator.shape[1:])
        bound = operator._gram_bound(kind, shape)
        if bound is None:
            return GramBound(np.ones(1), exact=False) if K.native.orthonormal_rows else None
        diagonal, exact = bound.diagonal, bound.exact and K.is_whole
        if (largest := diagonal.max()) == diagonal.min():
            return GramBound(np.array([largest]), exact)
        skipped = set(range(diagonal.ndim)) - set(self.axes) if self.kind == "dct" else ()
        if not fits or any(np.ptp(diagonal, axis).any() for axis in skipped):
            return None
        return GramBound(self.spread(diagonal), exact)

    def bound(self, K: RealMap) -> Array:
        known = self.known_bound(K)
        return self._probed(K) if known is None else known.diagonal

    def _probed(self, K: RealMap) -> Array:
        """The smoothed power of K^H on noise, raised until it covers K^H K."""
        from scipy.ndimage import uniform_filter

        # A floor keeps the chance lows of the estimate from setting the factor.
        floor, smoothing, power_steps, margin = 3e-3, 5, 10, 1.05
        probes = 4 if self.kind != "identity" else 24
        rng = np.random.default_rng(0)
        power = np.zeros(math.prod(self.layout))
        for _ in range(probes):
            power += self.analyse(K.adjoint(rng.uniform(-1, 1, (1, K.rows))))[0] ** 2
        if not power.any():
            return np.zeros(1)
        if self.kind == "identity":
            power += floor**4 * power.max()
        else:
            axes = self.axes if self.kind == "dct" else range(len(self.shape))
            sizes = [smoothing if axis in axes else 1 for axis in range(len(self.shape))]
            mode: Literal["mirror", "wrap"] = "mirror" if self.kind == "dct" else "wrap"
            power = power.reshape(self.layout).mean(-1)
            power = np.repeat(uniform_filter(power, sizes, mode=mode), self.layout[-1])
            power += floor * power.max()
        roots, v = np.sqrt(power), noise((1, power.size))
        for _ in range(power_steps):
            v = self.analyse(K.gram(self.synthesise(v / (np.linalg.norm(v) * roots)))) / roots
        return margin * float(np.linalg.norm(v)) * power


class Folded(NamedTuple):
    """|b - A x|^2 = |coordinates - gains * coefficients of x|^2 + unexplained^2."""

    gains: Array
    coordinates: Array
    unexplained: float


class DiagonalData:
    """An A that is diagonal in the basis."""

    def __init__(self, A: RealMap, form: Spectral, basis: Basis) -> None:
        self._A, self._form, self._basis = A, form, basis
        if form.is_flat:
            self.squares = np.full(math.prod(basis.layout), form.gains.max() ** 2)
        else:
            self.squares = basis.spread(form.gains.reshape(basis.shape) ** 2)

    @staticmethod
    def exists(form: Spectral, basis: Basis) -> bool:
        if form.is_flat:
            return True
        same = form.basis == "identity" or same_grid(form.shape, basis.shape)
        return form.basis == basis.kind and same and form.gains.size == math.prod(basis.shape)

    def fold(self, b: Array) -> Folded:
        A, basis, gains = self._A, self._basis, np.sqrt(self.squares)
        if self._form.is_flat or basis.kind == "identity":
            fit = quotient(basis.analyse(A.adjoint(b[None]))[0], self.squares)
            rest = b - A.apply(basis.synthesise(fit[None]))[0]
            return Folded(gains, gains * fit, float(np.linalg.norm(rest)))
        # A product with A^H would lose the digits of the coordinates whose gains are small.
        form, entries = self._form, from_doubles(b, A.width)
        full, unexplained = form.coordinates(entries), form.unexplained(entries)
        pulled, squares = form.gains * full, form.gains**2
        if A.x_width == 1 and basis.kind == "dft":
            pulled, squares = pulled + mirrored(pulled).conj(), squares + mirrored(squares)
        elif A.x_width == 1:
            pulled = pulled.real
        fit = quotient(pulled, squares)
        unexplained = math.hypot(unexplained, np.linalg.norm(full - form.gains * fit))
        if A.x_width == 1 and basis.kind == "dft":
            bins, n = np.arange(basis.layout[-2]), basis.shape[-1]
            fit = fit[..., bins] * np.where(2 * bins % n == 0, 1, math.sqrt(2))
        width = 2 if basis.kind == "dft" else A.x_width
        return Folded(gains, gains * to_doubles(fit, width).ravel(), unexplained)


def quotient(values: Array, divisors: Array) -> Array:
    """Zero where a divisor is."""
    ratios: Array = values / np.where(divisors > 0, divisors, math.inf)
    return ratios
