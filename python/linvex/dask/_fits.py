"""The totals of a denoising, over the fits of all its blocks."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from linvex._result import Status
from linvex._runtime.inputs import Doubt
from linvex.dask._lazy import Solved, delayed, lazy_field
from linvex.dask._notices import AboutInput

_SILENT = Status.optimal, Status.stopped
_ADVICE = {
    Status.max_iter: "raise max_iter or tol",
    Status.time_limit: "raise time_limit or tol",
    Status.infeasible: "raise sigma or add atoms",
    Status.stalled: "raise tol or change method",
}


def _summary(solved: Solved) -> SimpleNamespace:
    names = "status", "gap", "n_fits", "n_unconverged"
    doubts = [str(each) for each in solved.complaints if isinstance(each, Doubt)]
    return SimpleNamespace(doubts=doubts, **{name: getattr(solved.result, name) for name in names})


def summaries(solves: Sequence[Any]) -> list[Any]:
    """The reports of the blocks of a denoising."""
    return [delayed(_summary)(solve) for solve in solves]


def _merged(reports: Sequence[SimpleNamespace]) -> Solved:
    unproven = [report.status for report in reports if report.status != Status.optimal]
    troubles = [status for status in unproven if status not in _SILENT]
    total = SimpleNamespace(
        status=[*troubles, *unproven, Status.optimal][0],
        gap=max(report.gap for report in reports),
        n_fits=sum(report.n_fits for report in reports),
        n_unconverged=sum(report.n_unconverged for report in reports),
    )
    return Solved(total, [])


def describe_fits(things: str, reports: Sequence[SimpleNamespace]) -> str:
    total = _merged(reports).result
    # Blocks that raise one doubt may differ in its figures; the first speaks for all.
    doubts: dict[str, str] = {}
    for report in reports:
        for text in report.doubts:
            doubts.setdefault(text.rpartition(";")[2], text)
    if total.status in _SILENT:
        return AboutInput(". ".join(doubts.values()))
    shortfall = (
        f"{total.n_unconverged} of {total.n_fits} {things} fell short, with status "
        f"{total.status} at gap {total.gap:.2g}; {_ADVICE[total.status]}"
    )
    return ". ".join([shortfall, *doubts.values()])


def fit_summary(solves: Sequence[Any]) -> dict[str, Any]:
    """The summary fields of one denoising, from those of its blocks."""
    merged = delayed(_merged)(summaries(solves))
    kinds = {"status": object, "gap": float, "n_fits": int, "n_unconverged": int}
    return {name: lazy_field([merged], name, (), dtype) for name, dtype in kinds.items()}
