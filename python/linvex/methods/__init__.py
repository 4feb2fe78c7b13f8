"""Methods with their own options. Pass one as ``method=``, or pass its name for the defaults."""

from linvex.methods._base import Method
from linvex.methods._constrained import (
    AcceleratedCp,
    ActiveSet,
    ChambollePock,
    Completion,
    CoordinateDescent,
    CSalsa,
    Flips,
    Gram,
    Pagd,
)
from linvex.methods._filtering import Fgm, MirrorProx
from linvex.methods._minimax import Ctl
from linvex.methods._shared import Fista, Newton, Pdhg, WorkingSet
from linvex.methods._splitting import Admm, ProxCg

__all__ = [
    "AcceleratedCp",
    "ActiveSet",
    "Admm",
    "CSalsa",
    "ChambollePock",
    "Completion",
    "CoordinateDescent",
    "Ctl",
    "Fgm",
    "Fista",
    "Flips",
    "Gram",
    "Method",
    "MirrorProx",
    "Newton",
    "Pagd",
    "Pdhg",
    "ProxCg",
    "WorkingSet",
]
