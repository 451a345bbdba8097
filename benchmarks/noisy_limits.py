"""Whether the recommended design truly meets noisy constraints: python -m benchmarks.noisy_limits [--held-out]

Its *cost* is how far its true objective is above the least, as a share of that, over the noise's share.
"""

import argparse
from itertools import product

import numpy as np

from benchmarks.problems import noisy_limits
from benchmarks.runner import drive, in_parallel, print_table
from rsdist import Optimizer

PROBLEMS = {each.name: each for each in (*noisy_limits.TUNING, *noisy_limits.HELD_OUT)}


def solve(job):
    """Whether the recommended run is truly feasible, whether the best one seen is, the cost, and the runs."""
    name, kind, share, seed, workers = job
    problem = PROBLEMS[name]
    optimizer = Optimizer(problem.start, bounds=problem.bounds, seed=seed, workers=workers)
    rounds = 30 * (len(problem.start) + 1) if workers == 1 else 20
    runs = list(drive(optimizer, problem.simulator(kind, share, seed), workers, rounds))
    seen = min(runs, key=lambda run: run[2][0] if run[2][1].max() <= 0 else np.inf)[1]
    objective, ratios = problem.truth(estimate.x if (estimate := optimizer.estimate()) else seen)
    return ratios.max() <= 1, problem.truth(seen)[1].max() <= 1, (objective / problem.least - 1) / share, len(runs)


def row(name, endings):
    holds, seen_holds, costs, runs = np.array(endings).T
    return name, len(endings), holds.sum(), seen_holds.sum(), *np.quantile(costs, [0.5, 0.9]), np.median(runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    names = [each.name for each in (noisy_limits.HELD_OUT if options.held_out else noisy_limits.TUNING)]
    variants = ("random", "mesh"), noisy_limits.SHARES, range(options.seeds), [options.workers]
    endings = {name: in_parallel(solve, product([name], *variants)) for name in names}
    endings["all"] = [each for some in endings.values() for each in some]
    header = ["problem", "searches", "truly feasible", "the best seen is", "cost: median", "nine in ten", "runs"]
    print_table(header, [row(*each) for each in endings.items()])


if __name__ == "__main__":
    main()
