"""The optimizer's own cost for an ask: python -m benchmarks.overhead [local] [global]

A seed gives the same asks again, so each is timed in several passes and counts with its least processor time.
That leaves out what other users of the machine add.
"""

import sys
import time
from functools import partial

import numpy as np

from benchmarks.problems.sets import paper_cases
from benchmarks.runner import optimizer_for, print_table
from rsdist.method.optimizer import Optimizer
from tests.method.paper_problems import rosenbrock

PASSES = 3


def _ridges(count, n):
    """A smooth function with `count` residuals, or with one value."""
    if count is None:
        return lambda x: rosenbrock(x) + np.cos(3 * x).sum()
    directions = np.random.default_rng(1).standard_normal((count, n))
    return lambda x: np.tanh(directions @ (x - 1)) + 0.1


def _timed_asks(optimizer, fun, asks, count=1, target=-np.inf):
    for _ in range(asks):
        started = time.process_time()
        points = optimizer.ask(count)
        yield 1e3 * (time.process_time() - started)
        values = [fun(x) for x in points]
        optimizer.tell(points, values)
        if np.min(values) < target:
            return


def after_stored_runs(n, stored, residuals=None):
    """30 asks with a full model, of `stored` runs around the start."""
    fun, rng = _ridges(residuals, n), np.random.default_rng(0)
    optimizer = Optimizer(np.zeros(n), radius=1, tolerance=0)
    points = np.vstack([np.zeros(n), rng.standard_normal((stored - 1, n)) / np.sqrt(n)])
    optimizer.tell(points, [fun(x) for x in points])
    yield from _timed_asks(optimizer, fun, 30)


def in_a_box(n, stored, workers, asks, count=1):
    """A global search on Rastrigin's function that takes over `stored` random runs, halfway through its budget."""

    def rastrigin(x):
        return (x - 1) @ (x - 1) - 10 * np.cos(2 * np.pi * x).sum()

    optimizer = Optimizer(np.zeros(n), bounds=[(-5, 5)] * n, workers=workers, search="global", budget=2 * stored)
    points = np.vstack([np.zeros(n), np.random.default_rng(0).uniform(-5, 5, (stored - 1, n))])
    optimizer.tell(points, [rastrigin(x) for x in points])
    yield from _timed_asks(optimizer, rastrigin, asks, count)


def whole_searches(n, workers):
    """Every ask on the way to the target, for the paper's problems of this size."""
    for case in paper_cases():
        if len(case.x0) == n:
            optimizer = optimizer_for(case, workers=workers)
            yield from _timed_asks(optimizer, case.value, int(case.cap(workers)), workers, case.target)


LOCAL = [
    (8, "whole searches", partial(whole_searches, workers=1)),
    (8, "whole searches, 8 points in each ask", partial(whole_searches, workers=8)),
    *[
        (n, f"{stored:,} stored runs", partial(after_stored_runs, stored=stored))
        for n, stored in [(8, 200), (8, 10_000), (40, 1000), (40, 10_000), (100, 1000)]
    ],
    (8, "200 stored runs of 5,000 residuals", partial(after_stored_runs, stored=200, residuals=5000)),
]
GLOBAL = [
    (10, "global, 500 stored runs: descents", partial(in_a_box, stored=500, workers=1, asks=15)),
    # On so many workers the opening is not over, and every point is an infill.
    (10, "global, 500 stored runs: infill", partial(in_a_box, stored=500, workers=128, asks=15)),
    (
        10,
        "global, 5,000 stored runs, 64 points in each ask",
        partial(in_a_box, stored=5000, workers=64, asks=3, count=64),
    ),
]
ROWS = {"local": LOCAL, "global": GLOBAL}


def row(n, label, asks):
    times = np.min([list(asks(n)) for _ in range(PASSES)], axis=0)
    return n, label, len(times), float(np.median(times)), float(times.max())


if __name__ == "__main__":
    entries = [entry for name in sys.argv[1:] or ROWS for entry in ROWS[name]]
    print_table(["n", "case", "asks", "median, ms", "longest, ms"], (row(*entry) for entry in entries))
