"""What an offset does to the nuclear norm, which shrinks toward zero."""

import numpy as np

from linvex._types import Array

_REMEDY = "subtract the mean of y where it is observed and add it to x, or use fit_modes"
# The rest of y is lost under this share of the offset, unless it is only rounding.
_DROWNED, _ROUNDING = 1e-5, 1e-15
_MARGIN = 0.25  # standard deviations of the series, by which a fill may stray unremarked
_INEXACTNESS = 1e-3  # of the level; a constant's fill is no more exact at the usual tolerance
_CHANCE = 2  # standard errors, by which the true values in the gaps may differ from the others


def _drags_gaps(y: Array, x: Array, observed: Array) -> bool:
    """A gap at an end always sinks; others often do not."""
    if observed.all() or observed.sum() < 2 or not x.any():
        return False
    level, spread = y[observed].mean(), y[observed].std()
    if abs(level) <= spread:
        return False
    if not (observed[0] and observed[-1]):
        return True
    toward_zero = -level.conjugate() / abs(level)
    lowest = ((y[observed] - level) * toward_zero).real.max()
    sunk = ((x[~observed] - x[observed].mean()) * toward_zero).real
    gaps = np.count_nonzero(observed[:-1] & ~observed[1:])
    margin = _MARGIN * spread or _INEXACTNESS * abs(level)
    return bool(sunk.max() > lowest + margin or sunk.mean() > margin + _CHANCE * spread / gaps**0.5)


def offset_doubt(y: Array, x: Array, observed: Array) -> str | None:
    """For one channel `y` and its fit `x`."""
    if _drags_gaps(y, x, observed):
        return f"y has an offset, and the nuclear norm drags the gaps toward zero; {_REMEDY}"
    if not observed.any():
        return None
    level, spread = abs(y[observed].mean()), y[observed].std()
    if _ROUNDING * level < spread < _DROWNED * level:
        return f"y has an offset so large that it takes up the radius, and noise stays; {_REMEDY}"
    return None
