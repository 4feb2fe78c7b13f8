"""A problem written out in matrices: for Clarabel, and for a check of a result with NumPy alone."""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import linvex as lx


def differences(shape, axes=None, order=1):
    """The matrix of `Gradient`, built without it."""
    n = int(np.prod(shape))
    units = np.eye(n).reshape(*shape, n)
    blocks = []
    for axis in range(len(shape)) if axes is None else axes:
        padding = [(0, min(order, shape[axis]) * (k == axis)) for k in range(units.ndim)]
        blocks.append(np.pad(np.diff(units, order, axis), padding).reshape(n, n))
    return np.vstack(blocks)


def dense(operator):
    return operator @ np.eye(operator.shape[1])


@dataclass
class Piece:
    """The weighted sum of the lengths of the groups of D x; or its largest entry, or the nuclear
    norm of its reshaping to `matrix`."""

    D: Any
    weights: Any = 1.0
    labels: Any = None
    largest: bool = False
    matrix: Any = None

    def groups(self):
        labels = np.arange(self.D.shape[0]) if self.labels is None else np.ravel(self.labels)
        return sp.csr_array((np.ones(labels.size), (labels, np.arange(labels.size))))

    def lengths(self, y):
        return np.sqrt(self.groups() @ np.abs(y) ** 2)

    def value(self, y):
        if self.matrix:
            return self.weights * np.linalg.norm(y.reshape(self.matrix), "nuc")
        return (np.max if self.largest else np.sum)(self.weights * self.lengths(y))

    def dual(self, z):
        if self.matrix:
            return np.linalg.norm(z.reshape(self.matrix), 2) / self.weights
        lengths, weights = np.broadcast_arrays(self.lengths(z), self.weights)
        assert not lengths[weights == 0].any()
        ratios = lengths[weights > 0] / weights[weights > 0]
        return ratios.sum() if self.largest else ratios.max(initial=0)

    def expression(self, parts):
        """Of the real part of D x and, if there is one, the imaginary part."""
        if self.matrix:
            return self.weights * cp.normNuc(cp.reshape(parts[0], self.matrix, order="C"))
        members = np.split(self.groups().indices, self.groups().indptr[1:-1])
        if len({len(group) for group in members}) == 1:
            rows = [part[picked] for part in parts for picked in np.array(members).T]
            lengths = cp.norm(cp.vstack(rows), 2, axis=0)
        else:
            lengths = cp.hstack([cp.norm(cp.hstack([p[g] for p in parts])) for g in members])
        return (cp.max if self.largest else cp.sum)(cp.multiply(self.weights, lengths))


def variation(shape, isotropic=True, axes=None, weight=1.0):
    axes = range(len(shape)) if axes is None else axes
    sides = [1 if isotropic else len(axes), *(n if k in axes else 1 for k, n in enumerate(shape))]
    labels = np.broadcast_to(np.arange(np.prod(sides)).reshape(sides), (len(axes), *shape))
    return Piece(differences(shape, axes), weight, labels)


