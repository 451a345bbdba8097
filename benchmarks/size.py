"""20 and 40 parameters, to 1e-6 of the gap: python -m benchmarks.size"""

from functools import partial

import numpy as np

from benchmarks import peers
from benchmarks.runner import Case, cost, in_parallel, print_table, score
from tests.method.paper_problems import powell, schwefel4, trid

COLUMNS = [
    ("rsdist", cost, 1),
    ("COBYQA", peers.cobyqa, 1),
    ("rsdist, 32 workers", cost, 32),
    ("L-BFGS-B, 32 workers", peers.batched_lbfgsb, 32),
]


def large_cases(n):
    problems = [
        ("Trid", trid, np.zeros(n), 2.0, -n * (n + 4) * (n - 1) / 6),
        ("Schwefel 4", schwefel4, np.full(n, 3.0), 1.0, 0.0),
        ("Powell", powell, np.tile([3.0, -1.0, 0.0, 1.0], n // 4), 1.0, 0.0),
    ]
    return [
        Case(name, fun, x0, radius, 0, fmin + 1e-6 * (fun(x0) - fmin), 100 * (n + 1))
        for name, fun, x0, radius, fmin in problems
    ]


def rows():
    for n in (20, 40):
        cases = large_cases(n)
        columns = [in_parallel(partial(solver, workers=workers), cases) for _, solver, workers in COLUMNS]
        yield from ([n, case.name, *costs] for case, *costs in zip(cases, *columns, strict=True))
        yield [n, "geometric mean", *(score(cases, costs, c[2]) for costs, c in zip(columns, COLUMNS, strict=True))]


if __name__ == "__main__":
    print_table(["n", "problem", *(name for name, _, _ in COLUMNS)], rows())
