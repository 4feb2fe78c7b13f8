"""`design_linear` and `design_polyhedral`."""

import math
from typing import Any

import numpy as np

from linvex import _linalg
from linvex._driver import Callback, Controls, Run, drive
from linvex._minimax import forms
from linvex._minimax.design_solver import DesignSolver, Feasible
from linvex._minimax.ellitope import Ellitope
from linvex._minimax.estimators import LinearEstimator, PolyhedralEstimator
from linvex._minimax.reduced import Design
from linvex._types import Array, unit_scale
from linvex._validation import as_array, as_choice, as_float, is_sparse, require_memory
from linvex.methods._base import Method, resolve_method
from linvex.operators._base import as_operator

_MAX_ITER = 500


def _dense(matrix: Any, name: str, n: int) -> Array:
    is_array = not (is_sparse(matrix) or hasattr(matrix, "matvec"))
    source = as_array(matrix, name, ndim=2) if is_array else as_operator(matrix, name)
    if source.shape[1] != n:
        raise ValueError(
            f"{name} must have {n} columns, the dimension of signals, got shape {source.shape}"
        )
    require_memory(32 * source.shape[0] * n, f"{name} as a dense matrix")
    return as_array(source if is_array else source @ np.eye(n), name, real=True)


def _gain(B: Any, n: int) -> Array:
    """B, as its diagonal if it has nothing else."""
    if B is None:
        return np.ones(n)
    matrix = _dense(B, "B", n)
    is_diagonal = len(matrix) == n and np.count_nonzero(matrix) == np.count_nonzero(
        matrix.diagonal()
    )
    return (matrix.diagonal() if is_diagonal else matrix).copy()


def _polar(loss: object, size: int) -> Ellitope:
    if not isinstance(loss, Ellitope):
        return Ellitope.lp_ball(
            size, 2 if as_choice(loss, "loss", ("l2", "l1")) == "l2" else math.inf
        )
    if loss.n != size:
        raise ValueError(f"loss must have dimension {size}, the length of B x, got {loss.n}")
    return loss


class Task:
    """A validated design problem, its version in units of order 1, and the way back."""

    def __init__(self, A: Any, signals: Ellitope, sigma: float, B: Any, loss: object) -> None:
        if not isinstance(signals, Ellitope):
            raise TypeError(f"signals must be an Ellitope, got {type(signals).__name__}")
        self.sigma, n = as_float(sigma, "sigma", above=0), signals.n
        require_memory(8 * 16 * n * n, f"a design in dimension {n}")
        self.A, self.B = _dense(A, "A", n), _gain(B, n)
        polar = _polar(loss, len(self.B))
        height = signals._forms.weights.shape[1] + polar._forms.weights.shape[1]
        count = signals.n_forms + polar.n_forms
        require_memory(
            8 * (12 * n * n + 6 * height * n + 6 * count**2), f"a design with {count} forms"
        )
        self._signals, self._expand_mu = signals._forms.reduced()
        self._loss, self._expand_lam = polar._forms.reduced()

    def design(self, noise: float) -> Design:
        """The problem for gamma = noise^2; its optimum is in multiples of `unit`."""
        (signals, x_unit), (loss, y_unit) = self._signals.normalised(), self._loss.normalised()
        a_scale, b_scale = unit_scale(self.A), unit_scale(self.B)
        ratio = x_unit / noise / a_scale
        if ratio > 1e60:
            raise ValueError("sigma must be at least 1e-60 times the size of A x")
        # With little noise the risk is that much smaller than B x; keep the risk itself near 1.
        boost = 2.0 ** round(math.log2(max(ratio, 1)))
        self.noise, self.b_unit = noise, x_unit / b_scale / boost
        self.unit = self.b_unit * y_unit
        return Design(self.A * a_scale * ratio, self.B * b_scale * boost, signals, loss)

    def fields(self, point: Feasible, lower: float, share: float) -> dict[str, Any]:
        """The fields of an estimator whose risk bound is `share` of the optimum."""
        return {
            "risk_bound": share * self.unit * point.risk,
            "lower_bound": share * self.unit * lower,
            "sigma": self.sigma,
            "_lam": self._expand_lam @ point.lam * self.unit,
            "_mu": self._expand_mu @ point.mu * self.unit,
            "_factor": point.factor * (math.sqrt(self.unit) / self.noise),
        }


def _method(method: object) -> Method | None:
    return resolve_method(method, ("ctl", "newton"), "the design of an estimator")


def design_linear(
    A: Any,
    signals: Ellitope,
    sigma: float,
    *,
    B: Any = None,
    loss: str | Ellitope = "l2",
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
        Real, of any shape and rank. It is made dense.
    signals : Ellitope
    sigma : float
        Positive.
    B : array_like, sparse matrix or linear operator, optional
        What to estimate; by default x itself.
    loss : {"l2", "l1"} or Ellitope
        The norm of the error. An ellitope Y stands for the norm ``max(y @ error for y in Y)``.
    method : "auto", "ctl", "newton" or `linvex.methods.Ctl`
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
    chosen, task = _method(method), Task(A, signals, sigma, B, loss)
    design = task.design(task.sigma)

    def finish(point: Feasible, lower: float, name: str, run: Run) -> LinearEstimator:
        # H = Theta A inv(Xi + A' Theta A) B'
        contrast = np.zeros((len(design.A), len(design.B)))
        if point.factor.any():
            seen = _linalg.matmul(point.factor.T, design.A)
            root = forms.root(forms.add_to(_linalg.gram(seen), design.signals.mix(point.mu)))
            image = forms.times(design.B, _linalg.cholesky_solve(root, seen.T))
            contrast = _linalg.matmul(point.factor, image.T) * (task.b_unit / task.sigma)
        return LinearEstimator(
            contrast=contrast, method=name, **task.fields(point, lower, 0.5), **run
        )

    return drive(DesignSolver(design, chosen, controls.tol, task.unit / 2, finish), controls)


def design_polyhedral(
    A: Any,
    signals: Ellitope,
    sigma: float,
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
    epsilon, chosen = as_float(epsilon, "epsilon", above=0, below=1), _method(method)
    task = Task(A, signals, sigma, B, loss)
    m, n = task.A.shape
    design = task.design(task.sigma * math.sqrt(2 * (math.log(2 * m) - math.log(epsilon))))

    def finish(point: Feasible, lower: float, name: str, run: Run) -> PolyhedralEstimator:
        # The eigenvectors of Theta, which lives on the range of A.
        if m <= n:
            vectors = _linalg.eigh(_linalg.gram(point.factor.T))[1]
        else:
            basis = _linalg.qr(design.A, "reduced")[0]
            inner = _linalg.gram(_linalg.matmul(point.factor.T, basis))
            vectors = _linalg.matmul(basis, _linalg.eigh(inner)[1])
        return PolyhedralEstimator(
            contrast=vectors / task.noise,
            method=name,
            epsilon=epsilon,
            signals=signals,
            _A=task.A.copy(),
            _B=task.B,
            **task.fields(point, lower, 1),
            **run,
        )

    return drive(DesignSolver(design, chosen, controls.tol, task.unit, finish), controls)
