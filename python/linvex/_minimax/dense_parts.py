"""What a dense design keeps."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from linvex._minimax import forms
from linvex._minimax.noise import Noise
from linvex._minimax.vectors import Layout
from linvex._runtime import linalg
from linvex._types import Array
from linvex._validation import require_memory

_LARGEST_FACTOR = 1e150  # Theta holds sums of the squares of its factor's entries


@dataclass(frozen=True, eq=False)
class DenseParts:
    """Real matrices, with Theta = factor @ factor.T. Only recovery needs A and B."""

    H: Array
    factor: Array
    A: Array | None = None
    B: Array | None = None  # 1-D if it is diagonal

    def contrast(self, observed: Layout) -> Array:
        return observed.joined(self.H.T).T if observed.is_complex else self.H

    def contrasts(self, rows: Array) -> Array:
        return linalg.matmul(self.H.T, rows.T).T

    @functools.cached_property
    def _wants_the_signal(self) -> bool:
        return self.B is not None and self.B.ndim == 1 and bool((self.B == 1).all())

    def estimates(self, signals: Array) -> Array:
        """B x for each row; it may be `signals` itself."""
        assert self.B is not None
        return signals if self._wants_the_signal else forms.times(self.B, signals.T).T

    def Theta(self) -> Array:
        require_memory(8 * len(self.factor) ** 2, "the matrix Theta")
        largest = np.abs(self.factor).max(initial=0)
        if largest and not 1 / _LARGEST_FACTOR < largest < _LARGEST_FACTOR:
            raise ValueError(
                "Theta does not fit in double precision; rescale A and sigma, and design again"
            )
        return linalg.gram(self.factor.T)

    def noise_shares(self, noise: Noise, risk: float) -> tuple[Array, Array]:
        """The eigenvalues of Theta for standard noise, over the risk, and how often each occurs."""
        shares = forms.squared_singular_values(noise.responses(self.factor) / math.sqrt(risk))
        return shares, np.ones(shares.size)


def offset_of(H: Array, A: Array, B: Array | None, centre: Array | None) -> Array | None:
    """B c - H'A c: what an estimate gains if its set is moved to c. Contrasts have no B."""
    if centre is None:
        return None
    with np.errstate(all="ignore"):
        offset = -linalg.matmul(H.T, linalg.matmul(A, centre[:, None]))
        if B is not None:
            offset += forms.times(B, centre[:, None])
    if not np.isfinite(offset).all():
        raise ValueError("the centre of signals is too far for double precision; rescale it")
    return offset[:, 0]
