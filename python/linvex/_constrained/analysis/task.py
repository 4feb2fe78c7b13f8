"""One problem on a model, in units that keep its numbers moderate."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linvex._constrained.analysis.maps import moderating
from linvex._constrained.analysis.model import AnalysisModel
from linvex._core import analysis as core
from linvex._core import runtime
from linvex._types import Array

# Beyond these, a penalty of moderate data would leave the range of doubles when it is squared.
_LEAST_PENALTY, _LARGEST_PENALTY = 1e-100, 1e100


class Goal(NamedTuple):
    """A `min_norm` problem has an `eps`, and a `lasso` a `penalty`."""

    eps: float | None = None
    p: float = 2.0
    penalty: float = 0.0
    ridge: float = 0.0


class Task:
    """The caller's numbers are ours times the units. Our Lasso is divided by its penalty."""

    def __init__(self, model: AnalysisModel, b: Array, goal: Goal, tol: float) -> None:
        self.model, self.tol = model, tol
        self.p = 2.0 if goal.eps == 0 else goal.p  # every norm of a zero residual is the same
        size = runtime.max_abs(b)
        self.is_zero, a_scale, b_scale = size == 0, model.data.scale, moderating(size)
        self.b = b if b_scale == 1 else b * b_scale
        self.eps = min((goal.eps or 0) * b_scale, np.finfo(float).max)
        self.residual_unit, self.x_unit = 1 / b_scale, a_scale / b_scale
        dual_unit = (goal.penalty or 1) / model.prior_scale
        self.objective_unit, self.r_unit = dual_unit * self.x_unit, dual_unit * a_scale
        self.z_units = [dual_unit * block.map.scale for block in model.blocks]
        if not all(0 < unit < math.inf for unit in (self.x_unit, self.objective_unit)):
            raise ValueError("the answer or its cost is beyond double precision; rescale A or b")
        self.penalty = self.r_unit * b_scale if goal.eps is None else 0.0
        if goal.eps is None and not _LEAST_PENALTY < self.penalty < _LARGEST_PENALTY:
            raise ValueError("penalty is too far from the scale of A and b for double precision")
        ridge = goal.ridge and goal.ridge * a_scale * a_scale / self.penalty
        self.is_boxed = model.bounds is not None or ridge > 0
        native = core.Model(
            model.data.native,
            model.precision,
            model.data.gain,
            model.terms,
            *self._ends(),
            ridge,
            model.data.width,
            model.data.is_identity,
        )
        self.problem = core.Problem(native, self.b, self.p, self.eps, self.penalty, tol)

    def _ends(self) -> tuple[Array, Array]:
        if self.model.bounds is None:
            endless = np.full(self.model.x.size * self.is_boxed, math.inf)
            return -endless, endless
        with np.errstate(over="ignore"):
            return self.model.bounds.low / self.x_unit, self.model.bounds.high / self.x_unit

    @property
    def is_denoising(self) -> bool:
        """Whether the problem is the proximal map of a single term."""
        model = self.model
        return self.p == 2 and not self.is_boxed and len(model.blocks) == 1 and model.is_unitary

    @cached_property
    def flat(self) -> Array:
        return self.model.flat_point(self.b)

    @property
    def has_feasible_point(self) -> bool:
        return self.problem.progress()[3] < math.inf
