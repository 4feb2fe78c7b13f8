"""The proximal kernels of the solvers, on their own."""

from linvex.prox._balls import project_l1_ball, project_lp_ball, soft_threshold
from linvex.prox._blockwise import blockwise_prox

__all__ = [
    "blockwise_prox",
    "project_l1_ball",
    "project_lp_ball",
    "soft_threshold",
]
