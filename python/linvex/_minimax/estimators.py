"""Designed estimators, and how they are applied."""

import functools
import math
import os
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import design as core
from linvex._core import runtime
from linvex._minimax.dense_parts import DenseParts
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.files import storage
from linvex._minimax.forms import ROUNDING
from linvex._minimax.noise import Noise
from linvex._minimax.recovery import (
    DenseRecovery,
    FirstStep,
    Recovered,
    RecoveryBasis,
    Request,
    untouched,
)
from linvex._minimax.spectral.parts import SpectralParts
from linvex._minimax.spectral.recovery import SpectralRecovery
from linvex._minimax.vectors import Layout, length
from linvex._result import Outcome, relative_gap
from linvex._runtime.driver import Callback, Controls, drive
from linvex._types import Array
from linvex._validation import as_float

_RECOVERY_TOL = 1e-3


class Certificate(NamedTuple):
    """Multipliers with ``[[sum lam_l S_l, B], [B', sum mu_k T_k + A' Theta A]]`` semidefinite.

    `Theta` is an operator if the contrast is one. The manual gives the form for ``case="average"``.
    """

    lam: Array
    mu: Array
    Theta: Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimator(Outcome):
    """What both estimators share.

    Attributes
    ----------
    contrast : ndarray or linear operator
        H, with one row for each entry of an observation. It is an operator if the design is
        diagonal. If A is complex, so is H, and H'y stands for the real part of ``H.conj().T @ y``.
    risk_bound : float
        The proven bound on the error, for every signal of the set.
    lower_bound : float
        No design of this kind proves a bound below this.
    gap : float
        ``1 - lower_bound / risk_bound``.
    certificate : Certificate
    sigma : float or ndarray
    status, method, n_iter, elapsed, history
        As in `Result`. `n_products` counts eigendecompositions.
    """

    risk_bound: float
    lower_bound: float
    sigma: float | Array
    method: str
    _lam: Array
    _mu: Array
    _parts: DenseParts | SpectralParts
    _offset: Array | None  # is added to H'y, for the centre of the set
    _observed: Layout
    _wanted: Layout

    @property
    def contrast(self) -> Any:
        return self._parts.contrast(self._observed)

    @property
    def gap(self) -> float:
        return relative_gap(self.risk_bound, self.lower_bound)

    @property
    def certificate(self) -> Certificate:
        return Certificate(self._lam.copy(), self._mu.copy(), self._parts.Theta())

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

    def _contrasts(self, rows: Array) -> Array:
        """H' omega for each row."""
        with np.errstate(over="ignore", invalid="ignore"):
            contrasts = self._parts.contrasts(rows)
            if self._offset is not None:
                contrasts += self._offset
        if not runtime.all_finite(contrasts):
            raise ValueError("observations are too large for double precision; rescale them")
        return contrasts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LinearEstimator(Estimator):
    """The estimate ``B c + H' (observation - A c)``, where c is the centre of the set.

    `risk_bound` bounds its expected error or, if `epsilon` is not None, its error except with that
    probability.
    """

    epsilon: float | None
    _case: str

    def predict(self, observations: ArrayLike) -> Array:
        """Estimate B x, as a flat vector, from one observation or from each row."""
        rows, single = self._observed.read(observations, "observations")
        estimates = self._contrasts(rows)
        return self._wanted.joined(estimates[0] if single else estimates)

    def quantile_bound(self, epsilon: float) -> float:
        """An error that is exceeded with probability at most `epsilon`, for every signal."""
        tail = core.Price(as_float(epsilon, "epsilon", above=0, below=1))
        if self.risk_bound == 0:
            return 0.0
        # The certificate is balanced: phi_S = phi_T + the price of Theta = risk_bound.
        shares = self._parts.noise_shares(Noise(self.sigma, self._observed), self.risk_bound)
        rest = max(1 - core.Price(self.epsilon).cost(*shares), 0)
        if self._case == "average":  # its certificate bounds the bias and the noise apart
            return self.risk_bound * math.sqrt(tail.chernoff(*shares, rest)[0])
        return self.risk_bound * math.sqrt(rest + tail.cost(*shares))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PolyhedralEstimator(Estimator):
    """The estimate B x of a signal x of the set with ``max(abs(H' (observation - A x))) <= 1``.

    Its error exceeds `risk_bound` with probability at most `epsilon`.
    """

    epsilon: float
    signals: Ellitope

    @functools.cached_property
    def _centre_rounding(self) -> float:
        return 0.0 if self._offset is None else ROUNDING * length(self._offset)

    @functools.cached_property
    def _basis(self) -> RecoveryBasis:
        parts, signals = self._parts, self.signals
        assert isinstance(parts, DenseParts)
        return RecoveryBasis(parts, signals._forms, signals._centre, self._centre_rounding)

    @functools.cached_property
    def _offset_spectrum(self) -> Array:
        assert isinstance(self._parts, SpectralParts) and self._offset is not None
        return self._parts.sensor.basis.coefficients(self._offset[None])

    def _estimates(self, signals: Array) -> Array:
        return self._wanted.joined(self._parts.estimates(signals))

    def predict(self, observations: ArrayLike, **controls: Any) -> Array:
        """Estimate B x from one observation, or from each row: ``recover(...).x``, but quicker."""
        checked, centre = _controls(**controls), self.signals._centre
        rows, single = self._observed.read(observations, "observations")
        only_x = checked.callback is None
        first = self._first_step(rows, checked, exact=not only_x)
        if first is None or not (only_x and first.is_final) or checked.progress:
            return self._recover(rows, single, first, checked, only_x=only_x).x
        estimates = self._estimates(first.signals if centre is None else first.signals + centre)
        return estimates[0] if single else estimates

    def recover(
        self,
        observations: ArrayLike,
        *,
        tol: float = _RECOVERY_TOL,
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
        controls = _controls(tol, max_iter, time_limit, callback, progress, n_threads)
        rows, single = self._observed.read(observations, "observations")
        first = self._first_step(rows, controls, exact=True)
        return self._recover(rows, single, first, controls, only_x=False)

    def _first_step(self, rows: Array, controls: Controls, *, exact: bool) -> FirstStep | None:
        """That of a dense estimator, unless a limit may forbid it."""
        is_free = controls.deadline == math.inf and controls.max_iter > 0
        if not (is_free and isinstance(self._parts, DenseParts)):
            return None
        return self._basis.first_step(rows, exact=exact, workers=controls.workers)

    def _recover(
        self,
        rows: Array,
        single: bool,
        first: FirstStep | None,
        controls: Controls,
        *,
        only_x: bool,
    ) -> Recovered:
        signals, parts = self.signals, self._parts
        request = Request(single, signals._centre, self._centre_rounding, self._estimates, only_x)
        if isinstance(parts, SpectralParts) and signals._bands:
            with np.errstate(over="ignore", invalid="ignore"):
                spectra = parts.chain.reader.adjoint(rows)
                if self._offset is not None:
                    spectra += self._offset_spectrum
            return drive(
                SpectralRecovery(parts, signals._bands, spectra, request, controls), controls
            )

        def first_step() -> FirstStep:
            return self._basis.first_step(rows, exact=not only_x, workers=controls.workers)

        begin = first_step if first is None else None
        first = first or untouched(self._contrasts(rows), signals.n, request.rounding)
        return drive(DenseRecovery(lambda: self._basis, first, begin, request, controls), controls)


def _controls(
    tol: float = _RECOVERY_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Controls:
    """From the keywords of `recover`."""
    return Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=10_000
    )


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
