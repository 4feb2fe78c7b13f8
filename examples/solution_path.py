"""The path over eps by FLIPS, beside the Lasso's path over its penalty by FISTA."""

import numpy as np
from common import panels, save

import linvex as lx

problem = lx.datasets.sparse_recovery(100, 300, 12, noise=0.15)
A, b = problem.A, problem.b
radii = problem.eps * np.geomspace(5, 0.2, 25)
constrained, penalised = lx.min_norm_path(A, b, radii, method="flips"), []
for result in constrained:
    # The penalty at which the Lasso has the same answer.
    penalty = np.abs(A.T @ (b - A @ result.x)).max()
    start = penalised[-1].x if penalised else None
    penalised.append(lx.lasso(A, b, penalty, x0=start, method="fista"))

figure, axes = panels(1, 3)
lx.plot.solution_path(constrained, ax=axes[0])
for label, style, path in (("FLIPS", "-", constrained), ("FISTA", "--", penalised)):
    errors = [np.sum((result.x - problem.x) ** 2) / np.sum(problem.x**2) for result in path]
    axes[1].semilogx(radii / problem.eps, 10 * np.log10(errors), style, label=label)
    axes[2].semilogx(radii / problem.eps, np.cumsum([result.n_products for result in path]), style)
axes[1].set(xlabel="eps / norm of the noise", ylabel="error (dB)")
axes[2].set(xlabel="eps / norm of the noise", ylabel="products, from the right")
axes[1].legend()
for ax in axes[1:]:
    ax.set_xticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    ax.minorticks_off()
save(figure, "solution_path")
