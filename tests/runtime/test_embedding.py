import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pylops
import pytest
import scipy.sparse
import threadpoolctl
from numpy.testing import assert_allclose, assert_array_equal

import linvex as lx
from tests.runtime.workload import answers

ROOT = Path(__file__).parents[2]


def run_python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_array_equal(ours, theirs)


def test_calls_from_many_threads_repeat_the_serial_answers_exactly():
    expected = [answers(seed, n_threads=1) for seed in range(4)]
    with ThreadPoolExecutor(8) as pool:
        for seed, found in enumerate(pool.map(answers, [0, 1, 2, 3] * 3, [3] * 12)):
            assert_same(found, expected[seed % 4])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_process_pools_work_after_a_threaded_solve(start):
    expected = answers()
    with multiprocessing.get_context(start).Pool(2) as pool:
        for found in pool.map_async(answers, [0, 0]).get(timeout=300):
            assert_same(found, expected)


def test_blas_is_limited_during_a_batch_and_restored_after(rng):
    def blas_threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if "scipy" in pool["filepath"] and pool["user_api"] == "blas"
        }

    seen = []
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        lx.min_norm_batch(np.eye(2), [[1, 2]], 1, callback=lambda _: seen.append(blas_threads()))
        assert (seen, blas_threads()) == ([{1}], before)


def test_read_only_memory_maps(tmp_path, rng):
    arrays = rng.standard_normal((12, 30)), rng.standard_normal((33, 12))
    joblib.dump(arrays, tmp_path / "data")
    for A, B in (arrays, joblib.load(tmp_path / "data", mmap_mode="r")):
        signal = B[:, 0]
        found = [
            lx.min_norm_batch(A, B, 1).x,
            lx.lasso(A, B[0], 1).x,
            lx.denoise(B, 1, axis=0).x,
            lx.denoise_image(B).x,
            lx.fit_filter(signal, radius=3).x,
            lx.hankel_approx(signal, 5).x,
            lx.prox.project_l1_ball(A, 1),
            lx.design_linear(B, lx.Ellitope.from_factors(B), 1).predict(B.T),
        ]
        if A is arrays[0]:
            expected = found
    assert not A.flags.writeable
    assert_same(found, expected)


def test_pylops_operators_and_sparse_arrays(rng):
    operator = pylops.Restriction(60, np.arange(0, 60, 2)) @ pylops.signalprocessing.DCT(60).H
    A, b = operator.todense(), rng.standard_normal(30)
    expected = lx.min_norm(A, b, 1).objective
    for form in (
        operator,
        *(getattr(scipy.sparse, f"{kind}_array")(A) for kind in ("csr", "coo", "lil", "bsr")),
    ):
        assert lx.min_norm(form, b, 1).objective == pytest.approx(expected, rel=2e-6)
    fourier = pylops.signalprocessing.FFT(30, norm="ortho")
    assert lx.min_norm(fourier, b, 1).objective == pytest.approx(
        lx.min_norm(lx.operators.Fourier(30), b, 1).objective, rel=2e-6
    )


def public_objects():
    y, box = lx.datasets.impulse_response(300).y, lx.Ellitope.box(2) & lx.Ellitope.lp_ball(2, 3)
    polyhedral, operators = lx.design_polyhedral(np.eye(2), box, 0.1), lx.operators
    used = [
        operators.Dct(4),
        operators.Fourier(4).H,
        operators.Convolution([1, 2], 4),
        operators.Sampling([1], 4),
        operators.Hankel(4),
    ]
    for operator in used:
        operator @ np.ones(4)
    yield from used
    yield from (getattr(lx.methods, name)() for name in lx.methods.__all__)
    yield from (
        lx.norms.L1([1, 2], True),
        lx.norms.LInf(),
        lx.norms.Group([0, 1]),
        lx.norms.Nuclear((1, 2)),
    )
    yield from (
        lx.prox.Ball(1.5, 1),
        lx.prox.Box(0, 1),
        lx.prox.PowerLoss(),
        lx.Status.optimal,
        box,
    )
    yield from (polyhedral.recover([0, 1]), polyhedral, lx.design_linear(np.eye(2), box, 0.1))
    yield from (lx.min_norm(np.eye(2), [1, 2], 1), lx.min_norm_batch(np.eye(2), [[1, 2]], 1))
    yield from (
        lx.denoise(y),
        lx.fit_filter(y[1:]),
        lx.hankel_approx(y, order=6),
        lx.datasets.matrix_completion(6, 1),
    )
    yield lx.proxcg(lx.prox.Box(1, 2, weight=1), lx.prox.Box(1, 1), 1, -1, [0])


