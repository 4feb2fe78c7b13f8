"""`design_linear`, `design_polyhedral` and `risk_of`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linvex._core import design as core
from linvex._minimax.dense_parts import DenseParts, offset_of
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.estimators import LinearEstimator, PolyhedralEstimator
from linvex._minimax.model import Goal, Matrix, Model, union_factor
from linvex._minimax.risk import RiskSolver, wiener_contrast
from linvex._minimax.solver.design_solver import Designed, DesignSolver
from linvex._minimax.spectral.design import SpectralModel
from linvex._minimax.vectors import stacked
from linvex._result import Result
from linvex._runtime.driver import Callback, Controls, ResultT, Run, Solver, drive
from linvex._types import Array
from linvex._validation import as_choice, as_float
from linvex.methods._base import Method, resolve_method

_MAX_ITER = 500  # each is an eigendecomposition, and a design seldom needs a hundred

Fields = dict[str, Any]


def _method(method: object) -> Method | None:
    return resolve_method(method, ("ctl", "newton"), "the design of an estimator")


def _given(model: Model) -> Fields:
    """What an estimator keeps of its model."""
    return {"sigma": model.noise.sigma, "_observed": model.observed, "_wanted": model.wanted}


def _worst_case(
    model: Model,
    goal: Goal,
    options: tuple[Method | None, float],
    finish: Callable[[Fields, Run], ResultT],
) -> Solver[ResultT]:
    """A method that is named is a dense one."""
    method, tol = options
    if method is None and (spectral := SpectralModel.of(model)):
        return spectral.worst_case(goal, tol, finish)
    A, data = model.dense()

    def from_point(designed: Designed, run: Run) -> ResultT:
        task, point, risk, lower, name = designed
        lam, mu = task.multipliers(point)
        H, factor = map(model.noise.lifted, task.matrices(point))
        is_linear = goal.chi is None
        fields = {
            "risk_bound": risk,
            "lower_bound": lower,
            "method": name,
            "_lam": lam,
            "_mu": mu,
            "_parts": DenseParts(H, factor)
            if is_linear
            else DenseParts(H, factor, A.copy(), data.B),
            "_offset": offset_of(H, A, data.B if is_linear else None, data.centre),
        }
        return finish(fields, run)

    return DesignSolver(data, goal, method, tol, from_point)


def _average_case(
    model: Model, options: tuple[Method | None, float], finish: Callable[[Fields, Run], ResultT]
) -> Solver[ResultT]:
    method, tol = options
    prior = model.signals._prior
    if prior is None:
        raise ValueError("case='average' needs signals from Ellitope.from_samples")
    if method is None and (spectral := SpectralModel.of(model)):
        return spectral.average_case(prior, tol, finish)
    A, data = model.dense()
    H = model.noise.lifted(wiener_contrast(data, np.asarray(model.signals._covariance_root())))
    return RiskSolver(H, A, data, model.noise, options, finish)


def design_linear(
    A: Any,
    signals: Ellitope,
    sigma: ArrayLike,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
    epsilon: float | None = None,
    case: str = "worst",
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> LinearEstimator:
    """Design the linear estimate of B x from ``A x + sigma * noise`` with the best risk bound.

    The bound holds for the expected error, for every x in `signals` and all noise of zero mean and
    covariance at most the identity.

    Parameters
    ----------
    A : array_like, sparse matrix or linear operator, shape (m, n)
        Real or complex, of any shape and rank. It is made dense, unless `signals` has a transform
        that diagonalises the operators A and B.
    signals : Ellitope
        Bounded. Signals are real.
    sigma : float or array_like
        A positive level, one for each row of A, or the covariance matrix of the noise. For complex
        A it is that of the real and of the imaginary parts. If rounding in the contrast would
        outweigh so little noise, it is refused.
    B : array_like, sparse matrix or linear operator, optional
        What to estimate; by default x itself.
    loss : {"l2", "l1"} or Ellitope
        The norm of the error. An ellitope Y stands for the norm ``max(y @ error for y in Y)``.
    epsilon : float, optional
        Design for the error that is exceeded with at most this probability, under sub-Gaussian
        noise. `risk_bound` is then that error.
    case : {"worst", "average"}
        ``"average"`` needs a set from `Ellitope.from_samples`, and gives the least mean squared
        error on signals like its examples. `risk_bound` still holds for the whole set, and is
        that of `risk_of`.
    method : "auto", "ctl", "newton" or `linvex.methods.Ctl`
        Any but ``"auto"`` makes the design dense.
    tol, max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`; `max_iter` is 500 by default.

    Returns
    -------
    LinearEstimator
        With `predict`, `contrast`, `risk_bound`, `lower_bound`, `gap`, `status`, `certificate`,
        `quantile_bound` and `save`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> estimator = lx.design_linear(np.diag([10, 0.1]), lx.Ellitope.box(2), sigma=1)
    >>> print(round(estimator.risk_bound, 3), estimator.predict([5, 5]).round(1) + 0)
    1.005 [0.5 0. ]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    options = _method(method), controls.tol
    case = as_choice(case, "case", ("worst", "average"))
    if epsilon is not None:
        epsilon = as_float(epsilon, "epsilon", above=0, below=1)
        if case == "average":
            raise ValueError(
                "epsilon needs case='worst'; for case='average', leave it out and call the "
                "estimator's quantile_bound(epsilon)"
            )
    model = Model(A, signals, sigma, B, loss)

    def finish(fields: Fields, run: Run) -> LinearEstimator:
        return LinearEstimator(epsilon=epsilon, _case=case, **_given(model), **fields, **run)

    if case == "average":
        return drive(_average_case(model, options, finish), controls)
    return drive(_worst_case(model, Goal(core.Price(epsilon)), options, finish), controls)


def design_polyhedral(
    A: Any,
    signals: Ellitope,
    sigma: ArrayLike,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
    epsilon: float = 0.05,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> PolyhedralEstimator:
    """Design the polyhedral estimate of B x from ``A x + sigma * noise`` with the best risk bound.

    The error exceeds the bound with probability at most `epsilon`, for every x in `signals` and all
    sub-Gaussian noise of zero mean and unit parameter, such as standard Gaussian noise.

    Parameters
    ----------
    A, signals, sigma, B, loss, method, tol, max_iter, time_limit, callback, progress, n_threads
        As in `design_linear`.
    epsilon : float
        Between 0 and 1.

    Returns
    -------
    PolyhedralEstimator
        With `predict`, `recover`, `contrast`, `risk_bound`, `lower_bound`, `gap`, `status`,
        `certificate` and `save`.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> estimator = lx.design_polyhedral(np.eye(2), lx.Ellitope.box(2), sigma=0.001)
    >>> print(round(estimator.risk_bound, 4), estimator.predict([0.5, -0.2]).round(1))
    0.0084 [ 0.5 -0.2]
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    options = _method(method), controls.tol
    epsilon = as_float(epsilon, "epsilon", above=0, below=1)
    model = Model(A, signals, sigma, B, loss)

    def finish(fields: Fields, run: Run) -> PolyhedralEstimator:
        return PolyhedralEstimator(
            epsilon=epsilon, signals=signals, **_given(model), **fields, **run
        )

    goal = Goal(chi=union_factor(model.observed.n_reals, epsilon))
    return drive(_worst_case(model, goal, options, finish), controls)


def _real_contrast(given: Matrix, model: Model) -> Array:
    """With a row for each real number of an observation, and a column for each of an estimate."""
    H = given.entries()
    if H.shape[1] != model.wanted.n_reals:
        H = np.hstack([H, 1j * H])  # the imaginary part of H'y is the real part of (iH)'y
    return stacked(H.T).T if model.observed.is_complex else H.real.copy()


def risk_of(
    contrast: Any,
    A: Any,
    signals: Ellitope,
    sigma: ArrayLike,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
    method: str | Method = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> Result:
    """Bound the expected error of the linear estimate ``B c + H' (observation - A c)`` of B x.

    H is `contrast`, and c the centre of `signals`; if c = 0 the estimate is ``H.T @ observation``.
    The bound holds for every x in `signals` and all noise of zero mean and covariance at most the
    identity.

    Parameters
    ----------
    contrast : array_like, sparse matrix or linear operator
        With a row for each row of A, and a column for each row of B. If it is complex, H' is its
        adjoint, of whose product the real part is taken unless B is complex. The `contrast` of a
        linear estimator will always do.
    A, signals, sigma, B, loss, method, tol, max_iter, time_limit, callback, progress, n_threads
        As in `design_linear`.

    Returns
    -------
    Result
        `objective` is the bound, and no bound of its kind is below `lower_bound`. The estimate is
        H'observation + `x`. `dual` holds lam and then mu, which prove the bound as the manual says.

    Examples
    --------
    >>> import numpy as np, linvex as lx
    >>> half = lx.risk_of([[0.5]], [[1]], lx.Ellitope.box(1, -8, 8), sigma=6)
    >>> round(half.objective, 4)  # a bias of up to 4, and noise of 3
    5.0
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    options = _method(method), controls.tol
    model, given = Model(A, signals, sigma, B, loss), Matrix(contrast, "contrast")
    observed, wanted = model.observed, model.wanted
    if given.shape not in ((observed.size, wanted.size), (observed.size, wanted.n_reals)):
        raise ValueError(
            f"contrast must have shape {(observed.size, wanted.size)}, with a row for each row of "
            f"A, got shape {given.shape}; the estimate is contrast.T @ observation"
        )

    def finish(fields: Fields, run: Run) -> Result:
        offset = np.zeros(wanted.n_reals) if fields["_offset"] is None else fields["_offset"]
        return Result(
            x=wanted.joined(offset).copy(),
            objective=fields["risk_bound"],
            lower_bound=fields["lower_bound"],
            dual=np.concatenate([fields["_lam"], fields["_mu"]]),
            residual_norm=0.0,
            method=fields["method"],
            **run,
        )

    is_array = given.operator is None
    spectral = None if is_array or options[0] is not None else SpectralModel.of(model)
    solver: Solver[Result] | None = None
    if spectral is not None:
        solver = spectral.bound_of(contrast, given, options[1], finish)
    if solver is None:
        rows, data = model.dense()
        solver = RiskSolver(_real_contrast(given, model), rows, data, model.noise, options, finish)
    return drive(solver, controls)
