"""Small problems with every kind of term and operator, which combine freely."""

import numpy as np
import scipy.sparse as sp

from linvex.norms import L1, TV, Analysis, Group, LInf, Nuclear
from linvex.operators import (
    Convolution,
    Dct,
    Diagonal,
    Fourier,
    Gradient,
    Identity,
    Sampling,
    Wavelet,
)
from tests.analysis.statement import Piece, Statement, dense, differences, variation
from tests.support import OwnL1, gaussian, opaque


def graph(rng, n):
    """A ring with some chords."""
    ends = np.c_[
        np.arange(n + n // 3) % n, np.r_[np.roll(np.arange(n), 1), rng.permutation(n)[: n // 3]]
    ]
    ends = ends[ends[:, 0] != ends[:, 1]]
    return sp.csr_array(
        (np.tile([1.0, -1], len(ends)), ends.ravel(), np.arange(0, ends.size + 1, 2))
    )


def prior(name, shape, rng):
    """The norm, and its pieces."""
    n = int(np.prod(shape))
    eye, weights = np.eye(n), rng.uniform(0.5, 2, n) * (rng.random(n) < 0.85)
    labels = np.arange(n) // 3
    match name:
        case "tv":
            return TV(shape), [variation(shape)]
        case "anisotropic":
            return TV(shape, isotropic=False), [variation(shape, isotropic=False)]
        case "channels first" | "channels last":
            axes = tuple(range(len(shape)))[:: -1 if "first" in name else 1][
                : max(len(shape) - 1, 1)
            ]
            isotropic = bool(rng.integers(2))
            return TV(shape, isotropic=isotropic, axes=axes), [variation(shape, isotropic, axes)]
        case "bends":
            return Analysis(Gradient(shape, order=2)), [Piece(differences(shape, order=2))]
        case "wavelet" | "frame":
            W = Wavelet(shape, "haar", 1, decimated=name == "wavelet")
            return Analysis(W), [Piece(dense(W))]
        case "details":
            W = Wavelet(shape, "haar", 1, decimated=False)
            details = 1.0 * (np.arange(W.shape[0]) >= n)
            return Analysis(W, L1(details)), [Piece(dense(W), details)]
        case "graph":
            D = graph(rng, n)
            return Analysis(D), [Piece(D.toarray())]
        case "black box":
            D = differences(shape)
            return Analysis(opaque(D)), [Piece(D)]
        case "largest jump":
            return Analysis(Gradient(shape), "linf"), [Piece(differences(shape), largest=True)]
        case "fused":
            return 0.3 * L1() + TV(shape), [Piece(eye, 0.3), variation(shape)]
        case "tv and wavelet":
            W = Wavelet(shape, "haar", 1)
            return TV(shape) / 2 + Analysis(W), [variation(shape, weight=0.5), Piece(dense(W))]
        case "sparse groups":
            return Group(labels) + 2 * L1(weights), [
                Piece(eye, 1.0, labels),
                Piece(eye, 2 * weights),
            ]
        case "own gauge":
            return OwnL1() + TV(shape), [Piece(eye), variation(shape)]
        case "l1":
            return "l1", [Piece(eye)]
        case "free entries":
            return L1(weights), [Piece(eye, weights)]
        case "free groups":
            sizes = weights[: labels[-1] + 1] * (np.arange(labels[-1] + 1) > 0)
            return Group(labels, sizes), [Piece(eye, sizes, labels)]
        case "linf":
            return 3 * LInf(), [Piece(eye, 3.0, largest=True)]
        case "nuclear":
            sides = shape[0], n // shape[0]
            return Nuclear(sides) + 0.2 * L1(), [Piece(eye, matrix=sides), Piece(eye, 0.2)]
    raise KeyError(name)


def operator(name, shape, rng):
    n = int(np.prod(shape))
    some = Sampling(np.sort(rng.choice(n, (2 * n + 2) // 3, replace=False)), n)
    kernel = rng.random([min(3, side) for side in shape]) + 0.5
    match name:
        case "identity":
            return Identity(shape)
        case "mask":
            return some
        case "diagonal":
            return Diagonal(rng.uniform(0.2, 2, shape))
        case "fourier":
            return some @ Fourier(shape)
        case "cosines":
            return some @ Dct(shape)
        case "circular" | "same":
            return Convolution(kernel / kernel.sum(), shape, mode=name)
        case "wide" | "tall":
            return gaussian(rng, (n // 2 + 1 if name == "wide" else 2 * n, n)) / np.sqrt(n)
        case "black box":
            return opaque(gaussian(rng, (n // 2 + 1, n)))
    raise KeyError(name)


PRIORS = [
    "tv",
    "anisotropic",
    "channels first",
    "channels last",
    "bends",
    "wavelet",
    "frame",
    "details",
    "graph",
    "black box",
    "largest jump",
    "fused",
    "tv and wavelet",
    "sparse groups",
    "own gauge",
    "l1",
    "free entries",
    "free groups",
    "linf",
    "nuclear",
]
OPERATORS = [
    "identity",
    "mask",
    "diagonal",
    "fourier",
    "cosines",
    "circular",
    "same",
    "wide",
    "tall",
    "black box",
]


def statement(prior_name, operator_name, shape=(6, 5), seed=0, *, p=2, is_complex=False, **options):
    """Steps between 0 and 1, under noise whose norm is eps."""
    rng = np.random.default_rng(seed)
    A, (norm, pieces) = operator(operator_name, shape, rng), prior(prior_name, shape, rng)
    truth = rng.random(4).round(1)[np.sort(rng.integers(4, size=A.shape[1]))]
    truth[0], truth[-1] = 0, 1
    is_real = options.get("real") or options.get("bounds")
    clean = A @ (truth * np.exp(1j * truth) if is_complex and not is_real else truth)
    noise = 0.03 * gaussian(rng, clean.size, is_complex or np.iscomplexobj(clean))
    if options.get("eps") == 0:
        noise *= 0
    return Statement(
        A, clean + noise, norm, pieces, p=p, **{"eps": np.linalg.norm(noise, p)} | options
    )
