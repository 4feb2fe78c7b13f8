"""Several operators on one input."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from linvex._core import operators as core
from linvex._core import transforms
from linvex._types import Array, width_of
from linvex.operators._accuracy import examine
from linvex.operators._base import Operator, all_known, as_operator, total_cost
from linvex.operators._diagonal import Diagonal
from linvex.operators._dot_test import Findings
from linvex.operators._spectral import spectral_form
from linvex.operators._traits import Basis, GramBound, Isometry, Piece, Shape, Transform, Weights

_SAME_DIRECTION = 1 - 1e-12  # the cosine of an angle that is zero but for rounding


def _intersection(first: Array, second: Array) -> Array:
    """Orthonormal columns for what two spans of orthonormal columns share."""
    directions, cosines, _ = np.linalg.svd(first.T @ second, full_matrices=False)
    shared: Array = first @ directions[:, cosines > _SAME_DIRECTION]
    return shared


class _Stack(Operator):
    def __init__(self, parts: list[Operator]) -> None:
        rows = sum(part.shape[0] for part in parts)
        super().__init__((rows, parts[0].shape[1]), width_of(*parts) == 2)
        self._parts = parts
        self._calls_python = any(part._calls_python for part in parts)

    def _build_for(self, width: int, channels: int) -> core.Operator:
        return transforms.stack([part._native(width, channels) for part in self._parts])

    def _findings(self) -> Findings:
        found = (examine(part, f"operators[{k}]") for k, part in enumerate(self._parts))
        precisions, gains, counts = zip(*found, strict=True)
        return Findings(max(precisions), math.hypot(*gains), max(counts))

    def _gain(self) -> float:
        return self._findings().gain

    @property
    def _input_shape(self) -> Shape:
        return max((part._input_shape for part in self._parts), key=len)

    @property
    def _output_shape(self) -> Shape:
        shapes = {part._output_shape for part in self._parts}
        return (len(self._parts), *shapes.pop()) if len(shapes) == 1 else (self.shape[0],)

    @property
    def _product_cost(self) -> float | None:
        return total_cost(self._parts)

    def _pieces(self) -> list[Piece] | None:
        """In a basis that the parts share, their squared gains add up."""
        forms = all_known(spectral_form(part) for part in self._parts)
        if forms is None:
            return None
        leading = min(forms, key=lambda form: form.is_flat)
        forms = all_known(form.in_basis(leading.basis, leading.shape) for form in forms)
        if forms is None:
            return None
        gains = functools.reduce(np.hypot, (form.gains for form in forms))
        divisors = np.where(gains > 0, gains, 1)
        left = _Stack([form.left.dot(Diagonal(form.gains / divisors)) for form in forms])
        pieces: list[Piece] = [Weights(gains.ravel()), Isometry(left, unitary=False)]
        if leading.basis == "identity":
            return pieces
        return [Transform(leading.basis, leading.shape), *pieces]

    def _null_space(self) -> Array | None:
        spaces = [part._null_space() for part in self._parts]
        if any(space is not None and space.size == 0 for space in spaces):
            return np.zeros((self.shape[1], 0))
        known = all_known(spaces)
        return None if known is None else functools.reduce(_intersection, known)

    def _gram_bound(self, basis: Basis, shape: Shape) -> GramBound | None:
        bounds = all_known(part._gram_bound(basis, shape) for part in self._parts)
        if bounds is None:
            return None
        diagonal = functools.reduce(np.add, (bound.diagonal for bound in bounds))
        return GramBound(diagonal, all(bound.exact for bound in bounds))


def stack(operators: Iterable[Any]) -> Operator:
    """The map ``x -> concatenate([A @ x for A in operators])``, as `numpy.vstack` of matrices.

    Parameters
    ----------
    operators : sequence
        Operators, dense or sparse matrices, or objects with ``matvec`` and ``rmatvec``, all with
        the same number of columns.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.operators.stack([lx.operators.Identity(3), [[1, 1, 1]]]) @ [1, 2, 3]
    array([1., 2., 3., 6.])
    """
    if not isinstance(operators, Iterable):
        raise TypeError(f"operators must be a list of operators, got {type(operators).__name__}")
    parts = [as_operator(part, f"operators[{k}]") for k, part in enumerate(operators)]
    if not parts:
        raise ValueError("operators must not be empty")
    if len({part.shape[1] for part in parts}) > 1:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise ValueError(f"operators must have equal numbers of columns, got shapes {shapes}")
    return _Stack(parts)
