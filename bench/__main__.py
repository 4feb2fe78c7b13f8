"""Run the benchmarks on one thread, and print a row for each instance."""

import argparse
import importlib
from pathlib import Path

from threadpoolctl import threadpool_limits

from bench import report

FAMILIES = [
    "constrained",
    "applied",
    "priors",
    "transforms",
    "filtering",
    "images",
    "minimax",
    "splitting",
    "scaling",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)} (default: all)")
    parser.add_argument("--case", action="append", help="run only the cases of this name")
    parser.add_argument("--quick", action="store_true", help="fewer seeds, sizes and peers")
    parser.add_argument("--output", type=Path, default="output", help="for the files of a full run")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"unknown family {unknown.pop()!r}")

    for family in arguments.families or FAMILIES:
        cases, rows = importlib.import_module(f"bench.{family}").CASES, []
        print(f"== {family}")
        with threadpool_limits(1):
            for name, case in cases.items():
                for row in case(arguments.quick) if name in (arguments.case or cases) else ():
                    print(row, flush=True)
                    rows.append(row)
        if not (arguments.quick or arguments.case):
            report.update(family, rows, arguments.output)
            print(f"updated results.json and speedups.png in {arguments.output}")


if __name__ == "__main__":
    main()
