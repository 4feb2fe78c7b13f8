"""Methods that serve more than one family."""

from dataclasses import dataclass

from linvex._validation import as_bool
from linvex.methods._base import Method


@dataclass(frozen=True)
class Fista(Method):
    """``"fista"``: accelerated proximal gradient with backtracking, for least-squares fits.

    Parameters
    ----------
    restart : bool
        Drop the momentum whenever it points uphill.
    """

    name = "fista"
    restart: bool = True

    def __post_init__(self) -> None:
        self._check("restart", as_bool)


@dataclass(frozen=True)
class Pdhg(Method):
    """``"pdhg"``: restarted Halpern primal-dual steps, with self-balancing step sizes."""

    name = "pdhg"


@dataclass(frozen=True)
class Newton(Method):
    """``"newton"``: barrier Newton for estimator design; semismooth Newton for `min_norm`."""

    name = "newton"


@dataclass(frozen=True)
class WorkingSet(Method):
    """``"working-set"``: an interior-point method on a growing set of the variables."""

    name = "working-set"
