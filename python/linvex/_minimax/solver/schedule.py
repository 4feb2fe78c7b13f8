"""How the weight e of barrier Newton falls. The constants are empirical; no bound depends on them.

The *path gap* is the gap that e implies, and the *decrement* is Newton's, over e.
"""

from typing import NamedTuple


class _Pace(NamedTuple):
    start: float  # the first path gap, as a share of the proven gap
    shrink: float  # the usual factor of a fall
    near: float  # the decrement, for each barrier term, up to which a point is centred
    lag: float  # e falls at a centred point whose proven gap is at most this many path gaps


_BOLD = _Pace(start=0.2, shrink=0.1, near=0.3, lag=8.0)
# For walls: a point that leaves the path ends against one, and creeps along it.
_WARY = _Pace(start=1.0, shrink=0.4, near=0.3, lag=1.0)

_ON_PATH = 0.1  # at this decrement more steps at one e gain nothing, whatever the proven gap
# A fall that leaves this small a decrement for each term is squared, down to the second number.
_EAGER_DECREMENT, _STEEPEST_FALL = 0.005, 0.01
# As multiples of the tolerance, the path gaps from which a refined bound may end the run; at which
# a steep fall stops; and at which e falls no further.
_NEARLY_DONE, _LAST_PATH_GAP, _LEAST_PATH_GAP = 4, 0.5, 0.2
_STEPS_TO_A_JAM, _BACK_OFF = 8, 5  # after so many steps at one e, it is raised by this factor
_JAMMED_LAG = 0.5  # path gaps; with a smaller proven gap, many steps at one e are no jam
_WARIER_NEAR, _WARIER_LAG = 4, 2  # after a jam these divide `near` and `lag`


class Standing(NamedTuple):
    """Where a run is."""

    value: float
    decrement: float
    gap: float
    tol: float


class Schedule:
    def __init__(self, n_terms: int, value: float, gap: float, *, has_walls: bool) -> None:
        self._n_terms, self._pace = n_terms, _WARY if has_walls else _BOLD
        self.weight = self._pace.start * min(gap, 1) * value / n_terms
        self._first_weight, self._shrink = self.weight, self._pace.shrink
        self._steps_at_level = 0
        self.has_jammed = False

    def path_gap(self, value: float) -> float:
        return self.weight * self._n_terms / value

    def begin_step(self, value: float, gap: float) -> None:
        self._steps_at_level += 1
        is_stuck = self._steps_at_level > _STEPS_TO_A_JAM and self.weight < self._first_weight
        if is_stuck and gap > _JAMMED_LAG * self.path_gap(value):
            self.weight *= _BACK_OFF
            self._steps_at_level, self._shrink = -_STEPS_TO_A_JAM, _WARY.shrink
            near, lag = self._pace.near / _WARIER_NEAR, self._pace.lag / _WARIER_LAG
            self._pace, self.has_jammed = _WARY._replace(near=near, lag=lag), True

    def _is_centred(self, now: Standing) -> bool:
        return now.decrement <= self._pace.near * self._n_terms

    def _lags(self, now: Standing) -> bool:
        return now.gap > self._pace.lag * self.path_gap(now.value)

    def wants_bound(self, now: Standing) -> bool:
        nearly_done = self.path_gap(now.value) < _NEARLY_DONE * now.tol
        return self._is_centred(now) and (nearly_done or self._lags(now))

    def fall(self, now: Standing) -> bool:
        """Lower e if that is due. True for a bold fall, which `relent` may take back."""
        on_path = now.decrement < _ON_PATH or (self._is_centred(now) and not self._lags(now))
        path_gap = self.path_gap(now.value)
        if not (on_path and path_gap > _LEAST_PATH_GAP * now.tol):
            return False
        if self._steps_at_level == 1 and now.decrement < _EAGER_DECREMENT * self._n_terms:
            self._shrink = max(self._shrink**2, _STEEPEST_FALL)
        else:
            self._shrink = max(self._shrink, self._pace.shrink)
        shrink = min(max(self._shrink, _LAST_PATH_GAP * now.tol / path_gap), _WARY.shrink)
        self._wary_weight = self.weight * _WARY.shrink
        self.weight *= shrink
        self._steps_at_level = 0
        return shrink < _WARY.shrink

    def relent(self) -> None:
        self.weight, self._shrink = self._wary_weight, _WARY.shrink
