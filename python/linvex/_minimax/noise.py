"""The noise as the caller describes it: one level, a level for each row, or a covariance."""

import functools
import math

import numpy as np

from linvex._core import design as core
from linvex._minimax import forms
from linvex._minimax.vectors import Layout, entries
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import as_array, as_float

_MOST_ASYMMETRY = 1e-6  # of a correlation matrix: what the caller's rounding can explain
_WORST_CONDITION = 1e10  # of a correlation matrix; its root is then right to six digits
_WIDEST_RATIO = 1e150  # between two levels, so that a row of A over its level stays in range
_ORDINARY_ROUNDING = 5e-7  # a smaller gap is no reason to withhold an estimator


class Noise:
    """In real rows, its covariance is ``level**2 * L @ L.T``.

    `sigma` is the caller's. `levels` has the deviation of each real row, or one for all.
    """

    def __init__(self, sigma: object, observed: Layout) -> None:
        self._observed = observed
        self._correlations: Array | None = None
        self.sigma: float | Array
        self.levels: float | Array
        is_number = np.isscalar(sigma) or sigma is None or getattr(sigma, "ndim", None) == 0
        self._has_rows = not is_number
        if is_number:
            self.sigma = self.levels = self.level = as_float(sigma, "sigma", above=0)
            return
        given = as_array(entries(sigma, "sigma"), "sigma", real=not observed.is_complex)
        m = observed.size
        if given.shape == (m, m):
            self.sigma = given.copy()
            deviations = self._read_covariance(given)
        elif given.shape in ((m,), observed.sides):
            self.sigma = deviations = as_array(given, "sigma", real=True).flatten()
            as_float(deviations.min(), "every level in sigma", above=0)
        else:
            raise ValueError(
                f"sigma must be a number, a level for each of the {m} rows of A, or a covariance "
                f"matrix of shape {(m, m)}, got shape {given.shape}"
            )
        self.level = float(deviations.max())
        if deviations.min() < self.level / _WIDEST_RATIO:
            raise ValueError("the levels in sigma must be within 1e150 of each other; rescale rows")
        self.levels = np.tile(deviations, 1 + observed.is_complex)

    def _read_covariance(self, covariance: Array) -> Array:
        variances = covariance.diagonal().real
        as_float(variances.min(), "the diagonal of sigma, a covariance matrix,", above=0)
        deviations: Array = np.sqrt(variances)
        with np.errstate(over="ignore", invalid="ignore"):
            unit = covariance / deviations / deviations[:, None]
            is_symmetric = np.abs(unit - unit.conj().T).max() <= _MOST_ASYMMETRY
        if not is_symmetric:
            raise ValueError("sigma, a covariance matrix, must be symmetric (Hermitian if complex)")
        if np.count_nonzero(unit) > len(unit):
            self._correlations = (unit + unit.conj().T) / 2
        return deviations

    @property
    def is_correlated(self) -> bool:
        return self._correlations is not None

    @functools.cached_property
    def _factors(self) -> tuple[Array, float]:
        """L, as its diagonal if it has nothing else, and the condition of the correlations."""
        shares = np.broadcast_to(self.levels / self.level, self._observed.n_reals)
        unit = self._correlations
        if unit is None:
            return shares, 1.0
        if self._observed.is_complex:
            unit = np.block([[unit.real, -unit.imag], [unit.imag, unit.real]])
        root = linalg.cholesky(unit)
        condition = math.inf if root is None else float(forms.reach(root).max())
        if root is None or not condition < _WORST_CONDITION:
            raise ValueError(
                "sigma, a covariance matrix, must be positive definite, and not nearly singular; "
                "add a little white noise to its diagonal"
            )
        # With this allowance, L L' is not below the covariance despite the rounding of the root.
        return root * (shares * (1 + core.uncertainty(condition)))[:, None], condition

    @property
    def condition(self) -> float:
        return self._factors[1] if self.is_correlated else 1.0

    def whitened(self, A: Array) -> Array:
        """inv(L) A."""
        if not self._has_rows:
            return A
        with np.errstate(over="ignore"):
            whitened = forms.divide(self._factors[0], A)
        if not np.isfinite(whitened).all():
            raise ValueError("A over sigma does not fit in double precision; rescale them")
        return whitened

    def lifted(self, columns: Array) -> Array:
        """Linear forms of the whitened observation, as forms of the caller's: inv(L') columns."""
        if not self._has_rows:
            return columns
        with np.errstate(over="ignore"):
            lifted = forms.divide(self._factors[0], columns, transpose=True)
        if not np.isfinite(lifted).all():
            raise ValueError("the contrast does not fit in double precision; rescale A and sigma")
        return lifted

    def responses(self, columns: Array) -> Array:
        """Linear forms of the caller's noise, as forms of standard noise: level L' columns."""
        return self.level * forms.times(self._factors[0].T, columns)


def refuse_rounding(gap: float, tol: float, name: str = "sigma") -> None:
    """For a design that has stalled, where rounding alone leaves this gap."""
    if gap > max(tol / 2, _ORDINARY_ROUNDING):
        raise ValueError(
            f"{name} is too small beside A x for double precision: rounding alone leaves a gap "
            f"of {min(gap, 1):.2g} (tol={tol:g}); raise sigma or tol"
        )
