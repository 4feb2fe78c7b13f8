"""The design problem, reduced to its multipliers.

In units where the noise has gamma = 1, both estimators solve

    min phi_S(lam) + phi_T(mu) + Tr(Theta)   subject to   Xi + A' Theta A >= B' inv(Lam) B.

With L L' = (1 - delta) A'A + delta T_bar, minimising over Theta leaves

    Phi(y) = psi(y) + the sum of the positive eigenvalues of inv(L) (B' inv(Lam) B - Xi) inv(L'),

for y = (lam, mu). delta > 0 admits any A, and both bounds allow for it. T_bar is the mean of the
forms: it is as thin as the set, which keeps the negative eigenvalues moderate. If the loss has one
form, lam stays at 1 and the optimum is 2 sqrt(min Phi). For a quantile of the error, a `TailPrice`
takes the place of the trace and of the sum.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from linvex._core import ledger
from linvex._minimax import forms
from linvex._minimax.forms import ROUNDING, Forms
from linvex._minimax.price import Price
from linvex._runtime import linalg
from linvex._types import Array

_NEGLIGIBLE_DEFECT = 0.01  # as a share of delta: the bound then loses too little to pay for QR
_POWER_STEPS = 20  # the start needs the top eigenvalue only to within a factor of 2
_LARGEST_SHIFT = 1e100  # times psi: beyond it no shift will make the matrix definite
_SHIFT_GROWTH = 10  # each trial costs a factorisation, and too large a shift costs digits
# The rounding of the value, for each dimension: as a share of the largest eigenvalue's modulus, and
# of the shift where there is one.
_NOISE, _SHIFTED_NOISE = 1e-15, 1e-14
_LEAST_INVERSE = 1e-17  # over the shift: a smaller eigenvalue of the inverse is rounding

_SMALLEST_FOR_SINGLE = 256  # the least order at which single precision pays
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


class Design(NamedTuple):
    """The data, of order 1. A 1-D `B` is a diagonal matrix."""

    A: Array
    B: Array
    signals: Forms
    loss: Forms

    def signal_to_noise(self) -> float:
        """About the largest entry of A x, for x in the set."""
        reach = forms.reach(self.signals.root(self.signals.balanced()))
        return math.sqrt(np.einsum("ij,ij,j->i", self.A, self.A, reach).max())


class Cut(NamedTuple):
    """The minorant b - d @ y, a mix of the eigenvalues' with weights that the price allows.

    It stands for a point of the dual semidefinite program, so it needs no bound on y.
    """

    b: float
    d: Array


@dataclass(eq=False)
class Point:
    """Eigenvalue i at any y is at least b[i] - d[:, i] @ y, and equal to that at this one."""

    y: Array
    value: float
    risk: float
    noise: float  # the rounding error of the value
    is_rough: bool  # from single precision
    theta: Array  # the largest eigenvalues, ascending
    x: Array  # their eigenvectors, times inv(L')
    rows: Array  # the rows of the forms at inv(Lam) B x and at x
    d: Array
    b: Array


class Reduced:
    """Its ledger holds the values of Phi, which steer the method and prove nothing yet."""

    def __init__(self, design: Design, price: Price, delta: float, start: Array | None) -> None:
        self.design, self.price, self.delta, self._start = design, price, delta, start
        signals, loss = design.signals, design.loss
        self.n_lam = loss.count if loss.count > 1 else 0
        parts = (loss, signals) if self.n_lam else (signals,)
        self.weights = signals.weights
        if self.n_lam:
            self.weights = scipy.sparse.block_diag([part.weights for part in parts], "csr")
        self.native_weights = forms.native_weights(self.weights)
        self.psi = forms.support_function(sum((part.ranges for part in parts), ()))
        self.mu0, self.lam0 = signals.even(), loss.balanced()
        self._mean_root = signals.root(self.mu0)
        self._first_gain = forms.divide(loss.root(self.lam0), design.B)
        self._need = None if self.n_lam else forms.gram(self._first_gain)
        self._whiten()
        self._shifted = False
        self._single = signals.n >= _SMALLEST_FOR_SINGLE and self._inverse is not None
        self._ledger = ledger.Ledger(0.0, None, None, 0.0)
        self.n_decompositions = 0

    def _whiten(self) -> None:
        """Factor Q, by Cholesky if that is accurate enough and else by QR of its stacked roots."""
        A, delta, signals = self.design.A, self.delta, self.design.signals
        q = forms.add_to(linalg.gram(A) * (1 - delta), delta * signals.mix(self.mu0))
        diagonal = q.diagonal().copy()
        lower = linalg.cholesky(q, overwrite=True)
        for exponent in (1, 0.5):
            if exponent < 1:
                mean_rows = math.sqrt(delta) * forms.as_matrix(self._mean_root).T
                lower = forms.root_of_rows(np.concatenate([math.sqrt(1 - delta) * A, mean_rows]))
            if lower is not None:
                self.whitener = lower
                inverse = forms.inverse(lower)
                reach = forms.column_energies(inverse)
                # A product is quicker than a solve, and as good while L is well conditioned.
                self._inverse = inverse if exponent == 1 else None
                # How far rounding may leave X' Q X from the identity; the bound allows for it.
                self._defect = ROUNDING * float(diagonal @ reach) ** exponent
                if self._defect < _NEGLIGIBLE_DEFECT * delta:
                    break
        gain = self._first_gain
        if gain.ndim == 1:
            self._at_zero = float(gain**2 @ reach)
        else:
            self._at_zero = forms.energy(linalg.solve_lower(self.whitener, gain.T))
        # A dual point lies in both ellipsoids, which limits the terms of B x, and their rounding.
        reach = np.minimum(reach, forms.reach(self._mean_root))
        squares = np.atleast_2d(np.square(gain)).sum(axis=0)
        self._gain_rounding = ROUNDING * math.sqrt(squares @ reach)

    def start(self) -> Array:
        """Multipliers at which Xi covers B' inv(Lam) B twice, or less if Phi(0) is small."""
        if self._start is not None:
            return self._start
        size = min(2 * self._largest_need(), self._at_zero / 2)
        return (
            math.sqrt(size) * np.concatenate([self.lam0, self.mu0])
            if self.n_lam
            else size * self.mu0
        )

    def _largest_need(self) -> float:
        """About the top eigenvalue of inv(T_bar) B' inv(Lam) B, at the first lam."""
        mean_root, gain = self._mean_root, self._first_gain
        if mean_root.ndim == gain.ndim == 1:
            return float(np.square(gain / mean_root).max())
        v = np.random.default_rng(0).standard_normal((self.design.signals.n, 1))
        for _ in range(_POWER_STEPS):
            seen = forms.times(gain, forms.divide(mean_root, v, transpose=True))
            v = forms.divide(mean_root, forms.times(gain.T, seen))
            top = float(np.linalg.norm(v))
            v /= top
        return top

    def split(self, y: Array) -> tuple[Array, Array]:
        return (y[: self.n_lam] if self.n_lam else self.lam0), y[self.n_lam :]

    def to_value(self, risk: float) -> float:
        return risk if self.n_lam else risk**2 / 4

    def read(self) -> tuple[Point | None, float, Cut | None, float]:
        """The best point and its risk, and the best cut and its bound."""
        return self._ledger.read()

    @property
    def best(self) -> Point | None:
        return self.read()[0]

    @property
    def lower(self) -> float:
        return self.read()[3]

    @property
    def gap(self) -> float:
        """(upper / lower)^2 - 1, which for one form of loss is the relative gap of Phi."""
        _, risk, _, lower = self.read()
        ratio = risk / lower if lower > 0 else math.inf
        return ratio * ratio - 1

    def evaluate(self, y: Array, at_least: int | None = None, accuracy: float = 0.0) -> Point:
        """One eigendecomposition, which needs only that accuracy, as a share of the value.

        With `at_least`, other non-positive eigenvalues are left out.
        """
        rough = self._decompose_roughly(y, accuracy) if accuracy and self._single else None
        theta, vectors, noise = rough or self._decompose(y)
        positive = theta[theta > 0]
        first = 0 if at_least is None else max(theta.size - max(positive.size, at_least), 0)
        x = linalg.solve_lower(self.whitener, vectors[:, first:], transpose=True, overwrite=True)
        lam, mu = self.split(y)
        rows, b = self.rows_at(lam, x)
        d = self.native_weights.evaluate(rows, rows)
        spent = self.design.signals.support(mu) + self.price.cost(positive)
        paid = self.design.loss.support(lam)
        value = spent + paid * bool(self.n_lam)
        risk = 2 * math.sqrt(spent * paid)
        point = Point(y, value, risk, noise, rough is not None, theta[first:], x, rows, d, b)
        self._ledger.enter_point(point, risk)
        return point

    def on_rows(self, y: Array) -> Array:
        """y @ weights."""
        lam, mu = self.split(y)
        own = self.design.signals.on_rows(mu)
        return np.concatenate([self.design.loss.on_rows(lam), own]) if self.n_lam else own

    def rows_at(self, lam: Array, x: Array) -> tuple[Array, Array]:
        """The rows of all forms, and the offsets b, of the minorants for these columns."""
        B, signals, loss = self.design[1:]
        if not self.n_lam:
            seen = forms.times(self._first_gain, x)
            return signals.rows(x), np.einsum("ij,ij->j", seen, seen)
        root, image = loss.root(lam), forms.times(B, x)
        f = forms.divide(root, forms.divide(root, image), transpose=True)
        rows = np.concatenate([loss.rows(f).T, signals.rows(x).T], axis=1).T
        # This b makes a minorant of any f, however roughly that was solved for.
        return rows, 2 * np.einsum("ij,ij->j", f, image)

    def _shortfall(self, y: Array) -> Array:
        """B' inv(Lam) B - Xi, as a new matrix, or its diagonal if it has nothing else."""
        lam, mu = self.split(y)
        need, mixed = self._need, self.design.signals.mix(mu)
        if need is None:
            need = forms.gram(forms.divide(self.design.loss.root(lam), self.design.B))
        if need.ndim == mixed.ndim:
            return forms.finite(need - mixed)
        matrix = forms.as_matrix(need) if need.ndim == 1 else need.copy(order="F")
        return forms.finite(forms.add_to(matrix, -mixed))

    def _decompose_roughly(self, y: Array, accuracy: float) -> tuple[Array, Array, float] | None:
        """In single precision; None, from now on, if that is too rough.

        The eigenvectors are shortened by more than they can be from orthonormal, which keeps the
        cuts valid. The eigenvalues are raised likewise, so that this point hides no better one.
        """
        assert self._inverse is not None
        self.n_decompositions += 1
        theta, vectors = linalg.rough_eigh(linalg.congruence(self._inverse, self._shortfall(y)))
        defect = _SINGLE_EPSILON * theta.size
        value = self.psi.value(y) + theta[theta > 0].sum()
        noise = defect * max(theta[-1], -theta[0], value)
        if not noise <= accuracy * value:
            self._single = False
            return None
        vectors *= 1 - defect / 2
        return theta + defect * np.abs(theta), vectors, noise

    def _decompose(self, y: Array) -> tuple[Array, Array, float]:
        self.n_decompositions += 1
        n, shift, shortfall = self.design.signals.n, self.psi.value(y), self._shortfall(y)
        if not self._shifted:
            if self._inverse is None:
                matrix = np.array(forms.as_matrix(shortfall), order="F")
                theta, vectors = linalg.eigh(matrix, whitener=self.whitener)
            else:
                theta, vectors = linalg.eigh(linalg.congruence(self._inverse, shortfall))
            noise = _NOISE * n * max(theta[-1], -theta[0])
            self._shifted = noise > self.delta * (shift + theta[theta > 0].sum())
            if not self._shifted:
                return theta, vectors, noise
        # Huge negative eigenvalues drown the others. Those of inv(shift - M) are tame.
        q, shortfall = linalg.gram(self.whitener.T), forms.as_matrix(shortfall)
        limit = _LARGEST_SHIFT * shift
        while 0 < shift < limit and linalg.cholesky(shift * q - shortfall, overwrite=True) is None:
            shift *= _SHIFT_GROWTH
        root = linalg.cholesky(2 * shift * q - shortfall, overwrite=True)
        if root is None:
            raise np.linalg.LinAlgError("the whitened matrix is numerically singular")
        half = forms.finite(linalg.solve_lower(root, self.whitener))
        inverses, vectors = linalg.eigh(linalg.gram(half))
        theta = 2 * shift - 1 / np.maximum(inverses, _LEAST_INVERSE / shift)
        return theta, vectors, _SHIFTED_NOISE * n * shift

    def offer_cut(self, b: float, d: Array) -> None:
        cut = Cut(b, d)
        self._ledger.enter_witness(cut, self._bound(cut))

    def _bound(self, cut: Cut) -> float:
        signals, loss = self.design.signals, self.design.loss
        if not (cut.b > 0 and np.isfinite(cut.d).all()):
            return 0.0
        sizes = np.abs(cut.d)
        scale = max((1 + self._defect) / (1 - self.delta), float(signals.size(sizes[self.n_lam :])))
        if not self.n_lam:
            return 2 * math.sqrt(cut.b / scale * loss.support(self.lam0))
        return float(cut.b / np.sqrt(scale * loss.size(sizes[: self.n_lam])))

    def proven_by(self, cut: Cut) -> float:
        """The cut's bound, less the rounding in its eigenvectors, its forms and its B x."""
        loss_root = self.design.loss.root(self.lam0)
        cancellation = forms.cancellation(self._mean_root) + forms.cancellation(loss_root)
        relative = ROUNDING * (self.design.signals.n + cancellation)
        return self._bound(cut) * (1 - relative) - self._gain_rounding

    def recover(self, point: Point, room: float = 0.0) -> tuple[Array, Array, Array]:
        """lam, mu and a factor of Theta that are feasible, and as cheap as the point says.

        Up to `room` more is spent on raising every eigenvalue, to cover its rounding.
        """
        lam, mu = self.split(point.y)
        theta = point.theta + room / point.theta.size
        first = int(np.count_nonzero(theta <= 0))
        theta = theta[first:]
        borrowed = self.delta * float(self.mu0 @ point.d[self.n_lam :, first:] @ theta)
        factor = linalg.matmul(self.design.A, point.x[:, first:])
        factor *= np.sqrt((1 - self.delta) * theta)
        return lam, mu + borrowed * self.mu0, factor
