"""denoise, told nothing, on an ECG, the Mauna Loa CO2 record and a brick wall with added noise."""

import numpy as np
import pywt
import skimage.data
from common import panels, save, show
from statsmodels.datasets import co2

import linvex as lx

rng = np.random.default_rng(0)
figure, axes = panels(2, 2, height=3.6)
records = {"ECG": pywt.data.ecg(), "CO2": co2.load_pandas().data.co2.interpolate().to_numpy()}
for ax, (name, clean) in zip(axes[0], records.items(), strict=True):
    noisy = clean + clean.std() / 8 * rng.standard_normal(clean.size)
    estimate = lx.denoise(noisy).x
    ax.plot(noisy[:400], ".", color="0.7", markersize=2, label="noisy")
    ax.plot(clean[:400], "k", linewidth=0.7, label="clean")
    ax.plot(estimate[:400], linewidth=1.2, label="denoised")
    ax.set_title(
        f"{name}: error {np.std(estimate - clean) / np.std(noisy - clean):.2f} of the noise"
    )
axes[0, 0].legend()

brick = skimage.data.brick()[:128, :128] / 255
noisy = brick + brick.std() * rng.standard_normal(brick.shape)
show(axes[1, 0], noisy, "noisy", brick)
show(axes[1, 1], lx.denoise(noisy, axis=(0, 1)).x, "denoised", brick)
save(figure, "denoise_recordings")