@dataclass
class Statement:
    """`A` and `norm` go to linvex; `matrix` and `pieces` say the same for flat vectors."""

    A: Any
    b: Any
    norm: Any
    pieces: list
    eps: Any = None
    p: float = 2
    penalty: Any = None
    ridge: float = 0.0
    bounds: Any = None
    real: bool = False
    nonneg: bool = False

    def but(self, **changes):
        return replace(self, **changes)

    def solve(self, **options):
        options |= {"norm": self.norm, "bounds": self.bounds, "real": self.real}
        if self.penalty is None:
            return lx.min_norm(self.A, self.b, self.eps, p=self.p, **options)
        return lx.lasso(self.A, self.b, self.penalty, ridge=self.ridge, **options)

    @property
    def matrix(self):
        return np.kron(dense(self.A), np.eye(np.size(self.b) // self.A.shape[0]))

    @property
    def is_complex(self):
        arrays = self.matrix, self.b, *(piece.D for piece in self.pieces)
        return any(map(np.iscomplexobj, arrays)) and not (self.real or self.bounds)

    def ends(self):
        low, high = self.bounds or (None, None)
        ends = -np.inf if low is None else low, np.inf if high is None else high
        low, high = (np.broadcast_to(np.ravel(end), self.matrix.shape[1]) for end in ends)
        return np.maximum(low, 0) if self.nonneg else low, high

    def _program(self):
        """The unknowns' real parts, the prior, the residual's parts, and the bounds."""
        n = self.matrix.shape[1]
        u, v = cp.Variable(n), cp.Variable(n) if self.is_complex else np.zeros(n)

        def parts(M, target=0.0):
            real, imag = sp.csr_array(M.real), sp.csr_array(M.imag)
            both = [real @ u - imag @ v - np.real(target), imag @ u + real @ v - np.imag(target)]
            return both[: 1 + (self.is_complex or np.iscomplexobj(M) or np.iscomplexobj(target))]

        prior = sum(piece.expression(parts(piece.D)) for piece in self.pieces)
        rules = [
            sign * u[finite] <= sign * end[finite]
            for sign, end in zip((-1, 1), self.ends(), strict=True)
            if (finite := np.flatnonzero(np.isfinite(end))).size
        ]
        return cp.hstack([u, v]), prior, cp.vstack(parts(self.matrix, np.ravel(self.b))), rules

    def _size(self, residual):
        if self.p == 2:
            return cp.norm(residual, "fro")
        return cp.norm(cp.norm(residual, 2, axis=0), self.p)

    def optimum(self):
        x, prior, residual, rules = self._program()
        if self.penalty is None:
            cost, rules = (
                prior,
                [*rules, self._size(residual) <= self.eps if self.eps else residual == 0],
            )
        else:
            squares = cp.sum_squares(residual) + self.ridge * cp.sum_squares(x)
            cost = squares / 2 + self.penalty * prior
        return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)

    def least_residual(self):
        _, _, residual, rules = self._program()
        return cp.Problem(cp.Minimize(self._size(residual)), rules).solve(cp.CLARABEL)

    def cost(self, x):
        """It asserts that x is feasible."""
        x, b, (low, high) = np.ravel(x), np.ravel(self.b), self.ends()
        assert np.iscomplexobj(x) == self.is_complex
        assert self.is_complex or ((low <= x) & (x <= high)).all()
        prior = sum(piece.value(piece.D @ x) for piece in self.pieces)
        residual = b - self.matrix @ x
        if self.penalty is not None:
            squares = np.linalg.norm(residual) ** 2 + self.ridge * np.linalg.norm(x) ** 2
            return squares / 2 + self.penalty * prior
        p, slack = (self.p, 1e-13) if self.eps else (2, 1e-9)
        assert np.linalg.norm(residual, p) <= self.eps * (1 + 1e-12) + slack * np.linalg.norm(b, p)
        return prior

    def bound(self, result):
        """From the witness alone."""
        A, r, (low, high) = self.matrix, np.ravel(result.dual), self.ends()
        if not r.any():
            return 0.0
        s, size, scale = A.conj().T @ r, 0.0, np.linalg.norm(np.abs(A).T @ np.abs(r))
        for piece, z in zip(self.pieces, map(np.ravel, result.prior_dual), strict=True):
            s, size = s - piece.D.conj().T @ z, max(size, piece.dual(z))
            scale += np.linalg.norm(np.abs(piece.D).T @ np.abs(z))
        s, along = s if self.is_complex else s.real, np.vdot(r, self.b).real
        squares = np.linalg.norm(r) ** 2
        if self.ridge:
            assert size <= self.penalty * (1 + 1e-12)
            x = s / self.ridge if self.is_complex else np.clip(s / self.ridge, low, high)
            return along - squares / 2 - np.vdot(s - self.ridge / 2 * x, x).real
        worst = np.where(s.real > 0, high, low)
        held = np.where(s.real > 0, worst, -worst) < 1e4 * (np.abs(result.x).max() or 1)
        assert np.linalg.norm(s[~held]) <= 1e-12 * scale
        along -= s.real[held] @ worst[held]
        if self.penalty is None:
            q = np.inf if self.p == 1 else 1 if self.p == np.inf else self.p / (self.p - 1)
            return (along - self.eps * np.linalg.norm(r, q)) / size
        t = min(along / squares, self.penalty / size if size else np.inf)
        return t * along - t * t * squares / 2

    def check(self, result, tol):
        """The result is optimal, and proves it."""
        assert result.status == "optimal" and result.gap <= tol
        cost = self.cost(result.x)
        rounding = 1e-12 * np.linalg.norm(result.x, None) * (self.penalty or 1)
        assert abs(cost - result.objective) <= 1e-10 * cost + rounding
        if result.prior_dual is not None:
            assert result.lower_bound <= self.bound(result) + 1e-10 * cost
        return cost

    def compare(self, result, tol):
        """Also with Clarabel, which is good to about 1e-7."""
        cost, optimum = self.check(result, tol), self.optimum()
        slack = 1e-6 * optimum + 1e-8
        assert result.lower_bound <= optimum + slack and optimum <= cost + slack
