"""`min_norm` with a free intercept.

For p = 2, centring removes the intercept. For another p it is one more column, so long that it
costs next to nothing, and the proof is then redone for an intercept that costs nothing at all.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from linvex._constrained.solve import min_norm
from linvex._result import Result, Status
from linvex._runtime.complaints import collecting
from linvex._types import Array, lp_norms
from linvex.norms import L1
from linvex.norms._gauge import as_norm
from linvex.sklearn._penalties import is_non_negative, with_more_rows
from linvex.sklearn._samples import Design, Samples, as_columns, row_scales

# The intercept's column over a typical one, in the order tried. The proof loses about the inverse
# of this for p = 1 or infinity, and its square otherwise, where a longer column slows the methods.
_LENGTHS, _POLYHEDRAL_LENGTHS = (1e3, 1e5, 1e7), (1e6, 1e8)
# For p other than 2 the fast methods factorise dense columns, so sparse ones save nothing yet.
_FACTORISED_ENTRIES = 2**23


class Solved(NamedTuple):
    result: Result
    coef: Array
    intercept: Array
    complaint: str | None


class Task(NamedTuple):
    """The arguments of `min_norm` but for the data; `options` are those that only steer it."""

    eps: float
    norm: Any
    p: float
    tol: float
    options: dict[str, Any]

    def solve(self, A: Any, b: Array) -> tuple[Result, str | None]:
        with collecting() as complaints:
            result = min_norm(
                A, b, self.eps, norm=self.norm, p=self.p, tol=self.tol, **self.options
            )
        return result, str(complaints[0]) if complaints else None


def size(values: Array, p: float) -> float:
    return float(lp_norms(np.abs(values).ravel(), p))


def best_multiples(column: Array, b: Array, p: float) -> Array:
    """For each target, the t that minimises ``||b - t column||_p``; the column is positive."""

    def slope(t: float, target: Array) -> float:
        residual = target - t * column
        sizes = np.abs(residual)
        return float(column @ (np.sign(residual) * (sizes / (sizes.max() or 1)) ** (p - 1)))

    def root(target: Array) -> float:
        ratios = target / column
        span = np.ptp(ratios)
        if span <= np.spacing(np.abs(ratios).max()):
            return float(ratios[0])
        low, high = ratios.min() - span, ratios.max() + span
        return float(scipy.optimize.bisect(slope, low, high, (target,), xtol=np.spacing(span)))

    return np.reshape([root(target) for target in as_columns(b).T], b.shape[1:])


def fit_min_norm(samples: Samples, task: Task, *, fit_intercept: bool) -> Solved:
    data = samples.X, samples.y, row_scales(samples.weights, task.p)
    if task.p == 2:
        design = Design(*data, fit_intercept=fit_intercept)
    else:
        design = Design(*data, fit_intercept=fit_intercept, densify_up_to=_FACTORISED_ENTRIES)
    if design.ones is None or task.p == 2 or task.eps == 0:
        result, complaint = task.solve(design.A, design.b)
        return Solved(result, result.x, design.intercept(result.x), complaint)
    solved = _with_free_column(design, design.ones, task)
    shift = solved.intercept / design.ones_length
    return solved._replace(intercept=design.intercept(solved.coef) + shift)


def _with_free_column(design: Design, ones: Array, task: Task) -> Solved:
    """Here the intercept is a multiple of `ones`."""
    n, nonneg = design.A.shape[1], is_non_negative(task.norm)
    signs = np.array([1.0, -1.0] if nonneg else [1.0])
    longer_norm = with_more_rows(task.norm, (n, *design.b.shape[1:]), signs.size)
    if longer_norm is None:
        stand_in = task._replace(norm=L1(nonneg=nonneg), options=task.options | {"method": "auto"})
        multiples = _with_free_column(design, ones, stand_in).intercept
        result, complaint = task.solve(design.A, design.b - np.multiply.outer(ones, multiples))
        return Solved(result, result.x, multiples, complaint)

    longer_task = task._replace(norm=longer_norm, tol=task.tol / 2)
    multiples, typical = best_multiples(ones, design.b, task.p), _typical_length(design)
    best: Solved | None = None
    for length in _POLYHEDRAL_LENGTHS if task.p in (1, math.inf) else _LENGTHS:
        columns = length * typical * signs
        b = design.b - np.multiply.outer(ones, multiples)
        longer, complaint = longer_task.solve(design.beside(columns), b)
        multiples = multiples + columns @ longer.x[n:]
        result = _for_free_intercept(longer, n, ones, b, task)
        if best is None or result.gap < best.result.gap:
            best = Solved(result, result.x, multiples, complaint)
        if result.status is Status.optimal or longer.status is not Status.optimal:
            break
    assert best is not None
    if best.result.status is Status.optimal:
        return best._replace(complaint=None)
    stall = f"stalled at gap {best.result.gap:.2g} (tol={task.tol:g}); raise tol"
    return best._replace(complaint=best.complaint or stall)


def _typical_length(design: Design) -> float:
    """The median length of the columns that are not zero, by a random probe."""
    probe = np.random.default_rng(0).standard_normal((design.A.shape[0], 4))
    lengths = np.abs(design.A.rmatmat(probe)).mean(axis=1)
    return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0


def _for_free_intercept(longer: Result, n: int, ones: Array, b: Array, task: Task) -> Result:
    """The result without the intercept's rows, proven by a dual vector orthogonal to `ones`.

    The features are orthogonal to `ones` too, so the projection leaves the denominator of the
    bound as it was, and only its numerator ``<r, b> - eps ||r||_q`` changes.
    """
    x, p = longer.x[:n], task.p
    if not 0 < longer.objective < math.inf:
        return dataclasses.replace(longer, x=x)
    q = math.inf if p == 1 else 1 + 1 / (p - 1)
    dual = longer.dual - np.multiply.outer(ones, ones @ longer.dual)
    before, after = (float(np.vdot(r, b)) - task.eps * size(r, q) for r in (longer.dual, dual))
    objective = as_norm(task.norm).value(x)
    bound = min(longer.lower_bound * after / before, objective) if min(before, after) > 0 else 0.0
    result = dataclasses.replace(longer, x=x, dual=dual, objective=objective, lower_bound=bound)
    shortfall = Status.stalled if longer.status is Status.optimal else longer.status
    return dataclasses.replace(
        result, status=Status.optimal if result.gap <= task.tol else shortfall
    )
