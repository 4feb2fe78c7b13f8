"""A dense design problem, its version in units of order 1, and the way back."""

import functools
import math
from typing import NamedTuple

import numpy as np

from linvex._minimax.model import Dense, union_factor
from linvex._minimax.price import Price
from linvex._minimax.solver.reduced import Design
from linvex._types import Array, unit_scale
from linvex._validation import require_memory

# The method forms fourth powers of the ratio of signal to noise.
_LARGEST_RATIO_EXPONENT = math.log2(1e60)
# Up to 2^1000 a sum cannot overflow, and down to 2^-1000 the lesser entries keep their digits.
_LARGEST_EXPONENT = 1000
_LEAST_MULTIPLIER = 1e-140  # the Hessian of a design holds their inverse squares
# For refusing what cannot fit: the matrices of each shape that a Newton step holds at once.
_STEP_SQUARES, _STEP_ROW_BLOCKS, _STEP_HESSIANS = 12, 6, 6


class Feasible(NamedTuple):
    """A certificate with Theta = factor @ factor.T, and a contrast, that both prove `risk`."""

    lam: Array
    mu: Array
    factor: Array
    contrast: Array
    risk: float


def _exponent(array: Array) -> int:
    """The power of two of the largest entry."""
    return -round(math.log2(unit_scale(array)))


def _exponent_in(matrix: Array, units: Array) -> int:
    """The same for the matrix with its columns times 2^units, which may be beyond doubles."""
    tops = np.abs(np.atleast_2d(matrix)).max(axis=0)
    return int((np.frexp(tops)[1] + units)[tops > 0].max()) if tops.any() else 0


def _rescaled(array: Array, exponent: int, what: str) -> Array:
    if array.any() and abs(_exponent(array) + exponent) > _LARGEST_EXPONENT:
        raise ValueError(f"{what} does not fit in double precision; rescale A, B, sigma or signals")
    return np.ldexp(array, exponent)


class Task:
    """`epsilon` is that of the polyhedral estimate, and None for the linear one.

    `design` has gamma = 1. Its A is `exact_A` / `mantissa`; that, its B and its sets differ from
    those of `data` by powers of two, so that what holds for them holds for those.
    """

    def __init__(
        self, data: Dense, *, epsilon: float | None = None, price: Price | None = None
    ) -> None:
        self.A, self.B, self.sigma, n = data.A, data.B, data.sigma, data.signals.n
        self._given = data.signals, data.loss
        self._centre, self.condition = data.centre, data.condition
        self.price = price or Price()
        height = data.signals.weights.shape[1] + data.loss.weights.shape[1]
        count = data.signals.count + data.loss.count
        doubles = _STEP_SQUARES * n * n + _STEP_ROW_BLOCKS * height * n + _STEP_HESSIANS * count**2
        require_memory(8 * doubles, f"a design with {count} forms")
        self.is_linear = epsilon is None
        self.mantissa, self._noise_exponent = math.frexp(self.sigma)
        if epsilon is not None:
            self.mantissa *= union_factor(len(self.A), epsilon)
        self._normalise()

    def _normalise(self) -> None:
        signals, self._expand_mu = self._given[0].reduced()
        loss, self._expand_lam = self._given[1].reduced()
        signals, self._units = signals.equilibrated()
        for name, forms in (("signals", signals), ("loss", loss)):
            if forms.balanced().min() < _LEAST_MULTIPLIER:
                raise ValueError(
                    f"the forms of {name} differ too much in size for double precision"
                )
        signals, self._x_exponent = signals.normalised()
        loss, self._y_exponent = loss.normalised()
        a_shift = self._x_exponent - self._noise_exponent
        ratio_exponent = _exponent_in(self.A, self._units) + a_shift - math.log2(self.mantissa)
        # With little noise the risk is that much smaller than B x; keep the risk itself near 1.
        boost = round(max(ratio_exponent, 0)) if self.A.any() else 0
        if boost > _LARGEST_RATIO_EXPONENT + 1:
            raise ValueError(
                "sigma must be at least 1e-60 times the size of A x, for double precision"
            )
        b_shift = boost - _exponent_in(self.B, self._units)
        self.exact_A = np.ldexp(self.A, self._units + a_shift)
        B = np.ldexp(self.B, self._units + b_shift)
        self.design = Design(self.exact_A / self.mantissa, B, signals, loss)
        self._b_exponent = self._x_exponent - b_shift
        self._risk_exponent = self._b_exponent + self._y_exponent

    def risk(self, value: float) -> float:
        """A value of `design` as a bound on the caller's error."""
        try:
            return math.ldexp(value, self._risk_exponent - self.is_linear)
        except OverflowError:
            return math.inf

    def centre_squares(self) -> Array | float:
        """The squared entries of the centre, in the units of `design`."""
        if self._centre is None:
            return 0.0
        return np.asarray(np.ldexp(self._centre, -self._units - self._x_exponent) ** 2)

    def multipliers(self, point: Feasible) -> tuple[Array, Array]:
        """lam and mu for the forms of `data`."""
        exponent = self._risk_exponent
        _rescaled(np.array([point.risk]), exponent, "the risk bound")
        lam, mu = self._expand_lam(point.lam), self._expand_mu(point.mu)
        return np.ldexp(lam, exponent), np.ldexp(mu, exponent)

    def matrices(self, point: Feasible) -> tuple[Array, Array]:
        """The contrast and the factor of Theta, for the observation of `data`."""
        half, odd = divmod(self._risk_exponent, 2)
        factor = point.factor * (math.sqrt(2**odd) / self.mantissa)
        contrast_exponent = self._b_exponent * self.is_linear - self._noise_exponent
        return (
            _rescaled(point.contrast, contrast_exponent, "the contrast"),
            _rescaled(factor, half - self._noise_exponent, "the certificate"),
        )

    def blind(self) -> Feasible:
        """The estimate that ignores the observation, with a rough bound and no cubic work."""
        A, B, signals, loss = self.design
        mu, lam = signals.balanced(), loss.balanced()
        signal_floor = self._given[0].floor(self._expand_mu(mu))
        loss_floor = self._given[1].floor(self._expand_lam(lam))
        with np.errstate(all="ignore"):
            gain = B / np.ldexp(np.sqrt(signal_floor), self._units + self._x_exponent)
            gain = gain.T / np.ldexp(np.sqrt(loss_floor), self._y_exponent)
            half_risk = float(np.linalg.norm(gain))
            lam, mu = lam * half_risk, mu * half_risk
        if self.is_linear:
            contrast = np.zeros((len(A), len(B)))
        else:
            contrast = np.eye(len(A), min(A.shape)) / self.mantissa
        return Feasible(lam, mu, A[:, :0], contrast, 2 * half_risk)

    @functools.cached_property
    def selection(self) -> Array | None:
        """H with H' exact_A = B exactly, if each row of B is one of A times a power of two."""
        B = self.design.B
        owners = {_shape_of(row)[0]: i for i, row in enumerate(self.exact_A)}
        contrast = np.zeros((len(self.exact_A), len(B)))
        for j, row in enumerate(np.diag(B) if B.ndim == 1 else B):
            if row.any():
                shape, size = _shape_of(row)
                if shape not in owners:
                    return None
                contrast[owners[shape], j] = size / _shape_of(self.exact_A[owners[shape]])[1]
        return contrast


def _shape_of(row: Array) -> tuple[bytes, float]:
    """The row as a key that ignores a signed power of two, and that factor."""
    size = math.copysign(1 / unit_scale(row), row[np.abs(row).argmax()])
    return (row / size + 0.0).tobytes(), size  # the sum turns -0 into 0
