"""The coordinates in which a design is solved: the caller's, or those in which A is diagonal."""

import math
from collections.abc import Callable

import numpy as np

from linvex._minimax import forms
from linvex._minimax.forms import EPSILON, Forms
from linvex._minimax.solver.reduced import Design
from linvex._runtime import linalg
from linvex._types import Array

# Each departure from the true problem (three for the caps, two cushions) costs this share of delta.
_SHARE_OF_DELTA = 1 / 8
# A gain this far below the noise changes a design by its square, which is less than rounding.
_INVISIBLE_GAIN = 1e-9


class Coordinates:
    """The caller's own. `design` is the problem to solve; the methods carry its answers back."""

    def __init__(self, design: Design) -> None:
        self.design = design

    def lift(self, columns: Array) -> Array:
        """Linear forms of the observation of `design`, as forms of the caller's observation."""
        return columns

    def cushioned(self, mu: Array, factor: Array, delta: float) -> tuple[Array, Array]:
        """Multipliers with enough room for rounding in the constraint."""
        return mu, factor

    def upper(self, risk: float) -> float:
        """What a certificate of this cost proves for the caller's problem."""
        return risk

    def lower(self, bound: float) -> float:
        """What a lower bound proves for the caller's problem."""
        return bound


class Diagonalising(Coordinates):
    """For little noise, where A'A drowns the forms and the null space of A is lost in rounding.

    A pivoted QR factorisation, which is stable under any scaling of rows and columns, gives
    coordinates in which A is diagonal and its null space exact. A gain so large that more would
    hardly help is capped. The estimator then treats that coordinate as noisier than it is, which
    keeps Theta and the contrast moderate.

    `is_exact` tells whether the rows of B are known to be combinations of those of A.
    A dual point may take the noise to have `heaviest` times its variance.
    """

    def __init__(
        self,
        design: Design,
        delta: float,
        *,
        is_linear: bool,
        is_exact: Callable[[], bool],
        heaviest: float,
    ) -> None:
        A, B, signals, loss = design
        self._swell = math.sqrt(heaviest)
        inverse, gains, errors, null_errors = self._factorise(design)
        rank = gains.size
        B = forms.times(B, inverse)
        signals = Forms(
            signals.weights, diagonal=False, factor=signals.rows(inverse), ranges=signals.ranges
        )
        sizes = np.linalg.norm(forms.divide(loss.root(loss.balanced()), B), axis=0)

        # Rounding tilts the row space of A, which shifts some of B into the null space or out.
        seen = np.maximum(gains, 1)
        self._defect = float((errors / seen).max(initial=0))
        shifted = float(np.linalg.norm(sizes[:rank] * null_errors / seen))
        unseen = float(np.linalg.norm(sizes[rank:]))
        self._excess = 2 * shifted
        self._shortfall = 2 * shifted
        if unseen <= 2 * shifted:
            B[:, rank:] = 0
            sizes[rank:] = 0
            self._shortfall = 0.0
            self._excess = 2 * (shifted + unseen)
        # A linear contrast is checked against the data, which covers this.
        if is_linear or (rank == len(A) and is_exact()):
            self._excess = 0.0

        # Through that tilt an error in any coordinate reaches B x, so none counts as smaller.
        tilt = float(np.linalg.norm(sizes[:rank] * errors / seen))
        capped = self._cap(gains, sizes, tilt, signals, loss, delta * _SHARE_OF_DELTA)
        shrink = capped / gains
        self._left[:, :rank] *= shrink
        self._left[:, rank:] *= shrink.min(initial=1)
        diagonal = np.zeros((min(A.shape), signals.n))
        diagonal[range(rank), range(rank)] = capped
        super().__init__(Design(diagonal, B, signals, loss))

    def _factorise(self, design: Design) -> tuple[Array, Array, Array, Array]:
        """V with A V = `_left` diag(gains); the gains; the errors of each row, and of its end."""
        A, signals = design.A, design.signals
        mean_root = signals.root(signals.balanced())
        whitened = forms.divide(mean_root, A.T).T
        row_lengths = np.linalg.norm(whitened, axis=1)
        rows = np.argsort(-row_lengths)
        left, upper, columns = linalg.pivoted_qr(whitened[rows])
        pivots = upper.diagonal()
        rank = min(_rank(A), int(np.count_nonzero(np.abs(pivots) > _INVISIBLE_GAIN)))
        self._left: Array = left[np.argsort(rows)]
        self._left[:, :rank] *= np.sign(pivots[:rank])

        unit_upper = np.eye(signals.n)
        unit_upper[:rank] = upper[:rank] / pivots[:rank, None]
        inverse = linalg.solve_lower(unit_upper.T, np.eye(signals.n), transpose=True)
        inverse = forms.divide(mean_root, inverse[np.argsort(columns)], transpose=True)

        # An entry's error is in proportion to the shorter of its row and its column.
        column_lengths = np.append(np.linalg.norm(whitened, axis=0)[columns], 0)
        longest_later = np.maximum.accumulate(column_lengths[::-1])[::-1]
        unit = forms.ROUNDING * forms.cancellation(mean_root)
        row_lengths = row_lengths[rows[:rank]]
        errors = unit * np.minimum(row_lengths, longest_later[:rank])
        null_errors = unit * np.minimum(row_lengths, longest_later[rank])
        return inverse, np.abs(pivots[:rank]), errors, null_errors

    def _cap(
        self, gains: Array, sizes: Array, tilt: float, signals: Forms, loss: Forms, share: float
    ) -> Array:
        """The capped gains. What they cost the bounds is recorded.

        A dual point has entries up to 1 / cap in a capped coordinate. Shrinking those makes it fit
        the true gain, and moves its gauge and its value by at most those of diag(1 / caps).
        """
        rank = gains.size
        values = signals.weights @ np.square(signals.factor)
        gauges = np.sqrt(signals.size(values))
        limits = np.maximum(gauges, np.pad(gains, (0, signals.n - rank)))
        least_risk = float((sizes / limits).max()) / math.sqrt(loss.count)  # from one coordinate
        caps = np.maximum(gauges, (sizes + tilt) / least_risk)[:rank] * math.sqrt(rank) / share
        caps *= self._swell
        moves = np.where(gains > caps, self._swell / caps, 0)
        self._stretch = math.sqrt(signals.size(values[:, :rank] @ moves**2))
        self._shortfall += 2 * float(np.linalg.norm(sizes[:rank] * moves))
        self._excess += 2 * tilt * float(np.linalg.norm(moves))
        capped: Array = np.minimum(gains, caps)
        return capped

    def lift(self, columns: Array) -> Array:
        return linalg.matmul(self._left, columns)

    def cushioned(self, mu: Array, factor: Array, delta: float) -> tuple[Array, Array]:
        signals = self.design.signals
        room = _SHARE_OF_DELTA * delta * (signals.support(mu) + forms.energy(factor))
        theta = forms.add_to(linalg.gram(factor.T), np.full(len(factor), room / len(factor)))
        root = linalg.cholesky(theta, overwrite=True)
        return mu + room * signals.balanced(), factor if root is None else root

    def upper(self, risk: float) -> float:
        return risk * (1 + self._defect) + self._excess

    def lower(self, bound: float) -> float:
        return (bound - self._shortfall) / (1 + self._stretch + self._defect)


def _rank(A: Array) -> int:
    """The numerical rank, whatever the units of each row and column."""
    for axis in (1, 0):
        tops = np.abs(A).max(axis=axis, keepdims=True)
        A = A / np.where(tops > 0, tops, 1)
    values = linalg.svd(A, vectors=False)
    return int(np.count_nonzero(values > max(A.shape) * EPSILON * values[0]))
