"""Images in tiles with margins so wide that the answer is that of the whole image."""

import itertools
import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linvex._denoising import image as local
from linvex._denoising.images import gaps
from linvex._denoising.images.frame import Frame
from linvex._denoising.images.methods import UNSET, Effort, PatchCoding, Unset, choose
from linvex._denoising.images.sample import sample_of
from linvex._denoising.images.survey import Recipe, extremes_of, survey
from linvex._result import Denoised
from linvex._runtime.complaints import collecting
from linvex._runtime.driver import drive
from linvex._runtime.inputs import values_and_mask
from linvex._types import Array
from linvex.dask._fits import describe_fits, fit_summary, summaries
from linvex.dask._gaps import gaps_as_nan, is_mask, with_gaps_marked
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
from linvex.dask._notices import Process, announce, this_process
from linvex.dask._result import LazyResult

_LEAST_TILE = 256  # smaller chunks are joined, or their margins would be most of the work
_CODED_TILES = 8  # along an axis; patch coding has narrow margins, so it gains from smaller tiles


class _Span(NamedTuple):
    """Along an axis: a tile's own pixels, those that it denoises, and those that fill gaps."""

    own: slice
    denoised: slice
    read: slice


def _within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _joined(chunks: Sequence[int], least: int) -> tuple[int, ...]:
    sizes = [0]
    for size in chunks:
        if sizes[-1] >= least and size:
            sizes.append(0)
        sizes[-1] += size
    return tuple(sizes)


