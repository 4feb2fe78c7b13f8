"""Holding slow steps to a time limit.

The driver looks at the clock between steps. A little after the limit comes the cut-off, when any
long native operation raises `CutOff`, and the result is what has been audited by then.
"""

import math
import time

from linvex._core import process

CutOff = process.CutOff

# Seconds from the limit to the cut-off. It leaves most steps time to end and be audited, and the
# rest of a second for the last panel of a BLAS call and for building the result.
GRACE = 0.4

# An audit that is due sooner than this many seconds can be left to the final one.
_SHORTEST_WAIT = 0.1


class Watch:
    """Within this context, native work raises `CutOff` once `perf_counter` has passed `cut_off`."""

    def __init__(self, cut_off: float) -> None:
        self._cut_off = cut_off

    def __enter__(self) -> None:
        self._outer = process.begin_work(self._cut_off - time.perf_counter())

    def __exit__(self, *_: object) -> None:
        process.end_work(self._outer)


class AuditSchedule:
    """Audits each time that half of the remaining time is spent, so a cut-off loses little."""

    def __init__(self, deadline: float) -> None:
        self._deadline = deadline
        self.plan(audit_seconds=0)

    def plan(self, audit_seconds: float) -> None:
        """Set the next audit, unless it would take longer than the steps before it."""
        now = time.perf_counter()
        wait = (self._deadline - now) / 2
        self._due = now + wait if wait >= max(_SHORTEST_WAIT, audit_seconds) else math.inf

    def is_due(self, step_seconds: float) -> bool:
        """Whether one more step of this length would make the audit late."""
        return time.perf_counter() + step_seconds >= self._due
