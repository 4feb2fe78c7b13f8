"""Recover one photograph from half of its pixels, and denoise another."""

import numpy as np
import skimage.data
from common import panels, psnr, save, show

import linvex as lx
from linvex.norms import L1, TV, Analysis
from linvex.operators import Sampling, Wavelet

rng = np.random.default_rng(0)
figure, axes = panels(2, 3, height=4.2)

# Noisy samples of half the pixels. Total variation keeps the edges, and the details of a wavelet
# frame keep them from turning into stairs.
camera = skimage.data.camera() / 255
seen = np.flatnonzero(rng.random(camera.size) < 0.5)
b = camera.ravel()[seen] + 0.01 * rng.standard_normal(seen.size)
sampling, frame = Sampling(seen, camera.size), Wavelet(camera.shape, "db2", 1, decimated=False)
weights = np.repeat([0.04, 2, 2, 2], camera.size)  # the approximation, and three bands of details
norm = TV(camera.shape) + Analysis(frame, L1(weights))
result = lx.min_norm(sampling, b, 0.01 * seen.size**0.5, norm=norm)
recovered = result.x.reshape(camera.shape)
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
