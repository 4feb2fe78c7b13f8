"""The proximal kernels of the solvers, on their own."""

from linvex.prox._balls import project_l1_ball, project_lp_ball, soft_threshold

__all__ = [
    "project_l1_ball",
    "project_lp_ball",
    "soft_threshold",
]
