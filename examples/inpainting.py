"""Fill in a colour photograph from 30% of its pixels, with colours that share their edges."""

import numpy as np
import skimage.data
from common import panels, save, show

import linvex as lx

clean = skimage.data.astronaut()[30:190, 140:300] / 255
known = np.random.default_rng(0).random((*clean.shape[:2], 1)) < 0.3
mask = np.broadcast_to(known, clean.shape)
sampling = lx.operators.Sampling(np.flatnonzero(mask), clean.size)
result = lx.min_norm(sampling, clean[mask], 0, norm=lx.norms.TV(clean.shape, axes=(0, 1)))
print(result)

figure, axes = panels(1, 3, height=4.2)
show(axes[0], clean, "original")
show(axes[1], clean * mask, "30% of the pixels", clean)
show(axes[2], result.x.reshape(clean.shape), "total variation", clean)
save(figure, "inpainting")
