"""The design problem, reduced to its multipliers.

In units where the noise has gamma = 1, both estimators solve

    min phi_S(lam) + phi_T(mu) + Tr(Theta)   subject to   Xi + A' Theta A >= B' inv(Lam) B.

With L L' = (1 - delta) A'A + delta T_bar, minimising over Theta leaves

    Phi(y) = psi(y) + the sum of the positive eigenvalues of inv(L) (B' inv(Lam) B - Xi) inv(L'),

for y = (lam, mu). delta > 0 admits any A, and both bounds allow for it. If the loss has one form,
lam stays at 1 and the optimum is 2 sqrt(min Phi).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from linvex import _linalg
from linvex._minimax import forms
from linvex._minimax.forms import Forms
from linvex._types import Array

_ROUNDING = float(np.finfo(float).eps)


class Design(NamedTuple):
    """The data, of order 1. A 1-D `B` is a diagonal matrix."""

    A: Array
    B: Array
    signals: Forms
    loss: Forms


@dataclass(eq=False)
class Point:
    """Eigenvalue i at any y is at least b[i] - d[:, i] @ y, and equal to that at this one."""

    y: Array
    value: float
    risk: float
    noise: float  # the rounding error of the value
    theta: Array  # the largest eigenvalues, ascending
    x: Array  # their eigenvectors, times inv(L')
    rows: Array  # the rows of the forms at inv(Lam) B x and at x
    d: Array
    b: Array


class Reduced:
    def __init__(self, design: Design, delta: float, start: Array | None) -> None:
        self.design, self.delta, self._start = design, delta, start
        signals, loss = design.signals, design.loss
        self.n_lam = loss.count if loss.count > 1 else 0
        parts = (loss, signals) if self.n_lam else (signals,)
        self.weights = scipy.sparse.block_diag([part.weights for part in parts], "csr")
        self.native_weights = forms.native_weights(self.weights)
        self.psi = forms.support_function(sum((part.ranges for part in parts), ()))
        self.phi_signals, self.phi_loss = (
            forms.support_function(f.ranges) for f in (signals, loss)
        )
        self.mu0, self.lam0 = signals.balanced(), loss.balanced()
        self.mean_form = signals.mix(self.mu0)
        self._first_gain = forms.divide(forms.root(loss.mix(self.lam0)), design.B)
        self._need = None if self.n_lam else forms.gram(self._first_gain)
        self._whiten()
        self._shifted = False
        self.best: Point | None = None
        self.lower = 0.0
        self.n_decompositions = 0

    def _whiten(self) -> None:
        """Factor Q, by Cholesky if that is accurate enough and else by QR of its stacked roots."""
        A, delta, n = self.design.A, self.delta, self.design.signals.n
        q = forms.add_to(_linalg.gram(A) * (1 - delta), delta * self.mean_form)
        diagonal, lower = q.diagonal().copy(), _linalg.cholesky(q, overwrite=True)
        for exponent in (1, 0.5):
            if exponent < 1:
                mean_root = forms.as_matrix(forms.root(self.mean_form))
                stacked = np.concatenate([math.sqrt(1 - delta) * A, math.sqrt(delta) * mean_root.T])
                lower = _linalg.qr(stacked, "r").T
            if lower is not None:
                self.whitener = np.asfortranarray(lower)
                inverse = _linalg.solve_lower(self.whitener, np.eye(n).T, overwrite=True)
                inverse_diagonal = np.einsum("ij,ij->j", inverse, inverse)
                # How far rounding may leave X' Q X from the identity; the bound allows for it.
                self._defect = 4 * _ROUNDING * float(diagonal @ inverse_diagonal) ** exponent
                if self._defect < 0.01 * delta:
                    break
        gain = self._first_gain
        seen = (
            gain**2 @ inverse_diagonal
            if gain.ndim == 1
            else np.square(_linalg.matmul(gain, inverse.T)).sum()
        )
        self._at_zero = float(seen)

    def start(self) -> Array:
        """Multipliers at which Xi covers B' inv(Lam) B twice, or less if Phi(0) is small."""
        if self._start is not None:
            return self._start
        mean_root, gain = forms.root(self.mean_form), self._first_gain
        v = np.random.default_rng(0).standard_normal((self.design.signals.n, 1))
        for _ in range(20):
            seen = forms.times(gain, forms.divide(mean_root, v, transpose=True))
            v = forms.divide(mean_root, forms.times(gain.T, seen))
            top = float(np.linalg.norm(v))
            v /= top
        size = min(2 * top, self._at_zero / 2)
        return (
            math.sqrt(size) * np.concatenate([self.lam0, self.mu0])
            if self.n_lam
            else size * self.mu0
        )

    def split(self, y: Array) -> tuple[Array, Array]:
        return (y[: self.n_lam] if self.n_lam else self.lam0), y[self.n_lam :]

    def to_value(self, risk: float) -> float:
        return risk if self.n_lam else risk**2 / 4

    @property
    def gap(self) -> float:
        """(upper / lower)^2 - 1, which for one form of loss is the relative gap of Phi."""
        return (self.best.risk / self.lower) ** 2 - 1 if self.best and self.lower > 0 else math.inf

    def evaluate(self, y: Array, at_least: int | None = None) -> Point:
        """One eigendecomposition. With `at_least`, other non-positive eigenvalues are left out."""
        self.n_decompositions += 1
        lam, mu = self.split(y)
        theta, vectors, noise = self._decompose(y)
        positive = theta[theta > 0]
        first = 0 if at_least is None else max(theta.size - max(positive.size, at_least), 0)
        x = _linalg.solve_lower(self.whitener, vectors[:, first:], transpose=True, overwrite=True)
        rows, b = self.rows_at(lam, x)
        d = self.native_weights.evaluate(rows, rows)
        spent = self.phi_signals.value(mu) + float(positive.sum())
        paid = self.phi_loss.value(lam)
        value = spent + paid * bool(self.n_lam)
        point = Point(y, value, 2 * math.sqrt(spent * paid), noise, theta[first:], x, rows, d, b)
        if self.best is None or point.risk < self.best.risk:
            self.best = point
        return point

    def rows_at(self, lam: Array, x: Array) -> tuple[Array, Array]:
        """The rows of all forms, and the offsets b, of the minorants for these columns."""
        B, signals, loss = self.design[1:]
        if not self.n_lam:
            seen = forms.times(self._first_gain, x)
            return signals.rows(x), np.einsum("ij,ij->j", seen, seen)
        root = forms.root(loss.mix(lam))
        seen = forms.divide(root, forms.times(B, x))
        rows = loss.rows(forms.divide(root, seen, transpose=True)), signals.rows(x)
        return np.concatenate([part.T for part in rows], axis=1).T, 2 * np.einsum(
            "ij,ij->j", seen, seen
        )

    def _shortfall(self, y: Array) -> Array:
        """B' inv(Lam) B - Xi, as a new matrix."""
        lam, mu = self.split(y)
        need = self._need
        if need is None:
            need = forms.gram(forms.divide(forms.root(self.design.loss.mix(lam)), self.design.B))
        matrix = forms.as_matrix(need) if need.ndim == 1 else need.copy(order="F")
        return forms.add_to(matrix, -self.design.signals.mix(mu))

    def _decompose(self, y: Array) -> tuple[Array, Array, float]:
        n, shift = self.design.signals.n, self.psi.value(y)
        if not self._shifted:
            theta, vectors = _linalg.eigh(self._shortfall(y), whitener=self.whitener)
            noise = 1e-15 * n * max(theta[-1], -theta[0])
            self._shifted = noise > self.delta * (shift + theta[theta > 0].sum())
            if not self._shifted:
                return theta, vectors, noise
        # Huge negative eigenvalues drown the others. Those of inv(shift - M) are tame.
        q, shortfall = _linalg.gram(self.whitener.T), self._shortfall(y)
        while _linalg.cholesky(shift * q - shortfall, overwrite=True) is None:
            shift *= 10
            if shift > 1e100:
                raise np.linalg.LinAlgError("the whitened matrix is numerically singular")
        half = _linalg.solve_lower(forms.root(2 * shift * q - shortfall), self.whitener)
        inverses, vectors = _linalg.eigh(_linalg.gram(half))
        return 2 * shift - 1 / np.maximum(inverses, 1e-17 / shift), vectors, 1e-14 * n * shift

    def offer_cut(self, b: float, d: Array) -> None:
        """Learn from the minorant b - d @ y, a mix of the eigenvalues' with weights in [0, 1].

        It stands for a point of the dual semidefinite program, so it needs no bound on y.
        """
        if not b > 0:
            return
        scale = max(
            (1 + self._defect) / (1 - self.delta), float(self.design.signals.size(d[self.n_lam :]))
        )
        if self.n_lam:
            bound = b / math.sqrt(scale * float(self.design.loss.size(d[: self.n_lam])))
        else:
            bound = 2 * math.sqrt(b / scale * self.phi_loss.value(self.lam0))
        self.lower = max(self.lower, bound * (1 - 1e-14))

    def recover(self, point: Point) -> tuple[Array, Array, Array]:
        """lam, mu and a factor of Theta that are feasible, and as cheap as the point says."""
        lam, mu = self.split(point.y)
        first = int(np.count_nonzero(point.theta <= 0))
        theta = point.theta[first:]
        borrowed = self.delta * float(self.mu0 @ point.d[self.n_lam :, first:] @ theta)
        factor = _linalg.matmul(self.design.A, point.x[:, first:])
        factor *= np.sqrt((1 - self.delta) * theta)
        return lam, mu + borrowed * self.mu0, factor
