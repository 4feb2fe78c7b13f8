"""A validated operator, prior and bounds, for right-hand sides of one shape and kind."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from linvex._constrained.analysis.blocks import Block, Unknown
from linvex._constrained.analysis.bounds import Bounds
from linvex._constrained.analysis.maps import RealMap, moderating
from linvex._types import Array
from linvex._validation import require_memory
from linvex.norms._analysis import Term
from linvex.operators._base import Operator

# Of x, b and every D x: three iterates, four witnesses, the metrics and work space.
_BYTES_PER_DOUBLE = 128
_RANK_TOLERANCE = 1e-12  # times the gain; the audit takes a tenth of it for rounding


class AnalysisModel:
    """Methods see A times `data.scale`, and the prior times `prior_scale`."""

    def __init__(
        self, A: Operator, terms: Sequence[Term], x: Unknown, b_width: int, bounds: Bounds | None
    ) -> None:
        self.A, self.x = A, x
        outputs = sum((term.operator or A).shape[0] for term in terms) + A.shape[0]
        require_memory(
            _BYTES_PER_DOUBLE * (2 * x.size + 2 * outputs * x.channels), "a problem of this size"
        )
        self.all_blocks = [Block(term, x) for term in terms]
        self.data = RealMap(A, "A", (b_width, x.width), x.channels)
        self.dual_width = 1 if b_width == 1 and A._real_output else self.data.width
        if any(term.is_plain and term.norm._nonneg for term in terms):  # type: ignore[union-attr]
            bounds = (bounds or Bounds.none(x.size)).in_orthant()
        self.bounds = None if bounds is None or bounds.is_free else bounds
        self._charge([block for block in self.all_blocks if block.rows])

    def _charge(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        sizes = [block.weight * block.map.gain / block.map.scale for block in blocks]
        self.prior_scale = moderating(max(sizes, default=1))
        self.terms = [block.native(self.prior_scale) for block in blocks]
        self.maps = [*(block.map for block in blocks), self.data]
        self.precision = max(each.precision for each in self.maps)
        self.calls_python = self.A._calls_python or any(block.calls_python for block in blocks)

    def without_prior(self) -> "AnalysisModel":
        """The model for a penalty of 0."""
        other = copy.copy(self)
        other._charge([])
        other.null, other.null_fit = np.zeros((0, self.x.size)), np.zeros((0, self.data.rows))
        return other

    @property
    def suspect(self) -> str | None:
        """What a refuted proof says of the caller's own code."""
        if not self.calls_python:
            return None
        return "an rmatvec is not the adjoint of its matvec, or a norm's dual underestimates"

    @property
    def is_unitary(self) -> bool:
        return self.data.native.orthonormal_columns and self.data.native.orthonormal_rows

    @cached_property
    def null(self) -> Array:
        """Orthonormal rows on which every term vanishes: all, if a term's null space is known."""
        known = [block.known_null for block in self.blocks if block.known_null is not None]
        spaces = known or [null for block in self.blocks if (null := block.null) is not None]
        rows = min(spaces, key=len, default=np.zeros((0, self.x.size)))
        for block in self.blocks if len(self.blocks) > 1 else ():
            if len(rows) and (images := block.map.apply(rows)).any():
                triangle = np.linalg.qr(images.T, mode="r")
                _, sizes, directions = np.linalg.svd(triangle)
                rank = np.count_nonzero(sizes > _RANK_TOLERANCE * block.map.gain)
                rows = directions[rank:] @ rows if rank else rows
        return rows

    @cached_property
    def null_fit(self) -> Array:
        """The matrix that takes b to the weights of the `null` rows that fit it best."""
        if len(self.null) == 0:
            return np.zeros((0, self.data.rows))
        left, sizes, right = np.linalg.svd(self.data.apply(self.null).T, full_matrices=False)
        seen = sizes > _RANK_TOLERANCE / 10 * self.data.gain
        inverse: Array = (right[seen].T / sizes[seen]) @ left[:, seen].T
        return inverse

    def flat_point(self, b: Array) -> Array:
        """The x that fits b best, of those that are known to cost nothing."""
        tv = self.blocks[0].variation if len(self.blocks) == 1 else None
        if tv is not None and self.is_unitary:
            image = self.data.adjoint(b[None]).reshape(*tv.shape, -1)
            corner = image[tuple(slice(1 if k in tv.axes else None) for k in range(image.ndim))]
            image[...] = corner + (image - corner).mean(tv.axes, keepdims=True)  # exact if constant
            return image.ravel()
        if len(self.null) == 0:
            return np.zeros(self.x.size)
        weights = self.null_fit @ b
        weights += self.null_fit @ (b - self.data.apply((weights @ self.null)[None])[0])
        return self.from_null(weights)

    def from_null(self, weights: Array) -> Array:
        point: Array = np.einsum("k,kj->j", weights, self.null)  # the same sum for every entry
        return point

    @property
    def step_cost(self) -> float:
        """About the flops of a step in a diagonal metric."""
        transforms, overhead = 6 * math.log2(1 + self.x.size), 5000
        sizes = sum(each.rows for each in self.maps)
        return transforms * self.x.size + 10 * sizes + 2 * sum(m.cost for m in self.maps) + overhead
