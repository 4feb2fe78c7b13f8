"""What is known of a problem before it is solved, and what a method may ask of it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from linvex._core import constrained as core
from linvex.norms._builtin import Structure

# Beyond these sizes one factorisation takes seconds, and first-order methods win anyway.
LARGEST_FACTOR = 3000
MOST_CACHED_ENTRIES = 2**26
_LARGEST_BLOCK = 500  # each block of a working set gets an eigendecomposition


class Traits(NamedTuple):
    """Sizes count doubles."""

    m: int
    n: int
    stored: bool  # the entries of A are at hand
    entries: int  # that a product reads; 0 for a fast transform, or if it is not known
    orthonormal: bool
    structure: Structure  # of the norm
    nonneg: bool
    is_complex: bool
    complex_x: bool = False
    sparse: bool = False
    orthonormal_rows: bool = False
    product_cost: float = 0  # the flops of a fast transform; 0 if they are not known
    copies: int = 1  # the real channels on which the matrix acts
    largest_block: int = 0  # in columns, for a sum of lengths
    by_blocks: bool = False  # the entries of A can be read block by block
    order: int = 0  # the short side of x, for the nuclear norm
    p: float = 2.0
    exact: bool = False  # eps = 0
    penalised: bool = False  # a Lasso
    ridge: bool = False
    on_path: bool = False
    shared_gram: bool = False  # a batch keeps the whole Gram matrix

    @property
    def short_side(self) -> int:
        return min(self.m, self.n)

    @property
    def factorisable(self) -> bool:
        return self.short_side <= LARGEST_FACTOR and self.m * self.n <= MOST_CACHED_ENTRIES

    def __str__(self) -> str:
        data = f"this norm on {'complex' if self.is_complex else 'real'} data of this size"
        if self.penalised:
            return f"a Lasso with {data}"
        return f"min_norm with p={self.p:g}, eps {'=' if self.exact else '>'} 0 and {data}"


class Need(NamedTuple):
    """A condition, in the words of the manual and of error messages."""

    words: str
    holds: Callable[[Traits], bool]


MIN_NORM = Need("`min_norm`", lambda t: not t.penalised)
LASSO = Need("`lasso`", lambda t: t.penalised)
POSITIVE_EPS = Need("`min_norm` with eps > 0", lambda t: not (t.exact or t.penalised))

INEXACT = Need("`lasso`, or eps > 0", lambda t: not t.exact)
NO_RIDGE = Need("no `ridge`", lambda t: not t.ridge)

EUCLIDEAN = Need("p = 2", lambda t: t.p == 2)
POLYHEDRAL = Need("p = 1 or inf", lambda t: t.p in (1, math.inf))
SMOOTH_BALL = Need(
    "1 < p < inf if real, else p = 2",
    lambda t: t.p == 2 or (1 < t.p < math.inf and not t.is_complex),
)

REAL_L1 = Need("the real l1 norm", lambda t: t.structure is Structure.entries and not t.complex_x)
REAL_DATA = Need("real data", lambda t: not t.is_complex)
BLOCKS = Need(
    f"an l1 norm, or groups of up to {_LARGEST_BLOCK} columns",
    lambda t: 0 < t.largest_block <= _LARGEST_BLOCK,
)
NUCLEAR = Need(
    "the real nuclear norm", lambda t: t.structure is Structure.spectral and not t.is_complex
)
SIGNED = Need("no `nonneg`", lambda t: not t.nonneg)
SEPARABLE = Need(
    "an l1, l-infinity or group norm",
    lambda t: t.structure not in (Structure.spectral, Structure.opaque),
)

ORTHONORMAL = Need("an operator whose type shows orthonormal columns", lambda t: t.orthonormal)
NARROW_MATRIX = Need(
    f"a dense matrix of up to {LARGEST_FACTOR} columns, and no block that splits a row of x",
    lambda t: t.by_blocks and not t.sparse and t.n <= LARGEST_FACTOR * t.copies,
)
FACTORISABLE = Need(f"a short side up to {LARGEST_FACTOR}", lambda t: t.factorisable)
SMALL = Need(
    "a short side up to some 1500",
    lambda t: core.barrier_is_affordable(t.m, t.n, t.structure is Structure.opaque),
)
