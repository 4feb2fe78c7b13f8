"""What `fit_modes` returns. Pickles name this module."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linvex._types import Array
from linvex._validation import as_array, require_memory

_BLOCK = 4096  # times for which all modes are in memory at once


def superpose(rates: Array, origins: Array, sizes: Array, times: Array) -> Array:
    """The sum over k of ``sizes[k] exp(rates[k] (t - origins[k]))`` for each t of 1-D `times`."""
    total = np.empty((len(times), *sizes.shape[1:]), complex)
    for first in range(0, len(times), _BLOCK):
        block = slice(first, first + _BLOCK)
        total[block] = np.exp((times[block, None] - origins) * rates) @ sizes
    return total


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Modes:
    """The fit ``y[t] ~ sum(amplitudes[k] * poles[k]**t)``, with the strongest mode first.

    For real data a pole is real, or is followed by its conjugate. Such a pair is the oscillation
    ``2 |a| exp(-damping t) cos(2 pi frequency t + angle(a))``.

    Attributes
    ----------
    x : ndarray
        The fit at every sample, in the shape of the input.
    order : int
        The number of poles.
    poles : ndarray, shape (order,)
    amplitudes : ndarray, shape (order,) or (order, channels)
        Complex, at t = 0.
    frequencies : ndarray, shape (order,)
        In cycles a sample, from -0.5 to 0.5.
    dampings : ndarray, shape (order,)
        ``-log(abs(poles))``, a sample; negative for a mode that grows.
    sigma : float or ndarray
        The RMS of the noise, estimated from the residual; one for each channel of a 2-D input.
        NaN if the fit has as many parameters as data.
    """

    x: Array
    sigma: float | Array
    # Logarithms keep the digits of poles near 1, and a size at the mode's peak cannot underflow.
    _rates: Array
    _origins: Array
    _sizes: Array

    @property
    def order(self) -> int:
        return len(self._rates)

    @property
    def poles(self) -> Array:
        poles: Array = np.exp(self._rates)
        return np.where(self._rates.imag == np.pi, poles.real, poles)

    @property
    def amplitudes(self) -> Array:
        amplitudes: Array = (np.exp(-self._rates * self._origins) * self._sizes.T).T
        return amplitudes

    @property
    def frequencies(self) -> Array:
        frequencies: Array = self._rates.imag / (2 * np.pi)
        return frequencies

    @property
    def dampings(self) -> Array:
        return -self._rates.real

    def predict(self, times: ArrayLike) -> Array:
        """The fit at any real `times`, counted in samples from the first one.

        The answer has the shape of `times`, and then the channels if there are any.

        Examples
        --------
        >>> import linvex as lx
        >>> lx.fit_modes([1, 1, 2, 3, 5, 8, 13]).predict([7, 8]).round(6)
        array([21., 34.])
        """
        at = as_array(times, "times", real=True, empty=True)
        require_memory(at.size * self._sizes.itemsize * self.x[0].size, "the answer at these times")
        with np.errstate(over="ignore", invalid="ignore"):
            values = superpose(self._rates, self._origins, self._sizes, at.ravel())
        if not np.isfinite(values).all():
            raise ValueError("times reach so far that a mode overflows double precision")
        values = values if np.iscomplexobj(self.x) else values.real.copy()
        return values.reshape(at.shape + self.x.shape[1:])

    def __repr__(self) -> str:
        sigma = f"{self.sigma:.4g}" if isinstance(self.sigma, float) else "..."
        return f"{type(self).__name__}(order={self.order}, shape={self.x.shape}, sigma={sigma})"
