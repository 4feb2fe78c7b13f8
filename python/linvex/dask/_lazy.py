"""The pieces that build the graph of a lazy result."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from linvex._runtime.complaints import Complaint, collecting
from linvex._validation import as_array, as_float
from linvex.dask._notices import announce, this_process
from linvex.dask._result import LazyResult, Whole

# Dask is only partly annotated.
da: Any = dask.array
delayed: Any = dask.delayed  # type: ignore[attr-defined]


def _refuse_mask(value: Any, name: str) -> None:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    if isinstance(value, list | tuple):
        for item in value:
            _refuse_mask(item, name)


def _unmasked_block(name: str, block: Any) -> Any:
    _refuse_mask(block, name)
    return block.data if isinstance(block, np.ma.MaskedArray) else block


def _is_table(value: Any) -> bool:
    """Whether it is a pandas object, which Dask would take for an array."""
    return hasattr(value, "iloc") and hasattr(value, "to_numpy")


def as_dask(value: Any, name: str, ndim: Sequence[int] | None = None) -> Any:
    """A Dask array of plain blocks. A masked entry raises: now, or when its block is computed."""
    _refuse_mask(value, name)
    array = da.asarray(np.asarray(value) if _is_table(value) else value)
    if ndim is not None and array.ndim not in ndim:
        raise ValueError(
            f"{name} must be {' or '.join(f'{n}-D' for n in ndim)}, got shape {array.shape}"
        )
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} must have known chunk sizes; call its compute_chunk_sizes first")
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}")
    # Only the blocks know: the array's own description need not say that they are masked.
    meta = np.empty((0,) * array.ndim, array.dtype)
    return array.map_blocks(partial(_unmasked_block, name), meta=meta)


def in_memory(value: Any, name: str) -> Any:
    """An argument that every block needs whole; NumPy would compute it and drop its mask."""
    _refuse_mask(value, name)
    return as_dask(value, name).compute() if isinstance(value, da.Array) else value


def per_item(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    """A number that is not negative, or one for each item, as a Dask array of this shape."""
    if isinstance(values, da.Array):
        array = as_dask(values, name)
    else:
        array = as_array(in_memory(values, name), name, real=True)
        as_float(array.min(), name, at_least=0)
    if array.shape not in ((), shape):
        raise ValueError(f"{name} must be a number or have shape {shape}, got {array.shape}")
    return da.broadcast_to(da.asarray(array), shape)


class Solved(NamedTuple):
    result: Any
    complaints: list[Complaint]


class _Parcel:
    """Keeps Dask from looking inside an object, or taking it for a task."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.call = call


def _solve(parcel: _Parcel, *blocks: Any) -> Solved:
    with collecting() as complaints:
        return Solved(parcel.call(*blocks), complaints)


def blockwise(call: Callable[..., Any]) -> Callable[..., Any]:
    """A lazy `call` that gives a `Solved`. All that it holds travels once to a worker."""
    parcel = delayed(_Parcel(call), traverse=False)
    return lambda *blocks: delayed(_solve)(parcel, *blocks)


def on_one_thread(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "n_threads": 1} if options.get("n_threads") is None else dict(options)


def unobserved(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a trial run that only checks them."""
    return {**options, "callback": None, "progress": False, "time_limit": None}


def _once_announced(solved: Solved, announcement: object) -> Solved:
    return solved


def lazy_result(
    solves: Sequence[Any],
    fields: Callable[[Sequence[Any]], dict[str, Any]],
    reports: Sequence[Any],
    describe: Callable[[Sequence[Any]], str],
) -> LazyResult:
    """The result with the arrays ``fields(solves)``; `describe` words a warning from reports.

    A field on its own warns block by block, so that a part of it needs only its own solves.
    """
    caller = this_process()
    announced = []
    for solve, report in zip(solves, reports, strict=True):
        notice = delayed(partial(_announce_block, describe, caller))(report)
        announced.append(delayed(_once_announced)(solve, notice))
    warning = fields(announced)
    silent = fields(solves)
    text = delayed(describe)(reports)
    whole = Whole(
        {array.name: silent[name] for name, array in warning.items()},
        text,
        delayed(partial(announce, caller=caller))(text),
        [solve.key for solve in solves],
    )
    return LazyResult(whole, **warning)


def _announce_block(describe: Callable[[Sequence[Any]], str], caller: Any, report: Any) -> object:
    text = describe([report])
    return announce(text and type(text)(f"in one block, {text}"), caller)


def _field(name: str, dtype: Any, solved: Solved) -> Any:
    return np.asarray(getattr(solved.result, name), dtype)


def lazy_field(
    solves: Sequence[Any], name: str, chunks: Sequence[Sequence[int]], dtype: Any
) -> Any:
    """One field as an array with these chunks, from their solves listed in C order."""
    key = f"{name}-{uuid.uuid4().hex}"
    pick = partial(_field, name, dtype)
    places = np.ndindex(*map(len, chunks))
    tasks: Any = {
        (key, *place): (pick, solve.key) for place, solve in zip(places, solves, strict=True)
    }
    graph = HighLevelGraph.from_collections(key, tasks, dependencies=solves)
    return da.Array(graph, key, tuple(chunks), meta=np.empty((0,) * len(chunks), dtype))
