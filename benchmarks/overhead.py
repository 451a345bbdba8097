"""The optimizer's own cost for an ask, with a full model: python -m benchmarks.overhead"""

import time

import numpy as np

from benchmarks.problems.paper import rosenbrock
from benchmarks.runner import print_table
from rsdist.method.optimizer import Optimizer


def _ridges(count, n):
    """A smooth function with `count` residuals, or with one value."""
    if count is None:
        return lambda x: rosenbrock(x) + np.cos(3 * x).sum()
    directions = np.random.default_rng(1).standard_normal((count, n))
    return lambda x: np.tanh(directions @ (x - 1)) + 0.1


def milliseconds(n, stored, residuals=None, asks=30):
    """The median and the longest processor time of an ask, after `stored` runs around the start."""
    fun, rng = _ridges(residuals, n), np.random.default_rng(0)
    optimizer = Optimizer(np.zeros(n), radius=1, tolerance=0)
    points = np.vstack([np.zeros(n), rng.standard_normal((stored - 1, n)) / np.sqrt(n)])
    optimizer.tell(points, [fun(x) for x in points])
    times = []
    for _ in range(asks):
        started = time.process_time()
        points = optimizer.ask(1)
        times.append(1e3 * (time.process_time() - started))
        optimizer.tell(points, [fun(x) for x in points])
    return float(np.median(times)), max(times)


if __name__ == "__main__":
    sizes = [(8, 200, None), (8, 10_000, None), (40, 1000, None), (40, 10_000, None), (100, 1000, None), (8, 200, 5000)]
    rows = ([*size, *milliseconds(*size)] for size in sizes)
    print_table(["n", "stored runs", "residuals", "median, ms", "longest, ms"], rows)
