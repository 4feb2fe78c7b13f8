"""Interleaved timing, and the row that every benchmark reports."""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

OURS = "linvex"


@dataclass
class Row:
    """One instance. Times are median seconds; a peer that never met the check has None."""

    name: str
    seconds: float | None = None
    peers: dict[str, float | None] = field(default_factory=dict)
    target: float | None = None  # the wanted ratio to the fastest peer
    floor: float | None = None  # seconds in unavoidable products, FFTs or eigendecompositions
    note: str = ""

    @property
    def fastest_peer(self) -> tuple[str, float] | None:
        timed = {name: seconds for name, seconds in self.peers.items() if seconds is not None}
        return min(timed.items(), key=lambda item: item[1]) if timed else None

    @property
    def ratio(self) -> float | None:
        peer = self.fastest_peer
        return peer[1] / self.seconds if peer and self.seconds else None

    def __str__(self) -> str:
        parts = [f"{self.name:<38}{duration(self.seconds) if self.seconds else '':>10}"]
        if self.ratio is not None:
            missed = self.target is not None and self.ratio < self.target
            wanted = f" (target {self.target:g}x{', MISSED' * missed})" if self.target else ""
            parts.append(f"{self.ratio:.1f}x{wanted}")
        parts += [f"{name} {duration(seconds)}" for name, seconds in self.peers.items()]
        if self.floor and self.seconds:
            parts.append(f"outside floor {max(1 - self.floor / self.seconds, 0):.0%}")
        return " | ".join(parts + [self.note] * bool(self.note))


# A family's module maps names to cases in CASES. A case takes `quick` and yields its rows.
Case = Callable[[bool], Iterable[Row]]


@dataclass
class SelfTimed:
    """An answer that brings its own time, such as a conic solver's without the modelling."""

    answer: Any
    seconds: float


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "failed"
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    value = seconds * scale
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f} {unit}"


def timed(run: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    answer = run()
    seconds = time.perf_counter() - started
    return (answer.answer, answer.seconds) if isinstance(answer, SelfTimed) else (answer, seconds)


def median_time(run: Callable[[], Any], repeats: int = 15) -> float:
    return statistics.median(timed(run)[1] for _ in range(repeats))


def race(
    name: str,
    ours: Callable[[], Any],
    peers: Mapping[str, Callable[[], Any] | None],
    check: Callable[[Any], bool],
    *,
    target: float | None = None,
    rounds: int = 7,
    budget: float = 1.5,
) -> Row:
    """Time all contenders in turn, and judge every one's answer by the same `check`.

    A contender sits out the later rounds once it has used `budget` seconds. A peer given as None
    has no setting that passes.
    """
    runners = {OURS: ours} | {peer: run for peer, run in peers.items() if run is not None}
    times: dict[str, list[float]] = {runner: [] for runner in runners}
    for round_number in range(rounds):
        for runner, run in list(runners.items()):
            if math.fsum(times[runner]) > budget:
                continue
            answer, seconds = timed(run)
            if round_number == 0 and not check(answer):
                if runner == OURS:
                    raise AssertionError(f"{name}: linvex's answer fails the check")
                del runners[runner]
            times[runner].append(seconds)
    medians = {runner: statistics.median(times[runner]) for runner in runners}
    return Row(name, medians[OURS], {peer: medians.get(peer) for peer in peers}, target)


def loosest(
    solve: Callable[[Any], Any], settings: Iterable[Any], check: Callable[[Any], bool]
) -> Callable[[], Any] | None:
    """A peer at the first of its settings, cheapest first, whose answer passes the check."""
    for setting in settings:
        answer, seconds = timed(partial(solve, setting))
        if check(answer):
            # A run of several seconds is timed well enough already.
            return partial(SelfTimed, answer, seconds) if seconds > 3 else partial(solve, setting)
    return None


def peak_megabytes() -> float:
    """The peak resident memory of this process, on Linux."""
    status = Path("/proc/self/status").read_text()
    return round(int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6, 1)


def in_new_process(module: str, function: str, *arguments: object, **variables: str) -> Any:
    """Call a function on one thread in a new interpreter; arguments and result go as JSON."""
    call = f"import json, {module} as m; print(json.dumps(m.{function}(*{list(arguments)!r})))"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | variables
    return json.loads(subprocess.check_output([sys.executable, "-c", call], env=environment))