def test_every_public_object_pickles_and_copies():
    for original in public_objects():
        for twin in (
            pickle.loads(pickle.dumps(original)),
            copy.deepcopy(original),
            copy.copy(original),
        ):
            assert type(twin) is type(original)
            assert " at 0x" in repr(original) or repr(twin) == repr(original)
            if hasattr(original, "matvec"):
                assert_array_equal(twin @ np.arange(4), original @ np.arange(4))
            elif hasattr(original, "x"):
                assert_array_equal(twin.x, original.x)


class OwnError(Exception):
    pass


@pytest.mark.parametrize("place", ["operator", "batch", "gauge", "callback", "ctl", "proxcg"])
def test_the_callers_exception_comes_out_intact(place, rng):
    error, A, b, calls = OwnError("mine"), rng.standard_normal((6, 12)), rng.standard_normal(6), []

    def failing(function):
        def call(*arguments):
            calls.append(1)
            if len(calls) == 3:
                raise error
            return function(*arguments)

        return call

    operator = SimpleNamespace(shape=A.shape, dtype=A.dtype, matvec=failing(A.dot), rmatvec=A.T.dot)
    l1 = lx.norms.L1()
    solve = {
        "operator": lambda: lx.min_norm(operator, b, 0.1),
        "batch": lambda: lx.min_norm_batch(operator, [b, b], 0.1, n_threads=2),
        "gauge": lambda: lx.min_norm(
            A, b, 0.1, norm=SimpleNamespace(value=l1.value, dual=l1.dual, prox=failing(l1.prox))
        ),
        "callback": lambda: lx.min_norm(A, b, 0.1, method="flips", callback=failing(id)),
        "ctl": lambda: lx.ctl(
            failing(lambda x: (1 + (x - b) @ (x - b), 2 * (x - b))), ball=(0 * b, 9)
        ),
        "proxcg": lambda: lx.proxcg(
            lx.prox.Box(0, 1), SimpleNamespace(value=len, oracle=failing(np.sign)), A, 1, b
        ),
    }[place]
    with pytest.raises(OwnError) as caught:
        solve()
    assert caught.value is error
    assert caught.traceback[-1].name == "call"
    assert lx.min_norm(A, b, 0.1).status == "optimal"


def test_an_operator_that_returns_nonsense_is_named():
    for product, message in (
        (lambda v: np.full(2, np.nan), "finite"),
        (lambda v: np.ones(3), "2 entries"),
    ):
        with pytest.raises(ValueError, match=rf"A\.rmatvec.*{message}"):
            lx.min_norm(
                SimpleNamespace(shape=(2, 2), dtype=float, matvec=abs, rmatvec=product), [1, 2], 0.1
            )


def test_ctrl_c_ends_long_solves_and_the_next_call_works():
    script = "from bench.interrupts import latencies; print(*latencies(0.3, small=True))"
    families = "min_norm min_norm_batch denoise hankel_approx design"
    assert run_python("-c", script).strip() == f"{families} nuclear nuclear_batch"


@pytest.mark.skipif(
    "asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizer holds freed memory"
)
def test_memory_stays_flat_over_many_solves():
    script = """
import numpy as np, linvex as lx
from bench.harness import peak_megabytes
from tests.runtime.workload import answers
problem, peaks = lx.datasets.sparse_recovery(6, 12, 2), []
for rounds in (3, 20):
    for _ in range(rounds):
        answers()
        for _ in range(5000):
            lx.min_norm(problem.A, problem.b, problem.eps)
    peaks.append(peak_megabytes())
print(peaks[1] - peaks[0])
"""
    assert float(run_python("-c", script)) <= 3


@pytest.mark.parametrize("name", lx._core.available_instruction_sets()[1:])
def test_the_other_instruction_sets_pass_the_numerical_tests(name):
    assert f"instruction set: {name}" in run_python(
        "-c", "import linvex; linvex.show_config()", LINVEX_ISA=name
    )
    folders = [
        "operators",
        "prox",
        "denoising",
        "constrained",
        "filtering",
        "minimax",
        "splitting",
    ]
    run_python(
        "-m", "pytest", "-q", "-x", *(f"tests/{folder}" for folder in folders), LINVEX_ISA=name
    )


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(AssertionError, match="LINVEX_ISA must be one of"):
        run_python("-c", "import linvex", LINVEX_ISA="mmx")


def test_optional_packages_are_not_imported_up_front():
    script = (
        "import sys, linvex; print({'dask', 'sklearn', 'matplotlib', 'pyfftw'} & set(sys.modules))"
    )
    assert run_python("-c", script).strip() == "set()"


def test_threaded_blas_changes_nothing_beyond_the_tolerance():
    script = (
        "import linvex as lx; p = lx.datasets.binary_selection();"
        "print(lx.min_norm(p.A, p.b, p.eps, norm='linf').objective)"
    )
    one, two = (float(run_python("-c", script, OPENBLAS_NUM_THREADS=count)) for count in "12")
    assert_allclose(one, two, rtol=1e-6)
