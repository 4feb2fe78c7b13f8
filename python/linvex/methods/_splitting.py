"""The splitting methods."""

from dataclasses import dataclass

from linvex._validation import as_bool, as_float
from linvex.methods._base import LARGEST_FACTOR, LEAST_FACTOR, Method


@dataclass(frozen=True)
class Admm(Method):
    """``"admm"``: the alternating direction method of multipliers, for `hankel_approx`.

    Parameters
    ----------
    dense : bool, optional
        Whether to form the matrix. That makes the lower bound certain, at a cost cubic in the
        length. By default small problems, and those whose rank turns out high, are dense.
    """

    name = "admm"
    dense: bool | None = None

    def __post_init__(self) -> None:
        if self.dense is not None:
            self._check("dense", as_bool)


@dataclass(frozen=True)
class ProxCg(Method):
    """``"proxcg"``: the single-loop proximal-conditional-gradient penalty method.

    Its error falls as one over the square root of the iterations, so expect gaps of 1e-3 to 1e-1.

    Parameters
    ----------
    beta : float
        The first penalty, relative to a default that follows the scale of the problem.
    multiplier : bool
        Add an augmented-Lagrangian step. It often helps, but has no proof of convergence.
    """

    name = "proxcg"
    beta: float = 1.0
    multiplier: bool = False

    def __post_init__(self) -> None:
        self._check("beta", as_float, at_least=LEAST_FACTOR, at_most=LARGEST_FACTOR)
        self._check("multiplier", as_bool)
