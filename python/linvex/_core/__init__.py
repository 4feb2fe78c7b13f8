"""Loads the extension built for this processor, and hands it BLAS, LAPACK and FFTW.

Its submodules are attributes of this package; the stubs beside this file describe them.
"""

import importlib
import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from linvex._core import _fftw

_ALL_INSTRUCTION_SETS = "avx512", "avx2", "portable"


def _is_built(name: str) -> bool:
    return importlib.util.find_spec(f"{__name__}._{name}") is not None


def available_instruction_sets() -> list[str]:
    """Those that were built and that this processor runs, best first."""
    supported = importlib.import_module(f"{__name__}._cpu").instruction_sets()
    return list(filter(_is_built, supported))


def _chosen_instruction_set() -> str:
    built = list(filter(_is_built, _ALL_INSTRUCTION_SETS))
    if not built or not _is_built("cpu"):
        raise ImportError(
            f"{os.path.dirname(__file__)} has no compiled core for this Python; "
            "install linvex with pip, and import it from outside its source folder"
        )
    available = available_instruction_sets()
    if not available:
        raise ImportError(
            f"this linvex was built for {' and '.join(built)}, which this processor does not run; "
            "install it again on this machine with pip's --no-cache-dir, or set LINVEX_ISAS=all "
            "to build it for every processor"
        )
    wanted = os.environ.get("LINVEX_ISA") or available[0]
    if wanted not in available:
        raise ImportError(f"LINVEX_ISA must be one of {available} here, got {wanted!r}")
    return wanted


def _has_32_bit_integers(library: ModuleType, routine: str) -> bool:
    """Whether `routine`, whose first argument is a size, takes the C int that we would pass."""
    size = library._blas_int_size() if hasattr(library, "_blas_int_size") else None
    # A capsule is named after its function's signature, which may hide the type behind a typedef.
    first_argument = repr(library.__pyx_capi__[routine]).partition("(")[2].partition(" *")[0]
    if first_argument.endswith("blas_int"):
        return size == 4
    return first_argument == "int" and size in (None, 4)


instruction_set = _chosen_instruction_set()
_extension = importlib.import_module(f"{__name__}._{instruction_set}")

for _name, _routine in (("cython_blas", "dcopy"), ("cython_lapack", "dgetrf")):
    _library = importlib.import_module(f"scipy.linalg.{_name}")
    if not _has_32_bit_integers(_library, _routine):
        raise ImportError(
            f"linvex needs a SciPy whose {_name} takes 32-bit integers, but this one was built "
            "with 64-bit integers (ILP64); install SciPy's wheel from PyPI"
        )
    _extension.runtime.register_routines(_library.__pyx_capi__)

fftw_path, fftw_is_private = _fftw.load(_extension.runtime)

if not TYPE_CHECKING:
    globals().update((name, part) for name, part in vars(_extension).items() if name[0] != "_")
