"""Norm minimisation at gap 1e-6."""

from bench.constrained import images, paper, recovery, robust

CASES = recovery.CASES | images.CASES | paper.CASES | robust.CASES
