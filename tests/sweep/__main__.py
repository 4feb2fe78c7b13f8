"""Solve seeded random problems, and print the seed of each that fails or does not finish."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import collections
import functools
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.sweep import trial


def summarise(reports):
    endings = collections.defaultdict(collections.Counter)
    for report in reports:
        endings[report.kind][report.ending] += 1
    for kind, counts in sorted(endings.items()):
        print(f"{kind:18}", ", ".join(f"{n} {ending}" for ending, n in counts.most_common()))
    failed = sum(report.failed for report in reports)
    unfinished = sum(report.unfinished for report in reports)
    well_posed = sum(report.well_posed for report in reports)
    print(f"{len(reports)} problems: {failed} false claims or raw exceptions")
    print(f"{well_posed} well posed: {unfinished} unfinished")
    return failed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.sweep", description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--family", choices=trial.FAMILIES, help="draw only from this one")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    run = functools.partial(trial.run, family=arguments.family)
    reports = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for report in pool.map(run, seeds, chunksize=10):
            reports.append(report)
            if report.failed or report.unfinished:
                print(f"seed {report.seed}: {report.ending}: {report.kind}, {report.details}")
                print(f"    {report.evidence}", flush=True)
    return 1 if summarise(reports) else 0


if __name__ == "__main__":
    sys.exit(main())
