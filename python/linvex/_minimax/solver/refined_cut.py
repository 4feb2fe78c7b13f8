"""A lower bound from the matrix of weights that the exact Newton step predicts.

The diagonal weights alone give a bound that may lag by orders of magnitude.
"""

import functools
from typing import NamedTuple

import numpy as np

from linvex._minimax import forms
from linvex._minimax.price import TailPrice
from linvex._minimax.solver.reduced import Point, Reduced
from linvex._minimax.solver.smoothing import Kernel, Smoothed
from linvex._runtime import linalg
from linvex._types import Array

# Conjugate gradients for a bound: the preconditioner is within 9 %, so a few steps bring the
# residual to this share of the gap that is sought.
_MOST_CG_STEPS, _CG_ACCURACY = 10, 0.1
_LEAST_KEPT = 0.01  # of each multiplier, where the full step would make it negative
_BLOCK = 128  # columns of a symmetric product that are formed at once, from the diagonal down


class NewtonSystem(NamedTuple):
    gradient: Array
    known: Array  # the Hessian, without the terms of the smoothed eigenvalues
    factor: Array  # of all of it, with those terms approximate


def offer_refined_cut(
    reduced: Reduced, point: Point, smooth: Smoothed, system: NewtonSystem, gap: float
) -> None:
    """`gap` is the one that is sought."""
    (gradient, known, factor), rows, w = system, point.rows, smooth.weights
    couplings = functools.reduce(np.add, map(_couplings, smooth.kernels))
    dy, direction = np.zeros(gradient.size), 0 * gradient
    residual, previous = -gradient, 1.0
    weights = np.diag(w).T
    for _ in range(_MOST_CG_STEPS):  # preconditioned by the approximate Hessian
        eased = linalg.cholesky_solve(factor, residual)
        energy = float(residual @ eased)
        if not energy > 0:
            break
        direction = eased + energy / previous * direction
        previous = energy
        change, on_rows = _coupled(rows, reduced.on_rows(direction), couplings)
        image = reduced.weights @ on_rows + np.einsum("ij,j->i", known, direction)
        length = energy / float(direction @ image)
        dy = dy + length * direction
        residual = residual - length * image
        change *= length
        weights -= change
        if np.abs(residual).max() < _CG_ACCURACY * gap:
            break
    if smooth.relief is not None:
        forms.add_to(weights, smooth.relief * np.einsum("i,ij,j->", dy, point.d, smooth.relief))
    if isinstance(reduced.price, TailPrice):
        weights /= reduced.price.overweight(linalg.eigenvalues(forms.finite(weights).copy()))
    elif linalg.cholesky(forms.add_to(-weights, np.ones(w.size)), overwrite=True) is None:
        return
    root = linalg.cholesky(weights, overwrite=True)
    if root is not None:
        lam = reduced.split(np.maximum(point.y + dy, _LEAST_KEPT * point.y))[0]
        mixed, b = reduced.rows_at(lam, _times_lower(point.x, root))
        reduced.offer_cut(float(b.sum()), reduced.native_weights.evaluate(mixed, mixed).sum(axis=1))


def _couplings(kernel: Kernel) -> Array:
    """Gamma, the divided differences of h' between every two eigenvalues."""
    w, v, e = kernel
    inverses = np.array([1 / w, 1 / v])
    couplings = linalg.gram(inverses)
    return np.divide(1 / e, couplings, out=couplings)


def _coupled(rows: Array, weights: Array, couplings: Array) -> tuple[Array, Array]:
    """The lower triangle of C = couplings * (rows' diag(weights) rows), and diag(rows C rows')."""
    n = rows.shape[1]
    change, diagonal = np.zeros((n, n), order="F"), np.zeros(len(rows))
    for first in range(0, n, _BLOCK):
        own, later = slice(first, first + _BLOCK), slice(first, n)
        block = linalg.matmul(rows[:, later].T, rows[:, own] * weights[:, None])
        block *= couplings[later, own]
        change[later, own] = block
        block[_BLOCK:] *= 2  # these stand for their mirror images too
        diagonal += np.einsum("ij,ij->i", linalg.matmul(rows[:, later], block), rows[:, own])
    return change, diagonal


def _times_lower(a: Array, lower: Array) -> Array:
    starts = range(0, len(lower), _BLOCK)
    blocks = [linalg.matmul(a[:, j:], lower[j:, j : j + _BLOCK]).T for j in starts]
    return np.concatenate(blocks).T
