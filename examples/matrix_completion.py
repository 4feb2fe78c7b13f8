"""Complete a matrix of rank 5 from 40 % of its entries."""

import numpy as np
from common import panels, save

import linvex as lx

problem = lx.datasets.matrix_completion()
result = lx.min_norm(problem.A, problem.b, problem.eps, norm=problem.norm)
print(
    result, f"relative error {np.linalg.norm(result.x - problem.x) / np.linalg.norm(problem.x):.3f}"
)

figure, axes = panels(1, 3)
for ax, title, entries in zip(
    axes, ("observed", "completed"), (problem.A.H @ problem.b, result.x), strict=False
):
    matrix = entries.reshape(100, 100)
    ax.imshow(matrix, cmap="RdBu", vmin=-6, vmax=6)
    ax.set_title(title)
    axes[2].semilogy(np.linalg.svd(matrix, compute_uv=False)[:15].clip(1e-4), "o-", label=title)
axes[2].set(ylabel="singular values")
axes[2].legend()
save(figure, "matrix_completion")
