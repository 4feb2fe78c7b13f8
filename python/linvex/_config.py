"""A report of the native libraries in use."""

from linvex import _core
from linvex._core import runtime
from linvex._runtime.threads import available_threads, blas_libraries


def show_config() -> None:
    """Print the instruction set, FFTW, BLAS and thread count in use.

    Examples
    --------
    >>> import linvex as lx
    >>> lx.show_config()  # doctest: +ELLIPSIS
    instruction set: ...
    """
    available = ", ".join(_core.available_instruction_sets())
    print(f"instruction set: {_core.instruction_set} (available: {available})")
    print(f"compiler: {runtime.compiler_version}")
    print(f"Eigen: {runtime.eigen_version}")
    use = "a private copy of" if _core.fftw_is_private else "shared:"
    print(f"FFTW: {runtime.fftw_version()} ({use} {_core.fftw_path})")
    for library in blas_libraries():
        print(f"BLAS: {library.internal_api} {library.version} ({library.filepath})")
    print(f"threads: {available_threads()}")
