"""Magnetic resonance: a real image from a quarter of the lines of its Fourier transform."""

import numpy as np
import skimage.data
import skimage.transform
from common import panels, save, show

import linvex as lx
from linvex.norms import TV, Analysis
from linvex.operators import Fourier, Sampling, Wavelet

SIDE, SIGMA = 192, 0.005
rng = np.random.default_rng(0)
clean = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (SIDE, SIDE))
odds = 1 / (1 + np.abs(np.fft.fftfreq(SIDE, 1 / SIDE))) ** 1.5  # low frequencies are the likeliest
mask = np.zeros(clean.shape, bool)
mask[rng.choice(SIDE, SIDE // 4, replace=False, p=odds / odds.sum())] = True
A = Sampling(np.flatnonzero(mask), mask.size) @ Fourier(mask.shape)
noise = SIGMA * (rng.standard_normal((A.shape[0], 2)) @ [1, 1j])
b = A @ clean.ravel() + noise
norm = TV(clean.shape) + 0.1 * Analysis(Wavelet(clean.shape))
result = lx.min_norm(A, b, SIGMA * np.sqrt(2 * b.size), norm=norm, real=True)
print(result)

figure, axes = panels(1, 3, height=4.2)
show(axes[0], 1.0 * np.fft.fftshift(mask), "the lines measured")
show(axes[1], (A.H @ b).real.reshape(clean.shape), "zeros for the others", clean)
show(axes[2], result.x.reshape(clean.shape), "total variation and wavelets", clean)
save(figure, "mri")
