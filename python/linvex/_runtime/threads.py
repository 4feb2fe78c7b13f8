"""How many threads a call may use, and keeping BLAS within that."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl

from linvex._core import matrices
from linvex._runtime.cgroups import cpu_quota


def available_threads() -> int:
    """The cores this process may use, within its container's quota and OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    limits = cores or 1, cpu_quota(), int(asked) if asked.isdecimal() else None
    return min(filter(None, limits))


@functools.cache
def blas_quota() -> int | None:
    """The container's quota, if BLAS may exceed it: BLAS counts the cores of the machine."""
    quota = cpu_quota()
    return quota if quota is not None and quota < (os.cpu_count() or 1) else None


@functools.cache
def blas_libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class _Setting:
    """The thread count of one BLAS, and the count to go back to."""

    def __init__(self, library: Any) -> None:
        self._get = library.get_num_threads
        # From 3.8, set_num_threads silently ignores every thread but the first that has called it,
        # so a call here would either do nothing or disable the caller's own limits elsewhere.
        self._set = getattr(library, "_real_set_num_threads", library.set_num_threads)
        self._original = 1
        self._imposed: int | None = None

    def hold_to(self, limit: int | None) -> None:
        """Lower the count to `limit`; None restores it."""
        current = self._get() or 1
        if current != self._imposed:  # it is the caller's own choice
            self._original = current
        wanted = min(self._original, limit or self._original)
        self._imposed = wanted
        if wanted != current:
            self._set(wanted)


def _is_set_by_thread(library: Any) -> bool:
    """Whether threadpoolctl changes this BLAS for the calling thread alone, as 3.8 may."""
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        return False
    has_scopes = hasattr(threadpoolctl.OpenBLASController, "clear_controlling_thread")
    return has_scopes and library.internal_api in ("openblas", "mkl")


class _BlasLimit:
    """Where BLAS has one setting for the process, concurrent calls share the lowest limit."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: dict[object, int] = {}

    @functools.cached_property
    def _shared(self) -> list[_Setting]:
        return [_Setting(library) for library in blas_libraries() if not _is_set_by_thread(library)]

    @functools.cached_property
    def _by_thread(self) -> list[Any]:
        return list(filter(_is_set_by_thread, blas_libraries()))

    @contextlib.contextmanager
    def __call__(self, n_threads: int) -> Iterator[None]:
        call = object()
        own = list(map(_Setting, self._by_thread))
        try:
            with self._lock:
                self._requests[call] = n_threads
                self._apply()
            for setting in own:
                setting.hold_to(n_threads)
            yield
        finally:
            with self._lock:
                self._requests.pop(call, None)
                self._apply()
            for setting in own:
                setting.hold_to(None)

    def within_quota(self) -> contextlib.AbstractContextManager[None]:
        """The limit for work outside a solve; within one, that solve's own limit stands."""
        quota = blas_quota()
        return contextlib.nullcontext() if quota is None or self._requests else self(quota)

    def _apply(self) -> None:
        lowest = min(self._requests.values(), default=None)
        for setting in self._shared:
            setting.hold_to(lowest)

    def reset_after_fork(self) -> None:
        self._lock = threading.Lock()
        if self._requests:
            self._requests = {}
            self._apply()


limit_blas = _BlasLimit()
os.register_at_fork(after_in_child=limit_blas.reset_after_fork)

# A pass over fewer takes too little time to repay the questions to BLAS.
_FEWEST_SHARED_ENTRIES = 10**6


def team_for(matrix: object, n_threads: int | None) -> contextlib.AbstractContextManager[None]:
    """Within it, our own passes over a large matrix take as many threads as BLAS's may."""
    entries = getattr(matrix, "size", None) or getattr(matrix, "_n_entries", None)
    if not isinstance(entries, int) or entries < _FEWEST_SHARED_ENTRIES:
        return contextlib.nullcontext()
    # The most, since some packages bring a BLAS of their own that has no threads.
    counts = [library.get_num_threads() or 1 for library in blas_libraries()]
    wanted = n_threads or available_threads()
    return _team(min(wanted, max(counts, default=available_threads())))


@contextlib.contextmanager
def _team(size: int) -> Iterator[None]:
    outer = matrices.exchange_team(size)
    try:
        yield
    finally:
        matrices.exchange_team(outer)
