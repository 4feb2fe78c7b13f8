"""Estimator files that are damaged or hostile, and what `save` does to the file system."""

import io
import os
import pickle
import stat
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import linvex as lx

SAVED = Path(__file__).with_name("saved")


@pytest.fixture(scope="module")
def estimator():
    """Its set has a zero form, a diagonal one and a dense one; its matrices span many reads."""
    rng = np.random.default_rng(1)
    diagonals = lx.Ellitope.from_diagonals([np.zeros(3), np.ones(3)], p=2)
    signals = diagonals & lx.Ellitope.from_factors([rng.standard_normal((3, 3))])
    return lx.design_polyhedral(rng.standard_normal((400, 3)), signals, 0.1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "estimator.npz"


def assert_same(found, expected):
    for name, array in expected.__getstate__().items():
        assert_array_equal(found.__getstate__()[name], array, strict=True)


def refuses_flips(content, positions, expected, path):
    """How many of these flipped bits are refused; the others must change nothing."""
    refused = 0
    for position in positions:
        damaged = bytearray(content)
        damaged[position // 8] ^= 1 << position % 8
        path.write_bytes(damaged)
        try:
            found = lx.load_estimator(path)
        except ValueError:
            refused += 1
        else:
            assert_same(found, expected)
    return refused


@pytest.mark.parametrize("kind", ["linear", "polyhedral"])
def test_a_flipped_bit_is_refused_or_changes_nothing(kind, path, rng):
    source = SAVED / f"{kind}-v1.npz"
    positions = rng.integers(8 * source.stat().st_size, size=200)
    assert refuses_flips(source.read_bytes(), positions, lx.load_estimator(source), path) > 100


def test_every_flip_in_the_header_of_a_long_array_is_refused(estimator, path):
    estimator.save(path)
    content = path.read_bytes()
    start = 8 * content.index(b"\x93NUMPY", content.index(b"factor.npy"))
    positions = range(start + 8 * 6, start + 8 * 76, 3)
    assert refuses_flips(content, positions, estimator, path) == len(positions)


def test_files_that_numpy_has_rewritten_load(estimator, path):
    arrays = estimator.__getstate__()
    swapped = {name: a.astype(a.dtype.newbyteorder(">")) for name, a in arrays.items()}
    for save, stored in [(np.savez_compressed, arrays), (np.savez, swapped | {"note": "mine"})]:
        save(path, **stored)
        assert_same(lx.load_estimator(path), estimator)


def test_a_compressed_diagonal_design_loads(path):
    identity = np.eye(700)
    arrays = dict(np.load(SAVED / "linear-v1.npz")) | {"contrast": identity, "factor": identity}
    np.savez_compressed(path, **arrays)
    assert path.stat().st_size < identity.nbytes / 100
    assert_array_equal(lx.load_estimator(path).contrast, identity)


def header(shape, dtype="<f8"):
    file = io.BytesIO()
    fields = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, fields)
    return file.getvalue()


def assert_refused_in_little_memory(path, reason):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=reason):
            lx.load_estimator(path)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "opening", "zeros", "reason"),
    [
        ("contrast", header((400, 10**11)), 64, "size that its shape"),
        ("signals_factor", header((0, 10**11)), 0, "shapes"),
        ("method", header((), "<U3000000"), 12_000_000, "short text"),
        ("lam", header((1_500_000,)), 12_000_000, "more than any design"),
        ("A", header((400, 4000)), 12_800_000, "shapes"),
        ("sigma", header((1_500_000,)), 12_000_000, "single value"),
        ("history_gap", header((10**6,)), 8_000_000, "shapes"),
        ("factor", header((400, 60_000), "|i1"), 24_000_000, "expand"),
        ("mu", b"\x93NUMPY\x02\x00\xff\xff\xff\x7f", 12_000_000, "plain array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_huge_arrays_are_refused_unread(name, opening, zeros, reason, estimator, path):
    arrays = estimator.__getstate__()
    del arrays[name]
    np.savez(path, **arrays)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"{name}.npy", opening + bytes(zeros))
    assert_refused_in_little_memory(path, reason)


@pytest.mark.parametrize(
    ("save", "reason"), [(np.savez, "declares"), (np.savez_compressed, "expand")]
)
def test_a_huge_size_in_the_directory_is_refused(save, reason, estimator, path):
    save(path, **estimator.__getstate__())
    with zipfile.ZipFile(path, "a") as archive:
        archive.getinfo("contrast.npy").file_size = 10**9
        archive.comment = b"makes zipfile write its directory again"
    assert_refused_in_little_memory(path, reason)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("signals_sizes", lambda sizes: sizes * 10**9, "signals_sizes"),
        ("mu", lambda mu: mu[1:], "signals_sizes"),
        ("lam", lambda lam: -lam, "lam"),
        ("signals_places", lambda places: places + 10**12, "signals_places"),
        ("signals_places", lambda places: places + 0.5, "signals_places"),
        ("signals_weights", np.zeros_like, "unbounded"),
        ("signals_factor", lambda factor: factor * 1e200, "double precision"),
        ("contrast", lambda contrast: contrast * 1e200, "double precision"),
        ("lower_bound", lambda bound: 2 * bound, "lower_bound"),
        ("method", lambda _: np.array(0x7FFFFFFF, "<u4").view("<U1"), "utf-32"),
    ],
)
def test_files_and_pickles_of_impossible_content_are_refused(name, change, reason, estimator, path):
    arrays = estimator.__getstate__()
    arrays[name] = change(arrays[name])
    np.savez(path, **arrays)
    assert_refused_in_little_memory(path, reason)
    with pytest.raises((ValueError, TypeError), match=reason):
        pickle.loads(pickle.dumps(estimator)).__setstate__(arrays)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o400])
