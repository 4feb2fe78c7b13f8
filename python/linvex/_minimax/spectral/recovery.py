"""The recovery problem of a diagonal polyhedral estimator, by the thresholds of threshold.hpp."""

import time

import numpy as np

from linvex._core import spectral as core
from linvex._minimax.forms import ROUNDING
from linvex._minimax.recovery import RecoverySolver, Request
from linvex._minimax.spectral.bands import Bands
from linvex._minimax.spectral.basis import doubles, rows_in_a_chunk
from linvex._minimax.spectral.parts import SpectralParts
from linvex._runtime.driver import Controls, Progress
from linvex._types import Array


class SpectralRecovery(RecoverySolver):
    """`spectra` has the contrasts of each observation as coefficients, and is used up."""

    def __init__(
        self,
        parts: SpectralParts,
        bands: Bands,
        spectra: Array,
        request: Request,
        controls: Controls,
    ) -> None:
        self._parts, self._bands, self._spectra = parts, bands, spectra
        self._found: list[Array] = []
        tops, lengths = core.measure(doubles(spectra), bands.basis.width).T.copy()
        rounding = ROUNDING * lengths + request.rounding
        super().__init__(request, tops, rounding, rows_in_a_chunk(bands.basis.n), controls)

    def advance(self, steps: int, seconds: float) -> Progress:
        deadline = time.perf_counter() + seconds
        while self._done != self.n_tasks:
            if self._controls.max_iter > 0:
                first = self._done * self._chunk
                self._recover(slice(first, first + self._chunk))
            self._done += 1
            if time.perf_counter() >= deadline:
                break
        return self.certify()

    def _recover(self, rows: slice) -> None:
        """A cut-off leaves these rows as they were reported."""
        basis, spectra = self._bands.basis, self._spectra[rows]
        given = self._residual[rows], self._parts.inverse_gains, self._parts.kept
        limits = basis.rounding, self._controls.tol, self._controls.max_iter
        residual, lower, iterations = self._bands.native.threshold(
            doubles(spectra), basis.width, *given, *limits
        ).T
        self._found.append(basis.inverse(basis.symmetrised(spectra)))
        self._residual[rows], self._iterations[rows] = residual, iterations
        self._lower[rows] = np.maximum(lower - self._rounding[rows], 0)

    def _signals(self) -> tuple[Array, Array]:
        found, missing = self._found, self._residual.size - sum(map(len, self._found))
        if len(found) == 1 and not missing and self._controls.callback is None:
            return found[0], self._residual  # this is the only result
        zeros = np.zeros((missing, self._bands.basis.n))
        return np.concatenate([*found, zeros]), self._residual.copy()
