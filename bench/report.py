"""The files of a full run: its rows as JSON, and the picture of the speed-ups."""

import json
import platform
import re
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import linvex as lx
from bench.harness import Row

PACKAGES = [
    "numpy",
    "scipy",
    "pyfftw",
    "spams-bin",
    "spgl1",
    "celer",
    "skglm",
    "adelie",
    "scikit-learn",
    "clarabel",
    "scs",
    "pylops",
    "pyproximal",
    "pywavelets",
    "scikit-image",
    "bm3d",
]


def _is_listed(name: str) -> bool:
    return name.lower().replace("_", "-") in PACKAGES


def update(family: str, rows: list[Row], folder: Path) -> None:
    """Replace one family's rows, and keep those of the others."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "results.json"
    record = json.loads(path.read_text()) if path.exists() else {}
    record[family] = {
        "machine": platform.machine(),
        "instruction_set": lx._core.instruction_set,
        "versions": {d.name: d.version for d in metadata.distributions() if _is_listed(d.name)},
        "rows": [asdict(row) for row in rows],
    }
    path.write_text(json.dumps(record, indent=1) + "\n")
    results = {name: [Row(**row) for row in record[name]["rows"]] for name in sorted(record)}
    draw(results, folder / "speedups.png")


def draw(results: Mapping[str, list[Row]], path: Path) -> None:
    """One bar for each kind of instance: its median over the seeds, with their range."""
    groups: dict[str, tuple[int, list[Row]]] = {}
    for colour, rows in enumerate(results.values()):
        for row in rows:
            if row.ratio:
                kind = re.sub(r", (seed \d+|(Random|Coherent|Modulated)[-\d]+)$", "", row.name)
                groups.setdefault(kind, (colour, []))[1].append(row)
    figure, ax = plt.subplots(figsize=(8, 1 + 0.24 * len(groups)), layout="constrained")
    for place, (colour, rows) in enumerate(groups.values()):
        ratios = [row.ratio for row in rows]
        middle, peers = np.median(ratios), dict.fromkeys(row.fastest_peer[0] for row in rows)
        ax.barh(place, middle - 1, left=1, color=f"C{colour}")
        ax.hlines(place, min(ratios), max(ratios), "k")
        ax.text(
            1.1 * max(*ratios, 1),
            place,
            f"{middle:.{int(middle < 10)}f}x {', '.join(peers)}",
            va="center",
            size=8,
        )
    ax.set_yticks(range(len(groups)), groups, size=8)
    ax.set(
        xscale="log",
        xlim=(0.8, 3e4),
        ylim=(len(groups), -1),
        xlabel="times as fast as the fastest peer, on one thread",
    )
    figure.savefig(path, dpi=100)
