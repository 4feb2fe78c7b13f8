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

# No general method wins everywhere. Unless the answer is sparse, FLIPS slows as eps or the penalty
# shrinks, and PDHG does not. So they take turns of these many iterations.
_FIRST_TURN = 1000
_FIRST_TURN_IF_ROWS_ORTHONORMAL = 300  # PDHG is then at its best
_STEADY_SHARE = 3  # the last in the table is the steadiest, and gets this many times more
_GROWTH, _LONGEST_TURN = 4, 5000  # a turn starts afresh, so they must lengthen quickly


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
    openings = [(row.name, stage) for row in shortcuts for stage in row.opening(traits)]
    waiting = [(cost, row) for row in shortcuts if (cost := row.cost(traits)) < math.inf]
    waiting.sort(key=lambda pair: pair[0])
    latest = waiting[-1][0] if waiting else 0
    waiting += [(latest + row.cost(traits), row) for row in last_resorts]
    first_turn = _FIRST_TURN_IF_ROWS_ORTHONORMAL if traits.orthonormal_rows else _FIRST_TURN
    return openings + _in_turns(_turns(general, first_turn), waiting, traits)


def _turns(general: list[Row], length: float) -> list[tuple[Row, float]]:
    *others, last = general
    turns: list[tuple[Row, float]] = []
    while others and length <= _LONGEST_TURN:
        turns += [*((row, length) for row in others), (last, _STEADY_SHARE * length)]
        length *= _GROWTH
    return [*turns[:-1], (last, math.inf)]


def _in_turns(
    turns: list[tuple[Row, float]], waiting: list[tuple[float, Row]], traits: Traits
) -> _Stages:
    """Each waiting row interrupts the turns once they have taken its number of iterations."""
    stages: _Stages = []
    spent = 0.0
    for row, length in turns:
        end = spent + length
        while waiting and waiting[0][0] <= end:
            cost, due = waiting.pop(0)
            if cost >= spent + 1:
                stages += _run(row, traits, cost - spent)
                spent = cost
            stages += _run(due, traits, due.budget)
        if end >= spent + 1:
            stages += _run(row, traits, None if end == math.inf else end - spent)
        spent = end
    return stages
