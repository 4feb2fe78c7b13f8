"""Measurements that need a process of their own."""

import os
from pathlib import Path

import linvex as lx
from bench.applied.problems import corpus
from bench.harness import median_time, peak_megabytes


def text_cost(documents: int) -> tuple[float, float, int]:
    """The seconds and the megabytes of a solve beyond its input, and the non-zeros."""
    problem = corpus(1, documents, 5 * documents).at(0.02)
    Path(f"/proc/{os.getpid()}/clear_refs").write_text("5")  # resets the peak
    before = peak_megabytes()
    seconds = median_time(lambda: lx.lasso(problem.A, problem.b, problem.penalties[0]), 3)
    return seconds, peak_megabytes() - before, problem.A.nnz
