"""The Shepp-Logan phantom from 20 views, under total variation and x >= 0."""

import numpy as np
import scipy.sparse
import skimage.data
import skimage.transform
from common import panels, save, show
from scipy.sparse.linalg import lsqr

import linvex as lx

SIDE, VIEWS, SIGMA = 128, 20, 0.05


def view(angle: float) -> scipy.sparse.csr_array:
    """Parallel beams. Each pixel is shared between the two detectors nearest to its shadow."""
    down, across = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2
    shadows = down * np.cos(angle) + across * np.sin(angle)
    left, share = np.divmod(shadows - shadows.min(), 1)
    places = np.r_[left, left + 1].astype(int), np.tile(np.arange(SIDE * SIDE), 2)
    return scipy.sparse.csr_array((np.r_[1 - share, share], places))


clean = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (SIDE, SIDE))
A = scipy.sparse.vstack([view(angle) for angle in np.pi * (np.arange(VIEWS) + 0.5) / VIEWS])
b = A @ clean.ravel() + SIGMA * np.random.default_rng(0).standard_normal(A.shape[0])
result = lx.min_norm(A, b, SIGMA * b.size**0.5, norm=lx.norms.TV(clean.shape), bounds=(0, None))
print(result)

figure, axes = panels(1, 3, height=4.2)
show(axes[0], clean, "original")
show(axes[1], lsqr(A, b, iter_lim=30)[0].reshape(clean.shape), "least squares", clean)
show(axes[2], result.x.reshape(clean.shape), "total variation", clean)
save(figure, "tomography")
