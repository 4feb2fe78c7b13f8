"""The coordinates in which A is diagonal, for a design with little noise."""

import math

import numpy as np

from linvex._core import design as core
from linvex._minimax import forms
from linvex._minimax.forms import EPSILON
from linvex._minimax.model import Goal
from linvex._runtime import linalg
from linvex._types import Array

# A gain this far below the noise changes a design by its square, which is less than rounding.
_INVISIBLE_GAIN = 1e-9


class Diagonalising:
    """For little noise, where A'A drowns the forms and the null space of A is lost in rounding.

    A pivoted QR factorisation, which is stable under any scaling of rows and columns, gives
    coordinates in which A is diagonal and its null space exact. A gain so large that more would
    hardly help is capped. The estimator then treats that coordinate as noisier than it is, which
    keeps Theta and the contrast moderate.
    """

    def __init__(self, task: core.Task, goal: Goal, delta: float) -> None:
        A, signals, loss = task.design.A, task.design.signals, task.design.loss
        self._swell = math.sqrt(goal.price.heaviest)  # a dual point may take the noise as so large
        inverse, gains, errors, null_errors = self._factorise(A, signals)
        rank = gains.size
        B, signals = forms.times(task.design.B, inverse), signals.in_basis(inverse)
        sizes = np.linalg.norm(forms.divide(loss.root(loss.balanced()), B), axis=0)

        # Rounding tilts the row space of A, which shifts some of B into the null space or out.
        seen = np.maximum(gains, 1)
        defect = float((errors / seen).max(initial=0))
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
        if goal.chi is None or (rank == len(A) and task.has_selection()):
            self._excess = 0.0

        # Through that tilt an error in any coordinate reaches B x, so none counts as smaller.
        tilt = float(np.linalg.norm(sizes[:rank] * errors / seen))
        capped = self._cap(gains, sizes, tilt, signals, loss, delta * core.SHARE_OF_DELTA)
        shrink = capped / gains
        self._left[:, :rank] *= shrink
        self._left[:, rank:] *= shrink.min(initial=1)
        diagonal = np.zeros((min(A.shape), A.shape[1]))
        diagonal[range(rank), range(rank)] = capped
        departures = defect, self._excess, self._stretch, self._shortfall
        design = core.Design(diagonal, B, signals, loss)
        self.coordinates = core.Coordinates(design, self._left, *departures)

    def _factorise(self, A: Array, signals: core.Forms) -> tuple[Array, Array, Array, Array]:
        """V with A V = `_left` diag(gains); the gains; the errors of each row, and of its end."""
        mean_root = signals.root(signals.balanced())
        whitened = forms.divide(mean_root, A.T).T
        row_lengths = np.linalg.norm(whitened, axis=1)
        rows = np.argsort(-row_lengths)
        left, upper, columns = linalg.pivoted_qr(whitened[rows])
        pivots = upper.diagonal()
        rank = min(_rank(A), int(np.count_nonzero(np.abs(pivots) > _INVISIBLE_GAIN)))
        self._left: Array = left[np.argsort(rows)]
        self._left[:, :rank] *= np.sign(pivots[:rank])

        unit_upper = np.eye(A.shape[1])
        unit_upper[:rank] = upper[:rank] / pivots[:rank, None]
        inverse = linalg.solve_lower(unit_upper.T, np.eye(A.shape[1]), transpose=True)
        inverse = forms.divide(mean_root, inverse[np.argsort(columns)], transpose=True)

        # An entry's error is in proportion to the shorter of its row and its column.
        column_lengths = np.append(np.linalg.norm(whitened, axis=0)[columns], 0)
        longest_later = np.maximum.accumulate(column_lengths[::-1])[::-1]
        unit = forms.ROUNDING * core.cancellation(mean_root)
        row_lengths = row_lengths[rows[:rank]]
        errors = unit * np.minimum(row_lengths, longest_later[:rank])
        null_errors = unit * np.minimum(row_lengths, longest_later[rank])
        return inverse, np.abs(pivots[:rank]), errors, null_errors

    def _cap(
        self,
        gains: Array,
        sizes: Array,
        tilt: float,
        signals: core.Forms,
        loss: core.Forms,
        share: float,
    ) -> Array:
        """The capped gains. What they cost the bounds is recorded.

        A dual point has entries up to 1 / cap in a capped coordinate. Shrinking those makes it fit
        the true gain, and moves its gauge and its value by at most those of diag(1 / caps).
        """
        rank = gains.size
        values = signals.diagonals()
        gauges = np.sqrt([signals.size(column) for column in values.T])
        limits = np.maximum(gauges, np.pad(gains, (0, sizes.size - rank)))
        least_risk = float((sizes / limits).max()) / math.sqrt(loss.count)  # from one coordinate
        caps = np.maximum(gauges, (sizes + tilt) / least_risk)[:rank] * math.sqrt(rank) / share
        caps *= self._swell
        moves = np.where(gains > caps, self._swell / caps, 0)
        self._stretch = math.sqrt(signals.size(values[:, :rank] @ moves**2))
        self._shortfall += 2 * float(np.linalg.norm(sizes[:rank] * moves))
        self._excess += 2 * tilt * float(np.linalg.norm(moves))
        capped: Array = np.minimum(gains, caps)
        return capped


def _rank(A: Array) -> int:
    """The numerical rank, whatever the units of each row and column."""
    for axis in (1, 0):
        tops = np.abs(A).max(axis=axis, keepdims=True)
        A = A / np.where(tops > 0, tops, 1)
    values = linalg.svd(A, vectors=False)
    return int(np.count_nonzero(values > max(A.shape) * EPSILON * values[0]))
