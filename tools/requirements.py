"""Print the requirements of one extra of pyproject.toml, or of "build", one to a line."""

import sys
import tomllib
from pathlib import Path

CONFIG = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())


def requirements(extra: str) -> list[str]:
    if extra == "build":
        return [*CONFIG["build-system"]["requires"], "cmake", "ninja"]
    found = []
    for line in CONFIG["project"]["optional-dependencies"][extra]:
        if line.startswith("linvex["):
            for included in line.removeprefix("linvex[").removesuffix("]").split(","):
                found += requirements(included)
        else:
            found.append(line)
    return found


if __name__ == "__main__":
    print(*CONFIG["project"]["dependencies"], *requirements(sys.argv[1]), sep="\n")
