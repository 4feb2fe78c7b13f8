"""What makes FLIPS quick, as ceilings on its products."""

import numpy as np
import scipy.ndimage

import linvex as lx
from tests.constrained import reference as ref


def test_a_tiny_eps_is_reached_along_the_path_of_solutions():
    problem = lx.datasets.sparse_recovery(125, 500, 12, noise=1e-6)
    result = lx.min_norm(problem.A, problem.b, problem.eps, method="flips")
    ref.assert_certified(result, problem.A, problem.b, problem.eps)
    assert result.n_products < 160


def test_the_mean_multiplier_proves_a_dense_exact_fit(rng):
    signal = scipy.ndimage.gaussian_filter1d(rng.standard_normal(1024), 2) > 0
    seen = np.flatnonzero(rng.random(1024) < 0.5)
    A = lx.operators.Sampling(seen, 1024) @ lx.operators.Dct(1024).H
    result = lx.min_norm(A, signal[seen], 0, tol=1e-3, method="flips")
    ref.assert_certified(result, A @ np.eye(1024), signal[seen] * 1.0, 0, tol=1e-3)
    assert result.n_products < 900


def test_steps_in_single_precision_give_way_as_eps_falls(rng):
    A = rng.uniform(-1, 1, (330, 400)) * 1e60
    b = A @ np.sign(rng.standard_normal(400))
    radii = np.linalg.norm(b) * np.array([0.05, 0.002, 1e-8])
    path = lx.min_norm_path(A, b, radii, norm="linf", method="flips")
    for result, eps in zip(path, radii, strict=True):
        ref.assert_certified(result, A, b, eps, "linf")
        assert result.n_products < 400
