"""Recover 1000 signs from 550 measurements with the l-infinity norm, by six methods."""

from common import panels, save

import linvex as lx
from linvex.methods import Flips

problem = lx.datasets.binary_selection()
methods = {
    "FLIPS, conjugate": "flips",
    "FLIPS, accelerated": Flips("accelerated"),
    "FLIPS, quadratic": Flips("quadratic"),
    "projected gradient": "pagd",
    "Chambolle-Pock": "chambolle-pock",
    "C-SALSA": "csalsa",
}
results = {
    label: lx.min_norm(problem.A, problem.b, problem.eps, norm="linf", method=method, tol=1e-4)
    for label, method in methods.items()
}
figure, axes = panels(1, 3)
axes[0].plot(results["FLIPS, conjugate"].x, ".", markersize=2)
axes[0].set(xlabel="index", ylabel="recovered entry")
lx.plot.convergence(results, against="n_products", axes=axes[1:])
axes[1].set_ylim(0, 3)
save(figure, "binary_selection")
