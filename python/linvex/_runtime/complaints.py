"""Warnings about the rows of a batch, kept as data so that those of its parts can be merged."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Complaint:
    """`wording` may hold the fields {count}, {total} and {row}; `cause` follows it as it is."""

    cause: str
    wording: str = ""
    count: int = 0
    total: int = 0
    row: int = 0

    def __str__(self) -> str:
        return self.wording.format(count=self.count, total=self.total, row=self.row) + self.cause


_collected: ContextVar[list[Complaint] | None] = ContextVar("collected", default=None)


@contextlib.contextmanager
def collecting() -> Iterator[list[Complaint]]:
    """Gather this thread's complaints. `warnings.catch_warnings` would take other threads' too."""
    complaints: list[Complaint] = []
    token = _collected.set(complaints)
    try:
        yield complaints
    finally:
        _collected.reset(token)


def passed_on(complaint: Complaint | str | None) -> str | None:
    """The text to warn with, or None if there is none or it has been collected."""
    if complaint is None:
        return None
    complaints = _collected.get()
    if complaints is None:
        return str(complaint)
    complaints.append(Complaint(complaint) if isinstance(complaint, str) else complaint)
    return None
