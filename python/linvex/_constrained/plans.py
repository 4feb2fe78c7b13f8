"""Which methods run, and in what order. Each takes over where the one before it gives up."""

import functools
import math
from typing import NamedTuple

from linvex import methods
from linvex._core import constrained as core
from linvex.methods._base import Method, resolve_method

_Stages = list[tuple[str, core.Stage]]
_Turn = tuple[str, core.Stage, int | None]  # with its budget of iterations

# Beyond these sizes one factorisation takes seconds, and first-order methods win anyway.
_LARGEST_FACTOR = 3000
_MOST_CACHED_ENTRIES = 2**26

# In the flops of a product: 30 QR factorisations, which run four times as fast; and the rest of an
# iteration, for each entry of x and b.
_BARRIER_COST, _VECTOR_COST = 15, 100
# In iterations: what set-up and line searches cost, and what the default max_iter leaves room for.
_EARLIEST_BARRIER, _LATEST_BARRIER = 300, 20_000


class Traits(NamedTuple):
    """What decides the plan. Sizes count doubles."""

    m: int
    n: int
    stored: bool  # the entries of A are at hand
    orthonormal: bool
    real_l1: bool
    nonneg: bool
    separable: bool  # an l1, l-infinity or group norm, whose prox has a known derivative
    opaque: bool  # the caller's own gauge
    is_complex: bool
    p: float = 2.0
    exact: bool = False  # eps = 0
    penalised: bool = False

    @property
    def pivots(self) -> bool:
        return self.real_l1 and self.p == 2

    @property
    def smooth_ball(self) -> bool:
        return self.separable and (self.p == 2 or (1 < self.p < math.inf and not self.is_complex))

    @property
    def polyhedral(self) -> bool:
        return self.real_l1 and not self.nonneg and self.p in (1, math.inf)

    @property
    def factorisable(self) -> bool:
        return min(self.m, self.n) <= _LARGEST_FACTOR and self.m * self.n <= _MOST_CACHED_ENTRIES


class Plan(NamedTuple):
    names: tuple[str, ...]
    native: core.Plan


def choose_plan(method: object, traits: Traits) -> Plan:
    if isinstance(method, str) and method == "auto":
        return _plan(None, traits)
    return _plan(resolve_method(method, _able(traits), _described(traits)), traits)


def can_solve(method: object, traits: Traits) -> bool:
    return getattr(method, "name", method) in _able(traits)


def _able(traits: Traits) -> list[str]:
    if traits.penalised:
        return ["flips", "fista"] + ["active-set"] * traits.pivots
    smooth = traits.p == 2 and not traits.exact
    able = {
        "flips": traits.p == 2,
        "active-set": traits.pivots,
        "pagd": smooth,
        "accelerated-cp": smooth,
        "newton": traits.smooth_ball and traits.factorisable,
        "working-set": traits.polyhedral,
        "proxcg": not traits.exact,
    }
    return [name for name, can in able.items() if can] + ["chambolle-pock", "csalsa", "pdhg"]


def _described(traits: Traits) -> str:
    data = f"this norm on {'complex' if traits.is_complex else 'real'} data of this size"
    if traits.penalised:
        return f"a Lasso with {data}"
    return f"min_norm with p={traits.p:g}, eps {'=' if traits.exact else '>'} 0 and {data}"


@functools.lru_cache(maxsize=256)
def _plan(method: Method | None, traits: Traits) -> Plan:
    if method is not None:
        stages = [(method.name, stage) for stage in _named(method, traits)]
    else:
        stages = _euclidean(traits) if traits.p == 2 else _robust(traits)
    return Plan(tuple(name for name, _ in stages), core.Plan([stage for _, stage in stages]))


