"""The two first-order methods for adaptive filters: certificates, effort, and early stopping."""

import warnings

import numpy as np
from common import panels, save
from scipy.sparse.linalg import LinearOperator

import linvex as lx
from linvex.methods import Fgm, MirrorProx

figure, axes = panels(2, 3)
y = lx.datasets.coherent_tones(201, pairs=4).y
for ax, fit, method in ((axes[0, 0], "ls", Fgm), (axes[0, 1], "uf", MirrorProx)):
    best = lx.fit_filter(y, fit=fit, radius=16, tol=1e-7)
    for setup in ("l2", "l1"):
        with warnings.catch_warnings(action="ignore", category=lx.ConvergenceWarning):
            history = lx.fit_filter(
                y, fit=fit, radius=16, method=method(setup=setup), max_iter=1000
            ).history
        (line,) = ax.loglog(history.n_iter, 1 - best.lower_bound / history.objective, label=setup)
        ax.loglog(history.n_iter, history.gap, ":", color=line.get_color())
    ax.set(
        title=f"Con-{fit.upper()} by {method.name}",
        xlabel="iterations",
        ylabel="error, and certificate (dotted)",
    )
    ax.legend(title="set-up")
lx.plot.frequency_response(lx.fit_filter(y, radius=16), ax=axes[0, 2]).set_title(
    "the Con-LS filter"
)

ratios = np.geomspace(0.5, 32, 7)
for fit, method in (("ls", Fgm), ("uf", MirrorProx)):
    counts = [
        [
            lx.fit_filter(
                s.y, fit=fit, radius=8, sigma=s.sigma, method=method(early_stop=True)
            ).n_iter
            for s in (lx.datasets.random_tones(snr=snr, seed=seed) for seed in range(10))
        ]
        for snr in ratios
    ]
    axes[1, 0].semilogx(ratios, np.median(counts, axis=1), "o-", label=method.name)
axes[1, 0].set(xlabel="SNR", ylabel="iterations to the statistical accuracy")
axes[1, 0].legend()

# The Lasso on a grid of twice as many frequencies as samples.
tones = LinearOperator(
    (201, 402),
    lambda c: np.fft.ifft(c, norm="forward")[:201] / 201**0.5,
    lambda r: np.fft.fft(r, 402) / 201**0.5,
    dtype=complex,
)
estimators = {
    "Con-LS, stopped early": lambda s, r: (
        lx.fit_filter(s.y, radius=r, sigma=s.sigma, method=Fgm(early_stop=0.05)).x
    ),
    "Con-LS, solved": lambda s, r: lx.fit_filter(s.y, radius=r).x,
    "Lasso": lambda s, r: (
        tones @ lx.lasso(tones, s.y, s.sigma * np.sqrt(2 * np.log(201)), tol=1e-4).x
    )[100:],
}
scenarios = {
    "Random-4": (lx.datasets.random_tones, 8),
    "Modulated-4-2": (lx.datasets.modulated_tones, 24),
}
for ax, (name, (draw, radius)) in zip(axes[1, 1:], scenarios.items(), strict=True):
    for label, estimate in estimators.items():
        signals = [[draw(snr=snr, seed=seed) for seed in range(5)] for snr in ratios]
        errors = [
            [np.std(estimate(s, radius) - s.x[100:]) / s.sigma for s in row] for row in signals
        ]
        ax.semilogx(ratios, np.mean(errors, axis=1), "o-", label=label)
    ax.set(title=name, xlabel="SNR", ylabel="error / noise")
axes[1, 1].legend()
save(figure, "filter_methods")
