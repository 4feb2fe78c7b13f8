"""The proximal kernels of the solvers, on their own."""

from linvex.prox._balls import project_l1_ball, project_lp_ball, soft_threshold
from linvex.prox._blockwise import blockwise_prox
from linvex.prox._terms import Ball, Box, PowerLoss

__all__ = [
    "Ball",
    "Box",
    "PowerLoss",
    "blockwise_prox",
    "project_l1_ball",
    "project_lp_ball",
    "soft_threshold",
]
