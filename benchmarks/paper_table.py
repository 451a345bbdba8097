"""Our V1 to V4 beside the paper's table, at the best of three radii: python -m benchmarks.paper_table"""

from functools import partial

import numpy as np

from benchmarks.problems.sets import paper_cases
from benchmarks.runner import cost, geometric_mean, in_parallel, print_table
from tests.method.paper_problems import PROBLEMS

VERSIONS = (1, 2, 3, 4)


def best_radius(costs, cap=1000):
    """The cheapest of each problem's three runs."""
    return np.reshape([value or cap for value in costs], (-1, 3)).min(axis=1)


if __name__ == "__main__":
    columns, header = [], ["problem"]
    for version in VERSIONS:
        costs = in_parallel(partial(cost, preset=f"paper-v{version}"), paper_cases())
        columns += [best_radius(costs).tolist(), [problem.published[version - 1] for problem in PROBLEMS]]
        header += [f"V{version}", "paper"]
    rows = [[problem.name, *row] for problem, row in zip(PROBLEMS, zip(*columns, strict=True), strict=True)]
    print_table(header, [*rows, ["geometric mean", *map(geometric_mean, columns)]])
