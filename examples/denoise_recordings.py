"""denoise, told nothing, beside smoothers that are tuned on the truth; and on damaged data."""

import numpy as np
import pywt
from common import panels, save
from matplotlib.axes import Axes
from scipy.signal import lfilter, savgol_filter
from skimage.restoration import cycle_spin, denoise_wavelet

import linvex as lx

rng = np.random.default_rng(0)
figure, axes = panels(4, 4, height=2.3)
t = np.arange(1024)
records = {
    "ECG": pywt.data.ecg(),
    "Blocks": pywt.data.demo_signal("Blocks", t.size),
    "ringing": lfilter([1], [1, -1.75, 0.94], t % 97 == 20),
}


def draw(ax: Axes, name: str, estimates: list[np.ndarray], clean: np.ndarray) -> None:
    """The best of the estimates, and its error as a share of the noise."""
    best = min(estimates, key=lambda estimate: np.linalg.norm(estimate - clean))
    ax.plot(clean[:400], color="0.7", linewidth=2)
    ax.plot(best[:400], linewidth=0.9)
    ax.set_title(f"{name}: {np.sqrt(np.mean((best - clean) ** 2)) / (clean.std() / 3):.2f}")


for row, (name, clean) in zip(axes, records.items(), strict=False):
    sigma = clean.std() / 3
    noisy = clean + sigma * rng.standard_normal(t.size)
    settings = [
        {"wavelet": wavelet, "sigma": share * sigma, "method": "VisuShrink", "mode": "hard"}
        for wavelet in ("haar", "db2", "sym8")
        for share in (0.7, 0.85, 1)
    ]
    spun = [cycle_spin(noisy, denoise_wavelet, 15, workers=1, func_kw=each) for each in settings]
    fitted = [savgol_filter(noisy, size, 4) for size in range(7, 60, 4)]
    draw(row[0], f"{name}, noisy", [noisy], clean)
    draw(row[1], "best Savitzky-Golay", fitted, clean)
    draw(row[2], "best wavelets", spun, clean)
    draw(row[3], "denoise", [lx.denoise(noisy).x], clean)

clean = records["ECG"]
white, quiet = clean.std() / 3 * rng.standard_normal((2, t.size))
hum = clean.std() * np.sin(0.87 * t)
troubles = {
    "noise=": (clean + white + hum, {"noise": quiet + hum[::-1]}),
    "observed=": (clean + white, {"observed": t % 110 < 95}),
    "outliers=True": (clean + white + 5 * clean.std() * (t % 83 == 40), {"outliers": True}),
    "causal=True": (clean + white, {"causal": True}),
}
for ax, (name, (noisy, options)) in zip(axes[3], troubles.items(), strict=True):
    ax.plot(np.where(options.get("observed", True), noisy, np.nan)[:400], "k.", markersize=1)
    draw(ax, name, [lx.denoise(noisy, **options).x], clean)
figure.suptitle("The clean signal is grey. Numbers are the RMS error over that of the white noise.")
save(figure, "denoise_recordings")
