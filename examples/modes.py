"""Find the modes of a ringing signal on a drifting level, fill its gap, and forecast it."""

import numpy as np
from common import panels, save

import linvex as lx

t = np.arange(520)
true_frequencies, true_dampings = np.array([0.05, 0.053, 0.13]), np.array([0.002, 0.004, 0.01])
ringing = np.exp(-np.outer(t, true_dampings)) * np.cos(2 * np.pi * np.outer(t, true_frequencies))
clean = 20 + 0.004 * t + ringing @ [1, -0.8, 1.2]
y = clean[:400] + 0.15 * np.random.default_rng(0).standard_normal(400)
y[150:210] = np.nan

modes = lx.fit_modes(y, observed=np.isfinite(y))
print(modes)

figure, axes = panels(2, 1, height=2.8)
figure.set_figwidth(9)
axes[0].axvspan(150, 210, color="0.93")
axes[0].axvspan(400, 520, color="0.93")
axes[0].plot(y, ".", color="0.6", markersize=4, label="observed")
axes[0].plot(modes.predict(t), label="fit and forecast")
axes[0].plot(clean, "k", linewidth=0.6, label="true")
axes[0].set(xlabel="sample", title=f"order {modes.order}, noise {modes.sigma:.2f}: both found")
axes[0].legend(fontsize="small", ncols=3)
waves = modes.frequencies > 0.01
axes[1].plot(true_frequencies, true_dampings, "ko", fillstyle="none", markersize=10, label="true")
axes[1].plot(modes.frequencies[waves], modes.dampings[waves], "o", label="found")
axes[1].set(xlabel="cycles a sample", ylabel="damping a sample", ylim=(0, 0.012))
axes[1].legend(fontsize="small")
save(figure, "modes")
