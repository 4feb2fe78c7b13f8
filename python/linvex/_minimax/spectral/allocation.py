"""The diagonal design, as a problem in one multiplier for each band.

Coefficient i has the worth b_i^2 and the room sigma^2 / a_i^2. With xi = sum nu_k diag(T_k), the
squared risk is

    the minimum over nu >= 0 of  sum(nu) + price(room * max(worth - xi, 0)),
    and the maximum of  worth @ w  over energies w that fit the bands, with w <= room * weights,

for the weights that the price allows. Disjoint bands and the mean make a fractional knapsack of
each band. All else is solved by generating columns of a linear program: Dantzig and Wolfe,
"Decomposition Principle for Linear Programs".
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from linvex._core import design
from linvex._core import spectral as core
from linvex._minimax.forms import ROUNDING
from linvex._minimax.spectral.bands import Bands
from linvex._minimax.spectral.maps import compact
from linvex._runtime import linalg
from linvex._types import Array

_LP_TOLERANCE = 1e-10  # the least that HiGHS takes
_LP_FLOPS_PER_COLUMN = 1e6  # only decides whether the program gets a thread that can be left


class Multipliers(NamedTuple):
    """A feasible point and its cost.

    With theta = room * max(worth - xi, 0), `largest_gain` is the most of theta^2 / (room * worth).
    """

    nu: Array
    cost: float
    largest_gain: float


class Filling(NamedTuple):
    """Energies w, summed over each class: worth @ w, w itself, and the share of divergence."""

    values: Array
    energies: Array
    divergences: Array


class Allocation:
    """The room is `noise` over `power`. That and `worth` may be one number, broadcast."""

    def __init__(
        self, bands: Bands, worth: Array, power: Array, noise: float, price: design.Price
    ) -> None:
        self.bands, self.worth, self.price = bands, compact(worth), price
        weights = bands.weights
        #: The most energy that each class can hold.
        self.caps: Array = 1 / np.maximum.reduceat(weights.data, weights.indptr[:-1])
        coefficients = self.worth, compact(power), noise
        self._sums = core.CoefficientSums(bands.native, self.caps, *coefficients, price)

    def xi(self, nu: Array) -> Array:
        """Of each class."""
        weights = self.bands.weights
        return np.add.reduceat(weights.data * nu[weights.indices], weights.indptr[:-1])

    def shares(self, nu: Array, unit: float = 1.0) -> tuple[Array, Array]:
        """For each coefficient, max(1 - xi / worth, 0), and theta in this unit."""
        kept, theta = np.empty(self.bands.basis.size), np.empty(self.bands.basis.size)
        self._sums.write(self.xi(nu), unit, kept, theta)
        return kept, theta

    def priced(self, nu: Array, alpha: float = 0.0) -> Multipliers:
        """The point nu, raised wherever that is cheaper than the noise at the price alpha."""
        nu = nu * (1 + ROUNDING)
        lacking, noise, largest_gain = self._sums.costs(self.xi(nu), alpha)
        if lacking.any():
            nu = self._raised(nu, lacking)
            _, noise, largest_gain = self._sums.costs(self.xi(nu), alpha)
        if self.price.is_tail:
            noise = self.price.cost(self.shares(nu)[1], self.bands.basis.counts)
        return Multipliers(nu, float(nu.sum()) + noise, largest_gain)

    def _raised(self, nu: Array, lacking: Array) -> Array:
        """Each class gets what it lacks from the band that holds it tightest."""
        extra = np.zeros(nu.size)
        weights = self.bands.weights
        owners = np.repeat(np.arange(self.caps.size), np.diff(weights.indptr))
        order = np.lexsort((weights.data, owners))
        np.maximum.at(extra, weights.indices[order[weights.indptr[1:] - 1]], lacking * self.caps)
        return np.asarray((nu + extra) * (1 + ROUNDING * weights.nnz / self.caps.size))

    def blind(self) -> Multipliers:
        """The point that leaves nothing to the observation."""
        return self.priced(self._raised(np.zeros(self.bands.count), self._sums.largest_worth()))

    def value(self, filling: Filling) -> float:
        """The lower bound of a filling, once it is scaled to fit."""
        fullest = (self.bands.weights @ filling.energies).max()
        overflow = max(fullest, filling.divergences.sum(), 1.0)
        return float(filling.values.sum() / overflow)

    def knapsack(self) -> tuple[Multipliers, Filling]:
        """The optimum for disjoint bands and the mean: each is filled in order of falling worth."""
        bands, caps = self.bands, self.caps
        if self.worth.size == 1:
            totals = self.response(np.zeros(caps.size), math.inf).energies
            levels, energies = self.worth * (totals >= caps), np.minimum(totals, caps)
            values = self.worth * energies
        else:
            levels = self._sums.marginal_worth()
            values, energies, _ = self.response(levels, math.inf)
            tied = self.response(np.nextafter(levels, 0), math.inf).energies - energies
            rest = np.clip(caps - energies, 0, tied)
            values, energies = values + rest * levels, energies + rest
        nu = np.zeros(bands.count)
        nu[bands.weights.indices] = levels * self.caps
        return self.priced(nu), Filling(values, energies, np.zeros(1))

    def response(self, xi: Array, alpha: float) -> Filling:
        """The best energies of each class, where energy costs xi and divergence costs alpha."""
        return Filling(*self._sums.response(xi, alpha).T)


class ColumnGeneration:
    """A column is the response of one class to some prices; a class mixes its own columns."""

    def __init__(self, problem: Allocation) -> None:
        self._problem, self._n_classes = problem, problem.caps.size
        self._columns, self._owners = np.empty((3, 0)), np.empty(0, np.intp)
        self._tail = problem.price if problem.price.is_tail else None
        self._unit = problem.blind().cost  # of the program's costs: the least cost so far
        free = np.zeros(self._n_classes)
        first = problem.response(free, math.inf)
        self._add(first, first.values > 0)
        self._unit = min(self._unit, float(first.values.sum()))

    def _add(self, filling: Filling, wanted: Array) -> None:
        self._columns = np.hstack([self._columns, np.array(filling)[:, wanted]])
        self._owners = np.append(self._owners, np.flatnonzero(wanted))

    def step(self) -> tuple[Multipliers, Filling]:
        problem = self._problem
        filling, nu, rents, toll = self._solve()
        alpha = toll / self._tail.log_odds if self._tail else 0.0
        point, xi = problem.priced(nu, alpha), problem.xi(nu)
        self._unit = min(self._unit, point.cost)
        alphas = [alpha]
        if self._tail:  # the program's own alpha swings widely at first
            theta = problem.shares(point.nu)[1]
            alphas.append(self._tail.chernoff(theta, problem.bands.basis.counts, 0)[1])
        for each in alphas:
            column = problem.response(xi, each)
            costs = xi * column.energies + toll * column.divergences + rents
            self._add(column, column.values > costs * (1 + ROUNDING))
        return point, filling

    def _solve(self) -> tuple[Filling, Array, Array, float]:
        """The best mix, and the prices of the bands, of the classes and of divergence."""
        from scipy.optimize import linprog

        problem, owners, count = self._problem, self._owners, self._owners.size
        values, energies, divergences = self._columns
        # In these units no variable and no coefficient exceeds 1.
        units = 1 / np.maximum(np.maximum(energies / problem.caps[owners], divergences), 1)
        mix = scipy.sparse.csc_array(
            (units, owners, np.arange(count + 1)), (self._n_classes, count)
        )
        rows = [problem.bands.weights @ (mix * energies), mix, (units * divergences)[None]]
        matrix: Any = scipy.sparse.vstack([scipy.sparse.csr_array(part) for part in rows])
        sides = "primal", "dual"
        options: Any = {f"{side}_feasibility_tolerance": _LP_TOLERANCE for side in sides}
        costs, limits = -values * units / self._unit, np.ones(matrix.shape[0])
        found = linalg.interruptible(
            _LP_FLOPS_PER_COLUMN * count, lambda: linprog(costs, matrix, limits, options=options)
        )
        if found.x is None:
            raise np.linalg.LinAlgError(found.message)
        amounts = found.x.clip(0)
        amounts /= np.maximum(mix @ amounts, 1)[owners]
        filling = Filling(*(mix @ (amounts * column) for column in self._columns))
        prices = self._unit * (-found.ineqlin.marginals).clip(0)
        return filling, prices[: problem.bands.count], prices[problem.bands.count : -1], prices[-1]
