"""How far the products of an operator can be trusted, from what its factors say of themselves."""

import math

from linvex.operators._base import Operator
from linvex.operators._dot_test import Findings

# In decades. Factors that pull this far apart can underflow between them, and hide that afterwards.
_WIDEST_SWING, _HARMLESS_SWING = 280, 6
_FARTHEST_GAIN = 303


def examine(A: Operator, name: str) -> Findings:
    """Check what a proof assumes of A. The caller's own factors get a dot test."""
    factors = A._factors()
    if len(factors) == 1:
        return factors[0]._findings()
    precisions, gains, counts = zip(*(factor._findings() for factor in factors), strict=True)
    decades = [math.log10(gain) for gain in gains if gain > 0]
    rise, fall = sum(d for d in decades if d > 0), -sum(d for d in decades if d < 0)
    swings = rise + fall > _WIDEST_SWING and min(rise, fall) > _HARMLESS_SWING
    if swings or not abs(rise - fall) < _FARTHEST_GAIN:
        raise ValueError(
            f"the factors of {name} differ too much in size for double precision; rescale them"
        )
    return Findings(max(precisions), 10 ** (rise - fall), max(counts))
