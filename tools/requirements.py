"""Print the requirements of an extra of pyproject.toml, of "build", or the "oldest" admitted."""

import sys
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


if __name__ == "__main__":
    needed = CONFIG["project"]["dependencies"]
    if sys.argv[1] == "oldest":
        print(*(line.replace(">=", "==") for line in needed), sep="\n")
    else:
        print(*needed, *requirements(sys.argv[1]), sep="\n")
