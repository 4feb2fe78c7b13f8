"""Sets that limit the energy in bands of a transform's coefficients."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse

from linvex._core import spectral as core
from linvex._minimax.forms import Forms
from linvex._minimax.spectral.basis import NAMES, Basis, chunks
from linvex._types import Array
from linvex._validation import as_array, as_indices, require_memory

# Within these, an energy times the square of a gain stays in double precision.
LEAST_ENERGY, LARGEST_ENERGY = 1e-200, 1e200
_SQUARE_MATRICES = 4  # while the basis is written out


def as_basis(transform: Any) -> Basis:
    name = getattr(transform, "_basis", None)
    if name not in NAMES:
        raise TypeError(
            "transform must be a linvex.operators.Fourier or linvex.operators.Dct, "
            f"got {type(transform).__name__}"
        )
    return Basis(name, tuple(transform._sides))


def as_energies(energies: object, name: str) -> Array:
    array = as_array(energies, name, ndim=1, real=True).copy()
    if array.min() < LEAST_ENERGY or array.max() > LARGEST_ENERGY:
        raise ValueError(
            f"{name} must be positive (1e-200 to 1e200), got {array.min():g} to {array.max():g}; "
            "give an empty band a small energy"
        )
    return array


def as_labels(bands: object, name: str, basis: Basis, count: int) -> Array:
    labels = as_indices(bands, name)
    if labels.shape not in (basis.sides, (basis.n,)):
        raise ValueError(
            f"{name} must have a label for each coefficient, in the shape {basis.sides} or flat, "
            f"got shape {labels.shape}"
        )
    if labels.min() < 0 or labels.max() >= count:
        raise ValueError(
            f"{name} must lie in [0, {count}), as there are {count} energies, "
            f"got {labels.min()} to {labels.max()}"
        )
    return labels.ravel()


class Bands:
    """One or more partitions of the n coefficients, each with an energy for every label.

    A real signal has the same energy in a Fourier coefficient and its conjugate, so where their
    labels differ, each band counts half of both. Kept coefficients that all bands treat alike make
    a *class*, and ``weights[k, c]`` is the diagonal of the form T_k on class c.
    """

    def __init__(self, basis: Basis, labels: list[Array], energies: list[Array]) -> None:
        self.basis, self.labels, self.energies = basis, labels, energies
        starts = np.cumsum([0, *map(len, energies)])
        forms = []  # of each kept coefficient; each entry stands for half of its energy
        for layer, start in zip(labels, starts, strict=False):
            own, mirrored = basis.pairs(layer + start)
            forms += [np.minimum(own, mirrored), np.maximum(own, mirrored)]
        self.classes = _renumbered(forms[0])
        for previous, row in itertools.pairwise(forms):
            if not np.array_equal(previous, row):
                keys = self.classes * starts[-1] + row
                self.classes = np.unique(keys, return_inverse=True)[1]
        members = np.empty(self.classes.max() + 1, np.intp)
        members[self.classes] = np.arange(basis.size)
        rows = np.concatenate([row[members] for row in forms])
        columns = np.tile(np.arange(members.size), len(forms))
        self.weights = scipy.sparse.csc_array(
            (0.5 / np.concatenate(energies)[rows], (rows, columns)), (starts[-1], members.size)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Bands, (Basis(self.basis.name, self.basis.sides), self.labels, self.energies)

    def __and__(self, other: "Bands") -> "Bands":
        return Bands(self.basis, self.labels + other.labels, self.energies + other.energies)

    def scaled(self, factor: float) -> "Bands":
        """With every energy times the factor."""
        return Bands(self.basis, self.labels, [factor * layer for layer in self.energies])

    @property
    def count(self) -> int:
        return int(self.weights.shape[0])

    @property
    def is_disjoint(self) -> bool:
        return bool(self.weights.nnz == self.weights.shape[1])

    @property
    def radius(self) -> float:
        """At least the length of every signal."""
        return math.sqrt(min(layer.sum() for layer in self.energies))

    @functools.cached_property
    def native(self) -> core.Classes:
        weights = self.weights
        places = weights.indices.astype(np.int64), weights.indptr.astype(np.int64)
        return core.Classes(weights.data, *places, self.count, self.classes, self.basis.counts)

    @functools.cached_property
    def on_coordinates(self) -> Any:
        """The diagonals of the forms, one in each row."""
        return self.weights[:, self.basis.spread(self.classes)].tocsr()

    def values(self, rows: Array) -> Array:
        """x' T_k x, with a column for each row x."""
        parts = (self.basis.coordinates(self.basis.forward(part)) for part in chunks(rows))
        return np.hstack([self.on_coordinates @ np.square(part).T for part in parts])

    def forms(self) -> Forms:
        n = self.basis.n
        require_memory(8 * _SQUARE_MATRICES * n * n, f"a set of dimension {n} as dense forms")
        ranges = tuple((len(layer), math.inf) for layer in self.energies)
        return Forms(self.on_coordinates, diagonal=False, factor=self.basis.matrix(), ranges=ranges)

    @classmethod
    def of_ball(cls, basis: Basis, forms: Forms) -> "Bands | None":
        """The same set, if it is one Euclidean ball: that is diagonal in every basis."""
        if forms.count > 1 or not forms.only_diagonal:
            return None
        diagonal = forms.mix(np.ones(1))
        if np.ptp(diagonal) > 0 or not 1 / LARGEST_ENERGY <= diagonal[0] <= 1 / LEAST_ENERGY:
            return None
        return cls(basis, [np.zeros(basis.n, np.int64)], [1 / diagonal[:1]])


def _renumbered(labels: Array) -> Array:
    """The same partition, with labels 0, 1, ... that all occur."""
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
