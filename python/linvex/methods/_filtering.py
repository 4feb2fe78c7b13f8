"""The methods of `fit_filter`."""

from dataclasses import dataclass

from linvex._validation import as_bool, as_choice
from linvex.methods._base import Method
from linvex.prox._blockwise import SETUPS


@dataclass(frozen=True, kw_only=True)
class _InSetup:
    setup: str = "l2"
    early_stop: bool = False

    def __post_init__(self) -> None:
        as_choice(self.setup, "setup", SETUPS)
        as_bool(self.early_stop, "early_stop")


@dataclass(frozen=True)
class Fgm(_InSetup, Method):
    """``"fgm"``: the Fast Gradient Method, for least-squares filters.

    Parameters
    ----------
    setup : {"l2", "l1"}
        The geometry of its steps; see `linvex.prox.blockwise_prox`.
    early_stop : bool
        End, with the status ``stopped``, once the objective is proven within the statistical
        accuracy ``(sigma * r)**2``. r is the radius, or else ``sqrt(m) * ||u||_1``.
    """

    name = "fgm"


@dataclass(frozen=True)
class MirrorProx(_InSetup, Method):
    """``"mirror-prox"``: Composite Mirror Prox with adaptive steps.

    It solves uniform fit, and constrained least squares through the unsquared residual.

    Parameters
    ----------
    setup, early_stop
        As in `Fgm`. The statistical accuracy of uniform fit is ``sigma * r``, which is loose:
        stopping there about doubles the error.
    """

    name = "mirror-prox"
