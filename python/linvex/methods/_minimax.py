"""The bundle method of `design_linear`, `design_polyhedral` and `ctl`."""

from dataclasses import dataclass

from linvex._validation import as_choice, as_int
from linvex.methods._base import Method

_MOST_CUTS = 2000  # every step solves a dense problem over all the hinges of the bundle


@dataclass(frozen=True)
class Ctl(Method):
    """``"ctl"``: the Composite Truncated Level method.

    Parameters
    ----------
    hinges : int
        The paper's rho: the hinges that a design takes from one eigendecomposition.
    memory : int
        The paper's tau: the oracle's answers that the bundle keeps.
    setup : {"scaled", "euclidean", "l1l2"}
        The distance of the projection step. ``"scaled"`` is Euclidean with each coordinate weighted
        by one over its size at the centre, and ``"l1l2"`` is the paper's. In `linvex.ctl` these two
        need a simplex; on a box or ball ``"scaled"`` measures in units of the domain's sides.
    """

    name = "ctl"
    hinges: int = 10
    memory: int = 10
    setup: str = "scaled"

    def __post_init__(self) -> None:
        self._check("hinges", as_int, at_least=1)
        self._check("memory", as_int, at_least=1)
        as_choice(self.setup, "setup", ("scaled", "euclidean", "l1l2"))
        cuts = self.hinges * self.memory
        if cuts > _MOST_CUTS:
            raise ValueError(f"hinges * memory must be <= {_MOST_CUTS}, got {cuts}")
