"""A test problem for the design of estimators."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from linvex._minimax.ellitope import Ellitope
from linvex._types import Array
from linvex._validation import as_float, as_int, require_memory


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """The first two arguments of `design_linear` and `design_polyhedral`."""

    A: Array
    signals: Ellitope


def block_ellitope(
    n: int = 256, blocks: int = 32, *, scale: float = 0.04, seed: int = 0
) -> DesignProblem:
    """A square Gaussian A, and signals with ``sum(scale * i * x_i**2) <= 1`` on each block.

    The family is that of Bekri, Juditsky and Nemirovski, "First Order Algorithms for Computing
    Linear and Polyhedral Estimates".

    Parameters
    ----------
    n, blocks : int
        The indices i = 1, ..., n fall into that many consecutive blocks.
    scale : float
    seed : int

    Examples
    --------
    >>> import linvex as lx
    >>> lx.datasets.block_ellitope(16, 4).signals
    Ellitope(n=16, n_forms=4)
    """
    n = as_int(n, "n", at_least=1)
    blocks = as_int(blocks, "blocks", at_least=1, at_most=n)
    i = range(n)
    require_memory(8 * n * n, f"an {n} x {n} matrix")
    entries = as_float(scale, "scale", above=0) * np.add(i, 1)
    rows = scipy.sparse.csr_array((entries, (np.multiply(i, blocks) // n, np.array(i))))
    A = np.random.default_rng(as_int(seed, "seed")).standard_normal((n, n))
    return DesignProblem(A, Ellitope.from_diagonals(rows))
