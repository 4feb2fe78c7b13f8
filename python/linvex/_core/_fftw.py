"""Finds FFTW, and loads a copy of it that nobody else uses.

FFTW keeps its wisdom and its thread count in globals. The loader takes a copy of the file for
another library, with globals of its own, so pyFFTW's users and we cannot disturb each other.
"""

import contextlib
import ctypes.util
import importlib.util
import os
import tempfile
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any


def _candidates() -> Iterator[str]:
    # pyFFTW's extension holds or links FFTW; opening it is far quicker than importing the package.
    spec = importlib.util.find_spec("pyfftw")
    if spec is not None and spec.origin is not None:
        package = Path(spec.origin).parent
        # On macOS the extension would also load two OpenMP runtimes, which may clash with others.
        yield from map(str, package.glob(".dylibs/libfftw3.*dylib"))
        for suffix in EXTENSION_SUFFIXES:
            yield str(package / f"pyfftw{suffix}")
    if system := ctypes.util.find_library("fftw3"):
        yield system


def _load_from_memory(runtime: Any, library: Path) -> bool:
    if not hasattr(os, "memfd_create"):
        return False
    with open(os.memfd_create(library.name), "wb") as file:
        file.write(library.read_bytes())
        file.flush()
        # The loader knows a library by its path for good, so this one must not be a path that
        # others use for a later file with the same number.
        return bool(runtime.load_fftw(f"/proc/self/fd/../fd/./{file.fileno()}", True))


def _load_from_disk(runtime: Any, library: Path) -> bool:
    with tempfile.NamedTemporaryFile(suffix=library.name) as file:
        file.write(library.read_bytes())
        file.flush()
        return bool(runtime.load_fftw(file.name, True))


def load(runtime: Any) -> tuple[str, bool]:
    """Hand FFTW to the extension. Returns its file, and whether ours is a private copy."""
    for candidate in _candidates():
        if (found := runtime.fftw_file(os.fsencode(candidate))) is None:
            continue
        library = Path(os.fsdecode(found)).resolve()
        for load_copy in (_load_from_memory, _load_from_disk):
            with contextlib.suppress(OSError):
                if load_copy(runtime, library):
                    return str(library), True
        # A sandbox may forbid running any file that we write.
        if runtime.load_fftw(os.fsencode(candidate), False):
            return str(library), False
    raise ImportError("linvex found no FFTW 3 that it can use; run `pip install pyfftw`")
