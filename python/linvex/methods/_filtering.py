"""The methods of `fit_filter`."""

from dataclasses import dataclass

from linvex._validation import as_choice, as_float
from linvex.methods._base import Method
from linvex.prox._blockwise import SETUPS


@dataclass(frozen=True, kw_only=True)
class _InSetup:
    setup: str = "l2"
    early_stop: bool | float = False

    def __post_init__(self) -> None:
        as_choice(self.setup, "setup", SETUPS)
        if not isinstance(self.early_stop, bool):
            as_float(self.early_stop, "early_stop", above=0)


@dataclass(frozen=True)
class Fgm(_InSetup, Method):
    """``"fgm"``: the Fast Gradient Method, for least-squares filters.

    Parameters
    ----------
    setup : {"l2", "l1"}
        The geometry of its steps; see `linvex.prox.blockwise_prox`.
    early_stop : bool or float
        End, with the status ``stopped``, once the objective is proven within the paper's
        statistical accuracy ``(s * r)**2``, or that multiple of it. s is the noise RMS of each real
        component, and r is the radius, or else ``sqrt(m) * ||u||_1``. The paper gives it only up to
        a constant, and for a large r it is loose: 0.05 costs next to no accuracy.
    """

    name = "fgm"


@dataclass(frozen=True)
class MirrorProx(_InSetup, Method):
    """``"mirror-prox"``: Composite Mirror Prox with adaptive steps.

    It solves uniform fit, and constrained least squares through the unsquared residual.

    Parameters
    ----------
    setup, early_stop
        As in `Fgm`. The statistical accuracy of uniform fit is ``s * r``, which is loose:
        stopping there about doubles the error.
    """

    name = "mirror-prox"
