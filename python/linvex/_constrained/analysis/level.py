"""Where the default penalties of a path begin, for a general prior."""

import copy

import numpy as np

from linvex._constrained.analysis.solver import General
from linvex._constrained.analysis.task import Goal
from linvex._runtime.driver import Controls, drive
from linvex._types import Array, to_doubles, unit_scale

_GROWTH, _MOST_TRIALS = 30, 5
_SLACK = 0.5  # a witness that uses less than this share of its penalty shows a flat answer


def flat_level(general: General, b: Array, ridge: float, controls: Controls) -> float:
    """A penalty from which on the prior of the answer is 0, and seldom twice the least such.

    The least one is itself the optimum of a hard problem. This is the dual norm of the witness
    that a far larger penalty gets.
    """
    model, scale = general.model, unit_scale(b)
    target = scale * to_doubles(b, model.data.width).ravel()
    rest = target - model.data.apply(model.flat_point(target)[None])[0]
    pull = float(np.abs(model.data.adjoint(rest[None])).max()) / scale / model.data.scale
    sizes = [
        term.reach() * K.gain / K.rows**0.5
        for term, K in zip(model.terms, model.maps, strict=False)
    ]
    if pull == 0 or not sizes:
        return 1.0
    first = penalty = _GROWTH * pull * model.prior_scale / max(sizes)
    unobserved = copy.copy(controls)
    unobserved.callback, unobserved.progress = None, False
    for _ in range(_MOST_TRIALS):
        solver = general.solver(b, Goal(penalty=penalty, ridge=ridge), controls.tol, None)
        result = drive(solver, unobserved, lambda _: None)
        if (share := solver.dual_norm()) < _SLACK:
            # The residual of the witness is right to about the root of the gap.
            return share * penalty * (1 + 2 * min(max(result.gap, 0), 1) ** 0.5) or first
        penalty *= _GROWTH
    return first  # the bounds allow no flat answer
