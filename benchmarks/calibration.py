"""Large calibrations, in rounds: python -m benchmarks.calibration [N,WORKERS ...] [--problems NAME ...]"""

import argparse
import resource
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.runner import geometric_mean, print_table
from rsdist import Optimizer
from tests.method.calibrations import aquifer, marquardt_rounds, reservoirs, springs, target

PROBLEMS = {"aquifer": aquifer, "reservoirs": reservoirs, "springs": springs}
EXTRAS = {"many-readings": partial(reservoirs, readings=36)}  # 10 n residuals
CAP = 40  # rounds


def rsdist_rounds(residuals, n, workers, goal):
    """With the processor time of the longest ask."""
    optimizer, longest = Optimizer(np.zeros(n), bounds=[(-4, 4)] * n, workers=workers, tolerance=0), 0.0
    for rounds in range(1, CAP + 1):
        began = time.process_time()
        points = optimizer.ask(workers)
        longest = max(longest, time.process_time() - began)
        values = np.array([residuals(x) for x in points])
        optimizer.tell(points, values)
        if (values**2).sum(axis=1).min() < goal:
            return rounds, longest
    return CAP, longest


def rows(sizes, names):
    for n, workers in sizes:
        ratios = []
        for name in names:
            residuals = (PROBLEMS | EXTRAS)[name](n)
            goal = target(residuals, n)
            (ours, longest), theirs = (
                rsdist_rounds(residuals, n, workers, goal),
                marquardt_rounds(residuals, n, workers, goal, CAP),
            )
            ratios.append(ours / theirs)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
            yield n, workers, name, len(residuals(np.zeros(n))), ours, theirs, f"{ratios[-1]:.2f}", longest, peak
        yield n, workers, "all", *[None] * 3, f"{geometric_mean(ratios):.2f}", None, None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["20,16", "40,48", "100,64", "200,128", "500,128"])
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS), choices=PROBLEMS | EXTRAS)
    given = parser.parse_args()
    header = [
        "n",
        "workers",
        "problem",
        "residuals",
        "rsdist",
        "Marquardt",
        "ratio",
        "longest ask, s",
        "peak so far, MB",
    ]
    with threadpool_limits(1):
        print_table(header, rows([tuple(map(int, size.split(","))) for size in given.sizes], given.problems))
