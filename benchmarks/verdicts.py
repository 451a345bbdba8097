"""Whether "converged" is true, on convex problems with known optima: python -m benchmarks.verdicts [FAMILY ...]"""

import argparse
import sys
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.problems.convex import FAMILIES, make_problem
from benchmarks.runner import UNEVEN_SIGMA, drive, in_parallel, print_table
from rsdist.method.optimizer import Optimizer

SHARE_OF_GAP = 1e-4
RUNS_PER_VARIABLE = 200  # times n + 1: the default budget


class Audit(NamedTuple):
    family: str
    seed: int
    n: int
    workers: int
    runs: int
    solved_at: float
    left: float  # the share of the gap, from the start to the optimum, that the best feasible run leaves
    converged: bool
    reason: str
    seconds: float

    @property
    def is_solved(self):
        return self.left <= SHARE_OF_GAP

    @property
    def is_false(self):
        return self.converged and not self.is_solved


def audit(case, **arguments):
    """With the default settings. Odd seeds have 8 workers, and every other one of those has uneven durations."""
    family, seed = case
    problem, workers, began = make_problem(family, seed), 8 if seed % 2 else 1, time.process_time()
    optimizer, rng = (
        Optimizer(**problem.optimizer_arguments(), workers=workers, seed=seed, **arguments),
        np.random.default_rng(seed),
    )
    durations = (lambda: rng.lognormal(0, UNEVEN_SIGMA)) if seed % 4 == 3 else None
    heights = []
    for _, x, (values, limits) in drive(optimizer, problem.evaluate, workers, np.inf, durations):
        is_feasible = np.isfinite(values).all() and (limits <= 0).all()
        heights.append(problem.height(x / problem.units) if is_feasible else np.inf)
        if len(heights) == RUNS_PER_VARIABLE * (problem.n + 1):
            break
    # An infeasible start may lie below the optimum, or level with it; the bowl alone still measures its distance.
    start = optimizer.start / problem.units
    gap = max(abs(problem.height(start)), problem.bowl(start - problem.optimum) if problem.output_constraints else 0)
    reason = optimizer.reason.name.lower() if optimizer.reason else "budget"
    outcome = (
        len(heights),
        next((i for i, h in enumerate(heights) if h <= SHARE_OF_GAP * gap), np.inf),
        min(heights) / gap,
        optimizer.converged,
        reason,
        time.process_time() - began,
    )
    return Audit(family, seed, problem.n, workers, *outcome)


def row(name, audits):
    counts = [sum(getattr(each, field) for each in audits) for field in ("is_solved", "converged", "is_false")]
    reasons = ", ".join(f"{count} {reason}" for reason, count in Counter(each.reason for each in audits).most_common())
    medians = [np.median([each.runs for each in audits if each.workers == workers] or [np.nan]) for workers in (1, 8)]
    return name, len(audits), *counts, *medians, reasons


def rows(families, seeds, audits):
    for family in families:
        audits += in_parallel(audit, [(family, seed) for seed in seeds])
        yield row(family, audits[-len(seeds) :])
    yield row("all", audits)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, default=64, help="problems in each family")
    parser.add_argument("--first-seed", type=int, default=0)
    given, results = parser.parse_args(), []
    header = ["family", "problems", "solved", "converged", "falsely", "runs, 1 worker", "runs, 8", "reasons"]
    print_table(header, rows(given.families, range(given.first_seed, given.first_seed + given.seeds), results))
    print(*(each for each in results if not each.is_solved), sep="\n")
    sys.exit(any(each.is_false for each in results))
