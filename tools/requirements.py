"""Print what linvex requires, with an extra of pyproject.toml or with the tools to "build" it."""

import argparse
import re
import tomllib
from pathlib import Path

CONFIG = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())


def requirements(extra: str) -> list[str]:
    if extra == "build":
        return [*CONFIG["build-system"]["requires"], "build", "cmake", "ninja"]
    found = []
    for line in CONFIG["project"]["optional-dependencies"][extra]:
        if line.startswith("linvex["):
            for included in line.removeprefix("linvex[").removesuffix("]").split(","):
                found += requirements(included)
        else:
            found.append(line)
    return found


def oldest(requirement: str) -> str:
    """Turn `name>=1.2,<2` into `name==1.2`."""
    return re.sub(r">=([^,]+).*", r"==\1", requirement)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extra", nargs="?")
    parser.add_argument("--versions", choices=["newest", "oldest"], default="newest")
    options = parser.parse_args()
    lines = CONFIG["project"]["dependencies"] + (
        requirements(options.extra) if options.extra else []
    )
    print(*(map(oldest, lines) if options.versions == "oldest" else lines), sep="\n")
