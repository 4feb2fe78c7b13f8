"""256 x 256 images. Ours proves a gap of 1e-3; a peer stops as soon as its true error is that."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bench.harness import Row, loosest, median_time, race
from bench.priors import instances, peers
from bench.priors.instances import Instance

SIDE, TOL = 256, 1e-3
# Primal steps for PrimalDual, times the penalty; the best lies inside this range on every row.
STEPS = 0.01, 0.014, 0.007, 0.02, 0.005, 0.0035, 0.0025, 0.0018, 0.04
MOST_STEPS = 1500


def row(instance: Instance, target: float | None) -> Row:
    optimum = instance.penalised(TOL / 30).objective

    def check(x: np.ndarray) -> bool:
        return instance.cost(x) * (1 - TOL) <= optimum

    steps = [step / instance.penalty for step in STEPS]
    others = {"pyproximal": peers.best(peers.primal_dual(instance), steps, check, MOST_STEPS)}
    if not instance.isotropic:
        bregman = peers.split_bregman(instance)
        others["PyLops split Bregman"] = peers.best(bregman, (10, 30, 3, 100), check, 150)
    elif instance.name == "denoising":
        counts = np.geomspace(100, 1000, 11).astype(int)
        others["scikit-image"] = loosest(partial(peers.chambolle, instance), counts, check)
    name = instance.name + ", anisotropic" * (not instance.isotropic)
    found = race(name, lambda: instance.penalised().x, others, check, target=target)
    eps = instance.penalised().residual_norm
    ratio = median_time(partial(instance.constrained, eps), 3) / median_time(instance.penalised, 3)
    return replace(found, note=f"with eps {ratio:.1f} times as long (target 3)")


def case(make: Callable[[int], Instance], target: float, quick: bool) -> Iterator[Row]:
    instance = make(SIDE)
    yield row(instance, target)
    if not quick and instance.bounds is None:
        yield row(replace(instance, isotropic=False), None)


CASES = {
    "denoising": partial(case, instances.denoising, 10),
    "mri": partial(case, instances.mri, 4),
    "blur": partial(case, instances.blur, 3),
    "inpainting": partial(case, instances.inpainting, 2.5),
    "tomography": partial(case, instances.tomography, 2),
}
