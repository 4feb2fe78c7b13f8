"""The reduced problem of a design, as the Composite Truncated Level method sees it."""

import numpy as np

from linvex._core import design as core
from linvex._minimax.level_method import Domain, Frame, Piece, TruncatedLevel
from linvex._types import Array
from linvex.methods import Ctl

_ORACLE_SHARE = 0.05  # of the gap: the accuracy that CTL needs of an eigendecomposition
# CTL keeps Lam invertible by a floor, which costs one part in so many of the gap.
_FLOOR_PER_GAP = 20


class _Eigenvalues:
    """The paper's oracle for Phi, with a hinge for each of the largest eigenvalues."""

    def __init__(
        self, reduced: core.Reduced, price: core.Price, size: int, hinges: int, tol: float
    ) -> None:
        self._reduced, self._price, self._own, self.psi = reduced, price, hinges - 1, reduced.psi
        lam, floor = reduced.free_lam(), np.zeros(size)
        floor[: lam.size] = lam * min(tol, 1) / _FLOOR_PER_GAP
        self._lam_is_fixed = not lam.size
        self.domain = Domain(floor)

    def query(self, y: Array) -> tuple[float, Piece]:
        accuracy = _ORACLE_SHARE * min(self._reduced.gap, 1)
        point = self._reduced.evaluate(y, accuracy, max(self._own, 1))
        theta, b, d = point.minorants()
        weights = self._price.weights(theta.clip(0))
        first, pooled = max(theta.size - self._own, 0), weights * (theta > 0)
        self._reduced.offer_cut(float(b @ pooled), np.einsum("ij,j->i", d, pooled))
        pooled[first:] = 0
        offsets = np.append(b[first:] * weights[first:], b @ pooled)
        own = d[:, first:] * weights[first:]
        slopes = np.vstack([own.T, np.einsum("ij,j->i", d, pooled)])
        return point.value, Piece(0.0, np.zeros(y.size), offsets, -slopes)

    def offer_cut(self, offset: float, slope: Array) -> None:
        self._reduced.offer_cut(offset, -slope)

    def lower_bound(self) -> float:
        risk = self._reduced.lower
        return risk**2 / 4 if self._lam_is_fixed else risk

    def frame(self, best: float) -> Frame:
        return Frame(base=0.0, unit=best, length=best, gap=min(1.0, abs(self._reduced.gap)))


class CtlSteps:
    def __init__(
        self, reduced: core.Reduced, price: core.Price, start: Array, options: Ctl, tol: float
    ) -> None:
        model = _Eigenvalues(reduced, price, start.size, options.hinges, tol)
        self.method = TruncatedLevel(model, start, options)

    def step(self) -> bool:
        with np.errstate(all="ignore"):  # the ledger refuses what is not finite
            return self.method.step()
