"""One small call of every family, importable by other processes."""

import numpy as np

import linvex as lx


def answers(seed=0, n_threads=2):
    rng, options = np.random.default_rng(seed), {"n_threads": n_threads}
    A, dct = rng.standard_normal((12, 30)), lx.datasets.subsampled_dct(40, 150 + seed, 4, seed=seed)
    estimator = lx.design_polyhedral(A[:6, :8], lx.Ellitope.box(8), 0.1, **options)
    return [
        lx.min_norm(dct.A, dct.b, dct.eps, **options).x,
        lx.min_norm_batch(A, rng.standard_normal((300, 12)), 0.5, **options).x,
        lx.denoise_image(rng.random((40, 30)), 0.1, **options).x,
        lx.denoise(lx.datasets.random_tones(120 + seed).y, **options).x,
        lx.fit_filter(lx.datasets.random_tones(101).y, fit="uf", **options).x,
        estimator.predict(rng.uniform(-1, 1, (100, 8)) @ A[:6, :8].T, **options),
        lx.hankel_approx(lx.datasets.impulse_response(300).y, order=6, **options).x,
    ]
