"""Limits on threads and memory: those of containers, and ours on BLAS."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import linvex as lx
from linvex import _validation
from linvex._runtime import cgroups, linalg, threads

MB = 10**6


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lays out a table of groups, a table of (root, folder, type, options) mounts, and files."""
    caches = cgroups.cpu_quota, threads.blas_quota, _validation.memory_limit

    def enter(groups, mounts, files):
        table = "".join(
            f"31 22 0:5 {root} {tmp_path}/{folder} rw shared:4 - {kind} none rw,{options}\n"
            for root, folder, kind, options in mounts
        )
        for name, text in {"cgroup": groups, "mountinfo": f"nonsense\n{table}", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(f"{text}\n".encode("latin-1"))
        monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
        monkeypatch.setattr(cgroups, "_USUAL_MOUNT", tmp_path / "usual")
        for cache in caches:
            cache.cache_clear()

    yield enter
    for cache in caches:
        cache.cache_clear()


UNIFIED = [("/", "v2", "cgroup2", "nsdelegate")]
LAYOUTS = {
    "an ancestor is the tightest": (
        "0::/pod/a:b/task",
        UNIFIED,
        {
            "v2/pod/memory.max": 70 * MB,
            "v2/pod/a:b/memory.max": 90 * MB,
            "v2/pod/a:b/task/memory.max": "max",
            "v2/other/memory.max": MB,
            "v2/pod/cpu.max": "max 100000",
            "v2/pod/a:b/cpu.max": "125000 50000",
            "v2/pod/a:b/task/cpu.max": "800000 100000",
        },
        (70 * MB, 3),
    ),
    "version 1, mounted from within": (
        "5:cpuset:/x\n4:cpu,cpuacct:/docker/7/job\n2:memory:/docker/7/job\n0::/",
        [
            ("/docker/7", r"c\040pu", "cgroup", "cpu,cpuacct"),
            ("/docker/7", "memory", "cgroup", "memory"),
            ("/docker/70", "stranger", "cgroup", "memory"),
            *UNIFIED,
        ],
        {
            "c pu/cpu.cfs_quota_us": -1,
            "c pu/cpu.cfs_period_us": 100000,
            "c pu/job/cpu.cfs_quota_us": 20000,
            "c pu/job/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 9223372036854771712,
            "memory/job/memory.limit_in_bytes": 60 * MB,
            "stranger/memory.limit_in_bytes": MB,
        },
        (60 * MB, 1),
    ),
    "an ancestor above the mount": (
        "2:memory:/a/b",
        [("/a/b", "memory", "cgroup", "memory")],
        {"memory/memory.stat": f"cache 5\nhierarchical_memory_limit {40 * MB}"},
        (40 * MB, None),
    ),
    "malformed and unreadable": (
        "\xff\n0::/a/b",
        UNIFIED,
        {
            "v2/memory.max/is_a_folder": 1,
            "v2/a/memory.max": "\xff12",
            "v2/a/b/memory.max": "",
            "v2/cpu.max": "100000 0",
            "v2/a/cpu.max": "100000",
        },
        (None, None),
    ),
    "no tables": ("", [], {"usual/memory.max": 30 * MB}, (30 * MB, None)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_limits_of_control_groups_are_found(layout, container):
    *description, expected = LAYOUTS[layout]
    container(*description)
    assert (cgroups.memory_limit(), cgroups.cpu_quota()) == expected


def blas_threads():
    """Of the libraries that can use threads; SCS, under cvxpy, loads one that cannot."""
    libraries = threads.blas_libraries()
    return {
        lib.num_threads for lib in libraries if getattr(lib, "threading_layer", 0) != "disabled"
    }


@pytest.fixture
def two_blas_threads():
    with threadpoolctl.threadpool_limits(2, "blas"):
        yield


def solve(callback, **options):
    lx.min_norm(np.eye(2), [3, 1], 1, callback=callback, **options)


def test_solves_obey_the_container(container, two_blas_threads, monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    container("0::/job", UNIFIED, {"v2/job/cpu.max": "50000 100000", "v2/job/memory.max": 20 * MB})
    seen = set()
    solve(lambda _: seen.update(blas_threads()))
    assert seen == linalg.interruptible(1e9, blas_threads) == {1}
    assert (threads.available_threads(), blas_threads()) == (1, {2})
    with pytest.raises(MemoryError):
        lx.operators.Dct(10**6)


def test_overlapping_calls_keep_blas_limited_until_the_last_ends(two_blas_threads):
    started, first_done, seen = threading.Event(), threading.Event(), set()

    def outlast(_):
        started.set()
        assert first_done.wait(60)
        seen.update(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        with threads.limit_blas(1):
            second = pool.submit(solve, outlast, n_threads=1)
            assert started.wait(60)
        first_done.set()
        second.result()
    assert (seen, blas_threads()) == ({1}, {2})


def test_a_call_in_any_thread_is_limited_and_leaves_threadpoolctl_working():
    seen = set()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solve, None, n_threads=1).result()
        with threadpoolctl.threadpool_limits(3, "blas"):
            pool.submit(solve, lambda _: seen.update(blas_threads()), n_threads=2).result()
            assert (seen, blas_threads()) == ({2}, {3})


def test_a_count_that_the_caller_sets_during_a_call_stays(two_blas_threads):
    solve(lambda _: threadpoolctl.threadpool_limits(3, "blas") and None, n_threads=1)
    assert blas_threads() == {3}


def test_a_long_call_passes_on_its_exception():
    def fail():
        raise TimeoutError("its own")

    with pytest.raises(TimeoutError, match="its own"):
        linalg.interruptible(1e12, fail)


def test_calls_work_while_the_interpreter_shuts_down():
    script = """if True:
        import atexit, threading, numpy as np, linvex as lx
        from linvex._runtime import linalg
        linalg._FLOPS_WORTH_A_LIMIT = linalg._FLOPS_WORTH_A_THREAD = 0
        def work():
            estimator = lx.design_linear(np.eye(4), lx.Ellitope.box(4), 0.1)
            batch = lx.min_norm_batch(np.eye(2), [[3, 0]] * 9, 1, n_threads=2)
            tail = estimator.quantile_bound(0.01) > estimator.risk_bound
            print(round(estimator.risk_bound, 2), batch.x.sum().round(), tail)
        atexit.register(work)
        threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["0.2 18.0 True"] * 2, done.stderr
