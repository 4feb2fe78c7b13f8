"""Find where a noisy signal jumps, by total variation, and where it bends, by trend filtering."""

import numpy as np
from common import panels, save

import linvex as lx
from linvex.norms import TV, Analysis
from linvex.operators import Gradient, Identity

N, SIGMA = 2000, 0.3
t, knots, levels = np.arange(N), [0, 300, 800, 1100, 1600, N], np.array([0, 2, 1, -1, 0.5, 0])
noise = SIGMA * np.random.default_rng(0).standard_normal(N)
cases = {
    "jumps": (levels[np.digitize(t, knots) - 1], TV(N), 30),
    "bends": (np.interp(t, knots, levels), Analysis(Gradient(N, order=2)), 1000),
}
figure, axes = panels(1, 2)
for ax, (name, (clean, norm, penalty)) in zip(axes, cases.items(), strict=True):
    result = lx.lasso(Identity(N), clean + noise, penalty, norm=norm)
    print(result)
    ax.plot(clean + noise, ".", color="0.75", markersize=2, label="data")
    ax.plot(clean, "k--", linewidth=1, label="true")
    ax.plot(result.x, label="recovered")
    ax.set_title(name)
axes[0].legend()
save(figure, "change_points")
