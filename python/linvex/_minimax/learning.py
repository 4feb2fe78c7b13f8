"""A set that holds new examples with a given probability, by split conformal prediction.

Vovk, Gammerman and Shafer, "Algorithmic Learning in a Random World". Every other example gives the
centre and the shape of the set, and a quantile of the others' gauges gives its size.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse

from linvex._minimax.forms import Forms
from linvex._minimax.spectral.bands import Bands, as_energies
from linvex._minimax.spectral.basis import Basis, chunks, squares
from linvex._runtime import linalg
from linvex._types import Array, unit_scale
from linvex._validation import require_memory

_LEAST_HALF = 2  # examples, to have a mean and a spread about it
_RINGS_PER_OCTAVE = 6  # a design keeps or drops a band whole, so bands should be narrow
_NOISE_SHARE = 0.3  # the variance of a typical estimate, over its mean squared bias
_FOLDS = 5  # each costs an SVD
_SQUARE_MATRICES = 8
# A band that the examples leave empty gets this share of the largest energy: far above rounding,
# and too little to change a design.
_LEAST_SHARE = 1e-12
_WIDEST_UNIT = 1e80  # squares of the examples, times the share above, then stay in range
_MARGIN = 1 + 1e-9  # keeps an example that ties with the quantile inside, despite rounding


class Learned(NamedTuple):
    """`prior` has the mean power of each coefficient, or rows whose Gram matrix is a covariance."""

    shape: Bands | Forms
    centre: Array
    prior: Array


def learn(examples: Array, coverage: float, basis: Basis | None) -> Learned:
    rank = _rank(len(examples), coverage)
    if not np.ptp(examples[::2], axis=0).any():
        raise ValueError("examples must differ, but every other one of them is the same signal")
    if not 1 / _WIDEST_UNIT < unit_scale(examples) < _WIDEST_UNIT:
        raise ValueError("examples must have entries of size 1e-80 to 1e80; rescale them")
    return _by_directions(examples, rank) if basis is None else _by_rings(examples, rank, basis)


def _rank(count: int, coverage: float) -> int:
    """Among the gauges of half of the examples, a new one exceeds this one seldom enough."""
    share = Fraction(repr(coverage))  # 0.9 is meant as nine tenths
    needed = 2 * max(math.ceil(share / (1 - share)), _LEAST_HALF)
    if count < needed:
        raise ValueError(
            f"coverage={coverage:g} needs at least {needed} examples, got {count}; "
            "give more examples, or lower coverage"
        )
    return math.ceil(share * (count // 2 + 1))


def _budgets(fitted: Array, held_out: Array, rank: int) -> Array:
    """From the energies of both halves, with a row for each band and a column for each example."""
    # A band whose energy varies widely needs more room beside its mean than a steady one.
    shape = np.sqrt(np.square(fitted / fitted.max()).mean(axis=1)) * fitted.max()
    shape = np.maximum(shape, _LEAST_SHARE * shape.max())
    gauges = np.sort((held_out / shape[:, None]).max(axis=0))
    budgets = shape * max(gauges[rank - 1] * _MARGIN, _LEAST_SHARE)
    return as_energies(budgets, "the energies of examples about their mean")


def _geometric_groups(positions: Array, per_octave: float) -> Array:
    """Labels 0, 1, ... for geometric ranges of positions. The position 0 has its own."""
    least = positions[positions > 0].min(initial=math.inf)
    with np.errstate(divide="ignore"):
        steps = np.floor(per_octave * np.log2(positions / least) + 0.5).clip(-1).astype(int) + 1
    return np.asarray((np.cumsum(np.bincount(steps) > 0) - 1)[steps])


def _by_rings(examples: Array, rank: int, basis: Basis) -> Learned:
    labels = _geometric_groups(basis.frequencies(), _RINGS_PER_OCTAVE)
    rings = Bands(basis, [labels], [np.ones(labels.max() + 1)])
    centre = _shrunk_mean(examples[::2], rings)
    energies = np.hstack([rings.values(part - centre) for part in chunks(examples)])
    budgets = _budgets(energies[:, ::2], energies[:, 1::2], rank)
    weights = _weights(energies, np.bincount(labels))
    powers = _powers(examples, weights, centre, rings)
    return Learned(Bands(basis, [labels], [budgets]), centre, powers)


def _weights(energies: Array, sizes: Array) -> Array:
    """For each example, about one over its error, which grows with the root of its detail.

    Least squares with these weights aim at the mean error, where plain ones would follow the few
    busiest examples.
    """
    means = energies.mean(axis=1, keepdims=True)
    detail = sizes @ (energies / np.maximum(means, _LEAST_SHARE * means.max()))
    return np.asarray(1 / np.sqrt(detail / detail.mean() + _NOISE_SHARE))


def _shrunk_mean(examples: Array, rings: Bands) -> Array:
    """The mean, less each band's part of it that chance explains: James and Stein's estimate."""
    basis, count, mean = rings.basis, len(examples), examples.mean(axis=0)
    spread = sum(rings.values(part - mean).sum(axis=1) for part in chunks(examples))
    by_chance, found = spread / (count * (count - 1)), rings.values(mean[None])[:, 0]
    kept = 1 - by_chance / np.maximum(found, np.maximum(by_chance, np.finfo(float).tiny))
    kept[0] = 1  # the level is no matter of chance
    return np.asarray(basis.inverse(basis.forward(mean[None]) * kept[rings.classes])[0])


def _powers(examples: Array, weights: Array, centre: Array, rings: Bands) -> Array:
    """Each coefficient's mean power, drawn to its ring's as far as chance explains the gap."""
    basis, classes = rings.basis, rings.classes
    halves = np.zeros((2, basis.size))
    for first, half in enumerate(halves):
        shares = weights[first::2] / weights[first::2].sum()
        for part in chunks(examples[first::2]):
            half += np.einsum("i,ij->j", shares[: len(part)], squares(basis.forward(part - centre)))
            shares = shares[len(part) :]
    sizes = np.bincount(classes)
    mean = halves.mean(axis=0)
    level = (np.bincount(classes, mean) / sizes)[classes]
    even, odd = halves / np.maximum(level, np.finfo(float).tiny)
    by_chance = np.bincount(classes, ((even - odd) / 2) ** 2)
    found = np.bincount(classes, ((even + odd) / 2 - 1) ** 2)
    kept = 1 - by_chance / np.maximum(found, np.maximum(by_chance, np.finfo(float).tiny))
    return np.asarray(level + kept[classes] * (mean - level))


def _by_directions(examples: Array, rank: int) -> Learned:
    n = examples.shape[1]
    require_memory(
        8 * _SQUARE_MATRICES * n * n, f"a set of dimension {n} without a transform= for it"
    )
    fitted, centre = examples[::2], examples[::2].mean(axis=0)
    directions, groups, energies = _principal_directions(fitted, None)
    held_out = groups @ np.square(linalg.matmul(directions, (examples[1::2] - centre).T))
    budgets = _budgets(energies, held_out, rank)
    weights = scipy.sparse.csr_array(groups * (1 / budgets)[:, None])
    forms = Forms(weights, diagonal=False, factor=directions, ranges=((budgets.size, math.inf),))
    directions, groups, energies = _principal_directions(examples, centre)
    powers = (energies.mean(axis=1) / groups.sum(axis=1)) @ groups
    return Learned(forms, centre, directions * np.sqrt(powers)[:, None])


def _principal_directions(examples: Array, centre: Array | None) -> tuple[Array, Array, Array]:
    """All n of them as rows; a 0-1 matrix of their groups; and each example's energy in each group.

    Directions fit their own examples too well, so an example is measured along those of the other
    folds. The last group has all directions that these leave open.
    """
    count, n = examples.shape
    folds = np.arange(count) % min(_FOLDS, count)
    known = min(int(np.count_nonzero(folds)) - (centre is None), n)
    labels = _geometric_groups(np.arange(1.0, known + 1), _RINGS_PER_OCTAVE / 2)
    labels = np.append(labels, np.full(n - known, labels.max(initial=-1) + 1))
    groups = (labels == np.arange(labels.max() + 1)[:, None]).astype(float)
    energies = np.empty((len(groups), count))

    def fit(rows: Array) -> tuple[Array, Array]:
        middle = rows.mean(axis=0) if centre is None else centre
        return middle, linalg.svd(rows - middle)[2]

    for fold in range(folds.max() + 1):
        middle, directions = fit(examples[folds != fold])
        deviations = (examples[folds == fold] - middle).T
        energies[:, folds == fold] = groups @ np.square(linalg.matmul(directions, deviations))
    return fit(examples)[1], groups, energies
