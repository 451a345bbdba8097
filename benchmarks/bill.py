"""The whole bill: what a search spends after it has its answer. python -m benchmarks.bill [SET ...]

The answer is the first feasible run that is truly as good as the last best one: to within 1e-6 of the gap, or to
within two last digits or the noise if that is more.
"""

import argparse
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from benchmarks.problems.printed import OUTPUTS, SETS
from benchmarks.runner import drive, in_parallel, print_table
from rsdist import Optimizer

RUNS_PER_VARIABLE = 100  # times n + 1; a search that has not ended by then is charged for all of them


class Bill(NamedTuple):
    """Times are in rounds; on one worker a round is a run."""

    name: str
    n: int
    answered: float
    ended: float
    reason: str
    objective: float  # the true one, at the best feasible run
    resolution: float


def bill(job, **arguments):
    set_name, index, kind, workers, seed = job
    problem = SETS[set_name][1](index)
    optimizer = Optimizer(problem.x0, workers=workers, seed=seed, **problem.arguments, **arguments)
    cap = RUNS_PER_VARIABLE * (len(problem.x0) + 1) / workers
    runs = list(drive(optimizer, lambda x: problem.told(problem.simulate(x, kind)), workers, cap))
    reason, ended = optimizer.reason.name.lower() if optimizer.reason else "budget", runs[-1][0]
    feasible = [(now, x, np.append(goal, limits)) for now, x, (goal, limits) in runs if (limits <= 0).all()]
    seen = np.nan_to_num([problem.objective(outputs) for _, _, outputs in feasible], nan=np.inf)
    if not np.isfinite(seen).any():
        return Bill(problem.name, len(problem.x0), 0, ended, reason, np.inf, 0.0)
    best = feasible[seen.argmin()][1]
    objective = problem.objective(problem.outputs(best))
    gap = abs(problem.objective(problem.outputs(runs[0][1])) - objective)
    resolution = max(1e-6 * gap, problem.resolution(best, kind))
    answered = next(now for now, x, _ in feasible if problem.objective(problem.outputs(x)) <= objective + resolution)
    return Bill(problem.name, len(problem.x0), answered, ended, reason, objective, resolution)


def row(title, workers, bills):
    after = [(each.ended - each.answered) / (each.n + 1 if workers == 1 else 1) for each in bills]
    means = (float(np.exp(np.log(np.maximum(times, 1)).mean())) for times in np.array([each[2:4] for each in bills]).T)
    reasons = ", ".join(f"{count} {name}" for name, count in Counter(each.reason for each in bills).most_common())
    return title, workers, *means, float(np.median(after)), float(np.quantile(after, 0.9)), reasons


def rows(sets, workers, seed):
    jobs = [
        (name, index, kind, workers, seed) for name, kind in product(sets, OUTPUTS) for index in range(SETS[name][0])
    ]
    bills = in_parallel(bill, jobs)
    for title in (*sets, *OUTPUTS):
        yield row(title, workers, [each for job, each in zip(jobs, bills, strict=True) if title in job])
    yield row("all", workers, bills)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[name for name in SETS if name != "held out"])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8])
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    header = ["problems", "workers", "to the answer", "to the stop", "after: median", "nine in ten", "reasons"]
    print_table(header, (each for workers in given.workers for each in rows(given.sets, workers, given.seed)))
