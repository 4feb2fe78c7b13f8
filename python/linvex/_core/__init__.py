"""Loads the extension built for this processor, and hands it BLAS, LAPACK and FFTW.

Its submodules are attributes of this package; the stubs beside this file describe them.
"""

import ctypes.util
import importlib
import importlib.util
import os
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING


def available_instruction_sets() -> list[str]:
    """Those that were built and that this processor runs, best first."""
    supported = importlib.import_module(f"{__name__}._cpu").instruction_sets()
    return [name for name in supported if importlib.util.find_spec(f"{__name__}._{name}")]


def _chosen_instruction_set() -> str:
    available = available_instruction_sets()
    wanted = os.environ.get("LINVEX_ISA") or available[0]
    if wanted not in available:
        raise ImportError(f"LINVEX_ISA must be one of {available} here, got {wanted!r}")
    return wanted


def _fftw_candidates() -> Iterator[str]:
    # pyFFTW's extension file holds FFTW; opening it is far quicker than importing the package.
    spec = importlib.util.find_spec("pyfftw")
    if spec is not None and spec.origin is not None:
        for suffix in EXTENSION_SUFFIXES:
            yield str(Path(spec.origin).with_name(f"pyfftw{suffix}"))
    if system := ctypes.util.find_library("fftw3"):
        yield system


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

fftw_path = next(filter(_extension.runtime.load_fftw, _fftw_candidates()), None)
if fftw_path is None:
    raise ImportError("linvex found no FFTW 3.3.5 or later; install it with `pip install pyfftw`")

if not TYPE_CHECKING:
    globals().update((name, part) for name, part in vars(_extension).items() if name[0] != "_")
