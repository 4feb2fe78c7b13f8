"""The files of a full run: its rows as JSON, and the picture of the speed-ups.

``python -m bench.report RESULTS.json ... --picture FILE`` redraws the picture from several runs.
"""

import argparse
import json
import platform
from collections.abc import Iterable, Mapping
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
TITLES = {
    "constrained": "Sparse and low-rank recovery",
    "applied": "Applied problems",
    "priors": "Total variation and wavelets",
    "transforms": "Operators",
    "filtering": "Adaptive filters",
    "images": "Image denoising",
    "minimax": "Minimax design",
    "splitting": "Hankel fits and modes",
}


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
    draw(load([path]), folder / "speedups.png")


def load(paths: Iterable[Path]) -> dict[str, list[Row]]:
    """Each family's rows. A row of a later file replaces those of its name in earlier files."""
    results: dict[str, list[Row]] = {}
    for path in paths:
        for family, run in json.loads(path.read_text()).items():
            rows = [Row(**row) for row in run["rows"]]
            names = {row.name for row in rows}
            results[family] = [r for r in results.get(family, []) if r.name not in names] + rows
    return results


def span(ratios: list[float]) -> str:
    """The whole range, to two digits."""
    ends = dict.fromkeys(f"{float(f'{end:.2g}'):g}" for end in (min(ratios), max(ratios)))
    return " to ".join(ends)


def ratios_by_family(results: Mapping[str, list[Row]]) -> dict[str, list[float]]:
    """Each row against its fastest peer; rows without a peer that passed have no ratio."""
    ratios = {
        TITLES.get(family, family): [row.ratio for row in results.get(family, []) if row.ratio]
        for family in dict.fromkeys([*TITLES, *results])
    }
    return {title: found for title, found in ratios.items() if found}


def draw(results: Mapping[str, list[Row]], path: Path) -> None:
    """A dot for each row, on a band that spans its family's whole range."""
    families = ratios_by_family(results)
    figure, ax = plt.subplots(figsize=(8, 0.9 + 0.38 * len(families)), layout="constrained")
    for place, ratios in enumerate(families.values()):
        ax.plot([min(ratios), max(ratios)], [place] * 2, "0.88", lw=15, solid_capstyle="round")
        heights = place + np.resize([0, 0.12, -0.12], len(ratios))
        colours = ["C0" if ratio >= 1 else "C3" for ratio in sorted(ratios)]
        ax.scatter(sorted(ratios), heights, s=12, c=colours, zorder=3)
        ax.text(1.01, place, f"{span(ratios)}x", va="center", transform=ax.get_yaxis_transform())
    ax.axvline(1, color="k", linewidth=0.8)
    ax.set_yticks(range(len(families)), families)
    ax.set(
        xscale="log",
        ylim=(max(len(families), 1) - 0.5, -0.5),
        xlabel="times as fast as the fastest peer; a dot is one instance",
    )
    ax.xaxis.set_major_formatter("{x:g}")
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.report", description=__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="results.json files, oldest first")
    parser.add_argument("--picture", type=Path, default="output/speedups.png")
    arguments = parser.parse_args()
    results = load(arguments.results)
    arguments.picture.parent.mkdir(parents=True, exist_ok=True)
    draw(results, arguments.picture)
    for title, ratios in ratios_by_family(results).items():
        print(f"{title}: {span(ratios)}x in {len(ratios)} rows")


if __name__ == "__main__":
    main()
