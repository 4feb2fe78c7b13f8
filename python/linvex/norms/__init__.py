"""Norms for `min_norm` and `lasso`. The strings "l1", "linf" and "l21" are short forms.

They can be added, and multiplied by positive numbers.
"""

from linvex.norms._analysis import TV, Analysis
from linvex.norms._builtin import L1, Group, LInf, Nuclear
from linvex.norms._gauge import Gauge

__all__ = ["L1", "TV", "Analysis", "Gauge", "Group", "LInf", "Nuclear"]
