"""The estimators whose files and pickles of format version 2 lie in saved/, with their answers.

``python -m tests.minimax.version_2`` writes those that are missing; none is rewritten.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import linvex as lx
from linvex.operators import Convolution, Dct, Fourier, Sampling

SAVED = Path(__file__).with_name("saved")
EXAMPLES = 1 + np.cos(np.arange(240.0) ** 2).reshape(20, 3, 4).cumsum(axis=2)
MIXING = np.exp(1j * np.arange(36.0) ** 2).reshape(3, 12)


def estimators():
    rings = lx.Ellitope.from_samples(EXAMPLES, transform=Fourier((3, 4)))
    blur = Convolution([[1, 2], [0, 1]], (3, 4), mode="circular")
    some = Sampling([0, 1, 4, 7, 7], 12)
    cosines = lx.Ellitope.from_spectrum(Dct(12), np.arange(12) // 4, [9, 4, 1])
    covariance = MIXING @ MIXING.conj().T / 1000
    return {
        "filter": lx.design_linear(blur, rings, 0.1, case="average"),
        "cosines": lx.design_linear(some @ Dct(12), cosines, 0.1, B=Dct(12), epsilon=0.1),
        "samples": lx.design_polyhedral(
            some @ Fourier((3, 4)), rings & rings, np.linspace(0.1, 0.2, 5), B=blur
        ),
        "complex": lx.design_linear(MIXING, lx.Ellitope.box(12, 0, 1), covariance, B=MIXING[:2]),
        "directions": lx.design_polyhedral(MIXING.real, lx.Ellitope.from_samples(EXAMPLES), 0.1),
        "dense-rings": lx.design_polyhedral(MIXING.imag, rings, [0.1, 0.2, 0.3]),
    }


def answers(estimator):
    """What a user can see of an estimator, as lists of real numbers."""
    m = estimator.contrast.shape[0]
    lam, mu, Theta = estimator.certificate
    seen = {
        "estimate": estimator.predict(1 + np.cos(np.arange(m)) / 2),
        "contrast": estimator.contrast.T @ np.sin(np.arange(m)),
        "certificate": np.r_[lam, mu, Theta @ np.ones(Theta.shape[0])],
        "record": np.r_[estimator.risk_bound, estimator.lower_bound, np.ravel(estimator.sigma)],
    }
    if hasattr(estimator, "signals"):
        seen["gauge"] = estimator.signals.gauge(np.eye(estimator.signals.n))
    else:
        seen["quantile"] = estimator.quantile_bound(0.01)
    return {name: np.r_[np.real(value), np.imag(value)].tolist() for name, value in seen.items()}


def write(name, estimator):
    if not (SAVED / f"{name}.npz").exists():
        estimator.save(SAVED / f"{name}.npz")
        (SAVED / f"{name}.pickle").write_bytes(pickle.dumps(estimator, protocol=4))
        (SAVED / f"{name}.json").write_text(json.dumps(answers(estimator)) + "\n")


if __name__ == "__main__":
    for name, estimator in estimators().items():
        write(f"{name}-v2", estimator)
