"""Recover one photograph from half of its pixels, and denoise another."""

import numpy as np
import skimage.data
from common import panels, psnr, save, show

import linvex as lx
from linvex.operators import Dct, Sampling

rng = np.random.default_rng(0)
figure, axes = panels(2, 3, height=4.2)

# Compressed sensing: noisy samples of half the pixels, and a sparse DCT as the only prior.
camera = skimage.data.camera() / 255
seen = np.flatnonzero(rng.random(camera.size) < 0.5)
b = camera.ravel()[seen] + 0.01 * rng.standard_normal(seen.size)
sampling, cosines = Sampling(seen, camera.size), Dct(camera.shape).H
# Photographs have little energy at high frequencies, so those are charged more.
weights = 1 + np.hypot(*np.indices(camera.shape)) / 20
result = lx.min_norm(
    sampling @ cosines, b, 0.01 * seen.size**0.5, norm=lx.norms.L1(weights.ravel()), tol=1e-4
)
recovered = (cosines @ result.x).reshape(camera.shape)
print(
    f"recovery from {seen.size} of {camera.size} pixels: {result.elapsed:.2f} s, "
    f"PSNR {psnr(recovered, camera):.1f} dB, certified gap {result.gap:.1e} ({result.status})"
)
show(axes[0, 0], camera, "original")
show(axes[0, 1], (sampling.H @ b).reshape(camera.shape), "half the pixels", camera)
show(axes[0, 2], recovered, "min_norm", camera)

astronaut = skimage.data.astronaut() / 255
noisy = astronaut + 0.1 * rng.standard_normal(astronaut.shape)
denoised = lx.denoise_image(noisy, channel_axis=-1)
print(
    f"denoising, told nothing: {denoised.elapsed:.2f} s, "
    f"PSNR {psnr(noisy, astronaut):.1f} -> {psnr(denoised.x, astronaut):.1f} dB, "
    f"noise estimated at {denoised.sigma:.3f} (true 0.1)"
)
show(axes[1, 0], astronaut, "original")
show(axes[1, 1], noisy, "noisy", astronaut)
show(axes[1, 2], denoised.x, "denoise_image", astronaut)
save(figure, "demo")
