"""What the multipliers and the cuts of a design's method prove for the caller's data."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from linvex._minimax import forms
from linvex._minimax.forms import ROUNDING
from linvex._minimax.noise import uncertainty
from linvex._minimax.price import TailPrice
from linvex._minimax.solver.coordinates import Coordinates
from linvex._minimax.solver.reduced import Cut, Design, Point, Reduced
from linvex._minimax.solver.task import Feasible, Task
from linvex._runtime import linalg
from linvex._types import Array

# What the arithmetic of a method or an audit raises when it runs out of digits or of range.
BREAKDOWNS = np.linalg.LinAlgError, ArithmeticError

_MARGIN = 1e-12  # covers the rounding of a largest eigenvalue, and of the sums in a cost
_ROOM = 0.25  # times delta: a sixteenth of the gap
_NEGLIGIBLE_SHARE = 0.01  # of the tolerance: a smaller allowance is not worth a QR factorisation


class Stage(NamedTuple):
    """The problem that a method works on."""

    coordinates: Coordinates
    reduced: Reduced


class DesignAuditor:
    """The ledger's side of a design. Its values are in the units of `task.design`."""

    def __init__(self, task: Task, tol: float) -> None:
        self._task, self._tol = task, tol
        #: The gap that the last point would have, were it the optimum of its stage.
        self.rounding = 0.0

    def audit_point(self, candidate: tuple[Stage, Point], /) -> tuple[Feasible | None, float]:
        (coordinates, reduced), point = candidate
        best, least = None, math.inf
        cushion = reduced.delta / self._task.price.heaviest
        # Where the eigenvalues were too rough for the point to keep its promise, room is added.
        spare = _ROOM * reduced.delta * point.value
        for room in (spare,) if point.is_rough else (0.0, spare):
            with contextlib.suppress(*BREAKDOWNS):
                lam, mu, factor = reduced.recover(point, room)
                mu, factor = coordinates.cushioned(mu, factor, cushion)
                found = self.checked(coordinates, lam, mu, factor)
                if found.risk < least:
                    best, least = found, found.risk
            if least <= point.risk * (1 + reduced.delta):
                break
        return best, least

    def audit_witness(self, witness: tuple[Stage, Cut], /) -> float:
        (coordinates, reduced), cut = witness
        doubt = 2 * uncertainty(self._task.condition)
        return coordinates.lower(reduced.proven_by(cut)) * (1 - doubt)

    def leeway(self, point: object, witness: object, /) -> float:
        """None: an audited point is feasible without any tolerance."""
        return 0.0

    def checked(self, coordinates: Coordinates, lam: Array, mu: Array, factor: Array) -> Feasible:
        """The best feasible rescaling of any positive multipliers, and its contrast."""
        design, task = coordinates.design, self._task
        signals, loss = design.signals, design.loss
        loss_root = loss.root(lam)
        seen = linalg.matmul(factor.T, design.A)
        gain = forms.as_matrix(forms.divide(loss_root, design.B))
        squared_norm, defect, solved = self._shortage(seen, gain, design, mu)
        paid, spent = loss.support(lam) * squared_norm, signals.support(mu) + self._noise(factor)
        bare_risk = 2 * math.sqrt(paid) * math.sqrt(spent)
        risk = coordinates.upper(bare_risk * (1 + defect + _MARGIN))
        if task.is_linear:
            # H = Theta A inv(Xi + A' Theta A) B'
            whitened = linalg.matmul(factor, linalg.matmul(seen, solved))
            contrast = coordinates.lift(forms.times(loss_root, whitened.T).T) / task.mantissa
            # What rounding adds to the bound on the mean, it adds to that on a quantile too.
            mean_risk = risk * math.sqrt((signals.support(mu) + forms.energy(factor)) / spent)
            contrast, achieved = self._best_contrast(contrast, lam, mu, mean_risk)
            risk += float(np.maximum(achieved - mean_risk, 0))
        else:
            contrast = coordinates.lift(_eigenvectors(factor, design.A)) / task.mantissa
        # Each side of the certificate gets half of the risk; lam and mu may always grow.
        balance = bare_risk / 2 / spent
        factor = coordinates.lift(factor) * math.sqrt(balance)
        growth = max((risk / 2 - self._noise(factor)) / signals.support(mu), balance)
        lam = lam * (risk / 2 / loss.support(lam))
        self.rounding = 1 - coordinates.lower(bare_risk) / risk
        return Feasible(lam, mu * growth, factor, contrast, risk)

    def _noise(self, factor: Array) -> float:
        """The price of Theta = factor factor'."""
        price = self._task.price
        if isinstance(price, TailPrice):
            return price.cost(forms.squared_singular_values(factor))
        return forms.energy(factor)

    def _shortage(
        self, seen: Array, gain: Array, design: Design, mu: Array
    ) -> tuple[float, float, Array]:
        """For C = Xi + seen' seen: |gain inv(C) gain'|, its relative error, and inv(C) gain'."""
        cover = forms.add_to(linalg.gram(seen), design.signals.mix(mu))
        diagonal = cover.diagonal().copy()
        root = linalg.cholesky(cover, overwrite=True)
        if root is not None:
            squared_norm, condition, solved = _solve_cover(root, diagonal, gain)
            if ROUNDING * condition < _NEGLIGIBLE_SHARE * self._tol:
                return squared_norm, ROUNDING * condition, solved
        root = forms.root_of_rows(np.concatenate([seen, design.signals.half(mu)]))
        squared_norm, condition, solved = _solve_cover(root, diagonal, gain)
        return squared_norm, ROUNDING * math.sqrt(condition), solved

    def _best_contrast(
        self, contrast: Array, lam: Array, mu: Array, goal: float
    ) -> tuple[Array, float]:
        """This contrast or an exact one, with the bound that it achieves as it is stored.

        The squared error is at most phi_S(lam) times its squared length in inv(Lam). The mean of
        that is the squared bias plus the variance. Like the goal, the bound is twice the risk.
        """
        task = self._task
        _, B, signals, loss = task.design
        loss_root, signal_root = loss.root(lam), signals.root(signals.balanced())

        def bound(columns: Array, bias: float) -> float:
            variance = forms.energy(forms.divide(loss_root, columns.T)) * task.mantissa**2
            return 2 * math.sqrt(loss.support(lam)) * math.hypot(bias, math.sqrt(variance))

        def bias(missed: Array, multipliers: Array) -> float:
            whitened = forms.divide(signals.root(multipliers), missed.T)
            return math.sqrt(forms.squared_norm(whitened)) * math.sqrt(signals.support(multipliers))

        missed = forms.add_to(-linalg.matmul(contrast.T, task.exact_A), B)
        missed = forms.divide(loss_root, missed)
        # The rounding of H'A here, and of H' observation in `predict`.
        inputs, outputs = forms.reach(signal_root) + task.centre_squares(), forms.reach(loss_root)
        rounding = forms.product_rounding(task.exact_A, contrast, inputs, outputs)
        rounding *= math.sqrt(task.condition)
        achieved = bound(contrast, bias(missed, mu) + rounding)
        if achieved > goal * (1 + _NEGLIGIBLE_SHARE * self._tol):
            # The bias is mostly rounding, for which mu was not made.
            achieved = min(achieved, bound(contrast, bias(missed, signals.balanced()) + rounding))
            if task.selection is not None and bound(task.selection, 0) < achieved:
                return task.selection, bound(task.selection, 0)
        return contrast, achieved


def _solve_cover(root: Array, diagonal: Array, gain: Array) -> tuple[float, float, Array]:
    """As `_shortage`, with the factor by which an error in C's entries grows in the norm."""
    left = linalg.solve_lower(root, gain.T)
    squared_norm = forms.squared_norm(left)
    solved = linalg.solve_lower(root, left, transpose=True, overwrite=True)
    sensitivity = float(np.einsum("ij,ij,i->j", solved, solved, diagonal).max())
    return squared_norm, sensitivity / squared_norm, solved


def _eigenvectors(factor: Array, A: Array) -> Array:
    """Those of Theta, which lives on the range of A."""
    if len(A) <= A.shape[1]:
        return linalg.eigh(linalg.gram(factor.T))[1]
    basis = linalg.qr(A, "reduced")[0]
    inner = linalg.gram(linalg.matmul(factor.T, basis))
    return linalg.matmul(basis, linalg.eigh(inner)[1])
