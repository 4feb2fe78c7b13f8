"""Deblur a smooth signal with the two minimax estimators, beside Tikhonov regularisation."""

import warnings

import numpy as np
from common import panels, save

import linvex as lx

n, sigma, rng = 96, 0.02, np.random.default_rng(0)
t = np.linspace(0, 1, n)
A = np.exp(-0.5 * ((t[:, None] - t) / 0.03) ** 2)
A /= A.sum(axis=1, keepdims=True)

# What we know: no sample exceeds 1, and no second difference exceeds 0.03.
bends = np.diff(np.eye(n), 2, axis=0) / 0.03
signals = lx.Ellitope.from_factors([*np.eye(n), *bends])
linear = lx.design_linear(A, signals, sigma)
polyhedral = lx.design_polyhedral(A, signals, sigma)

# Signals on the edge of the set.
x = np.cos(np.pi * np.outer(rng.uniform(1, 6, 500), t) + rng.uniform(0, 2 * np.pi, (500, 1)))
x /= signals.gauge(x)[:, None]
observations = x @ A.T + sigma * rng.standard_normal(x.shape)


def errors(estimates: np.ndarray) -> np.ndarray:
    return np.linalg.norm(estimates - x, axis=1)


# The guarantee allows 5 % of the draws to be so noisy that they contradict the model.
with warnings.catch_warnings(action="ignore", category=lx.ConvergenceWarning):
    recovered = polyhedral.recover(observations)
print(f"{recovered.flagged.sum()} of {len(x)} observations are flagged")

# Tikhonov is given the weight that is best for these very signals.
ridges = (observations @ A @ np.linalg.inv(A.T @ A + w * np.eye(n)) for w in np.logspace(-5, 0, 30))
estimates = {
    "linear": linear.predict(observations),
    "polyhedral": recovered.x,
    "Tikhonov, tuned": min(ridges, key=lambda estimate: errors(estimate).mean()),
}

figure, axes = panels(1, 3)
axes[0].plot(t, observations[0], ".", color="0.7", label="observed")
axes[0].plot(t, x[0], "k", label="signal")
for name, estimate in estimates.items():
    print(f"{name}: mean error {errors(estimate).mean():.3f}")
    axes[1].plot(t, estimate[0] - x[0], label=name)
    axes[2].hist(errors(estimate), np.geomspace(0.02, 3, 60), histtype="step")
bounds = [
    ("linear, mean", linear.risk_bound, "C0", "--"),
    ("linear, 95 %", linear.quantile_bound(0.05), "C0", ":"),
    ("polyhedral, 95 %", polyhedral.risk_bound, "C1", ":"),
]
for label, bound, colour, style in bounds:
    axes[2].axvline(bound, color=colour, linestyle=style, label=label)
axes[1].set_title("error on that signal")
axes[2].set(xscale="log", title="errors of 500 signals, and bounds")
for ax in axes:
    ax.legend(fontsize="small")
save(figure, "deblurring")
