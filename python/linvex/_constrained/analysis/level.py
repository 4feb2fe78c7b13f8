"""Where the default penalties of a path begin, for a general prior."""

import copy
import math

import numpy as np

from linvex._constrained.analysis.model import AnalysisModel
from linvex._constrained.analysis.solver import General
from linvex._constrained.analysis.task import Goal
from linvex._runtime.driver import Controls, drive
from linvex._types import Array, to_doubles, unit_scale

_GROWTH, _MOST_TRIALS = 8, 8  # in the search for two penalties on either side of the level
_CLOSE_ENOUGH = 1.3  # their ratio: about four steps of the default path


def flat_level(general: General, b: Array, ridge: float, controls: Controls) -> float:
    """About the least penalty at which the prior of the answer is 0, by bisection."""
    unobserved = copy.copy(controls)
    unobserved.callback, unobserved.progress = None, False

    def is_flat(penalty: float) -> bool:
        """Surely so from twice the level, where half of the prior's cost counts as an error."""
        solver = general.solver(b, Goal(penalty=penalty, ridge=ridge), controls.tol, None)
        result = drive(solver, unobserved, lambda _: None)
        rest = (result.residual_norm**2 + ridge * np.linalg.norm(result.x) ** 2) / 2
        return bool(rest >= (1 - 2 * controls.tol) * result.objective)

    first = penalty = _guess(general.model, b)
    low, high = 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        low, high = (low, penalty) if is_flat(penalty) else (penalty, high)
        if low > 0 and high < math.inf:
            break
        penalty = penalty * _GROWTH if low > 0 else penalty / _GROWTH
    else:
        return first  # every answer is flat, or the bounds allow none
    while high > _CLOSE_ENOUGH * low:
        middle = low * math.sqrt(high / low)
        low, high = (low, middle) if is_flat(middle) else (middle, high)
    return high


def _guess(model: AnalysisModel, b: Array) -> float:
    """Some times the largest pull of the data on the best flat point, in units of the prior."""
    scale = unit_scale(b)
    target = scale * to_doubles(b, model.data.width).ravel()
    rest = target - model.data.apply(model.flat_point(target)[None])[0]
    pull = float(np.abs(model.data.adjoint(rest[None])).max()) / scale / model.data.scale
    sizes = [
        term.reach() * K.gain / K.rows**0.5
        for term, K in zip(model.terms, model.maps, strict=False)
    ]
    return _GROWTH * pull * model.prior_scale / max(sizes) if pull and sizes else 1.0
