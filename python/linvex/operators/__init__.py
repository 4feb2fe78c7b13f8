"""Fast linear operators.

They are SciPy `LinearOperator` objects. Their adjoints (``.H``), their real multiples, and their
products (``@``) with one another or with ``aslinearoperator(matrix)`` stay in C++.
"""

from linvex.operators._hankel import Hankel
from linvex.operators._transforms import Convolution, Dct, Fourier, Sampling

__all__ = [
    "Convolution",
    "Dct",
    "Fourier",
    "Hankel",
    "Sampling",
]
