"""Designed estimators, and how they are applied."""

import functools
import math
import os
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import runtime
from linvex._minimax import forms
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.files import storage
from linvex._minimax.recovery import Recovered, RecoveryBasis, RecoverySolver
from linvex._result import Outcome, relative_gap
from linvex._runtime import linalg
from linvex._runtime.driver import Callback, Controls, drive
from linvex._types import Array
from linvex._validation import as_array, as_float, require_memory

_LARGEST_FACTOR = 1e150  # Theta holds sums of the squares of its factor's entries
_LARGEST_CONTRAST = 1e100  # recovery forms squares of these, times its penalties
_WIDEST_LOG_ROOM = 25  # of the search for Chernoff's parameter; every value gives a valid bound


class Certificate(NamedTuple):
    """Multipliers with ``[[sum lam_l S_l, B], [B', sum mu_k T_k + A' Theta A]]`` semidefinite."""

    lam: Array
    mu: Array
    Theta: Array


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimator(Outcome):
    """What both estimators share.

    Attributes
    ----------
    contrast : ndarray
        H, with one row for each entry of an observation.
    risk_bound : float
        The proven bound on the error, for every signal of the set.
    lower_bound : float
        No design of this kind proves a bound below this.
    gap : float
        ``1 - lower_bound / risk_bound``.
    certificate : Certificate
    sigma : float
    status, method, n_iter, elapsed, history
        As in `Result`. `n_products` counts eigendecompositions.
    """

    contrast: Array
    risk_bound: float
    lower_bound: float
    sigma: float
    method: str
    _lam: Array
    _mu: Array
    _factor: Array  # Theta = factor @ factor.T

    @property
    def gap(self) -> float:
        return relative_gap(self.risk_bound, self.lower_bound)

    @property
    def certificate(self) -> Certificate:
        require_memory(8 * len(self._factor) ** 2, "the matrix Theta")
        largest = np.abs(self._factor).max(initial=0)
        if largest and not 1 / _LARGEST_FACTOR < largest < _LARGEST_FACTOR:
            raise ValueError(
                "Theta does not fit in double precision; rescale A and sigma, and design again"
            )
        return Certificate(self._lam.copy(), self._mu.copy(), linalg.gram(self._factor.T))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ``.npz`` file at exactly `path`, atomically; `load_estimator` reads it."""
        storage.write(path, self.__getstate__())

    def __getstate__(self) -> dict[str, Any]:
        """The arrays of the file format, so that pickles keep opening as files do."""
        kind = "linear" if isinstance(self, LinearEstimator) else "polyhedral"
        return storage.encode(
            kind, {field.name: getattr(self, field.name) for field in fields(self)}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.decode(state)[1])

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status='{self.status}', risk_bound={self.risk_bound:.6g}, "
            f"gap={self.gap:.1e}, method={self.method!r}, n_iter={self.n_iter})"
        )

    def _contrasts(self, observations: ArrayLike) -> tuple[Array, bool]:
        """H' omega for each row, and whether the caller gave a single vector."""
        given = as_array(observations, "observations", ndim=(1, 2), real=True, empty=True)
        if given.shape[-1] != len(self.contrast):
            raise ValueError(
                f"observations must have {len(self.contrast)} entries in a row, "
                f"got shape {given.shape}"
            )
        contrasts = linalg.matmul(self.contrast.T, np.atleast_2d(given).T).T
        if not runtime.all_finite(contrasts):
            raise ValueError("observations are too large for double precision; rescale them")
        return contrasts, given.ndim == 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearEstimator(Estimator):
    """The estimate ``contrast.T @ observation``; `risk_bound` bounds its expected error."""

    def predict(self, observations: ArrayLike) -> Array:
        """Estimate B x from one observation, or from each row."""
        estimates, single = self._contrasts(observations)
        return estimates[0] if single else estimates

    def quantile_bound(self, epsilon: float) -> float:
        """An error that is exceeded with probability at most `epsilon`, for every signal."""
        from scipy.optimize import minimize_scalar

        log_odds = -math.log(as_float(epsilon, "epsilon", above=0, below=1))
        if not self._factor.any():
            return self.risk_bound
        # The certificate is balanced: phi_S = phi_T + sigma^2 Tr(Theta) = risk_bound.
        shares = linalg.eigenvalues(
            linalg.gram(self._factor * self.sigma / math.sqrt(self.risk_bound))
        )
        top = shares[-1]

        def chernoff(log_room: float) -> float:
            """A bound on the quantile of xi' Theta xi; every argument gives a valid one."""
            a = 2 * top * (1 + math.exp(log_room))
            return float(a * log_odds - a / 2 * np.log1p(-2 * shares / a).sum())

        bounds = -_WIDEST_LOG_ROOM, _WIDEST_LOG_ROOM
        quantile = minimize_scalar(chernoff, bounds=bounds, method="bounded").fun if top > 0 else 0
        return self.risk_bound * math.sqrt(1 - shares.sum() + quantile)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PolyhedralEstimator(Estimator):
    """The estimate B x of a signal x of the set with ``max(abs(H' (observation - A x))) <= 1``.

    Its error exceeds `risk_bound` with probability at most `epsilon`.
    """

    epsilon: float
    signals: Ellitope
    _A: Array
    _B: Array  # 1-D if it is diagonal

    @functools.cached_property
    def _basis(self) -> RecoveryBasis:
        return RecoveryBasis(linalg.matmul(self.contrast.T, self._A), self.signals._forms)

    def predict(self, observations: ArrayLike, **controls: Any) -> Array:
        """Estimate B x from one observation, or from each row: ``recover(...).x``."""
        return self.recover(observations, **controls).x

    def recover(
        self,
        observations: ArrayLike,
        *,
        tol: float = 1e-3,
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        progress: bool = False,
        n_threads: int | None = None,
    ) -> Recovered:
        """Minimise ``max(abs(H' (observation - A x)))`` over the set, until it is at most 1.

        An observation for which no signal gets there contradicts the model. It is flagged, the
        call warns, and its minimisation is finished to the gap `tol`.

        Parameters
        ----------
        observations : array_like
            One observation, or one in each row.
        tol, max_iter, time_limit, callback, progress, n_threads
            As in `min_norm_batch`; `max_iter` is 10000 by default.

        Returns
        -------
        Recovered
        """
        controls = Controls(
            tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=10_000
        )
        contrasts, single = self._contrasts(observations)
        if np.abs(contrasts).max(initial=0) > _LARGEST_CONTRAST:
            raise ValueError("observations must be within 1e100 times sigma, for double precision")
        to_estimates = functools.partial(forms.times, self._B)
        solver = RecoverySolver(
            lambda: self._basis, self.signals.n, contrasts, single, to_estimates, controls
        )
        return drive(solver, controls)


def load_estimator(path: str | os.PathLike[str]) -> LinearEstimator | PolyhedralEstimator:
    """Read an estimator that its ``save`` method wrote. The file holds no code, and runs none.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    LinearEstimator or PolyhedralEstimator

    Raises
    ------
    ValueError
        If the file is damaged, is not an estimator's, or comes from a later version.

    Examples
    --------
    >>> import tempfile, numpy as np, linvex as lx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lx.design_linear(np.eye(4), lx.Ellitope.box(4), 0.1).save(f"{folder}/box.npz")
    ...     round(lx.load_estimator(f"{folder}/box.npz").risk_bound, 3)
    0.2
    """
    kind, values = storage.read(path)
    return LinearEstimator(**values) if kind == "linear" else PolyhedralEstimator(**values)
