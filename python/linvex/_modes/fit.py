"""`fit_modes`: the input rules, and the doubts about an answer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._modes.projection import Fit, Record
from linvex._modes.result import Modes, superpose
from linvex._modes.search import MOST_POLES, search
from linvex._runtime.doubts import warn_of_input
from linvex._runtime.threads import limit_blas
from linvex._types import Array, unit_scale
from linvex._validation import as_array, as_int, require_memory

_COPIES = 24  # of the model's columns: several fits are alive, each with its basis and slopes
_TYPICAL_ORDER = 16  # for the estimate of memory, and the copies that a scan holds
_LARGEST_WORK_FOR_ONE_THREAD = 20_000  # samples; more threads only slow smaller products
_CHANNELS_PER_SAMPLE = 4  # more suggest that the array is transposed
_LONGEST_REGULAR_STEP = 1.5  # times the usual step of an index; months differ by less
_WILD_FILL = 10  # times the largest observed value
_FEWEST_TO_JUDGE = 3  # samples: fewer are matched by one mode, whatever they are


def _samples(y: Any, observed: ArrayLike | None) -> tuple[Array, Array]:
    """The data with zeros in the gaps, and a mask of the same shape."""
    hidden = np.ma.getmaskarray(y) if isinstance(y, np.ma.MaskedArray) else np.False_
    if isinstance(y, np.ma.MaskedArray):
        y = y.data
    elif hasattr(y, "to_numpy") and hasattr(y, "iloc") and y.to_numpy().dtype == object:
        y = y.to_numpy(object, na_value=np.nan)  # a table of nullable columns
    data = as_array(y, "y", ndim=(1, 2), finite=False)
    mask = np.ones(len(data)) if observed is None else as_array(observed, "observed", real=True)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("observed must be a mask of True and False")
    if mask.shape not in (data.shape, data.shape[:1]):
        raise ValueError(
            f"observed must have the shape of y, {data.shape}, or its length, got {mask.shape}"
        )
    seen = np.broadcast_to(mask.T == 1, data.shape[::-1]).T & ~hidden
    if not np.isfinite(data[seen]).all():
        raise ValueError(
            "y must be finite where it is observed; mark its gaps with observed=numpy.isfinite(y)"
        )
    if not seen.any(axis=0).all():
        raise ValueError("observed must leave at least one sample in each channel of y")
    return np.where(seen, data, 0), seen


def _has_uneven_index(y: Any) -> bool:
    """Whether it is a pandas object that seems to have lost rows."""
    index = getattr(y, "index", None) if hasattr(y, "iloc") else None
    if index is None or len(index) < 3 or getattr(index, "freq", None) is not None:
        return False
    if index.dtype.kind not in "iufmM" or not index.is_monotonic_increasing:
        return False
    steps = index[1:] - index[:-1]
    return bool(steps.max() > _LONGEST_REGULAR_STEP * steps.min())


def _doubts(record: Record, modes: Modes, known: Array, order: int | None) -> list[str]:
    n, channels = len(known), len(record.counts)
    doubts = []
    if order is None and channels > _CHANNELS_PER_SAMPLE * n:
        doubts.append(
            f"y has {n} rows, taken as times, and {channels} columns, taken as channels; "
            "transpose it, or give order if that is meant"
        )
    elif order is None and record.counts.max() < _FEWEST_TO_JUDGE:
        doubts.append("y has too few samples to tell modes from noise; give order")
    if order is None and modes.order >= MOST_POLES - 1:
        doubts.append(
            f"the search ended at its limit of {MOST_POLES} poles, so y may not be a short sum of "
            "modes in white noise; give order, or use denoise"
        )
    if record.stride > 1 and modes.order:
        doubts.append(
            f"observed samples lie a multiple of {record.stride} apart, so frequencies above "
            f"{0.5 / record.stride:.3g} are taken for lower ones; observed needs closer samples"
        )
    if record.counts.min() < modes.order:
        doubts.append(
            f"channel {record.counts.argmin()} has too few observed samples to settle "
            f"{modes.order} amplitudes; lower order, or leave it out"
        )
    elif (np.abs(modes.x).max(axis=0) / _WILD_FILL > np.abs(known).max(axis=0)).any():
        doubts.append(
            f"a mode makes the fit in a gap over {_WILD_FILL} times as large as any observed "
            "sample; distrust it there, or lower order"
        )
    return doubts


def _result(fit: Fit, scales: Array, shape: tuple[int, ...]) -> Modes:
    record, sizes, rates = fit.record, fit.sizes, fit.all_rates
    squares = (np.abs(record.modes(fit.rates)) ** 2).sum(axis=1)
    strengths = squares * np.bincount(fit.owners, np.abs(sizes) ** 2 @ fit.weights)
    ranking = np.lexsort((fit.owners, -strengths[fit.owners]))
    rates, origins, sizes = rates[ranking], (fit.origins + record.start)[ranking], sizes[ranking]
    x = superpose(rates, origins, sizes, np.arange(shape[0]))
    spare = record.counts - fit.order * (1 + 1 / len(scales))
    sigma = np.sqrt(fit.misfits / np.where(spare > 0, spare, np.nan)) / scales
    with np.errstate(over="ignore"):
        x = (x.real if record.is_real else x) / scales
        sizes = sizes / scales
    if not (np.isfinite(x).all() and np.isfinite(sizes).all()):
        raise ValueError("the fit is beyond double precision; rescale y")
    return Modes(
        x=x.reshape(shape),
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
    known, seen = _samples(y, observed)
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
        modes = _result(search(record, order), scales, known.shape)
    if observed is None and _has_uneven_index(y):
        warn_of_input(
            "the index of y is unevenly spaced, but its rows are taken as even; reindex it, and "
            "mark the missing rows with observed"
        )
    for doubt in _doubts(record, modes, known, order):
        warn_of_input(doubt)
    return modes
