"""Which rows of the table run, and in what order. Each takes over where the last gives up."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

from linvex._constrained.table import TABLE, Role, Row, Stage
from linvex._constrained.traits import Traits
from linvex._core import constrained as core
from linvex.methods._base import Method, method_name, refusal

_Stages = list[tuple[str, Stage]]  # each with the name of its row

# No general method wins everywhere: FLIPS slows as eps shrinks, and PDHG does not. So they take
# turns of these many iterations; the last in the table, the steadiest, gets twice as many.
_TURNS = (1000, 4000, 16000)


class Plan(NamedTuple):
    names: tuple[str, ...]
    native: core.Plan


def choose_plan(method: object, traits: Traits) -> Plan:
    """The plan for a `method` argument; it raises if that method cannot solve the problem."""
    if not isinstance(method, str):
        method_name(method)  # refuses any other type, which the cache might not hash
    return _plan(method, traits)


def pivots_at_once(method: object, traits: Traits) -> bool:
    """Whether a batch that had the whole Gram matrix would start by pivoting on it."""
    first = choose_plan(method, traits._replace(shared_gram=True)).names[0]
    return first == "active-set" and (traits.stored or method != "auto")


def can_solve(method: object, traits: Traits) -> bool:
    return any(not row.unmet(traits) for row, _ in _selected(method))


def _selected(method: object) -> Iterator[tuple[Row, Method | None]]:
    """The row that the caller means, if there is one, with its options."""
    for row in TABLE:
        if row.selectable and row.name == method_name(method):
            defaults = row.options() if row.options else None
            options = method if isinstance(method, Method) else defaults
            if row.selected_by(options):
                yield row, options


@functools.lru_cache(maxsize=256)
def _plan(method: str | Method, traits: Traits) -> Plan:
    stages = _automatic(traits) if method == "auto" else _named(method, traits)
    specifications = [(stage.name, dict(stage.options), stage.budget) for _, stage in stages]
    return Plan(tuple(name for name, _ in stages), core.Plan(specifications))


def _named(method: str | Method, traits: Traits) -> _Stages:
    able = dict.fromkeys(row.name for row in TABLE if row.selectable and not row.unmet(traits))
    problem, known = str(traits), False
    for row, options in _selected(method):
        if not (unmet := row.unmet(traits)):
            return [(row.name, stage) for stage in row.stages(traits, options)]
        known = True
        problem += f", as {row.spelling or 'it'} needs {unmet[0].words.replace('`', '')}"
    raise refusal(method_name(method), able, problem, known=known)


def _run(row: Row, traits: Traits, budget: float | None) -> _Stages:
    limit = None if budget is None else round(budget)
    return [(row.name, stage._replace(budget=limit)) for stage in row.stages(traits, None)]


def _automatic(traits: Traits) -> _Stages:
    able = [row for row in TABLE if not row.unmet(traits)]
    general, shortcuts, last_resorts = (
        [row for row in able if row.role is role]
        for role in (Role.general, Role.shortcut, Role.last_resort)
    )
    stages = [(row.name, stage) for row in shortcuts for stage in row.opening(traits)]
    tried = 0.0
    for row in shortcuts:
        cost = row.cost(traits)
        if cost == math.inf:
            continue
        if cost > tried:
            stages += _run(general[0], traits, cost - tried)
            tried = cost
        stages += _run(row, traits, row.budget)
    return stages + _in_turns(general, last_resorts, traits)


def _turns(general: list[Row]) -> list[tuple[Row, int | None]]:
    *others, last = general
    turns: list[tuple[Row, int | None]] = []
    for budget in _TURNS if others else ():
        turns += [*((row, budget) for row in others), (last, 2 * budget)]
    return [*turns[:-1], (last, None)]


def _in_turns(general: list[Row], last_resorts: list[Row], traits: Traits) -> _Stages:
    stages: _Stages = []
    waiting, spent = sorted(last_resorts, key=lambda row: row.cost(traits)), 0.0
    for row, budget in _turns(general):
        while waiting and (left := waiting[0].cost(traits) - spent) < (budget or math.inf):
            resort = waiting.pop(0)
            stages += _run(row, traits, max(left, 1)) + _run(resort, traits, resort.budget)
            spent += left
        stages += _run(row, traits, budget)
        spent += budget or 0
    return stages
