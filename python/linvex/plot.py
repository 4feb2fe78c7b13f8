"""Pictures of results. Needs the extra ``linvex[plot]``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from linvex._result import Result
from linvex._validation import as_array, as_choice, as_float

__all__ = ["convergence", "frequency_response", "solution_path"]

_ABSCISSAS = {"n_iter": "iterations", "n_products": "products", "elapsed": "seconds"}
_MOST_LINES = 300  # more are slow to draw, and cannot be told apart
_FEW_POINTS = 20  # a shorter history gets markers, or a single point would not show
_LEAST_GAP = 1e-16  # rounding; a gap of zero has no place on a logarithmic axis
# Beyond these ratios of the largest to the smallest, a linear axis squeezes the small ones flat.
_WIDE_RUNS, _WIDE_PATH = 30, 20
# Frequencies for each tap, and in all, that make the response a smooth curve.
_OVERSAMPLING, _FEWEST_FREQUENCIES = 8, 512


def _labelled(results: Any) -> list[tuple[str, Any]]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        listed = results if isinstance(results, Iterable) else [results]
        pairs = [(str(getattr(result, "method", "")), result) for result in listed]
    if not pairs or not all(hasattr(result, "history") for _, result in pairs):
        raise TypeError(
            "results must be one or more results of linvex, or a mapping of labels to them"
        )
    return pairs


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6, 3.6), layout="constrained")[1] if ax is None else ax


def convergence(
    results: Any, *, against: str = "n_iter", axes: Sequence[Axes] | None = None
) -> Sequence[Axes]:
    """Plot objectives with their lower bounds, and beside them the certified gaps.

    Parameters
    ----------
    results : result, sequence of results, or mapping from labels to results
    against : {"n_iter", "n_products", "elapsed"}
    axes : two matplotlib Axes, optional

    Returns
    -------
    two matplotlib Axes

    Examples
    --------
    >>> import linvex as lx
    >>> problem = lx.datasets.sparse_recovery(20, 50, 3)
    >>> bounds, gaps = lx.plot.convergence(lx.min_norm(problem.A, problem.b, problem.eps))
    >>> gaps.get_yscale()
    'log'
    """
    pairs = _labelled(results)
    label = _ABSCISSAS[as_choice(against, "against", _ABSCISSAS)]
    if axes is None:
        axes = list(plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")[1])
    if len(axes) != 2:
        raise ValueError(f"axes must be two Axes, got {len(axes)}")
    bounds, gaps = axes
    for name, result in pairs:
        history = result.history
        steps = history[against]
        marker = "." if len(history) < _FEW_POINTS else ""
        (line,) = bounds.plot(steps, history.objective, marker=marker, label=name)
        bounds.plot(steps, history.lower_bound, "--", color=line.get_color())
        gaps.plot(steps, np.maximum(history.gap, _LEAST_GAP), marker=marker, color=line.get_color())
    bounds.set(xlabel=label, ylabel="objective, and lower bound (dashed)")
    gaps.set(xlabel=label, ylabel="certified gap", yscale="log")
    ends = [result.history[against][-1] for _, result in pairs]
    if max(ends) > _WIDE_RUNS * min(ends) > 0:
        bounds.set_xscale("log")
        gaps.set_xscale("log")
    bounds.legend()
    return axes


def solution_path(
    results: Sequence[Result], values: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the entries of the answers along a path; the moduli, if they are complex.

    Parameters
    ----------
    results : sequence of Result
        Such as those of `linvex.min_norm_path`. Only the 300 largest entries are drawn.
    values : array_like, optional
        The abscissa of each result; by default its residual norm.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> len(lx.plot.solution_path(lx.min_norm_path(np.eye(3), [3, 1, 0], [2, 1, 0.5])).lines)
    2
    """
    answers = as_array([result.x for _, result in _labelled(results)], "the answers in results")
    answers = (np.abs(answers) if answers.dtype.kind == "c" else answers).reshape(len(answers), -1)
    places = as_array(
        [r.residual_norm for r in results] if values is None else values,
        "values",
        ndim=1,
        real=True,
    )
    if places.size != len(answers):
        raise ValueError(f"values must have one entry for each of {len(answers)} results")
    sizes = np.abs(answers).max(axis=0)
    order = np.argsort(places)
    ax = _axes(ax)
    shown = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_LINES)]
    if shown.size:
        ax.plot(places[order], answers[np.ix_(order, shown)], linewidth=1)
    ax.set(xlabel="residual norm" if values is None else "parameter", ylabel="entries of x")
    if places.max() > _WIDE_PATH * places.min() > 0:
        ax.set_xscale("log")
    return ax


def frequency_response(filter: Any, *, rate: float = 1.0, ax: Axes | None = None) -> Axes:
    """Plot the gain of a filter against frequency.

    Parameters
    ----------
    filter : array_like, or a result of `linvex.fit_filter`
    rate : float
        The sampling rate.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import linvex as lx
    >>> float(lx.plot.frequency_response([0.5, 0.5]).lines[0].get_ydata()[0])
    1.0
    """
    taps = as_array(
        filter.filter if isinstance(filter, Result) and hasattr(filter, "filter") else filter,
        "filter",
        ndim=1,
    )
    rate = as_float(rate, "rate", above=0)
    length = max(_OVERSAMPLING * taps.size, _FEWEST_FREQUENCIES)
    ax = _axes(ax)
    frequencies = np.fft.fftfreq(length, 1 / rate)
    gains = np.abs(np.fft.fft(taps, length))
    shown = np.argsort(frequencies)[0 if taps.dtype.kind == "c" else length // 2 :]
    ax.plot(frequencies[shown], gains[shown], linewidth=1)
    ax.set(xlabel="frequency" + " (cycles per sample)" * (rate == 1), ylabel="gain")
    return ax
