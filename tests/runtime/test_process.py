"""Sharing a process: with pyFFTW, with the interpreter's exit, and with an unfit build."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*parts, status=0):
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(map(textwrap.dedent, parts))],
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == status, done.stderr[-3000:]
    return done.stdout.strip() if status != 1 else done.stderr


IMPORTS = """
    import atexit, os, threading, time, zlib
    import numpy as np, linvex as lx
    rng = np.random.default_rng(0)
"""
TRANSFORMS = """
    for n in (512, 1920, 2048):
        x = np.cos(np.arange(n) ** 2)
        print(zlib.crc32(lx.operators.Fourier(n) @ (x * 1j)), zlib.crc32(lx.operators.Dct(n) @ x))
"""
MEASURE = """
    import pyfftw
    for n in (512, 1920, 2048):
        pyfftw.FFTW(*(pyfftw.empty_aligned(n, complex) for _ in "io"), planning_timelimit=0.1)
    wisdom = pyfftw.export_wisdom()
"""


def test_pyfftws_wisdom_and_ours_stay_apart():
    unchanged = "assert sorted(pyfftw.export_wisdom()[0]) == sorted(wisdom[0])"
    assert run(IMPORTS, MEASURE, TRANSFORMS, unchanged) == run(IMPORTS, TRANSFORMS)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
def test_pyfftws_thread_count_neither_reaches_us_nor_is_changed():
    script = """
        import ctypes, pyfftw
        theirs, x = ctypes.CDLL(pyfftw.pyfftw.__file__), np.ones((2, 2**16), complex)
        theirs.fftw_plan_with_nthreads(2)
        before = len(os.listdir("/proc/self/task"))
        lx.operators.Fourier(2**16) @ x[0]
        print(len(os.listdir("/proc/self/task")) > before)
        theirs.fftw_plan_dft_1d.restype = ctypes.c_void_p
        forward, estimate = -1, 64
        plan = theirs.fftw_plan_dft_1d(2**16, x[0].ctypes, x[1].ctypes, forward, estimate)
        theirs.fftw_execute(ctypes.c_void_p(plan))
        print(len(os.listdir("/proc/self/task")) > before)
    """
    assert run(IMPORTS, script).split() == ["False", "True"]


@pytest.mark.parametrize(
    ("sandbox", "private"),
    [("del os.memfd_create", True), ("del os.memfd_create; tempfile.tempdir = os.devnull", False)],
)
@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="there is no file in memory to forbid")
def test_fftw_loads_where_a_copy_is_harder_to_make(sandbox, private):
    check = """
        x = rng.standard_normal(96)
        assert np.allclose(lx.operators.Fourier(96) @ x, np.fft.fft(x, norm="ortho"))
        print(lx._core.fftw_is_private)
    """
    assert run("import os, tempfile", sandbox, IMPORTS, check) == str(private)


DAEMONS = """
    from types import SimpleNamespace
    from linvex import *  # the threads are to be solving at the exit, not importing
    A, B, square = rng.random((40, 80)), rng.random((500, 40)), rng.random((1500, 1500))

    def drowsy(v):
        time.sleep(0.001)
        return A @ v

    operator = SimpleNamespace(shape=A.shape, dtype=float, matvec=drowsy, rmatvec=A.T.dot)
    nuclear, box = lx.norms.Nuclear(square.shape), lx.Ellitope.box(80)
    work = {
        "short calls": [
            lambda: lx.min_norm(A, B[0], 0.1),
            lambda: lx.min_norm_batch(A, B, 0.1, norm="linf", n_threads=2),
            lambda: lx.denoise(B.ravel()[:1000], n_threads=2),
            lambda: lx.hankel_approx(B[:, 0], order=3),
            lambda: lx.design_linear(A, box, 0.1),
        ],
        "python": [
            lambda: lx.min_norm(operator, B[0], 0.1),
            lambda: lx.min_norm(A, B[0], 0.1, callback=lambda result: time.sleep(0.001)),
            lambda: lx.ctl(lambda x: (drowsy(x).sum() + 99, A.sum(0)), ball=(0 * A[0], 1)),
        ],
        "blas": [
            lambda: nuclear.prox(square.ravel(), 1e-9),
            lambda: lx.min_norm(A, B[0], 0.1, callback=lambda result: square @ square),
        ],
    }

    def forever(call):
        while True:
            call()
"""


@pytest.mark.parametrize("kind", ["short calls", "python", "blas"])
def test_the_exit_beside_daemon_threads_keeps_its_status_and_output(kind):
    ending = f"""
        for call in work[{kind!r}]:
            threading.Thread(target=forever, args=[call], daemon=True).start()
        time.sleep(0.5)

        class SlowToGo:  # gives the threads time to meet the finalising interpreter
            def __del__(self, sleep=time.sleep):
                sleep(0.2)

        import sys
        sys.modules["json"] = SlowToGo()
        print("the end", end="")
        raise SystemExit(7)
    """
    assert run(IMPORTS, DAEMONS, ending, status=7) == "the end"


def test_calls_work_from_a_handler_that_was_registered_before_the_import():
    early = """
        import atexit

        @atexit.register
        def last():
            print(lx.min_norm_batch([[3, 4]], [[6], [11]], 1, n_threads=2).objective.round(5))
            print(round(lx.norms.Nuclear((700, 700)).value(np.eye(700).ravel())))
            from linvex._runtime import linalg
            print(abs(linalg.qr(np.eye(900), "r")).sum())
    """
    assert run(early, IMPORTS).splitlines() == ["[1.25 2.5 ]", "700", "900.0"]


def test_a_build_for_another_processor_is_refused():
    script = """
        import importlib.machinery, sys, types
        cpu = sys.modules["linvex._core._cpu"] = types.ModuleType("_cpu")
        cpu.__spec__ = importlib.machinery.ModuleSpec("_cpu", None)
        cpu.instruction_sets = lambda: ("mmx",)
        import linvex
    """
    assert "ImportError: this linvex was built for" in run(script, status=1)
