"""The stages that each `effort` runs on planes in units of their noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linvex._core import images as core
from linvex._types import Array

# These constants gave the least error on the tuned sets of bench/images.py.
THRESHOLD = 2.8
_WIENER_LEVEL = 0.5**0.5
_DCT_SHARE = 0.1  # of the answer; the errors of the two kinds of stage partly cancel

LARGEST = 2.0**36  # beside a larger value the noise would be lost in rounding, so it stays as it is
DCT_REACH = 15  # of the pixels on which a stage's estimate of one depends
SLICE = 0.05  # seconds of native work between looks at the clock and Ctrl-C


class _Groups(NamedTuple):
    side: int
    step: int
    ridge: float


# As a mere pilot, a stage needs fewer groups and only the first plane, and should smooth less.
_GROUPS = [[], [_Groups(8, 6, 0.4)], [_Groups(8, 8, 0.3), _Groups(6, 5, 0.6)]]
MOST_EFFORT = len(_GROUPS) - 1


def reach(effort: int) -> int:
    """How far away the pixels lie on which the estimate of one depends."""
    return 2 * DCT_REACH + sum(max(core.search_window) + rule.side for rule in _GROUPS[effort])


class Chain:
    """The stages for one bundle's planes, which start at `corner` of the whole image."""

    def __init__(self, effort: int, shape: tuple[int, ...], corner: tuple[int, int]) -> None:
        height, width = shape
        self._rules = [r for r in _GROUPS[effort] if core.holds_a_group(height, width, r.side)]
        self._corner = corner
        # Mirrored to fill a patch, a thin image repeats its noise, which gathers in few cosines.
        self._repeats = float(np.prod(np.maximum(8 / np.array(shape), 1)) ** 0.5)

    def __len__(self) -> int:
        return 2 + len(self._rules)

    def stages(self, noisy: Array) -> Iterator[tuple[core.Stage, Array]]:
        """Each stage with the array that it fills. It must be finished before the next is taken."""
        pilot = None
        for level in THRESHOLD, _WIENER_LEVEL:
            estimate = np.zeros_like(noisy)
            yield core.dct_stage(noisy, pilot, estimate, level * self._repeats), estimate
            pilot = estimate
        from_dct = estimate
        for rule in self._rules:
            pilot, estimate = estimate, np.zeros_like(noisy)
            count = len(noisy) if rule is self._rules[-1] else 1
            estimate[count:] = pilot[count:]
            planes = noisy[:count], pilot[:count], estimate[:count]
            yield core.group_stage(*planes, *rule, *self._corner), estimate
        if self._rules:
            estimate += _DCT_SHARE * (from_dct - estimate)
