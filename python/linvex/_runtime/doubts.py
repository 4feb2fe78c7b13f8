"""Warnings about an input, as opposed to a solve that fell short."""

import sys
import warnings
from types import FrameType


def warn_of_input(message: str) -> None:
    """Emit a `UserWarning` that points at the caller's line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("linvex."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
