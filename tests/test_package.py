"""The package as a whole: its version, the names that it imports on first use, its headers."""

import ast
import re
import tomllib
from collections import Counter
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


def test_no_two_headers_define_a_type_of_the_same_name():
    """In different units they would compile, and the linker would silently mix their members."""
    counts = Counter()
    for header in (ROOT / "cpp/include").rglob("*.hpp"):
        namespaces = []
        for line in header.read_text().splitlines():
            if opened := re.match(r"namespace (\S*) ?\{", line):
                namespaces.append(opened[1])
            elif line.startswith("}  // namespace"):
                namespaces.pop()
            elif defined := re.match(r"(?:class|struct|enum class) (\w+) ", line):
                counts["::".join([*namespaces, defined[1]])] += 1
    assert counts["linvex::Operator"] == 1
    assert [name for name, count in counts.items() if count > 1] == []
