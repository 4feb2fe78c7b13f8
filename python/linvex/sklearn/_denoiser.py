"""`denoise` as a transformer of rows."""

from typing import Self

from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    OneToOneFeatureMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from linvex._denoising.signal import denoise
from linvex._types import Array


class Denoiser(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Applies `linvex.denoise` to each row, as a signal over its features.

    Parameters
    ----------
    sigma : float, optional
        The noise RMS; by default estimated for each row.
    n_threads : int, optional

    Examples
    --------
    >>> import linvex as lx
    >>> from linvex.sklearn import Denoiser
    >>> Denoiser().fit_transform([lx.datasets.random_tones(real=True).y]).shape
    (1, 201)
    """

    def __init__(self, sigma: float | None = None, *, n_threads: int | None = None) -> None:
        self.sigma = sigma
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        validate_data(self, X)
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return denoise(validate_data(self, X, reset=False), self.sigma, n_threads=self.n_threads).x
