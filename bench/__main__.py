"""Run the benchmarks on one thread and print a row for each instance."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from threadpoolctl import threadpool_limits

FAMILIES = [
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.ispkg
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)} (default: all)")
    parser.add_argument("--case", action="append", help="run only the cases of this name")
    parser.add_argument("--quick", action="store_true", help="fewer seeds, sizes and peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"unknown family {unknown.pop()!r}")

    for family in arguments.families or FAMILIES:
        cases = importlib.import_module(f"bench.{family}").CASES
        print(f"== {family}")
        with threadpool_limits(1):
            for name, case in cases.items():
                if not arguments.case or name in arguments.case:
                    for row in case(arguments.quick):
                        print(row, flush=True)


if __name__ == "__main__":
    main()
