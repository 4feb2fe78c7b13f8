"""Results whose fields are Dask arrays, and the pieces that build their graphs."""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import dask
import dask.array
import numpy as np

from linvex._result import Status

# Dask is only partly annotated.
da: Any = dask.array
delayed: Any = dask.delayed  # type: ignore[attr-defined]


class LazyResult(SimpleNamespace):
    """The fields of the local result, as Dask arrays."""

    def compute(self, **options: Any) -> SimpleNamespace:
        """All the fields as NumPy arrays and scalars, from one run of the solves."""
        values = da.compute(*vars(self).values(), **options)
        plain = (v[()] if isinstance(v, np.ndarray) and v.ndim == 0 else v for v in values)
        return SimpleNamespace(**dict(zip(vars(self), plain, strict=True)))

    def __repr__(self) -> str:
        return f"LazyResult({', '.join(vars(self))})"


def as_dask(value: Any, name: str, ndim: Sequence[int] | None = None) -> Any:
    array = da.asarray(value)
    if ndim is not None and array.ndim not in ndim:
        raise ValueError(
            f"{name} must be {' or '.join(f'{n}-D' for n in ndim)}, got shape {array.shape}"
        )
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} must have known chunk sizes; call its compute_chunk_sizes first")
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be an array of numbers, got dtype {array.dtype}")
    return array


class _Parcel:
    """Keeps Dask from looking inside an object, or taking it for a task."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self.call = call


def _apply(parcel: _Parcel, *blocks: Any) -> Any:
    return parcel.call(*blocks)


def blockwise(call: Callable[..., Any]) -> Callable[..., Any]:
    """A lazy `call`. All that it holds is one key of the graph, so it travels once to a worker."""
    parcel = delayed(_Parcel(call), traverse=False)
    return lambda *blocks: delayed(_apply)(parcel, *blocks)


def on_one_thread(options: Mapping[str, Any]) -> dict[str, Any]:
    return {**options, "n_threads": 1} if options.get("n_threads") is None else dict(options)


def unobserved(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for a trial run that only checks them."""
    return {**options, "callback": None, "progress": False, "time_limit": None}


def lazy_field(result: Any, name: str, shape: Sequence[int], dtype: Any) -> Any:
    return da.from_delayed(delayed(_field)(result, name, dtype), tuple(shape), dtype)


def _field(result: Any, name: str, dtype: Any) -> Any:
    return np.asarray(getattr(result, name), dtype)


def _summary(result: Any) -> tuple[Status, float, int, int]:
    return result.status, result.gap, result.n_fits, result.n_unconverged


def _merged(summaries: Sequence[tuple[Status, float, int, int]]) -> SimpleNamespace:
    statuses, gaps, fits, unconverged = zip(*summaries, strict=True)
    status = next((status for status in statuses if status != Status.optimal), Status.optimal)
    return SimpleNamespace(
        status=status, gap=max(gaps), n_fits=sum(fits), n_unconverged=sum(unconverged)
    )


def fit_summary(results: Sequence[Any]) -> dict[str, Any]:
    """The summary fields of one denoising, from those of its blocks."""
    merged = delayed(_merged)([delayed(_summary)(result) for result in results])
    kinds = {"status": object, "gap": float, "n_fits": int, "n_unconverged": int}
    return {name: lazy_field(merged, name, (), dtype) for name, dtype in kinds.items()}


def assembled(pieces: Any, shape: Sequence[int]) -> Any:
    """One array from the Dask arrays of a grid of this shape, listed in C order."""
    if not shape:
        return pieces[0]
    step = len(pieces) // shape[0]
    axis = pieces[0].ndim - len(shape)
    return da.concatenate(
        [assembled(pieces[i : i + step], shape[1:]) for i in range(0, len(pieces), step)], axis
    )
