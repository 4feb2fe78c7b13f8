"""Denoise a photograph by patches of three sizes, with another dictionary, and as a whole."""

import numpy as np
import skimage.data
from common import panels, save, show

import linvex as lx

sigma, clean = 0.0055**0.5, skimage.data.camera()[60:316, 130:386] / 255
noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
settings = {f"{side} x {side} patches": {"patch": side} for side in (4, 8, 16)}
settings["8 x 8, 256 atoms"] = {"dictionary": lx.datasets.overcomplete_dct()}
settings["whole image"] = {"patch": None}

figure, axes = panels(2, 3, height=4.2)
show(axes[0, 0], noisy, "noisy", clean)
for ax, (title, options) in zip(axes.flat[1:], settings.items(), strict=True):
    show(ax, lx.denoise_image(noisy, sigma, **options).x, title, clean)
save(figure, "image_denoising")
