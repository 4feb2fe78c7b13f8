"""What a solve returns."""

import enum
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from linvex._types import Array

_COUNTS = [("n_iter", "i8"), ("n_products", "i8")]
_NUMBERS = [(name, "f8") for name in ("elapsed", "objective", "lower_bound", "gap")]
HISTORY = np.dtype((np.record, _COUNTS + _NUMBERS))


class Status(enum.StrEnum):
    """How a solve ended.

    ``optimal`` means that the point is feasible and its gap is at most ``tol``, both recomputed
    from the caller's data. Every other status but ``stopped`` comes with a `ConvergenceWarning`.
    """

    optimal = "optimal"
    infeasible = "infeasible"
    max_iter = "max_iter"
    time_limit = "time_limit"
    stalled = "stalled"
    stopped = "stopped"


class ConvergenceWarning(UserWarning):
    """A solve ended without proving the accuracy asked for. Its bounds are still valid."""


def relative_gap(objective: float, lower_bound: float) -> float:
    """1 - lower_bound / objective; infinite without a feasible point, 0 at a zero optimum."""
    if not math.isfinite(objective):
        return math.inf
    if objective == 0:
        return 0.0 if lower_bound >= 0 else math.inf
    return (objective - lower_bound) / abs(objective)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome:
    """The fields that the driver fills in for every kind of result."""

    status: Status
    n_iter: int
    n_products: int
    elapsed: float
    history: np.recarray[Any, Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Outcome):
    """An answer with its proof of accuracy.

    Attributes
    ----------
    x : ndarray
        The answer.
    objective : float
        Its cost; infinite if no feasible point was found.
    lower_bound : float
        A proven lower bound on the optimal cost.
    gap : float
        ``1 - lower_bound / objective``.
    dual : ndarray
        The witness from which `lower_bound` can be rebuilt; each function gives the formula.
    prior_dual : tuple of ndarray, or None
        The rest of the witness under bounds, a sum of norms or an analysis term: one z for each
        term ``norm(D @ x)``, in the shape of ``D @ x``.
    residual_norm : float
        The norm of the residual at `x`.
    status : Status
    method : str
        The method that finished the solve.
    n_iter, n_products : int
        Iterations, and products with the operator or its adjoint.
    elapsed : float
        Seconds of wall time.
    history : numpy.recarray
        ``n_iter``, ``n_products``, ``elapsed``, ``objective``, ``lower_bound`` and ``gap`` along
        the way: at every iteration at first, or with a callback, then ever more sparsely.
    """

    x: Array
    objective: float
    lower_bound: float
    dual: Array
    residual_norm: float
    method: str
    prior_dual: tuple[Array, ...] | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.lower_bound)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status='{self.status}', objective={self.objective:.8g}, "
            f"gap={self.gap:.1e}, method={self.method!r}, n_iter={self.n_iter}, "
            f"elapsed={self.elapsed:.3g})"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Denoised(Outcome):
    """A denoised signal or image, with a summary of the fits that were blended into it.

    Attributes
    ----------
    x : ndarray
        The estimate, in the shape of the input.
    sigma : float or ndarray
        The noise level used; one per signal for a batch, and NaN where the run ended before it.
    status : Status
        ``optimal`` if every fit in the blend has proven ``gap <= tol``. ``stopped`` if the fits
        ended early at the accuracy of the noise, as those of `denoise` do by default, or if a
        callback ended the run. Any other status comes with a warning.
    gap : float
        The largest certified gap of a fit; infinite if the run was cut short. It says nothing of
        the blend.
    n_fits, n_unconverged : int
        How many fits were made, and how many in the blend ended before their stopping rule.
    method, n_iter, n_products, elapsed, history
        As in `Result`.
    """

    x: Array
    sigma: float | Array
    gap: float
    n_fits: int
    n_unconverged: int
    method: str

    def __repr__(self) -> str:
        sigma = f"{self.sigma:.4g}" if isinstance(self.sigma, float) else "..."
        return (
            f"{type(self).__name__}(status='{self.status}', shape={self.x.shape}, sigma={sigma}, "
            f"n_fits={self.n_fits}, gap={self.gap:.1e}, elapsed={self.elapsed:.3g})"
        )
