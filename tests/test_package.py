"""The package as a whole: its version, and the names that it imports on first use."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

import linvex as lx
from tests.runtime.test_process import run

ROOT = Path(__file__).parents[1]


def test_every_file_gives_the_same_version():
    versions = {
        tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"],
        re.search(r"linvex VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1],
        re.search(r"\nversion: (\S+)", (ROOT / "CITATION.cff").read_text())[1],
    }
    assert versions == {lx.__version__}


def test_a_type_checker_sees_the_names_that_a_program_gets():
    nodes = ast.walk(ast.parse(Path(lx.__file__).read_text()))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    for name in lx.__all__:
        assert homes[name] == getattr(getattr(lx, name), "__module__", "linvex")
    with pytest.raises(AttributeError, match="min_nrom"):
        lx.min_nrom  # noqa: B018


def test_families_wait_for_their_first_use_which_may_be_on_many_threads_at_once():
    script = """
        import sys, threading
        from concurrent.futures import ThreadPoolExecutor
        import linvex as lx

        assert set(lx.__all__) <= set(dir(lx))
        print(*{"linvex._constrained", "linvex._minimax", "pywt", "tqdm"} & set(sys.modules))
        together = threading.Barrier(len(lx.__all__))

        def use(name):
            together.wait()
            return getattr(lx, name).__name__.removeprefix("linvex.")

        with ThreadPoolExecutor(together.parties) as pool:
            assert list(pool.map(use, lx.__all__)) == lx.__all__
    """
    assert run(script) == ""
