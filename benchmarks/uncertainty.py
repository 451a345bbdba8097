"""How honest the intervals are: python -m benchmarks.uncertainty coverage|ensemble|nist [DATA_SETS]

coverage: how many of the 95% intervals hold the truth, over seeded data sets of eight kinds.
ensemble: likewise for the strongly curved model, after `sample --posterior`.
nist: the standard errors beside those that NIST certifies, from both of its starts.
"""

import sys
from functools import partial

import numpy as np

from benchmarks.runner import in_parallel, print_table
from rsdist.analysis.results import Caveat
from tests.analysis.fits import KINDS, NIST, Trial, error_ratios, nist_fit

HEADER = ["data", "parameters, %", "forecast, %", "`nonlinear`, %", "runs", "for slopes"]
MEMBERS = 40
SOLVED = 1.001  # times the certified sum of squares


def percent(shares):
    return f"{100 * np.mean(shares):.1f}"


def trial(kind, members, seed):
    each = Trial(kind, seed)
    if members and each.found.parameters:
        each.add_ensemble(members)
    extra = sum(run.run.origin == "slopes" for run in each.evaluations.by_number.values())
    return each.holds_truth(), Caveat.NONLINEAR in each.found.caveats, each.evaluations.count - extra, extra


def coverage_row(kind, count, members=0):
    holds, curved, runs, extra = zip(*in_parallel(partial(trial, kind, members), range(count)), strict=True)
    shares = {name: percent([each[name] for each in holds]) for name in holds[0]}
    forecast = shares.pop("later")
    return [kind, ", ".join(shares.values()), forecast, percent(curved), float(np.mean(runs)), float(np.mean(extra))]


def coverage(count=200):
    print_table(HEADER, (coverage_row(kind, count) for kind in KINDS))


def ensemble(count=200):
    print_table(HEADER, [coverage_row("a strongly curved model", count, MEMBERS)])


def nist_row(case):
    name, start = case
    result = nist_fit(name, start)
    # Lanczos1's certified sum, 1e-25, is that of the rounding of its data.
    is_solved = result.fun <= SOLVED * NIST[name]["rss"]
    return name, start, result.nfev, is_solved, error_ratios(name, result)


def nist():
    rows = in_parallel(nist_row, [(name, start) for name in NIST for start in (1, 2)])
    print_table(
        ["problem", "start", "runs", "at the certified minimum", "standard errors over the certified"],
        [[*row, " ".join(f"{each:.2f}" for each in ratios)] for *row, ratios in rows],
    )
    totals = []
    for label, chosen in (("all", rows), ("at the certified minimum", [row for row in rows if row[3]])):
        ratios = np.concatenate([row[-1] for row in chosen])
        given = ratios[~np.isnan(ratios)]
        counts = (abs(given - 1) <= 0.1).sum(), (abs(np.log2(given)) >= 1).sum()
        totals.append([label, len(chosen), len(ratios), len(given), *counts])
    print_table(["fits", "number", "standard errors", "given", "within 10%", "off by a factor of 2"], totals)


if __name__ == "__main__":
    {"coverage": coverage, "ensemble": ensemble, "nist": nist}[sys.argv[1]](*map(int, sys.argv[2:]))
