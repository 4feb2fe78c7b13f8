"""Real dense linear algebra on SciPy's BLAS, in calls that Ctrl-C and time limits cut short.

Keeping to one BLAS matters: the idle threads of a second would spin against it.
"""

import math
import os
import sys
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import numpy as np

from linvex._core import dense as core
from linvex._core import process
from linvex._runtime.deadline import Watch
from linvex._runtime.threads import limit_blas
from linvex._types import Array

T = TypeVar("T")

_FLOPS_WORTH_A_LIMIT = 1e7  # a smaller call is over before a quota could throttle it
_FLOPS_WORTH_A_THREAD = 2e9  # 50 ms or more, against 0.2 ms for a thread
_PATIENCE = 0.02  # seconds between looks at Ctrl-C and the cut-off

# Rough costs, in flops for each cube of the order. They only decide between the ways to call.
_EIGH_COST = 10
_QR_COST = 4
_PIVOTED_QR_COST = 20
_SVD_COST = 20

# OpenBLAS stops its threads before a fork, and hangs if they are at work.
_abandoned: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
os.register_at_fork(before=lambda: wait(list(_abandoned)))


def within_quota(flops: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that looks for interrupts itself, as the core's BLAS calls do."""
    if flops < _FLOPS_WORTH_A_LIMIT:
        return function(*arguments)
    with limit_blas.within_quota():
        return function(*arguments)


def interruptible(flops: float, function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that releases the GIL. An interrupt leaves a long call to finish alone."""
    if flops < _FLOPS_WORTH_A_THREAD or sys.is_finalizing():
        return within_quota(flops, function, *arguments)
    with limit_blas.within_quota():
        return _on_another_thread(function, *arguments)


def _on_another_thread(function: Callable[..., T], *arguments: Any) -> T:
    # An executor would refuse the work once the main thread has ended.
    future: Future[T] = Future()

    def work() -> None:
        try:
            with Watch(math.inf):
                future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    process.poll()
    try:
        threading.Thread(target=work, daemon=True).start()
    except RuntimeError:  # no threads are left, or Python 3.12 or later is shutting down
        return function(*arguments)
    try:
        while not wait([future], _PATIENCE).done:
            process.poll()
    except BaseException:
        _abandoned.add(future)
        raise
    return future.result()


def _in_columns(a: Array) -> tuple[Array, bool]:
    return (a.T, True) if a.flags.c_contiguous and not a.flags.f_contiguous else (a, False)


def _writable(a: Array, overwrite: bool) -> Array:
    return np.asfortranarray(a) if overwrite else np.array(a, order="F")


def matmul(a: Array, b: Array) -> Array:
    return within_quota(2 * a.size * b.shape[1], core.product, *_in_columns(a), *_in_columns(b))


def gram(a: Array) -> Array:
    """a.T @ a."""
    return within_quota(a.size * a.shape[1], core.gram, *_in_columns(a))


def cholesky(a: Array, *, overwrite: bool = False) -> Array | None:
    """The lower factor, or None if `a` is not positive definite."""
    factor = _writable(a, overwrite)
    return factor if within_quota(len(a) ** 3 / 3, core.cholesky, factor) else None


def solve_lower(
    lower: Array, b: Array, *, transpose: bool = False, overwrite: bool = False
) -> Array:
    """inv(lower) @ b, or inv(lower.T) @ b."""
    x = _writable(b, overwrite)
    columns = x.reshape(len(x), -1, order="F") if x.ndim == 1 else x
    within_quota(len(lower) * b.size, core.solve_lower, lower, transpose, columns)
    return x


def eigh(a: Array) -> tuple[Array, Array]:
    """The ascending eigenpairs of `a`, which is overwritten."""
    vectors = np.asfortranarray(a)
    return within_quota(_EIGH_COST * len(a) ** 3, core.eigh, vectors), vectors


def qr(a: Array, mode: str) -> Any:
    """As `numpy.linalg.qr`."""
    return interruptible(_QR_COST * a.size * min(a.shape), np.linalg.qr, a, mode)


def pivoted_qr(a: Array) -> tuple[Array, Array, list[int]]:
    """Q, R and the order with ``a[:, order] = Q @ R``; the diagonal of R falls in size."""
    return interruptible(_PIVOTED_QR_COST * a.size * min(a.shape), core.pivoted_qr, a)


def svd(a: Array, *, vectors: bool = True) -> Any:
    """As `numpy.linalg.svd`, with a square right factor and a thin left one."""
    wide = len(a) < a.shape[1]
    return interruptible(_SVD_COST * a.size * a.shape[1], np.linalg.svd, a, wide, vectors)
