"""Recover a 64 x 64 photograph from 60 % as many dense random measurements."""

import numpy as np
import skimage.data
import skimage.transform
from common import panels, save, show
from scipy.sparse.linalg import aslinearoperator

import linvex as lx

rng, sigma = np.random.default_rng(0), 0.0055**0.5
image = skimage.transform.downscale_local_mean(skimage.data.camera() / 255, 8)
sensing = rng.uniform(-0.5, 0.5, (round(0.6 * image.size), image.size))
b = sensing @ image.ravel() + sigma * rng.standard_normal(len(sensing))
cosines = lx.operators.Dct(image.shape).H
result = lx.min_norm(aslinearoperator(sensing) @ cosines, b, sigma * b.size**0.5, tol=1e-4)
print(result)

figure, axes = panels(2, 2)
show(axes[0, 0], image, "original")
show(axes[0, 1], (cosines @ result.x).reshape(image.shape), "recovered", image)
lx.plot.convergence(result, axes=axes[1])
save(figure, "compressed_sensing")
