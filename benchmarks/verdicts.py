"""Whether "converged" is true, on problems with known optima: python -m benchmarks.verdicts [FAMILY ...]"""

import argparse
import sys
from collections import Counter

import numpy as np

from benchmarks.runner import in_parallel, print_table
from tests.method.convex import FAMILIES, audit
from tests.method.fits import FITS, WORSE, audit_fit, make_fit


def row(name, audits):
    counts = [sum(getattr(each, field) for each in audits) for field in ("is_solved", "converged", "is_false")]
    reasons = ", ".join(f"{count} {reason}" for reason, count in Counter(each.reason for each in audits).most_common())
    medians = [np.median([each.runs for each in audits if each.workers == workers] or [np.nan]) for workers in (1, 8)]
    return name, len(audits), *counts, *medians, reasons


def rows(families, seeds, audits):
    for family in families:
        audits += in_parallel(audit_fit if family in FITS else audit, [(family, seed) for seed in seeds])
        yield row(family, audits[-len(seeds) :])
    yield row("all", audits)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*FAMILIES, *FITS])
    parser.add_argument("--seeds", type=int, default=48, help="problems in each family")
    parser.add_argument("--first-seed", type=int, default=0)
    given, results = parser.parse_args(), []
    header = ["family", "problems", "solved", "converged", "falsely", "runs, 1 worker", "runs, 8", "reasons"]
    print_table(header, rows(given.families, range(given.first_seed, given.first_seed + given.seeds), results))
    print(*(each for each in results if not each.is_solved), sep="\n")
    if fits := [make_fit(each.family, each.seed) for each in results if each.family in FITS]:
        solved = sum(each.by_scipy(each.start) <= WORSE * each.least for each in fits)
        print(f"SciPy's least_squares solves {solved} of the {len(fits)} fits")
    sys.exit(any(each.is_false for each in results))
