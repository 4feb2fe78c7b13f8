"""Denoise a photograph, beside scikit-image's denoisers, and fill in half of its pixels.

BM3D joins them if its package is installed. The peers are told the noise, and linvex is not.
"""

import importlib.util

import numpy as np
import skimage.data
from common import panels, save, show
from skimage import restoration

import linvex as lx

rng = np.random.default_rng(0)
sigma, clean = 0.1, skimage.data.camera()[70:230, 170:330] / 255
noisy = clean + sigma * rng.standard_normal(clean.shape)
observed = rng.random(clean.shape) < 0.5

pictures = {
    "noisy": noisy,
    "denoise_image": lx.denoise_image(noisy).x,
    "half the pixels": noisy * observed,
    "denoise_image(observed=)": lx.denoise_image(noisy, observed=observed).x,
    "denoise_image(patch=8)": lx.denoise_image(noisy, patch=8).x,
}
if importlib.util.find_spec("bm3d"):
    import bm3d

    profile = bm3d.BM3DProfile()
    profile.nf = 0  # its fastest setting for white noise
    pictures["BM3D"] = bm3d.bm3d(noisy, sigma, profile)
else:
    pictures["wavelets"] = restoration.denoise_wavelet(noisy, sigma)
pictures |= {
    "non-local means": restoration.denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma),
    "total variation": restoration.denoise_tv_chambolle(noisy, weight=0.8 * sigma),
}

figure, axes = panels(2, 4, height=4.2)
for ax, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    show(ax, picture, title, clean)
save(figure, "image_denoising")