def _named(method: Method, traits: Traits) -> list[core.Stage]:
    match method:
        case methods.Flips(oracle="conjugate"):
            return [core.conjugate_flips()]
        case methods.Flips(oracle=oracle, step=step, momentum=momentum):
            if traits.exact or traits.penalised:
                raise ValueError(
                    f"method Flips(oracle={oracle!r}) needs a constraint with eps > 0; "
                    "use the oracle 'conjugate', or method 'auto'"
                )
            default = {"linear": 0, "quadratic": 4, "accelerated": 2}[oracle]
            flips = core.flips(step or default, momentum if oracle == "accelerated" else 0)
            return [core.feasible_start(), flips]
        case methods.Pagd():
            return [core.feasible_start(), core.pagd()]
        case methods.AcceleratedCp():
            return [core.feasible_start(), core.accelerated_cp()]
        case methods.ProxCg(beta=beta, multiplier=multiplier):
            return [core.feasible_start(), core.proxcg(beta, multiplier)]
        case methods.ActiveSet():
            return [core.active_set(_largest_support(traits))]
        case methods.ChambollePock(step_ratio=ratio):
            return [core.pdhg(False, ratio)]
        case methods.CSalsa(penalty=penalty):
            return [core.csalsa(penalty)]
        case methods.Fista(restart=restart):
            return [core.fista(restart)]
        case methods.Newton():
            return [core.newton()]
        case methods.WorkingSet():
            return [core.working_set(_largest_support(traits))]
    return [core.pdhg(True, 1)]


def _largest_support(traits: Traits) -> int:
    return max(min(2 * _LARGEST_FACTOR, 2 * _MOST_CACHED_ENTRIES // traits.m), 20)


def _euclidean(traits: Traits) -> _Stages:
    flips = core.conjugate_flips()
    stages: _Stages = [("closed-form", core.closed_form())] * traits.orthonormal
    if traits.pivots and traits.stored:
        # Pivots cost k^2 each, and lose to products once k^3 passes some hundred times m n.
        affordable = round((400 * traits.m * traits.n) ** (1 / 3))
        stages.append(("active-set", core.active_set(min(affordable, _largest_support(traits)))))
    if traits.factorisable:
        # A small eps with a nearly full support is slow for any first-order method. Give FLIPS
        # about the time that factorising would take.
        trial = ("flips", flips.limited(200 + 2 * min(traits.m, traits.n)))
        if traits.pivots:
            stages += [trial, ("active-set", core.active_set(_largest_support(traits)))]
        if traits.smooth_ball and not traits.penalised:
            stages += [trial] * (not traits.pivots) + [("newton", core.newton().limited(1000))]
    last = ("fista", core.fista(True)) if traits.penalised else ("pdhg", core.pdhg(True, 1))
    # Neither wins everywhere: FLIPS slows as eps shrinks, and the other does not.
    turns: list[_Turn] = []
    for budget in (1000, 4000):
        turns += [("flips", flips, budget), (*last, 2 * budget)]
    return stages + _with_barrier([*turns, ("flips", flips, 16000), (*last, None)], traits)


def _barrier_due(traits: Traits) -> float:
    """The first-order iterations that cost as much as the barrier method."""
    if not core.barrier_is_affordable(traits.m, traits.n, traits.opaque):
        return math.inf
    sides = traits.m + traits.n
    iteration = 4 * traits.m * traits.n if traits.stored else 0
    barrier = _BARRIER_COST * min(traits.m, traits.n) ** 2 * sides
    return min(_EARLIEST_BARRIER + barrier / (iteration + _VECTOR_COST * sides), _LATEST_BARRIER)


def _with_barrier(turns: list[_Turn], traits: Traits) -> _Stages:
    """Turns with their budgets, the last without, and the barrier method when it is due."""
    stages: _Stages = []
    due = _barrier_due(traits)
    for name, stage, budget in turns:
        if due < (budget or math.inf):
            stages += [(name, stage.limited(round(due))), ("barrier", core.barrier())]
            due = math.inf
        stages.append((name, stage.limited(budget) if budget else stage))
        due = max(due - (budget or 0), 1)
    return stages


def _robust(traits: Traits) -> _Stages:
    pdhg = core.pdhg(True, 1)
    stages: _Stages = []
    if traits.factorisable and (traits.smooth_ball or traits.polyhedral):
        if not traits.stored:
            stages.append(("pdhg", pdhg.limited(200 + 2 * min(traits.m, traits.n))))
        elif traits.polyhedral:
            stages.append(("pdhg", pdhg.limited(30)))  # only to choose the first columns
        if traits.polyhedral:
            stages.append(("working-set", core.working_set(_LARGEST_FACTOR)))
        else:
            stages.append(("newton", core.newton().limited(1000)))
    return stages + _with_barrier([("pdhg", pdhg, None)], traits)
