"""Diagonal designs, and the bounds of diagonal contrasts, from a caller's model."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from linvex._minimax.model import MEAN, Goal, Matrix, Model
from linvex._minimax.spectral.allocation import Allocation, Multipliers
from linvex._minimax.spectral.bands import Bands
from linvex._minimax.spectral.maps import Filters, Map, Power, compact
from linvex._minimax.spectral.parts import Chain, ChainOperator, SpectralParts
from linvex._minimax.spectral.recognition import diagonal_map
from linvex._minimax.spectral.solver import AllocationSolver, Proven, Scale
from linvex._minimax.vectors import length
from linvex._runtime.driver import ResultT, Run
from linvex._types import Array

# For the gains of B, and of A over sigma: their squares times an energy are then in range.
LARGEST_GAIN = 1e50
_LEAST_GAIN = 1e-50

Finish = Callable[[dict[str, Any], Run], ResultT]


def _map_of(matrix: Matrix | None, bands: Bands) -> Map | None:
    if matrix is None:
        return Filters.identity(bands.basis)
    return None if matrix.operator is None else diagonal_map(matrix.operator, bands.basis)


class SpectralModel:
    """A model whose set, A, B and noise are all diagonal in one basis."""

    @classmethod
    def of(cls, model: Model) -> "SpectralModel | None":
        bands, noise = model.signals._bands, model.noise
        if bands is None or model.loss != "l2" or noise.is_correlated:
            return None
        with np.errstate(all="ignore"):
            sensor = _map_of(model.A, bands)
            power = None if sensor is None else sensor.power_over(noise.levels)
            target = None if power is None else _map_of(model.B, bands)
            if sensor is None or power is None or target is None:
                return None
            gains = power.largest_gain, target.own_power.largest_gain
        if not all(gain == 0 or _LEAST_GAIN < gain < LARGEST_GAIN for gain in gains):
            raise ValueError(
                "B, and A over sigma, must have gains between 1e-50 and 1e50; rescale them"
            )
        return cls(model, bands, sensor, power, target)

    def __init__(self, model: Model, bands: Bands, sensor: Map, power: Power, target: Map) -> None:
        self._model, self._bands, self._centre = model, bands, model.signals._centre
        self._sensor, self._target = sensor, target
        self._power, self._worth = power.values, target.own_power.values  # of A over sigma, and B
        self._norms = [math.sqrt(compact(each).max()) for each in (self._power, self._worth)]
        reach = bands.radius + (0.0 if self._centre is None else length(self._centre))
        self._signal_rounding = bands.basis.rounding * reach

    def _rounding(self, squared_gain: float) -> float:
        """The error that transforms add, if H has this squared norm on the whitened observation."""
        sensed, wanted = self._norms
        return self._signal_rounding * (math.sqrt(squared_gain) * sensed + wanted)

    def worst_case(
        self, goal: Goal, tol: float, finish: Finish[ResultT]
    ) -> AllocationSolver[ResultT]:
        price, is_linear, chi = goal.price, goal.chi is None, goal.chi or 1.0
        problem = Allocation(self._bands, self._worth, self._power, chi**2, price)

        def rounding(point: Multipliers) -> float:
            return self._rounding(point.largest_gain / chi**2)

        def parts(proven: Proven, run: Run) -> ResultT:
            point, half = proven.point, proven.risk / (1 if is_linear else 2)
            kept, theta = problem.shares(point.nu, half or 1.0)
            found = SpectralParts(
                self._sensor,
                self._target,
                self._model.noise.levels * chi,
                kept,
                theta,
                is_linear=is_linear,
            )
            return finish(self._with(found, _balanced(proven, half, point.cost)), run)

        scale = Scale(1.0 if is_linear else 2.0, 0.0, rounding)
        return AllocationSolver(problem, scale, tol, parts)

    def average_case(
        self, powers: Array, tol: float, finish: Finish[ResultT]
    ) -> AllocationSolver[ResultT]:
        """Wiener's gains for signals of these mean powers, with their bound on the whole set."""
        worth, power = self._worth, self._power
        ratios = powers * power  # of signal to noise
        lost = 1 / (1 + ratios)
        kept = ratios / (1 + ratios)
        squared_gains = worth * kept * powers * lost

        def parts(fields: dict[str, Any], run: Run) -> ResultT:
            theta = squared_gains / (fields["risk_bound"] or 1.0)
            levels = self._model.noise.levels
            found = SpectralParts(self._sensor, self._target, levels, kept, theta, is_linear=True)
            return finish(self._with(found, fields), run)

        return self._bound(worth * lost**2, squared_gains, tol, parts)

    def _with(self, parts: SpectralParts, fields: dict[str, Any]) -> dict[str, Any]:
        offset = None if self._centre is None else parts.offset(self._centre)
        return fields | {"_parts": parts, "_offset": offset}

    def _bound(
        self, missed: Array, squared_gains: Array, tol: float, finish: Finish[ResultT]
    ) -> AllocationSolver[ResultT]:
        """For a contrast that leaves the bias matrix M, with `missed` the diagonal of M'M."""
        variance = float(np.einsum("i,i->", squared_gains, self._bands.basis.counts))
        problem = Allocation(self._bands, missed, np.zeros(1), 1.0, MEAN)
        rounding = self._rounding(squared_gains.max())

        def fields(proven: Proven, run: Run) -> ResultT:
            return finish(_balanced(proven, proven.risk, proven.point.cost + variance), run)

        return AllocationSolver(problem, Scale(1.0, variance, lambda _: rounding), tol, fields)

    def bound_of(
        self, contrast: Any, given: Matrix, tol: float, finish: Finish[ResultT]
    ) -> AllocationSolver[ResultT] | None:
        """None unless the contrast is diagonal too."""
        chain, target = self._chain_of(contrast, given), self._target
        if chain is None or chain.writer is None:
            return None
        reader, writer = chain.reader, chain.writer
        with np.errstate(all="ignore"):
            responses = reader.power_over(1 / self._model.noise.levels)
        if responses is None or not (reader.is_like(self._sensor) and writer.is_like(target)):
            return None
        with np.errstate(all="ignore"):  # a bound that is not finite is refused
            passed = writer.after(reader.cross(self._sensor))
            missed = replace(target, gains=target.gains - passed.gains)
            squared_gains = responses.values * writer.own_power.values
            if not np.isfinite(missed.own_power.values.sum() + squared_gains.sum()):
                raise ValueError(
                    "the risk of contrast does not fit in double precision; rescale it"
                )

        def with_offset(fields: dict[str, Any], run: Run) -> ResultT:
            centre, forward = self._centre, self._bands.basis.forward
            offset = None if centre is None else missed.apply(forward(centre[None]))[0]
            return finish(fields | {"_offset": offset}, run)

        return self._bound(missed.own_power.values, squared_gains, tol, with_offset)

    def _chain_of(self, contrast: Any, given: Matrix) -> Chain | None:
        if isinstance(contrast, ChainOperator):
            return contrast._chain if contrast._chain.reader.basis == self._bands.basis else None
        reader = _map_of(given, self._bands) if given.shape[1] == self._bands.basis.n else None
        if isinstance(reader, Filters) and given.is_complex != self._model.observed.is_complex:
            # A real observation meets only the real parts of H, and a real H only its real parts.
            gains = reader.gains
            fitted = gains[: len(gains) // 2] if given.is_complex else np.vstack([gains, 0 * gains])
            reader = replace(reader, gains=fitted)
        return None if reader is None else Chain(reader, Filters.identity(self._bands.basis))


def _balanced(proven: Proven, half: float, cost: float) -> dict[str, Any]:
    """Each side of the certificate costs `half`; mu takes up the allowance for rounding."""
    nu = proven.point.nu
    mu = nu / half + max(half - cost / half, 0) / nu.size if half else nu
    return {
        "risk_bound": proven.risk,
        "lower_bound": proven.lower_bound,
        "method": proven.method,
        "_lam": np.array([half]),
        "_mu": mu,
    }
