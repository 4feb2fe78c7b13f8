"""MkDocs hooks: the pages that come from outside docs/, the gallery and the API pages."""

import ast
import importlib
import inspect
import re
import typing
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import linvex as lx

ROOT = Path(__file__).parents[1]
EXAMPLES = {path.stem: path for path in ROOT.glob("examples/*.py")}
MODULES = "norms", "operators", "methods", "prox", "datasets", "sklearn", "dask", "plot"
ROOT_PAGES = {"index.md": "README.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
PLAIN_FILES = {"LICENSE": "Licence", "CITATION.cff": "Citing"}
GALLERY_ENTRY = re.compile(r"^- \[(.+)\]\(\.\./examples/(\w+)\.py\)$", re.MULTILINE)


def root_page(name: str) -> str:
    text = (ROOT / name).read_text().replace("](docs/", "](")
    for plain in PLAIN_FILES:
        text = text.replace(f"]({plain})", f"]({plain}.md)")
    return text


def api_page(title: str, summary: str, paths: list[str]) -> str:
    return "\n\n".join([f"# {title}", summary, *(f"::: {path}" for path in paths)])


def module_page(name: str) -> str:
    module = importlib.import_module(name)
    public = [each for each in module.__all__ if not inspect.ismodule(getattr(module, each))]
    functions_first = sorted(public, key=lambda each: each[0].isupper())
    return api_page(name, module.__doc__ or "", [f"{name}.{each}" for each in functions_first])


def results_page() -> str:
    """The classes that public functions return, and that have no public name."""
    public = [getattr(lx, name) for name in lx.__all__]
    returned: set[Any] = set()
    for function in filter(inspect.isfunction, public):
        hint = typing.get_type_hints(function)["return"]
        returned.update(typing.get_args(hint) or [hint])
    paths = [f"{kind.__module__}.{kind.__name__}" for kind in returned if kind not in public]
    summary = "What the functions return, besides a plain `Result`. They are not made by hand."
    ours = sorted(path for path in paths if path.startswith("linvex."))
    return api_page("Results and estimators", summary, ours)


def gallery_section(entry: re.Match[str]) -> str:
    """An example's docstring, and then its picture beside its code."""
    title, name = entry.groups()
    source = EXAMPLES[name].read_text()
    tree = ast.parse(source)
    code = "\n".join(source.splitlines()[tree.body[0].end_lineno :]).strip()
    body = f"```python\n{code}\n```"
    if name != "common":
        picture = f"[![{title}](pictures/{name}.png)](pictures/{name}.png)"
        body = f'<div class="example" markdown>\n\n{picture}\n\n{body}\n\n</div>'
    return f"### {title} {{#{name}}}\n\n`examples/{name}.py`: {ast.get_docstring(tree)}\n\n{body}\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {page: root_page(name) for page, name in ROOT_PAGES.items()}
    for name, title in PLAIN_FILES.items():
        pages[f"{name}.md"] = f"# {title}\n\n```\n{(ROOT / name).read_text()}```\n"
    pages |= {"api/linvex.md": module_page("linvex"), "api/results.md": results_page()}
    pages |= {f"api/{name}.md": module_page(f"linvex.{name}") for name in MODULES}
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))
    for name in EXAMPLES.keys() - {"common"}:
        picture = ROOT / "output" / f"{name}.png"
        if not picture.exists():
            raise PluginError(f"{picture} is missing; `make docs` draws it")
        files.append(File.generated(config, f"pictures/{name}.png", abs_src_path=str(picture)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != "gallery.md":
        return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery.md#\1)", markdown)
    if missing := EXAMPLES.keys() - {name for _, name in GALLERY_ENTRY.findall(markdown)}:
        raise PluginError(f"docs/gallery.md does not list {', '.join(sorted(missing))}")
    return GALLERY_ENTRY.sub(gallery_section, markdown)
