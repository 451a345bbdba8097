"""What is left under noise: python -m benchmarks.noise [SET] [--workers 1] [--seeds 1] [--kinds KIND ...]

benchmarks/problems/noisy.py defines the problems, the measure and the budget.
"""

import argparse
from itertools import product
from typing import NamedTuple

from benchmarks.problems import noisy
from benchmarks.runner import drive, geometric_mean, in_parallel, print_table
from rsdist import Optimizer

SETS = {"tuning": noisy.TUNING, "varied": noisy.VARIED, "held-out": noisy.HELD_OUT}
PROBLEMS = {each.name: each for problems in SETS.values() for each in problems}


class Ending(NamedTuple):
    kind: str
    left: float  # in standard deviations
    runs: int
    converged: bool
    is_covered: bool  # the truth lies within two errors of the estimate


def solve(job):
    name, kind, share, seed, workers = job
    problem = PROBLEMS[name]
    bounds = list(zip(problem.low, problem.high, strict=True))
    optimizer = Optimizer(problem.start(seed), bounds=bounds, seed=seed, workers=workers)
    rounds = noisy.budget(problem, workers) // workers
    runs = [(value, x) for _, x, value in drive(optimizer, problem.simulator(kind, share, seed), workers, rounds)]
    estimate = optimizer.estimate()
    x = estimate.x if estimate else min(runs, key=lambda run: run[0])[1]
    is_covered = bool(estimate) and abs(estimate.objective - problem.truth(x)) <= 2 * estimate.error
    return Ending(kind, problem.left(x, share), len(runs), optimizer.converged, is_covered)


def row(name, endings):
    left = [each.left for each in endings if each.converged]
    verdicts = len(left), sum(each > 1 for each in left), sum(each > 3 for each in left)
    figures = f"{geometric_mean(each.left for each in endings):.2f}", geometric_mean(each.runs for each in endings)
    return name, len(endings), *figures, *verdicts, sum(each.is_covered for each in endings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="tuning", choices=SETS)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", default=noisy.KINDS, choices=noisy.KINDS)
    options = parser.parse_args()
    names = [each.name for each in SETS[options.set]]
    endings = in_parallel(solve, product(names, options.kinds, noisy.SHARES, range(options.seeds), [options.workers]))
    rows = [row(kind, [each for each in endings if each.kind == kind]) for kind in options.kinds]
    header = ["noise", "searches", "left", "runs", "converged", "with over 1 left", "over 3", "estimate covers"]
    print_table(header, [*rows, row("all", endings)])


if __name__ == "__main__":
    main()
