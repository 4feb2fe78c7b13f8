"""Warnings that point at the caller's line."""

import sys
import warnings
from types import FrameType


def warn_caller(message: str, category: type[Warning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("linvex."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_input(message: str) -> None:
    """About an ambiguous input, as opposed to a solve that fell short."""
    warn_caller(message, UserWarning)
