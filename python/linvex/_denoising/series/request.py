"""The data of a call of `denoise`, validated and laid out as a stack of signals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from linvex._denoising.series.colour import noise_samples
from linvex._denoising.series.layout import default_axis, labelled_time_axis
from linvex._filtering.signals import Signals
from linvex._runtime.inputs import values_and_mask
from linvex._types import Array
from linvex._validation import as_array, as_bool, as_float


@dataclass(frozen=True)
class Request:
    signals: Signals  # with zeros in the gaps
    seen: Array | None  # in the layout of the stack; None if there is no gap
    all_are_data: bool  # the caller has said which samples count, so none is a no-data value
    sigma: Array | None  # one for each signal
    noise: Array | None  # one row for all the signals, or one for each
    outliers: bool
    causal: bool

    @property
    def is_level_known(self) -> bool:
        return self.sigma is not None or self.noise is not None


def _given_levels(sigma: object, signals: Signals) -> Array:
    levels = as_array(sigma, "sigma", real=True)
    as_float(levels.min(), "sigma", at_least=0)
    if levels.shape not in ((), signals.batch_shape):
        raise ValueError(
            f"sigma must be a number or one for each signal, of shape {signals.batch_shape}, "
            f"got shape {levels.shape}"
        )
    return np.full(signals.batch_shape, levels).ravel()


def along_time(observed: Any, y: Any, axis: object) -> Any:
    """A mask of one axis belongs to the axis of time, wherever that is."""
    if observed is None or np.ndim(observed) != 1 or not isinstance(axis, int | np.integer):
        return observed
    shape = np.shape(y)
    if not -len(shape) <= axis < len(shape) or np.shape(observed) != (shape[axis],):
        return observed
    mask = observed if hasattr(observed, "reshape") else np.asarray(observed)
    return mask.reshape((-1,) + (1,) * (len(shape) - 1 - int(axis) % len(shape)))


def _check_combination(request: Request) -> None:
    gaps = "observed="
    used = {
        "noise=": request.noise is not None,
        gaps: request.seen is not None,
        "outliers=True": request.outliers,
        "causal=True": request.causal,
    }
    if len(request.signals.axes) > 1 and any(used.values()):
        raise ValueError(
            f"{next(name for name in used if used[name])} needs one axis of time, but axis names "
            "two; denoise_image fills the gaps of an image"
        )
    if request.causal and used["noise="] and (used[gaps] or request.outliers):
        raise ValueError(
            f"causal=True with noise= cannot also take {gaps if used[gaps] else 'outliers=True'}, "
            "since whitening spreads a lost sample over later ones; leave out one of the three"
        )
    if request.seen is not None and not request.seen.any(axis=(1, 2)).all():
        raise ValueError("every signal in y needs an observed sample that is not NaN or masked")


def as_request(
    y: Any,
    axis: Any,
    *,
    sigma: object = None,
    noise: object = None,
    observed: object = None,
    outliers: object = False,
    causal: object = False,
) -> Request:
    labelled = labelled_time_axis(y)
    observed = along_time(observed, y, labelled if axis is None else axis)
    values, seen = values_and_mask(y, observed, "y")
    if axis is None:
        axis = default_axis(values, seen, labelled, switch=True)
    signals = Signals(values, axis)
    samples = None
    if noise is not None:
        samples = noise_samples(noise, signals.axes[0], signals.batch_shape, values.dtype)
    request = Request(
        signals=signals,
        seen=None if seen is None else signals.stacked(seen),
        all_are_data=observed is not None,
        sigma=None if sigma is None else _given_levels(sigma, signals),
        noise=samples,
        outliers=as_bool(outliers, "outliers"),
        causal=as_bool(causal, "causal"),
    )
    _check_combination(request)
    return request
