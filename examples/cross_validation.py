"""The Lasso's path on data with more features than samples, and the alpha that the folds choose."""

import numpy as np
from common import panels, save

import linvex as lx
from linvex.sklearn import LassoCV

problem = lx.datasets.sparse_recovery(100, 300, 8, noise=0.25)
X, y = problem.A, problem.b
model = LassoCV(eps=0.01, fit_intercept=False).fit(X, y)
path = lx.lasso_path(X, y, len(y) * model.alphas_)

figure, (left, middle, right) = panels(1, 3)
lx.plot.solution_path(path, model.alphas_, ax=left)
left.set(xlabel="alpha", ylabel="coefficients", title="the path")
middle.loglog(model.alphas_, model.mse_path_, color="0.75", linewidth=1)
middle.loglog(
    model.alphas_, model.mse_path_.mean(axis=1), color="black", label="mean of five folds"
)
middle.set(xlabel="alpha", ylabel="held-out squared error", title="cross-validation")
for ax in (left, middle):
    ax.axvline(model.alpha_, color="black", linestyle=":", label="chosen")
middle.legend()

planted, found = np.flatnonzero(problem.x), np.flatnonzero(model.coef_)
right.plot(planted, problem.x[planted], "o", fillstyle="none", color="black", label="true")
right.stem(found, model.coef_[found], markerfmt=".", basefmt=" ", label="fitted")
right.set(xlabel="feature", ylabel="coefficient", title="the chosen model")
right.legend()
save(figure, "cross_validation")
