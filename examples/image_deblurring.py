"""Undo the blur of a photograph, under total variation and bounds on its brightness."""

import numpy as np
import skimage.data
from common import panels, save, show

import linvex as lx

SIGMA = 0.005
clean = skimage.data.camera()[60:252, 160:352] / 255
taps = np.exp(-(np.arange(-6, 7) ** 2) / 8)
blur = lx.operators.Convolution(np.outer(taps, taps) / taps.sum() ** 2, clean.shape)
b = (blur @ clean.ravel()).reshape(clean.shape)
b += SIGMA * np.random.default_rng(0).standard_normal(b.shape)
result = lx.min_norm(blur, b, SIGMA * b.size**0.5, norm=lx.norms.TV(clean.shape), bounds=(0, 1))
print(result)

figure, axes = panels(1, 3, height=4.2)
show(axes[0], clean, "original")
show(axes[1], b, "blurred", clean)
show(axes[2], result.x.reshape(clean.shape), "total variation", clean)
save(figure, "image_deblurring")
