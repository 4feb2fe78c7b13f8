"""`denoise` as a transformer of rows."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._denoising.series.layout import default_axis, labelled_time_axis
from linvex._denoising.signal import denoise
from linvex._runtime.inputs import values_and_mask
from linvex._types import Array


class Denoiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Applies `linvex.denoise` to each row, as a signal over its features. It fills in NaN.

    Parameters
    ----------
    sigma : float, optional
        The noise RMS; by default estimated for each signal.
    axis : int, optional
        1 for rows, or 0 if time runs down the columns. The default takes rows, and warns if the
        data look otherwise. With 0 a row depends on the others, and unless `causal` on later ones.
    noise, observed, outliers, causal
        As in `linvex.denoise`. `observed` applies to every `X`, so it is most often one row.
    n_threads : int, optional

    Examples
    --------
    >>> import linvex as lx
    >>> from linvex.sklearn import Denoiser
    >>> Denoiser().fit_transform([lx.datasets.random_tones(real=True).y]).shape
    (1, 201)
    """

    # For pickles that were made without them.
    axis: int | None = None
    noise: ArrayLike | None = None
    observed: ArrayLike | None = None
    outliers: bool = False
    causal: bool = False

    def __init__(
        self,
        sigma: float | None = None,
        *,
        axis: int | None = None,
        noise: ArrayLike | None = None,
        observed: ArrayLike | None = None,
        outliers: bool = False,
        causal: bool = False,
        n_threads: int | None = None,
    ) -> None:
        self.sigma = sigma
        self.axis = axis
        self.noise = noise
        self.observed = observed
        self.outliers = outliers
        self.causal = causal
        self.n_threads = n_threads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _validated(self, X: Any, *, reset: bool) -> Array:
        """With the mask of `X`, which scikit-learn would drop. `denoise` checks for infinity."""
        array: Array = validate_data(self, X, reset=reset, ensure_all_finite=False)
        return np.ma.array(array, mask=X.mask) if np.ma.isMaskedArray(X) else array

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        self._validated(X, reset=True)
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        array, axis = self._validated(X, reset=False), self.axis
        observed = self.observed
        if observed is None:  # as usual in scikit-learn, NaN marks what is missing
            observed = values_and_mask(array, True, "X")[1]
        if axis is None:
            values, seen = values_and_mask(array, observed, "X")
            axis = default_axis(values, seen, labelled_time_axis(X), switch=False)
        return denoise(
            array,
            self.sigma,
            axis=axis,
            noise=self.noise,
            observed=observed,
            outliers=self.outliers,
            causal=self.causal,
            n_threads=self.n_threads,
        ).x
