"""How many threads a call may use, and keeping BLAS within that."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

import threadpoolctl


def available_threads() -> int:
    """The cores this process may use, within OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(cores or 1, int(limit)) if limit.isdecimal() and int(limit) > 0 else cores or 1


@functools.cache
def blas_libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


class _BlasLimit:
    """BLAS has one setting for the process, so concurrent calls share the lowest they ask for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._requests: list[int] = []
        self._original: list[int] = []
        self._current: list[int] = []

    @contextlib.contextmanager
    def __call__(self, n_threads: int) -> Iterator[None]:
        with self._lock:
            if not self._requests:
                self._original = self._current = [lib.num_threads for lib in blas_libraries()]
            self._requests.append(n_threads)
        try:
            with self._lock:
                self._apply()
            yield
        finally:
            with self._lock:
                if n_threads in self._requests:
                    self._requests.remove(n_threads)
                self._apply()

    def _apply(self) -> None:
        wanted = [min([original, *self._requests]) for original in self._original]
        for library, old, new in zip(blas_libraries(), self._current, wanted, strict=True):
            if new != old:
                library.set_num_threads(new)
        self._current = wanted

    def reset_after_fork(self) -> None:
        self._lock = threading.Lock()
        if self._requests:
            self._requests = []
            self._apply()


limit_blas = _BlasLimit()
os.register_at_fork(after_in_child=limit_blas.reset_after_fork)
