"""The methods of `min_norm` and `lasso`."""

from dataclasses import dataclass

from linvex._validation import as_choice, as_float
from linvex.methods._base import LARGEST_FACTOR, LEAST_FACTOR, Method


@dataclass(frozen=True)
class Flips(Method):
    """``"flips"``: descent on the smooth reformulation, with an exact line search.

    Parameters
    ----------
    oracle : {"conjugate", "linear", "quadratic", "accelerated"}
        The direction. The last three are the paper's, and start from least squares. The first
        chooses its own step and momentum, and starts from zero.
    step : float, optional
        The quadratic oracles' step, in units of the exact gradient step at the start. The default
        is 4 for ``"quadratic"`` and 2 for ``"accelerated"``.
    momentum : float
        The share of the last direction that the accelerated oracle adds.
    """

    name = "flips"
    oracle: str = "conjugate"
    step: float | None = None
    momentum: float = 0.7

    def __post_init__(self) -> None:
        as_choice(self.oracle, "oracle", ("conjugate", "linear", "quadratic", "accelerated"))
        self._check("momentum", as_float, at_least=0, below=1)
        if self.step is not None:
            self._check("step", as_float, above=0, at_most=LARGEST_FACTOR)
            if self.oracle in ("conjugate", "linear"):
                raise ValueError(f"step does not apply to the oracle {self.oracle!r}")


@dataclass(frozen=True)
class ActiveSet(Method):
    """``"active-set"``: exact pivoting for the real l1 norm."""

    name = "active-set"


@dataclass(frozen=True)
class CoordinateDescent(Method):
    """``"coordinate-descent"``: working sets of entries, groups or rows, for sums of lengths."""

    name = "coordinate-descent"


@dataclass(frozen=True)
class Gram(Method):
    """``"gram"``: the same on the Gram matrix of all columns, for a tall dense matrix."""

    name = "gram"


@dataclass(frozen=True)
class Completion(Method):
    """``"completion"``: low-rank factors and a sparse residual, for an A that picks entries."""

    name = "completion"


@dataclass(frozen=True)
class Pagd(Method):
    """``"pagd"``: projected accelerated gradient on the smooth reformulation."""

    name = "pagd"


@dataclass(frozen=True)
class AcceleratedCp(Method):
    """``"accelerated-cp"``: accelerated Chambolle-Pock on the strongly concave min-max form."""

    name = "accelerated-cp"


@dataclass(frozen=True)
class ChambollePock(Method):
    """``"chambolle-pock"``: the plain primal-dual method, with fixed steps.

    Parameters
    ----------
    step_ratio : float
        The dual step over the primal step, relative to a default that follows the data's scale.
    """

    name = "chambolle-pock"
    step_ratio: float = 1.0

    def __post_init__(self) -> None:
        self._check("step_ratio", as_float, at_least=LEAST_FACTOR, at_most=LARGEST_FACTOR)


@dataclass(frozen=True)
class CSalsa(Method):
    """``"csalsa"``: the constrained split augmented Lagrangian shrinkage algorithm.

    Parameters
    ----------
    penalty : float
        The augmented Lagrangian's weight, relative to a default that follows the data's scale.
    """

    name = "csalsa"
    penalty: float = 10.0

    def __post_init__(self) -> None:
        self._check("penalty", as_float, at_least=LEAST_FACTOR, at_most=LARGEST_FACTOR)
