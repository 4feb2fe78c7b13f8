"""Images in tiles that overlap by a patch, so that the answer is that of the whole image."""

import itertools
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from linvex._denoising import image as local
from linvex._result import Denoised
from linvex._types import Array
from linvex._validation import as_float
from linvex.dask._fits import describe_fits, fit_summary, summaries
from linvex.dask._lazy import (
    as_dask,
    blockwise,
    da,
    delayed,
    in_memory,
    lazy_field,
    lazy_result,
    on_one_thread,
    unobserved,
)
from linvex.dask._result import LazyResult


def _tiles(chunks: Sequence[int], side: int, stride: int) -> list[tuple[slice, slice]]:
    """For each chunk of an axis: the span of the patches that touch it, and its place in that."""
    edges = [0, *itertools.accumulate(size for size in chunks if size)]
    tiles = []
    for first, last in itertools.pairwise(edges):
        start = max(first - side + 1, 0) // stride * stride
        stop = edges[-1] if last > edges[-1] - side else (last - 1) // stride * stride + side
        tiles.append((slice(start, stop), slice(first - start, last - start)))
    return tiles


def _overlaps(chunks: Sequence[int], span: slice) -> list[tuple[int, slice]]:
    """The chunks that a span meets, with the part of each."""
    edges = itertools.pairwise([0, *itertools.accumulate(chunks)])
    return [
        (index, slice(max(span.start - first, 0), span.stop - first))
        for index, (first, last) in enumerate(edges)
        if first < span.stop and last > span.start
    ]


def _denoise_tile(
    pieces: list[list[Array]], sigma: float, kept: tuple[slice, slice], **options: Any
) -> Denoised:
    result = local.denoise_image(np.block(pieces), sigma, channel_axis=0, **options)
    return replace(result, x=result.x[:, kept[0], kept[1]])


def denoise_image(
    image: Any,
    sigma: float | None = None,
    *,
    patch: int | None = 8,
    stride: int = 1,
    dictionary: Any = "dct",
    channel_axis: int | None = None,
    **options: Any,
) -> LazyResult:
    """`linvex.denoise_image` for a Dask array, one tile for each chunk, without seams.

    Returns
    -------
    LazyResult
        `x`, `sigma`, `status`, `gap`, `n_fits` and `n_unconverged`. The counts include the patches
        that neighbouring tiles both solve.

    Examples
    --------
    >>> import dask.array as da, linvex as lx
    >>> float(lx.dask.denoise_image(da.ones((40, 40), chunks=20), 0.1).x.mean().compute().round(6))
    1.0
    """
    planes = local.as_planes(as_dask(image, "image", [2, 3]), channel_axis).rechunk({0: -1})
    grid = local.patch_grid(planes.shape[1:], patch, stride)
    if patch is None:
        planes = planes.rechunk(-1)
    dictionary = in_memory(dictionary, "dictionary")
    options = on_one_thread(options) | {"patch": patch, "stride": stride, "dictionary": dictionary}
    # A run on one patch checks the arguments, and gives the type.
    trial = np.zeros((1, 1) if isinstance(dictionary, str) else grid.patch, planes.dtype)
    dtype = local.denoise_image(trial, 1, **unobserved(options)).x.dtype
    if sigma is None:
        level = delayed(local.image_noise)(local.noise_sample(planes))
    else:
        level = delayed(as_float(sigma, "sigma", at_least=0))

    blocks = planes.to_delayed()[0]
    lazy = blockwise(partial(_denoise_tile, **options))
    down, across = (_tiles(planes.chunks[a + 1], grid.patch[a], stride) for a in (0, 1))
    solves = []
    for (rows, kept_rows), (columns, kept_columns) in itertools.product(down, across):
        parts = [
            [
                delayed(operator.getitem)(blocks[i, j], (..., top, left))
                for j, left in _overlaps(planes.chunks[2], columns)
            ]
            for i, top in _overlaps(planes.chunks[1], rows)
        ]
        solves.append(lazy(parts, level, (kept_rows, kept_columns)))
    sides = ([kept.stop - kept.start for _, kept in tiles] for tiles in (down, across))
    chunks = planes.chunks[0], *map(tuple, sides)
    noise = da.from_delayed(delayed(np.asarray)(level), (), float)

    def arrays(solves: Sequence[Any]) -> dict[str, Any]:
        x = lazy_field(solves, "x", chunks, dtype)
        x = x[0] if channel_axis is None else da.moveaxis(x, 0, channel_axis)
        return {"x": x, "sigma": noise, **fit_summary(solves)}

    return lazy_result(solves, arrays, summaries(solves), partial(describe_fits, "patches"))
