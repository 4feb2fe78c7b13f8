"""Gathers the site's pages in a folder: the manual, the README, the gallery and the API pages."""

import argparse
import ast
import importlib
import inspect
import re
import shutil
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import linvex as lx

ROOT = Path(__file__).parents[2]
EXAMPLES = {path.stem: path for path in ROOT.glob("examples/*.py")}
MODULES = "norms", "operators", "methods", "prox", "datasets", "sklearn", "dask", "plot"
PLAIN_FILES = {"LICENSE": "Licence", "CITATION.cff": "Citing"}
# Sphinx warns of a page that is missing here.
CONTENTS = {
    "Start": ["guide", "gallery", "migrating"],
    "Recovery": ["min_norm", "priors", "operators"],
    "Denoising": ["denoising", "images", "modes"],
    "Design and low rank": ["minimax", "splitting"],
    "With other tools": ["sklearn", "pipelines"],
    "API": [f"api/{name}" for name in ("linvex", "results", *MODULES)],
    "Project": ["performance", "architecture", "CONTRIBUTING", *PLAIN_FILES],
}
GALLERY_ENTRY = re.compile(r"^- \[(.+)\]\(\.\./examples/(\w+)\.py\)$", re.MULTILINE)


def root_page(name: str) -> str:
    text = (ROOT / name).read_text().replace("](docs/", "](")
    for plain in PLAIN_FILES:
        text = text.replace(f"]({plain})", f"]({plain}.md)")
    return text


def home_page() -> str:
    trees = (
        "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"])
        for caption, pages in CONTENTS.items()
    )
    return "\n\n".join([root_page("README.md"), *trees])


def entry(path: str, thing: Any) -> str:
    """The directive that documents a function, or a class with what it inherits from our own."""
    if not inspect.isclass(thing):
        return f".. autofunction:: {path}"
    foreign = [base.__name__ for base in thing.__mro__ if not base.__module__.startswith("linvex")]
    return f".. autoclass:: {path}\n   :members:\n   :inherited-members: {', '.join(foreign)}"


def api_page(title: str, opening: str, things: dict[str, Any]) -> str:
    entries = (entry(path, thing) for path, thing in things.items())
    return "\n\n".join([f"{title}\n{'=' * len(title)}", opening, *entries]) + "\n"


def module_page(name: str) -> str:
    module = importlib.import_module(name)
    functions_first = sorted(module.__all__, key=lambda each: each[0].isupper())
    public = {each: getattr(module, each) for each in functions_first}
    things = {each: thing for each, thing in public.items() if not inspect.ismodule(thing)}
    return api_page(name, f".. automodule:: {name}", things)


def returned(owner: Any) -> Iterator[type]:
    """Our classes that the public functions of a module or class return, and so on from those."""
    for name, function in inspect.getmembers(owner, inspect.isfunction):
        if name.startswith("_"):
            continue
        hint = typing.get_type_hints(function)["return"]
        for kind in typing.get_args(hint) or [hint]:
            if getattr(kind, "__module__", "").startswith("linvex._"):
                yield from (base for base in kind.__bases__ if "Attributes" in (base.__doc__ or ""))
                yield kind
                yield from returned(kind)


def results_page() -> str:
    nameless = (kind for kind in returned(lx) if kind.__name__ not in lx.__all__)
    # The empty brackets hide the constructors, which are not public.
    things = {f"{kind.__module__}.{kind.__name__}()": kind for kind in nameless}
    opening = "What the functions return, besides a plain `linvex.Result`."
    return api_page("Results and estimators", opening, things)


def gallery_section(listed: re.Match[str]) -> str:
    """An example's docstring, and then its picture beside its code."""
    title, name = listed.groups()
    source = EXAMPLES[name].read_text()
    tree = ast.parse(source)
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    body = f"```python\n{code}\n```"
    if name != "common":
        picture = f"```{{image}} pictures/{name}.png\n:alt: {title}\n:width: 100%\n```"
        body = f":::example\n{picture}\n\n{body}\n:::"
    summary = f"`examples/{name}.py`: {ast.get_docstring(tree)}"
    return f"(example-{name})=\n### {title}\n\n{summary}\n\n{body}\n"


def gallery_page() -> str:
    text = (ROOT / "docs/gallery.md").read_text()
    if missing := EXAMPLES.keys() - {name for _, name in GALLERY_ENTRY.findall(text)}:
        raise SystemExit(f"docs/gallery.md does not list {', '.join(sorted(missing))}")
    return GALLERY_ENTRY.sub(gallery_section, text)


def pages() -> dict[str, str]:
    found = {path.name: path.read_text() for path in ROOT.glob("docs/*.md")}
    found["gallery.md"] = gallery_page()
    found |= {"index.md": home_page(), "CONTRIBUTING.md": root_page("CONTRIBUTING.md")}
    for name, title in PLAIN_FILES.items():
        found[f"{name}.md"] = f"# {title}\n\n```text\n{(ROOT / name).read_text()}```\n"
    found |= {"api/linvex.rst": module_page("linvex"), "api/results.rst": results_page()}
    found |= {f"api/{name}.rst": module_page(f"linvex.{name}") for name in MODULES}
    to_gallery = r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](#example-\1)"
    return {name: re.sub(*to_gallery, text) for name, text in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a new folder")
    folder = parser.parse_args().folder
    shutil.copytree(ROOT / "docs", folder)
    (folder / "api").mkdir()
    (folder / "pictures").mkdir()
    for name in EXAMPLES.keys() - {"common"}:
        shutil.copy(ROOT / "output" / f"{name}.png", folder / "pictures")
    for name, text in pages().items():
        (folder / name).write_text(text)
