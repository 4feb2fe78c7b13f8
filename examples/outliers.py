"""Sparse recovery when one measurement in twenty is wild, for p = 1, 1.5 and 2."""

import numpy as np
from common import panels, save

import linvex as lx

figure, axes = panels(1, 3)
for ax, p in zip(axes, (1, 1.5, 2), strict=True):
    problem = lx.datasets.heavy_tailed_recovery(128, 400, 10, p=p, noise="outliers", seed=1)
    x = lx.min_norm(problem.A, problem.b, problem.eps, p=p).x
    support = np.flatnonzero(problem.x)
    ax.plot(support, problem.x[support], "o", fillstyle="none", color="k", label="true")
    ax.plot(x, ".", markersize=4, label="recovered")
    ax.set_title(f"p = {p}: error {np.linalg.norm(x - problem.x) / np.linalg.norm(problem.x):.2f}")
axes[0].legend()
save(figure, "outliers")
