"""Fast linear operators.

They are SciPy `LinearOperator` objects. Their adjoints (``.H``), their multiples, their stacks, and
their products (``@``) with one another or with ``aslinearoperator(matrix)`` stay in C++.
"""

from linvex.operators._diagonal import Diagonal, Identity
from linvex.operators._gradient import Gradient
from linvex.operators._hankel import Hankel
from linvex.operators._stack import stack
from linvex.operators._transforms import Convolution, Dct, Fourier, Sampling
from linvex.operators._wavelet import Wavelet

__all__ = [
    "Convolution",
    "Dct",
    "Diagonal",
    "Fourier",
    "Gradient",
    "Hankel",
    "Identity",
    "Sampling",
    "Wavelet",
    "stack",
]
