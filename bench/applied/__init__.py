"""The problems that users bring: sparse, tall, grouped, coherent and low-rank, and whole paths."""

from bench.applied import cross_validation, imaging, lasso, structured, threads

CASES = lasso.CASES | imaging.CASES | structured.CASES | cross_validation.CASES | threads.CASES
