"""`fit_modes`: the input rules, and the answer in the caller's units."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._modes.doubts import doubts_about
from linvex._modes.record import EPSILON, Fit, Record, poles_of, values
from linvex._modes.result import Modes
from linvex._modes.search import search
from linvex._runtime.doubts import warn_of_input
from linvex._runtime.threads import limit_blas
from linvex._splitting import gaps
from linvex._splitting.artefacts import artefacts, describe, no_data
from linvex._types import Array, unit_scale
from linvex._validation import as_array, as_int, require_memory

_COPIES = 12  # of the model's columns: several fits are alive, and each may hold a basis
_TYPICAL_ORDER = 16  # for the estimate of memory, and the copies that a scan holds
_LARGEST_WORK_FOR_ONE_THREAD = 20_000  # samples; more threads only slow smaller products


def _samples(y: Any, observed: ArrayLike | None) -> tuple[Array, Array, list[str]]:
    """The data with zeros in the gaps, a mask of the same shape, and the doubts about them."""
    data, seen = gaps.unmasked(y)
    data = as_array(data, "y", ndim=(1, 2), finite=False)
    seen = seen & gaps.as_observed(observed, data.shape)
    known = gaps.known_values(data, seen)
    if not seen.any(axis=0).all():
        raise ValueError("observed must leave at least one sample in each channel of y")
    found, doubts = [], gaps.index_doubts(y) if observed is None else []
    for channel in np.ndindex(data.shape[1:]):
        column = (slice(None), *channel)
        for artefact in (artefacts if observed is None else no_data)(known[column], seen[column]):
            found.append(artefact)
            seen[column] &= ~artefact.at | (observed is not None)
    if found and observed is None:
        doubts.append(
            f"{describe(found)}, so they were taken for gaps; pass observed to say which are data"
        )
    elif found:
        doubts.append(f"{describe(found)}, but they were fitted; rule them out with observed")
    return np.where(seen, known, 0), seen, doubts


def _result(record: Record, fit: Fit, x: Array, scales: Array, shape: tuple[int, ...]) -> Modes:
    rates, origins, sizes = poles_of(record, fit)
    owners, decays = np.array(fit.owners, int), -2 * np.abs(rates.real) - EPSILON
    squares = np.expm1(decays * record.span) / np.expm1(decays)  # the energies of the modes
    strengths = np.bincount(owners, squares * (np.abs(sizes) ** 2 @ fit.weights))
    ranking = np.lexsort((owners, -strengths[owners]))
    rates, origins, sizes = rates[ranking], origins[ranking], sizes[ranking]
    spare = record.counts - fit.order * (1 + 1 / len(scales))
    sigma = np.sqrt(fit.misfits / np.where(spare > 0, spare, np.nan)) / scales
    with np.errstate(over="ignore"):
        x = x / scales
        sizes = sizes / scales
    if not (np.isfinite(x).all() and np.isfinite(sizes).all()):
        raise ValueError("the fit is beyond double precision; rescale y")
    return Modes(
        x=np.ascontiguousarray(x).reshape(shape),
        sigma=float(sigma[0]) if len(shape) == 1 else sigma,
        _rates=rates,
        _origins=origins,
        _sizes=sizes.reshape(fit.order, *shape[1:]),
    )


def fit_modes(
    y: ArrayLike, order: int | None = None, *, observed: ArrayLike | None = None
) -> Modes:
    """Fit ``y[t] ~ sum(amplitudes[k] * poles[k]**t)`` by least squares.

    The modes may decay, persist or grow; an offset is a pole at 1, and a trend a few close to it.
    The noise is taken to be white, and its level is found. The problem is not convex: this is the
    best fit that a search finds, and it claims no bound.

    Parameters
    ----------
    y : array_like, shape (n,) or (n, channels)
        Evenly spaced samples, real or complex. Channels share their poles, and may differ in
        units and in noise. The masked entries of a masked array are gaps.
    order : int, optional
        The number of poles; an oscillation in real data takes two. By default, as many as stand
        out from the noise, which may be none.
    observed : array_like of bool, optional
        In the shape of `y`, or of its length. False marks a gap, where `y` may be NaN.
        Without it, no-data values and clipped, padded, held or interpolated samples are taken
        for gaps, with a warning.

    Returns
    -------
    Modes
        With `x`, `order`, `poles`, `amplitudes`, `frequencies` in cycles a sample, `dampings`,
        `sigma` and ``predict(times)``.

    See Also
    --------
    hankel_approx : a convex fit of low order, with a proof, and a form that withstands outliers.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> t = np.arange(300)
    >>> noise = 0.05 * np.random.default_rng(0).standard_normal(300)
    >>> modes = lx.fit_modes(np.exp(-0.01 * t) * np.cos(2 * np.pi * 0.12 * t) + noise)
    >>> print(modes.order, modes.frequencies.round(3), modes.dampings.round(2))
    2 [ 0.12 -0.12] [0.01 0.01]
    """
    known, seen, doubts = _samples(y, observed)
    table = known.reshape(len(known), -1)
    scales = np.array([unit_scale(channel) for channel in table.T])
    record = Record(table * scales, seen.reshape(table.shape))
    if order is not None:
        order = as_int(order, "order")
        if record.spare(order) < 0:
            raise ValueError(
                f"order={order} has more parameters than the {seen.sum()} observed values of y"
            )
    columns = len(record.groups) * (order or _TYPICAL_ORDER) + table.shape[1]
    require_memory(_COPIES * table.itemsize * record.span * columns, "a fit of modes to y")
    small = record.span <= _LARGEST_WORK_FOR_ONE_THREAD
    with limit_blas(1) if small else limit_blas.within_quota():
        fit = search(record, order)
        with np.errstate(over="ignore", invalid="ignore"):
            x = values(record, fit, 0, len(table))
    modes = _result(record, fit, x, scales, known.shape)
    for doubt in doubts + doubts_about(record, fit, x, order):
        warn_of_input(doubt)
    return modes
