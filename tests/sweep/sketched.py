"""Random real l1 problems that are large enough for a sketch of A."""

import numpy as np

import linvex as lx
from tests.sweep import applied
from tests.sweep.constrained import pick

SHAPES = [(131, 1013), (260, 520), (64, 2100), (410, 330)]
KINDS = [*applied.KINDS, "uneven rows", "signs", "spiky"]


def draw(rng):
    kind, form = pick(rng, KINDS), pick(rng, ["rows", "columns"])
    A = applied.matrix(rng, kind, is_complex=False, shapes=SHAPES)
    n, nonneg = A.shape[1], bool(rng.random() < 0.3)
    norm = lx.norms.L1(pick(rng, [None, 10 ** rng.uniform(-1, 1, n)]), nonneg=nonneg)
    x = rng.standard_normal(n) * (np.arange(n) % pick(rng, [10, 40, 200]) == 0)
    x, notes = np.abs(x) if nonneg else x, f"{A.shape} {kind} {form}, {norm!r:.20}"
    return applied.trial_of(rng, A, applied.FORMS[form], norm, x, ["auto", "active-set"], notes)