def _tiles(chunks: Sequence[int], axis: int, method: Effort | PatchCoding) -> tuple[int, ...]:
    if isinstance(method, Effort):
        return _joined(chunks, _LEAST_TILE)
    return _joined(chunks, max(min(_LEAST_TILE, sum(chunks) // _CODED_TILES), method.patch[axis]))


def _spans(chunks: Sequence[int], axis: int, method: Effort | PatchCoding) -> list[_Span]:
    edges = [0, *itertools.accumulate(chunks)]
    spans = []
    for first, last in itertools.pairwise(edges):
        denoised = method.span(axis, first, last, edges[-1])
        start = max(denoised.start - gaps.REACH, 0) // gaps.LATTICE * gaps.LATTICE
        read = slice(start, min(denoised.stop + gaps.REACH, edges[-1]))
        spans.append(_Span(slice(first, last), denoised, read))
    return spans


def _overlaps(chunks: Sequence[int], span: slice) -> list[tuple[int, slice]]:
    """The chunks that a span meets, with the part of each."""
    edges = itertools.pairwise([0, *itertools.accumulate(chunks)])
    return [
        (index, slice(max(span.start - first, 0), span.stop - first))
        for index, (first, last) in enumerate(edges)
        if first < span.stop and last > span.start
    ]


def _lazy(value: Any) -> Any:
    """A Dask array that keeps any mask."""
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = np.ma.stack(value)
    return da.from_array(value, asarray=False) if np.ma.isMaskedArray(value) else da.asarray(value)


def _marked(image: Any, observed: Any, channel_axis: int | None) -> Any:
    """The image in double precision, with NaN in its gaps."""
    is_table = hasattr(image, "isna") and observed is True
    image = _lazy(gaps_as_nan("image", image, observed) if is_table else image)
    as_dask(image, "image", [2, 3])  # only checks it, since it would refuse a mask
    if is_mask(observed):
        observed = _lazy(local.for_all_channels(observed, channel_axis))
    return with_gaps_marked("image", image, observed)


def _extremes(block: Array) -> list[Counter[float]]:
    return extremes_of(*values_and_mask(block, True, "image"))


def _survey(
    sample: Array, parts: list[list[Counter[float]]], sigma: Array | None, *, find_markers: bool
) -> Recipe:
    extremes: list[Counter[float]] = [Counter() for _ in parts[0]]
    for part in parts:
        for total, found in zip(extremes, part, strict=True):
            total.update(found)
    planes, seen = values_and_mask(sample, True, "image")
    return survey(planes, seen, extremes, sigma, find_markers=find_markers)


def _announce_doubts(caller: Process, recipe: Recipe) -> object:
    with collecting() as doubts:
        recipe.warn()
    return announce(". ".join(map(str, doubts)), caller)


def _once_announced(recipe: Recipe, announcement: object) -> Recipe:
    return recipe


def _denoise_tile(
    method: Effort | PatchCoding,
    options: dict[str, Any],
    spans: tuple[_Span, _Span],
    pieces: list[list[Array]],
    recipe: Recipe,
) -> Denoised:
    controls = local.image_controls(**options)
    planes, seen = values_and_mask(np.block(pieces), True, "image")
    frame = Frame(planes, seen, recipe, controls, plain=isinstance(method, PatchCoding))
    frame.crop(*(_within(span.denoised, span.read) for span in spans))
    corner = spans[0].denoised.start, spans[1].denoised.start
    result = drive(method.solver(frame, corner, 0, controls), controls)
    rows, columns = (_within(span.own, span.denoised) for span in spans)
    return replace(result, x=result.x[:, rows, columns].copy())


def denoise_image(
    image: Any,
    sigma: Any = None,
    *,
    effort: int | None = None,
    observed: Any = None,
    channel_axis: int | None = None,
    patch: int | Unset | None = UNSET,
    stride: int | Unset = UNSET,
    dictionary: Any = UNSET,
    method: Any = UNSET,
    **options: Any,
) -> LazyResult:
    """`linvex.denoise_image` for a Dask array, in tiles, with the same picture as a local call.

    A tile is a chunk, or several small ones. `observed` may be a Dask array too.

    Returns
    -------
    LazyResult
        `x`, `sigma`, `status`, `gap`, `n_fits` and `n_unconverged`. The counts are sums over the
        tiles, which overlap. `sigma` has no axes, but computes to an array if channels differ.

    Examples
    --------
    >>> import dask.array as da, linvex as lx
    >>> float(lx.dask.denoise_image(da.ones((40, 40), chunks=20), 0.1).x.mean().compute().round(6))
    1.0
    """
    planes = local.as_planes(_marked(image, observed, channel_axis), channel_axis)
    if not planes.size:
        raise ValueError(f"image must not be empty, got shape {np.shape(image)}")
    levels = local.as_levels(in_memory(sigma, "sigma"), len(planes))
    dictionary = in_memory(dictionary, "dictionary")
    coding = {"patch": patch, "stride": stride, "dictionary": dictionary, "method": method}
    chosen = choose(planes, effort, **coding)
    options = on_one_thread(options)
    # A run on one patch checks the other arguments.
    has_atoms = isinstance(chosen, PatchCoding) and not isinstance(dictionary, str | Unset)
    trial = np.zeros(chosen.patch if has_atoms else (1, 1), planes.dtype)  # type: ignore[union-attr]
    local.denoise_image(trial, 1, **coding, **unobserved(options))
    local.image_controls(**options)

    final_chunks = (len(planes),), *(_joined(sizes, 1) for sizes in planes.chunks[1:])
    planes = planes.rechunk((-1, *(_tiles(planes.chunks[a + 1], a, chosen) for a in (0, 1))))
    blocks = planes.to_delayed(optimize_graph=False)[0]
    parts = [delayed(_extremes)(block) for block in blocks.flat]
    recipe = delayed(_survey)(sample_of(planes), parts, levels, find_markers=observed is None)
    notice = delayed(partial(_announce_doubts, this_process()))(recipe)
    recipe = delayed(_once_announced)(recipe, notice)

    solves = []
    lazy = blockwise(partial(_denoise_tile, chosen, options))
    for spans in itertools.product(*(_spans(planes.chunks[a + 1], a, chosen) for a in (0, 1))):
        pieces = [
            [
                delayed(operator.getitem)(blocks[i, j], (..., top, left))
                for j, left in _overlaps(planes.chunks[2], spans[1].read)
            ]
            for i, top in _overlaps(planes.chunks[1], spans[0].read)
        ]
        solves.append(lazy(spans, pieces, recipe))
    shape = () if levels is None else levels.shape
    noise = da.from_delayed(delayed(np.asarray)(recipe.sigma), shape, float)

    def arrays(solves: Sequence[Any]) -> dict[str, Any]:
        x = lazy_field(solves, "x", planes.chunks, planes.dtype).rechunk(final_chunks)
        x = x[0] if channel_axis is None else da.moveaxis(x, 0, channel_axis)
        return {"x": x, "sigma": noise, **fit_summary(solves)}

    things = "stages" if isinstance(chosen, Effort) else "patches"
    return lazy_result(solves, arrays, summaries(solves), partial(describe_fits, things))
