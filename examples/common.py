"""What the examples share. Each saves its picture in the folder ``output``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure


def panels(rows: int, columns: int, height: float = 3.2) -> tuple[Figure, np.ndarray]:
    return plt.subplots(rows, columns, figsize=(4 * columns, height * rows), layout="constrained")


def save(figure: Figure, name: str) -> None:
    path = Path("output") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    plt.close(figure)
    print(f"saved {path}")


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((image - clean) ** 2)))


def show(ax: plt.Axes, image: np.ndarray, title: str, clean: np.ndarray | None = None) -> None:
    ax.imshow(image.clip(0, 1), cmap="gray", vmin=0, vmax=1)
    ax.set_title(title if clean is None else f"{title}, {psnr(image, clean):.1f} dB")
    ax.set_axis_off()
