"""`proxcg`: the general splitting method, on ready-made terms or the caller's own."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from linvex._core import splitting as core
from linvex._result import Result, Status
from linvex._runtime.driver import Callback, Controls, Progress, Run, Solver, drive
from linvex._types import Array, from_doubles, to_doubles, width_of
from linvex._validation import as_array, as_float
from linvex.methods import ProxCg
from linvex.methods._base import Method, resolve_method
from linvex.norms._gauge import CheckedMethods
from linvex.operators._accuracy import examine
from linvex.operators._base import Operator, as_operator
from linvex.prox import Ball, Box, PowerLoss

_MAX_ITER = 100_000  # steps are cheap, and the error falls as their inverse square root
_HAS_ORACLE = 0.0  # in place of a diameter, which only a term without an oracle needs


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProxCgResult(Result):
    """A `Result` with the second block `y`. Its `gap` is infinite unless the pair is `feasible`."""

    y: Array
    feasible: bool

    @property
    def gap(self) -> float:
        return max(super().gap, 0) if self.feasible else math.inf


class _Terms:
    """Builds the C++ terms of f or g, for vectors of one size and kind."""

    def __init__(self, name: str, size: int, width: int) -> None:
        self._name, self._size, self._width = name, size, width
        self.suspects: list[str] = []  # what may be wrong in the caller's own code

    def __call__(self, given: Any) -> tuple[core.Smooth | None, core.Bounded]:
        if not isinstance(given, tuple | list):
            return None, self._bounded(given)
        if len(given) != 2:
            raise ValueError(
                f"{self._name} must be one term or a pair (smooth, bounded), got {len(given)}"
            )
        return self._smooth(given[0]), self._bounded(given[1])

    def _vector(self, values: Array, *, real_only: bool = False) -> Array:
        if values.shape not in ((), (self._size,)):
            raise ValueError(
                f"the vectors of {self._name} must have {self._size} entries, got {values.size}"
            )
        if (real_only and self._width == 2) or width_of(values) > self._width:
            raise TypeError(
                f"the terms of {self._name} must suit the data: real, or complex with a Ball"
            )
        return to_doubles(np.broadcast_to(values, self._size), self._width)

    def _own(self, term: Any, *needed: str) -> CheckedMethods:
        if missing := [name for name in needed if not hasattr(term, name)]:
            raise TypeError(
                f"this term of {self._name} needs {', '.join(needed)}, but lacks {missing[0]}"
            )
        self.suspects.append(
            f"the {', '.join(needed)} of {self._name} are not those of one convex term"
        )
        return CheckedMethods(term, self._name, (self._size,), self._width)

    def _smooth(self, term: Any) -> core.Smooth:
        if isinstance(term, PowerLoss):
            return core.power_loss(
                self._vector(term.centre, real_only=True), term.power - 1, term.weight
            )
        own = self._own(term, "value", "gradient", "exponent", *["modulus"] * (self._name == "f"))
        exponent = as_float(term.exponent, f"{self._name}.exponent", above=0, at_most=1)
        return core.own_smooth(
            own,
            exponent,
            as_float(getattr(term, "modulus", 0), f"{self._name}.modulus", at_least=0),
        )

    def _bounded(self, term: Any) -> core.Bounded:
        if isinstance(term, Ball):
            if term._norm._calls_python:
                self.suspects.append(f"the norm of {self._name} has a dual that underestimates")
            norm = term._norm._native((self._size,), self._width)
            return core.ball(norm, self._vector(term.centre), term.radius, term.weight)
        if isinstance(term, Box):
            return core.box(
                self._vector(term.lower, real_only=True), self._vector(term.upper), term.weight
            )
        if self._name == "g":
            return core.own_bounded(self._own(term, "value", "oracle"), _HAS_ORACLE)
        if hasattr(term, "oracle"):
            return core.own_bounded(self._own(term, "value", "prox", "oracle"), _HAS_ORACLE)
        own = self._own(term, "value", "prox", "diameter")
        return core.own_bounded(own, as_float(term.diameter, "f.diameter", above=0))


class _Splitting(Solver[ProxCgResult]):
    def __init__(self, native: core.ProxCg, width: int, suspects: list[str]) -> None:
        self._native, self._width = native, width
        self.suspect = ", or ".join(suspects) or None

    def advance(self, steps: int, seconds: float) -> Progress:
        return self._native.advance(steps, seconds)

    def certify(self) -> Progress:
        return self._native.certify()

    def audited(self) -> Progress:
        return self._native.audited()

    def result(self, run: Run) -> ProxCgResult:
        x, y, dual, objective, lower_bound, residual, feasible = self._native.read()
        x, y, dual = (from_doubles(doubles, self._width) for doubles in (x, y, dual))
        return ProxCgResult(
            x=x,
            y=y,
            dual=dual,
            objective=objective,
            lower_bound=lower_bound,
            residual_norm=residual,
            feasible=feasible,
            method="proxcg",
            **run,
        )

    def complaint(self, result: ProxCgResult, status: Status, controls: Controls) -> str | None:
        message = super().complaint(result, status, controls)
        return message and f"{message}. The constraint's residual is {result.residual_norm:.3g}"


def _operator(value: Any, name: str, rows: int) -> Operator:
    if isinstance(value, numbers.Real):
        value = as_float(value, name) * scipy.sparse.identity(rows, format="csc")
    operator = as_operator(value, name)
    if operator.shape[0] != rows:
        raise ValueError(
            f"{name} must have {rows} rows, the length of c, got shape {operator.shape}"
        )
    examine(operator, name)
    return operator


def proxcg(
    f: Any,
    g: Any,
    A: Any,
    B: Any,
    c: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    method: str | Method = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
    progress: bool = False,
    n_threads: int | None = None,
) -> ProxCgResult:
    """Minimise ``f(x) + g(y)`` subject to ``A x + B y = c``, with a prox for f and an oracle for g.

    Parameters
    ----------
    f, g : term, or (smooth term, term)
        A term is a `linvex.prox.Ball`, a `linvex.prox.Box`, or one's own convex function with a
        bounded domain and ``value(x)``. For f it also has ``prox(v, t)`` and the ``diameter`` of
        that domain. For g it has ``oracle(v)``, a minimiser of ``Re <v, y> + value(y)``; an oracle
        of f replaces the diameter, and tightens the bound. A smooth term is a
        `linvex.prox.PowerLoss`, or has ``value(x)``, ``gradient(x)``, and the ``exponent`` and
        ``modulus`` with which that gradient is Hölder continuous.
    A, B : matrix, linear operator or float
        A number is that multiple of the identity.
    c : array_like, 1-D
    x0 : array_like, optional
    method : "auto", "proxcg" or `linvex.methods.ProxCg`
    tol : float
        The run ends as ``stopped`` once the residual, and the objective's distance from the lower
        bound, are both this small in relative terms.
    max_iter, time_limit, callback, progress, n_threads
        As in `min_norm`; `max_iter` is 100000 by default.

    Returns
    -------
    ProxCgResult
        `x`, `y`, and `lower_bound`, from the multiplier `dual` of the constraint. The pair misses
        the constraint by `residual_norm`, so its `objective` may be below the optimum, and `gap` is
        infinite unless that residual is under 1e-9 of the constraint's terms.

    Raises
    ------
    ValueError
        If one's own terms or operators yield a bound that is seen to be false, or if the sizes of
        the problem leave double precision.

    Examples
    --------
    >>> import linvex as lx
    >>> f = (lx.prox.PowerLoss([3, 0]), lx.prox.Box(-5, 5))
    >>> result = lx.proxcg(f, lx.prox.Ball(2, radius=1), 1, -1, [0, 0], tol=1e-2)
    >>> print(result.status, result.y.round(1) + 0, round(result.lower_bound, 1))
    stopped [1. 0.] 2.0
    """
    controls = Controls(
        tol, max_iter, time_limit, callback, progress, n_threads, default_max_iter=_MAX_ITER
    )
    named = resolve_method(method, ("proxcg",), "a general splitting")
    options = named if isinstance(named, ProxCg) else ProxCg()
    target = as_array(c, "c", ndim=1)
    left, right = _operator(A, "A", target.size), _operator(B, "B", target.size)
    width, n = width_of(left, right, target), left.shape[1]
    start = np.zeros(n) if x0 is None else as_array(x0, "x0", ndim=1, real=width == 1)
    if start.size != n:
        raise ValueError(f"x0 must have {n} entries, got {start.size}")
    f_terms, g_terms = _Terms("f", n, width), _Terms("g", right.shape[1], width)
    native = core.ProxCg(
        *f_terms(f),
        left._native(width),
        *g_terms(g),
        right._native(width),
        to_doubles(target, width),
        to_doubles(start, width),
        options.beta,
        options.multiplier,
        controls.tol,
    )
    suspects = f_terms.suspects + g_terms.suspects
    for name, operator in (("A", left), ("B", right)):
        if operator._calls_python:
            suspects.append(f"the rmatvec of {name} is not the adjoint of its matvec")
    if controls.max_iter == 0:  # the set-up checks the scales, and the driver would not start it
        native.advance(0, 0)
    return drive(_Splitting(native, width, suspects), controls)
