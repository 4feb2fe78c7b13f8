"""The objects whose pickles, as version 0.1.0 wrote them under SciPy 1.17, lie in saved/.

A later release adds files of its own with ``python -m tests.released VERSION``; none is rewritten.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import linvex as lx

SAVED = Path(__file__).with_name("saved")
A = np.cos(np.arange(24.0) ** 2).reshape(4, 6)
B = A[:, :2].sum(axis=1)
TONE = np.cos(0.7 * np.arange(33)) + 0.1 * np.sin(np.arange(33.0) ** 2)


def operators():
    dct, sampling = lx.operators.Dct((2, 3)), lx.operators.Sampling([4, 1, 1], 6)
    return {
        "dct": dct,
        "fourier": lx.operators.Fourier(6),
        "convolution": lx.operators.Convolution([1, 2j, 3], 6, mode="full"),
        "sampling": sampling,
        "hankel": lx.operators.Hankel(6),
        "adjoint": dct.H,
        "product": sampling @ dct.H,
        "dense": dct @ aslinearoperator(A.T),
        "sparse": dct @ scipy.sparse.csr_array(A.T),
        "scaled": sampling @ (2 * dct),
    }


def norms():
    return {
        "l1": lx.norms.L1(np.arange(1, 7)),
        "nonneg": lx.norms.L1(nonneg=True),
        "linf": lx.norms.LInf(),
        "group": lx.norms.Group([0, 0, 1, 1, 2, 2], [1, 2, 3]),
        "nuclear": lx.norms.Nuclear((2, 3)),
    }


def methods():
    plain = {name: getattr(lx.methods, name)() for name in lx.methods.__all__ if name != "Method"}
    return plain | {"tuned": lx.methods.Ctl(hinges=3, memory=4)}


def results():
    polyhedral = lx.design_polyhedral(A, lx.Ellitope.box(6), 0.1)
    terms = (lx.prox.PowerLoss([3, 0]), lx.prox.Box(-5, 5)), lx.prox.Ball(2, radius=1)
    return {
        "min_norm": lx.min_norm(A, B, 0.1),
        "batch": lx.min_norm_batch(A, [B, -B], 0.1),
        "filter": lx.fit_filter(TONE, radius=3),
        "denoise": lx.denoise(TONE, 0.1),
        "hankel": lx.hankel_approx(TONE, 10),
        "proxcg": lx.proxcg(*terms, 1, -1, [0, 0], tol=1e-2),
        "recover": polyhedral.recover([B, -B]),
    }


if __name__ == "__main__":
    for make in (operators, norms, methods, results):
        with (SAVED / f"{make.__name__}-{sys.argv[1]}.pickle").open("xb") as file:
            pickle.dump(make(), file, protocol=4)
