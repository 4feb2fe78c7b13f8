"""The recovery problem of a diagonal polyhedral estimator.

The contrasts are c = D u + noise, with D diagonal and u the signal's coordinates. Among the u with
max(abs(c - D u)) <= t, the soft threshold of c at t has the least energy in every band. So it is in
the set if any of them is, and the least residual is found by bisection on t.
"""

import time

import numpy as np

from linvex._core import process
from linvex._minimax.forms import ROUNDING
from linvex._minimax.recovery import RecoverySolver, Request
from linvex._minimax.spectral.bands import Bands
from linvex._minimax.spectral.basis import chunks, rows_in_a_chunk
from linvex._minimax.spectral.parts import SpectralParts
from linvex._runtime.driver import Controls, Progress
from linvex._types import Array

_WITHIN_ONE = 1 - 1e-9  # a residual that rounding leaves at most 1
_MOST_HALVINGS = 64  # of the logarithm of t, after which the two ends are neighbours


class SpectralRecovery(RecoverySolver):
    def __init__(
        self, parts: SpectralParts, bands: Bands, request: Request, controls: Controls
    ) -> None:
        basis = bands.basis
        super().__init__(request, basis.n, rows_in_a_chunk(basis.n), controls)
        self._bands = bands
        self._gains, self._inverses, self._trusted = parts.on_coordinates

    def advance(self, steps: int, seconds: float) -> Progress:
        deadline = time.perf_counter() + seconds
        while self._done != self.n_tasks:
            first = self._done * self._chunk
            with np.errstate(all="ignore"):  # an energy that overflows is outside the set
                self._recover(slice(first, first + self._chunk))
            self._done += 1
            if time.perf_counter() >= deadline:
                break
        return self.certify()

    def _thresholded(self, contrasts: Array, levels: Array) -> tuple[Array, Array]:
        """The coordinates, and the values of the forms with a column for each row."""
        coordinates = contrasts - contrasts.clip(-levels[:, None], levels[:, None])
        coordinates *= self._inverses
        return coordinates, self._bands.on_coordinates @ np.square(coordinates).T

    def _recover(self, rows: slice) -> None:
        if self._controls.max_iter == 0:
            return
        contrasts = self._contrasts[rows]
        coordinates, values = self._thresholded(contrasts, np.full(len(contrasts), _WITHIN_ONE))
        self._iterations[rows] = 1
        outside = np.flatnonzero(~(values.max(axis=0) <= 1))
        coordinates = self._unshrunk(contrasts, coordinates, values)
        if outside.size:
            coordinates[outside] = self._least_residual(rows.start + outside)
        self._x[rows] = coordinates
        self._residual[rows] = np.abs(contrasts - self._gains * coordinates).max(axis=1)

    def _unshrunk(self, contrasts: Array, coordinates: Array, values: Array) -> Array:
        """Where the design trusts the observation, as much of the threshold undone as fits."""
        bands = self._bands
        steps = contrasts.clip(-_WITHIN_ONE, _WITHIN_ONE) * self._trusted
        slopes = bands.on_coordinates @ (coordinates * steps).T
        bends = bands.on_coordinates @ np.square(steps).T
        spare = np.maximum(1 - bands.basis.rounding - values, 0)
        # The root t of 2 slopes t + bends t^2 = spare, for each band; a class takes its least.
        lengths = np.fmin(spare / (slopes + np.sqrt(slopes**2 + bends * spare)), 1)
        lengths[spare == 0] = 0
        allowed = np.minimum.reduceat(lengths[bands.weights.indices], bands.weights.indptr[:-1])
        return np.asarray(coordinates + allowed[bands.basis.spread(bands.classes)].T * steps)

    def _least_residual(self, rows: Array) -> Array:
        contrasts, controls = self._contrasts[rows], self._controls
        low, high = np.full(rows.size, _WITHIN_ONE), np.abs(contrasts).max(axis=1)
        for _ in range(min(controls.max_iter - 1, _MOST_HALVINGS)):
            open_rows = np.flatnonzero(low < high * (1 - controls.tol / 2))
            if not open_rows.size:
                break
            process.poll()
            middle = np.sqrt(low[open_rows] * high[open_rows])
            fits = self._thresholded(contrasts[open_rows], middle)[1].max(axis=0) <= 1
            high[open_rows[fits]] = middle[fits]
            low[open_rows[~fits]] = middle[~fits]
            self._iterations[rows[open_rows]] += 1
        self._lower[rows] = low * (1 - ROUNDING) - self._rounding[rows]
        return self._thresholded(contrasts, high)[0]

    def _signals(self) -> tuple[Array, Array]:
        basis = self._bands.basis
        signals = [basis.inverse(basis.coefficients(part)) for part in chunks(self._x)]
        return np.concatenate(signals), self._residual.copy()
