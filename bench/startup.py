"""What `import linvex` adds to NumPy and the parts of SciPy that it needs, in a new process."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from bench.harness import Row, duration

SCRIPT = """
import time
start = time.perf_counter()
import numpy, scipy.linalg, scipy.sparse.linalg
middle = time.perf_counter()
{statement}
print(middle - start, time.perf_counter() - middle)
"""
# A family is loaded when it is first used, so the last two show what the first leaves for later.
STATEMENTS = "import linvex", "from linvex import min_norm", "from linvex import *"


def seconds(statement: str) -> list[float]:
    command = [sys.executable, "-c", SCRIPT.format(statement=statement)]
    return [float(word) for word in subprocess.check_output(command).split()]


def imports(quick: bool) -> Iterator[Row]:
    for statement in STATEMENTS:
        runs = [seconds(statement) for _ in range(3 if quick else 7)]
        needed, ours = map(statistics.median, zip(*runs, strict=True))
        target = "; target 150 ms" * (statement == "import linvex")
        yield Row(statement, ours, note=f"after {duration(needed)} for NumPy and SciPy{target}")
