"""Learn a set from tiles of photographs, and deblur other tiles with a bound on the error."""

import numpy as np
import scipy.fft
from common import panels, save, show
from skimage import color, data, util

import linvex as lx

shape, sigma, rng = (64, 64), 0.01, np.random.default_rng(0)
photographs = [data.astronaut(), data.chelsea(), data.coffee(), data.rocket()]
grids = [util.view_as_windows(color.rgb2gray(photo), shape, step=64) for photo in photographs]
tiles = rng.permutation(np.concatenate([grid.reshape(-1, *shape) for grid in grids]))
examples, unseen = tiles[:120], tiles[120:].reshape(-1, 64 * 64)

bell = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
blur = lx.operators.Convolution(np.outer(bell, bell) / bell.sum() ** 2, shape, mode="circular")
observations = (blur @ unseen.T).T + sigma * rng.standard_normal(unseen.shape)

signals = lx.Ellitope.from_samples(examples, transform=lx.operators.Fourier(shape))
average = lx.design_linear(blur, signals, sigma, case="average")
worst = lx.design_linear(blur, signals, sigma)
inside = signals.gauge(unseen) <= 1
print(f"the set holds {inside.mean():.0%} of {len(unseen)} tiles that it never saw")


def errors(estimates: np.ndarray) -> np.ndarray:
    return np.linalg.norm(estimates - unseen, axis=1)


transfer = scipy.fft.rfft2((blur @ np.eye(1, 64 * 64)[0]).reshape(shape))
spectra = scipy.fft.rfft2(observations.reshape(-1, *shape))


def filtered(penalty: np.ndarray) -> np.ndarray:
    gains = transfer.conj() / (np.abs(transfer) ** 2 + penalty)
    return scipy.fft.irfft2(spectra * gains).reshape(unseen.shape)


# Wiener's filter gets the mean power spectrum of the examples. Tikhonov's penalises the gradient,
# with the weight that is best for the very tiles that are judged.
powers = np.mean(np.abs(scipy.fft.rfft2(examples, norm="ortho")) ** 2, axis=0)
rows, columns = np.ix_(scipy.fft.fftfreq(64), scipy.fft.rfftfreq(64))
roughness = np.sin(np.pi * rows) ** 2 + np.sin(np.pi * columns) ** 2
ridges = (filtered(weight * roughness) for weight in np.logspace(-3, 0, 25))
estimates = {
    "blurred and noisy": observations,
    "Tikhonov, tuned on the truth": min(ridges, key=lambda estimate: errors(estimate).mean()),
    "Wiener": filtered(sigma**2 / powers),
    'linvex, case="average"': average.predict(observations),
    'linvex, case="worst"': worst.predict(observations),
}

figure, axes = panels(2, 4, height=3.6)
shown = np.argmax(np.where(inside, unseen.std(axis=1), 0))
show(axes[0, 0], unseen[shown].reshape(shape), "a tile that the set never saw")
places = [axes[0, 1], axes[0, 2], axes[1, 0], axes[1, 1], axes[1, 2]]
for ax, (name, estimate) in zip(places, estimates.items(), strict=True):
    mean = errors(estimate).mean()
    print(f"{name}: mean error {mean:.3f}")
    show(ax, estimate[shown].reshape(shape), f"{name}\nmean error of all tiles {mean:.2f}")
for ax, case, estimator in zip(axes[:, 3], ("average", "worst"), (average, worst), strict=True):
    print(f'case="{case}": bound {estimator.risk_bound:.3f}')
    ax.plot(signals.gauge(unseen), errors(estimator.predict(observations)), ".")
    ax.plot([0, 1], [estimator.risk_bound] * 2, "C3", label=f"bound {estimator.risk_bound:.2f}")
    ax.axvline(1, color="0.7", linestyle=":")
    ax.set(title=f'case="{case}"', xlabel="gauge: the set ends at 1", ylabel="error of a tile")
    ax.set_ylim(bottom=0)
    ax.legend(loc="lower right")
save(figure, "deblurring")
