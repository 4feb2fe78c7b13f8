"""Work that splits into independent rows."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from linvex._constrained import batch
from linvex._minimax.estimators import LinearEstimator, PolyhedralEstimator
from linvex._runtime.complaints import Complaint
from linvex._types import Array
from linvex.dask._lazy import (
    Solved,
    as_dask,
    blockwise,
    delayed,
    in_memory,
    lazy_field,
    lazy_result,
    on_one_thread,
    per_item,
)
from linvex.dask._result import LazyResult
from linvex.operators._base import as_operator

# The number of rows in a block, and its complaints with the rows counted in the whole array.
_Report = tuple[int, list[Complaint]]


def _report(solved: Solved, first: int, size: int) -> _Report:
    return size, [replace(found, row=first + found.row) for found in solved.complaints]


def _describe_rows(reports: Sequence[_Report]) -> str:
    """The first complaint of each kind, with the count over all these blocks."""
    total = sum(size for size, _ in reports)
    kinds: dict[str, list[Complaint]] = {}
    for _, complaints in reports:
        for complaint in complaints:
            kinds.setdefault(complaint.wording, []).append(complaint)
    return "; also ".join(
        str(replace(alike[0], count=sum(each.count for each in alike), total=total))
        for alike in kinds.values()
    )


def _by_rows(call: Callable[..., Any], names: Sequence[str], rows: Any, *others: Any) -> LazyResult:
    """Run `call` on blocks of whole rows. A run on none checks it, and gives the types."""
    empty = call(np.zeros((0, rows.shape[1]), rows.dtype), *(np.zeros(0) for _ in others))
    rows = rows.rechunk({1: -1})
    lazy = blockwise(call)
    sizes = rows.chunks[0]
    columns = (
        array.to_delayed().ravel() for array in (rows, *(o.rechunk((sizes,)) for o in others))
    )
    solves = [lazy(*blocks) for blocks in zip(*columns, strict=True)]

    def arrays(solves: Sequence[Any]) -> dict[str, Any]:
        likes = {name: getattr(empty, name) for name in names}
        return {
            name: lazy_field(solves, name, (sizes, *_uncut(like.shape[1:])), like.dtype)
            for name, like in likes.items()
        }

    firsts = itertools.accumulate(sizes[:-1], initial=0)
    reports = [delayed(_report)(*block) for block in zip(solves, firsts, sizes, strict=True)]
    return lazy_result(solves, arrays, reports, _describe_rows)


def _uncut(shape: Sequence[int]) -> list[tuple[int]]:
    return [(side,) for side in shape]


def min_norm_batch(A: Any, B: Any, eps: Any, **options: Any) -> LazyResult:
    """`linvex.min_norm_batch` for a Dask array `B` with one problem in each row.

    Returns
    -------
    LazyResult
        `x`, `objective`, `lower_bound`, `gap`, `dual`, `residual_norm`, `status`, `method`,
        `n_iter` and `n_products`, as Dask arrays over the rows.

    Examples
    --------
    >>> import dask.array as da, numpy as np, linvex as lx
    >>> B = da.from_array(np.tile([3, 0], (4, 1)), chunks=2)
    >>> lazy = lx.dask.min_norm_batch(np.eye(2), B, eps=1)
    >>> lazy.x.sum(axis=0).compute().round(6)
    array([8., 0.])
    """
    rows = as_dask(B, "B", [2])
    operator = as_operator(in_memory(A, "A"), "A")
    call = partial(batch.min_norm_batch, operator, **on_one_thread(options))
    names = [field.name for field in fields(batch.Rows)]
    return _by_rows(call, names, rows, per_item(eps, "eps", rows.shape[:1]))


def _linear_estimates(estimator: LinearEstimator, observations: Array) -> SimpleNamespace:
    return SimpleNamespace(x=estimator.predict(observations))


def predict(
    estimator: LinearEstimator | PolyhedralEstimator, observations: Any, **options: Any
) -> LazyResult:
    """An estimator's ``predict`` for a Dask array with one observation in each row.

    Returns
    -------
    LazyResult
        The estimates `x`; from a polyhedral estimator also `signal`, `residual_norm`,
        `lower_bound` and `flagged`, as in its ``recover``.

    Examples
    --------
    >>> import dask.array as da, numpy as np, linvex as lx
    >>> estimator = lx.design_linear(np.eye(2), lx.Ellitope.box(2), 0.1)
    >>> lx.dask.predict(estimator, da.ones((6, 2), chunks=3)).x.shape
    (6, 2)
    """
    rows = as_dask(observations, "observations", [2])
    if isinstance(estimator, PolyhedralEstimator):
        names = ["x", "signal", "residual_norm", "lower_bound", "flagged"]
        return _by_rows(partial(estimator.recover, **on_one_thread(options)), names, rows)
    if not isinstance(estimator, LinearEstimator):
        raise TypeError(
            f"estimator must come from a design function, got {type(estimator).__name__}"
        )
    return _by_rows(partial(_linear_estimates, estimator, **options), ["x"], rows)
