"""Four sources before 16 antennas. Two are closer than the beam is wide."""

import numpy as np
from common import panels, save

import linvex as lx

ANTENNAS, SNAPSHOTS, SIGMA = 16, 30, 0.2
rng = np.random.default_rng(0)


def steering(degrees: np.ndarray) -> np.ndarray:
    """The phases of plane waves along a line of antennas half a wavelength apart."""
    return np.exp(1j * np.pi * np.outer(np.arange(ANTENNAS), np.sin(np.radians(degrees))))


def white(rows: int) -> np.ndarray:
    return rng.standard_normal((rows, 2 * SNAPSHOTS)).view(complex) / np.sqrt(2)


sources, grid = np.array([-42.3, -2.6, 2.9, 31.4]), np.linspace(-70, 70, 561)
A, b = steering(grid), steering(sources) @ white(sources.size) + SIGMA * white(ANTENNAS)
# A row of x is one direction in every snapshot, so few rows means few sources.
result = lx.min_norm(A, b, eps=SIGMA * np.sqrt(b.size), norm="l21")
print(result.status, f"in {1000 * result.elapsed:.0f} ms")

figure, axes = panels(1, 2)
strengths = {"beamforming": A.conj().T @ b / ANTENNAS, "min_norm with l21": result.x}
for ax, (title, waves) in zip(axes, strengths.items(), strict=True):
    ax.plot(grid, np.linalg.norm(waves, axis=1) / np.sqrt(SNAPSHOTS))
    ax.plot(sources, np.full(sources.size, 1.3), "kv", label="sources")
    ax.set(title=title, xlabel="direction (degrees)", ylabel="amplitude")
axes[1].legend(loc="center right")
save(figure, "direction_finding")