def test_save_syncs_and_keeps_the_permissions_throughout(mode, estimator, path, monkeypatch):
    path.write_bytes(b"old")
    path.chmod(mode)
    events, savez = [], np.savez

    def watch_writing(file, **arrays):
        events.append(("write", os.fstat(file.fileno()).st_mode))
        savez(file, **arrays)

    def watch_sync(descriptor):
        state = "before" if path.stat().st_size == 3 else "after"
        events.append((f"sync {state}", os.fstat(descriptor).st_mode))

    monkeypatch.setattr(np, "savez", watch_writing)
    monkeypatch.setattr(os, "fsync", watch_sync)
    estimator.save(path)
    file, folder = stat.S_IFREG | mode, path.parent.stat().st_mode
    assert events == [("write", file), ("sync before", file), ("sync after", folder)]
    assert path.stat().st_mode == file


def test_a_new_file_gets_the_usual_permissions(estimator, path):
    estimator.save(path)
    path.with_name("usual").touch()
    assert path.stat().st_mode == path.with_name("usual").stat().st_mode


def test_save_follows_links_that_dangle_or_not(estimator, path):
    target = path.parent / "elsewhere" / "target"
    target.parent.mkdir()
    path.symlink_to("elsewhere/target")
    for _ in range(2):
        estimator.save(path)
        assert path.is_symlink() and list(target.parent.iterdir()) == [target]
        assert_same(lx.load_estimator(target), estimator)


@pytest.mark.parametrize(
    ("make", "error"),
    [
        (os.mkfifo, ValueError),
        (lambda path: os.mknod(path, stat.S_IFSOCK | 0o600), ValueError),
        (os.mkdir, IsADirectoryError),
        (lambda path: path.symlink_to(path), OSError),
    ],
)
def test_save_replaces_nothing_but_regular_files(make, error, estimator, path):
    make(path)
    link, before = path.with_name("link"), path.lstat()
    link.symlink_to(path)
    for place in (path, link):
        with pytest.raises(error, match=place.name):
            estimator.save(place)
    assert (path.lstat().st_ino, path.lstat().st_mode) == (before.st_ino, before.st_mode)
    assert set(path.parent.iterdir()) == {path, link}
