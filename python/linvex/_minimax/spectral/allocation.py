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

from linvex._core import design as core
from linvex._minimax.forms import ROUNDING
from linvex._minimax.spectral.bands import Bands
from linvex._runtime import linalg
from linvex._types import Array

_LP_TOLERANCE = 1e-10  # the least that HiGHS takes
_LP_FLOPS_PER_COLUMN = 1e6  # only decides whether the program gets a thread that can be left


class Multipliers(NamedTuple):
    """A feasible point and its cost. `theta` is room * deficits."""

    nu: Array
    deficits: Array
    theta: Array
    cost: float


class Filling(NamedTuple):
    """Energies w, summed over each class: worth @ w, w itself, and the share of divergence."""

    values: Array
    energies: Array
    divergences: Array


class Allocation:
    """`room` is infinite for a coefficient that is not observed."""

    def __init__(self, bands: Bands, worth: Array, room: Array, price: core.Price) -> None:
        self.bands, self.worth, self.room, self.price = bands, worth, room, price
        weights = bands.weights
        #: The most energy that each class can hold.
        self.caps: Array = 1 / np.maximum.reduceat(weights.data, weights.indptr[:-1])
        self._limits = self.caps[bands.classes] / bands.basis.counts  # the same for a coordinate

    def _by_class(self, values: Array) -> Array:
        return np.bincount(self.bands.classes, values, self.caps.size)

    def _deficits(self, nu: Array) -> Array:
        deficits: Array = self.worth - (nu @ self.bands.weights)[self.bands.classes]
        return np.maximum(deficits, 0, out=deficits)

    def priced(self, nu: Array, alpha: float = 0.0) -> Multipliers:
        """The point nu, raised wherever that is cheaper than the noise at the price alpha."""
        nu = nu * (1 + ROUNDING)
        deficits = self._deficits(nu)
        dear = np.flatnonzero((self.room * self.price.heaviest >= self._limits) & (deficits > 0))
        if dear.size:
            room = self.room[dear]
            payable = alpha / 2 * np.maximum(1 / room - 1 / self._limits[dear], 0)
            nu = self._raised(nu, self.bands.classes[dear], deficits[dear] - payable)
            deficits = self._deficits(nu)
        theta = np.multiply(deficits, self.room, out=np.zeros(deficits.size), where=deficits > 0)
        cost = float(nu.sum()) + self.price.cost(theta, self.bands.basis.counts)
        return Multipliers(nu, deficits, theta, cost)

    def _raised(self, nu: Array, classes: Array, shortfalls: Array) -> Array:
        """Each class gets what it lacks from the band that holds it tightest."""
        lacking, extra = np.zeros(self.caps.size), np.zeros(nu.size)
        np.maximum.at(lacking, classes, shortfalls)
        weights = self.bands.weights
        owners = np.repeat(np.arange(self.caps.size), np.diff(weights.indptr))
        order = np.lexsort((weights.data, owners))
        np.maximum.at(extra, weights.indices[order[weights.indptr[1:] - 1]], lacking * self.caps)
        return np.asarray((nu + extra) * (1 + ROUNDING * weights.nnz / self.caps.size))

    def blind(self) -> Multipliers:
        """The point that leaves nothing to the observation."""
        return self.priced(self._raised(np.zeros(self.bands.count), self.bands.classes, self.worth))

    def value(self, filling: Filling) -> float:
        """The lower bound of a filling, once it is scaled to fit."""
        fullest = (self.bands.weights @ filling.energies).max()
        overflow = max(fullest, filling.divergences.sum(), 1.0)
        return float(filling.values.sum() / overflow)

    def knapsack(self) -> tuple[Multipliers, Filling]:
        """The optimum for disjoint bands and the mean: each is filled in order of falling worth."""
        bands, worth = self.bands, self.worth
        sizes = np.minimum(self.room, self._limits) * bands.basis.counts
        totals = self._by_class(sizes)
        if worth.min() == worth.max():
            levels = worth[0] * (totals >= self.caps)
            energies = np.minimum(totals, self.caps)
            values = worth[0] * energies
        else:
            levels = self._marginal_worth(sizes) * (totals >= self.caps)
            own_levels = levels[bands.classes]
            taken = sizes * (worth > own_levels)
            energies = self._by_class(taken)
            tied = self._by_class(sizes * (worth == own_levels))
            rest = np.clip(self.caps - energies, 0, tied)
            values = self._by_class(taken * worth) + rest * levels
            energies += rest
        nu = np.zeros(bands.count)
        nu[bands.weights.indices] = levels * self.caps
        return self.priced(nu), Filling(values, energies, np.zeros(1))

    def _marginal_worth(self, sizes: Array) -> Array:
        """That of the coefficient which fills each class, or else of its last."""
        classes = self.bands.classes
        order = np.argsort(-self.worth)
        narrow = classes.astype(np.min_scalar_type(self.caps.size))  # these are sorted by radix
        order = order[np.argsort(narrow[order], kind="stable")]
        filled = np.cumsum((sizes / self.caps[classes])[order])
        ends = np.cumsum(np.bincount(classes))
        before = np.append(0, filled[ends[:-1] - 1])
        last = np.searchsorted(filled, (before + 1) * (1 - ROUNDING))
        return np.asarray(self.worth[order[np.minimum(last, ends - 1)]])

    def response(self, xi: Array, alpha: float) -> Filling:
        """The best energies of each class, where energy costs xi and divergence costs alpha."""
        deficits = self.worth - xi[self.bands.classes]
        counts = self.bands.basis.counts * (deficits > 0)
        energies, divergences = np.minimum(self.room, self._limits), np.zeros(self.caps.size)
        if self.price.is_tail and alpha < math.inf:
            weights = self.price.weights_at(self.room * deficits.clip(0), alpha)
            energies = np.minimum(self.room * weights, self._limits)
            divergences = self._by_class(counts * self.price.divergences(energies / self.room))
        energies *= counts
        return Filling(self._by_class(energies * self.worth), self._by_class(energies), divergences)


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
        point, xi = problem.priced(nu, alpha), nu @ problem.bands.weights
        self._unit = min(self._unit, point.cost)
        alphas = [alpha]
        if self._tail:  # the program's own alpha swings widely at first
            alphas.append(self._tail.chernoff(point.theta, problem.bands.basis.counts, 0)[1])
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
