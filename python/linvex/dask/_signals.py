"""Signals and textures, each gathered on one worker."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from linvex._denoising import signal as local
from linvex._denoising.series import layout
from linvex._denoising.series.colour import noise_samples
from linvex._denoising.series.request import along_time
from linvex._filtering.signals import as_axes
from linvex._result import Denoised
from linvex._runtime.inputs import values_and_mask
from linvex._types import Array
from linvex.dask._fits import describe_fits, fit_summary, summaries
from linvex.dask._gaps import is_mask, with_gaps_marked
from linvex.dask._lazy import (
    as_dask,
    blockwise,
    da,
    in_memory,
    lazy_field,
    lazy_result,
    on_one_thread,
    per_item,
    unobserved,
)
from linvex.dask._result import LazyResult


def _is_lazy(value: Any) -> bool:
    return getattr(value, "__dask_graph__", lambda: None)() is not None


def _as_lazy_array(value: Any) -> Any:
    """It keeps any mask."""
    if hasattr(value, "to_dask_array"):
        return value.to_dask_array(lengths=True)
    return (
        da.asarray(value) if _is_lazy(value) else da.from_array(np.asanyarray(value), asarray=False)
    )


def _array_and_axis(y: Any, observed: Any, axis: Any) -> tuple[Any, Any]:
    """The axis stays None if it is the last one, and for the blocks to doubt."""
    labelled = layout.labelled_time_axis(y)
    observed = along_time(observed, y, labelled if axis is None else axis)
    if _is_lazy(y):
        array = _as_lazy_array(y)
        as_dask(array, "y")  # only checks it, since its blocks would refuse a mask
        mask = _as_lazy_array(observed) if is_mask(observed) else observed
        array = with_gaps_marked("y", array, mask)
        if axis is None and labelled is not None:
            corner = array[(slice(layout.MOST_SAMPLES),) * array.ndim].compute()
            axis = layout.default_axis(*values_and_mask(corner, True, "y"), labelled, switch=True)
        elif axis is None and layout.warn_if_too_short(array.shape):
            axis = -1
        return array, axis
    values, seen = values_and_mask(y, observed, "y")
    if axis is None:
        axis = layout.default_axis(values, seen, labelled, switch=True)
    return da.from_array(values if seen is None else np.where(seen, values, np.nan)), axis


def _denoise_block(
    options: dict[str, Any], names: Sequence[str], y: Array, *others: Array, masked: bool
) -> Denoised:
    own: dict[str, Any] = dict(zip(names, others, strict=True))
    return local.denoise(y, observed=~np.isnan(y) if masked else None, **(options | own))


def denoise(
    y: Any,
    sigma: Any = None,
    *,
    axis: int | Sequence[int] | None = None,
    noise: Any = None,
    observed: Any = None,
    **options: Any,
) -> LazyResult:
    """`linvex.denoise` for a Dask array. Each signal or texture is gathered on one worker.

    `sigma` and `observed` may be Dask arrays too. `y` may also be a table, or in memory.

    Returns
    -------
    LazyResult
        `x`, `sigma`, `status`, `gap`, `n_fits` and `n_unconverged`.

    Examples
    --------
    >>> import dask.array as da, linvex as lx
    >>> lx.dask.denoise(da.ones((6, 100), chunks=(2, 50))).x.chunks
    ((2, 2, 2), (100,))
    """
    array, axis = _array_and_axis(y, observed, axis)
    axes = as_axes(-1 if axis is None else axis, array.ndim)
    # With the signals' axes last, a block's position among the others is that of its sigma.
    last = tuple(range(-len(axes), 0))
    array = da.moveaxis(array, axes, last).rechunk(dict.fromkeys(last, -1))
    batch_shape, batch_chunks = array.shape[: -len(axes)], array.chunks[: -len(axes)]
    options = on_one_thread(options) | {"axis": None if axis is None else last}
    others = {}
    if sigma is not None:
        others["sigma"] = per_item(sigma, "sigma", batch_shape).rechunk(batch_chunks)
    if noise is not None:
        samples = noise_samples(in_memory(noise, "noise"), axes[0], batch_shape, array.dtype)
        options["noise"] = samples[0]
        if len(samples) > 1:
            others["noise"] = da.from_array(samples.reshape(*batch_shape, -1), (*batch_chunks, -1))
    local.denoise(np.zeros((1,) * len(axes), array.dtype), **unobserved(options))  # checks them

    lazy = blockwise(partial(_denoise_block, options, list(others), masked=observed is not None))
    blocks = (each.to_delayed().ravel() for each in (array, *others.values()))
    solves = [lazy(*arguments) for arguments in zip(*blocks, strict=True)]

    def arrays(solves: Sequence[Any]) -> dict[str, Any]:
        x = da.moveaxis(lazy_field(solves, "x", array.chunks, array.dtype), last, axes)
        levels = lazy_field(solves, "sigma", batch_chunks, float)
        return {"x": x, "sigma": levels, **fit_summary(solves)}

    return lazy_result(solves, arrays, summaries(solves), partial(describe_fits, "fits"))
