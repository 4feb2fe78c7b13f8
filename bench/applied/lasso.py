"""Stored matrices, against skglm, celer, adelie, scikit-learn and SPAMS."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import linvex as lx
from bench.applied import peers, problems
from bench.applied.problems import Problem
from bench.harness import Row, SelfTimed, in_new_process, median_time, race, timed

TARGETS = {
    "text": 2,
    "text_weak": 2,
    "tomography": 2,
    "groups": 2,
    "multitask": 2,
    "gaussian": 2,
    "tall": 1.3,
    "polynomial": None,
    "tall_path": 1,
    "wide_path": 3,
    "text_path": 3,
}
_QUICK = {"tomography", "multitask", "tall"}
_TOLERANCES = 10.0 ** np.arange(-2, -15, -1)
_HOPELESS = 1.5  # a peer that fails in this many times the best peer's time gets no more tries
_LONGEST_PATH = 10  # times ours, which stands in for that time: a tight path can take many minutes


def solve(problem: Problem, **options: object) -> list[lx.Result]:
    options = {"norm": problem.norm, "tol": problem.tol} | options
    if problem.penalties.size == 1:
        return [lx.lasso(problem.A, problem.b, problem.penalties[0], **options)]
    return lx.lasso_path(problem.A, problem.b, problem.penalties, **options)


def _passes(problem: Problem, answers: list[np.ndarray]) -> bool:
    if len(answers) != problem.penalties.size:
        return False
    hardest_first = zip(answers[::-1], problem.penalties[::-1], strict=True)
    return all(problem.gap(x, penalty) <= problem.tol for x, penalty in hardest_first)


def _tuned_peers(problem: Problem) -> tuple[dict[str, Callable | None], str]:
    """Each at its loosest passing tolerance; and a note on those that were given up."""
    tuned, slower, best = {}, [], np.inf
    if problem.penalties.size > 1:
        best = _LONGEST_PATH * timed(partial(solve, problem))[1]
    for warm_up in peers.packages(replace(problem, penalties=problem.at(0.9).penalties)).values():
        warm_up(0.1)  # compiles
    last_alone = peers.packages(replace(problem, penalties=problem.penalties[-1:]))
    is_path = problem.penalties.size > 1
    step = -1 if is_path and isinstance(problem.A, np.ndarray) else 1  # the likely winner first
    for name, peer in list(peers.packages(problem).items())[::step]:
        if is_path and (seconds := timed(partial(last_alone[name], 0.01))[1]) > _HOPELESS * best:
            slower.append(f"{name} {seconds:.2g} s for the last penalty")
            continue
        tuned[name] = None
        for tol in _TOLERANCES[: 1 if name == "SPAMS" else None]:
            answers, seconds = timed(partial(peer, tol))
            if _passes(problem, answers):
                timed_well = seconds > min(3, _HOPELESS * best)
                tuned[name] = (
                    partial(SelfTimed, answers, seconds) if timed_well else partial(peer, tol)
                )
                best = min(best, seconds)
                break
            if seconds > _HOPELESS * best:
                slower.append(f"{name} over {seconds:.2g} s")
                del tuned[name]
                break
    return tuned, ", ".join(slower)


def _rows(name: str, quick: bool) -> Iterator[Row]:
    if quick and name not in _QUICK:
        return
    problem = getattr(problems, name)(seed=1)
    tuned, slower = _tuned_peers(problem)
    row = race(
        name,
        lambda: [result.x for result in solve(problem)],
        tuned,
        partial(_passes, problem),
        target=TARGETS[name],
        rounds=5,
    )
    row.note = slower
    yield row
    if TARGETS[name] == 2:
        eps = solve(problem)[0].residual_norm
        bounded = partial(
            lx.min_norm, problem.A, problem.b, eps, norm=problem.norm, tol=problem.tol
        )
        assert bounded().status == "optimal"
        yield Row(f"{name}, eps form", median_time(bounded, 3), row.peers, target=1)


def growth(quick: bool) -> Iterator[Row]:
    """Ten times the documents and words, and so the non-zeros."""
    if quick:
        return
    fresh = {"MALLOC_MMAP_THRESHOLD_": "65536"}
    small, large = (
        in_new_process("bench.applied.memory", "text_cost", documents, **fresh)
        for documents in (10_000, 100_000)
    )
    seconds, memory, entries = np.divide(large, small)
    note = f"{entries:.1f}x the non-zeros: {seconds:.1f}x the time, {memory:.1f}x the memory"
    yield Row("text, growth", large[0], note=f"{note}, {large[1]:.0f} MB")


CASES = {name: partial(_rows, name) for name in TARGETS} | {"growth": growth}
