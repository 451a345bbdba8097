"""How well the default stopping test does: python -m benchmarks.stopping"""

from collections import Counter
from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.sets import cutest_cases, paper_cases
from benchmarks.runner import drive, in_parallel, optimizer_for, print_table
from rsdist.method.settings import DEFAULT_TOLERANCE


def run_to_the_end(case, workers=1, digits=None):
    """(reason, cost at the target, cost at the end, the share of the gap that Nelder-Mead still finds from there)."""
    optimizer = optimizer_for(case, workers=workers, tolerance=DEFAULT_TOLERANCE)
    printed = case.value if digits is None else lambda x: float(f"{case.value(x):.{digits - 1}e}")
    runs = list(drive(optimizer, printed, workers, 2 * case.cap(workers)))
    reached = next((now for now, _, value in runs if value < case.target), None)
    _, best, _ = min(runs, key=lambda run: np.nan_to_num(run[2], nan=np.inf))
    value = case.value(best)
    left = 0.0
    if not value < case.target:
        simplex = best + 0.01 * case.radius * np.vstack([0 * best, np.eye(len(best))])
        polished = minimize(case.value, best, method="Nelder-Mead", options={"initial_simplex": simplex, "fatol": 0})
        floor = 10.0 ** (1 - digits) * abs(value) if digits else 0
        left = max(value - polished.fun - floor, 0) / (case.value(case.x0) - polished.fun)
    return optimizer.reason and optimizer.reason.name, reached, runs[-1][0], left


def row(name, cases, **conditions):
    reasons, reached, ended, left = zip(*in_parallel(partial(run_to_the_end, **conditions), cases), strict=True)
    extra = [end / at - 1 for at, end in zip(reached, ended, strict=True) if at]
    counts = ", ".join(
        f"{count} {(reason or 'not stopped').lower()}" for reason, count in Counter(reasons).most_common()
    )
    worst = f"{max(left):.0e} ({cases[int(np.argmax(left))].name})" if max(left) else "0"
    return name, f"{len(extra)}/{len(cases)}", f"{np.median(extra):.0%}", float(np.median(ended)), worst, counts


if __name__ == "__main__":
    settings = [
        ("paper", paper_cases(), {}),
        ("CUTEst", cutest_cases(), {}),
        ("paper, 8 workers", paper_cases()[1::3], {"workers": 8}),
        ("paper, 7 digits", paper_cases()[1::3], {"digits": 7}),
        ("paper, 4 digits", paper_cases()[1::3], {"digits": 4}),
    ]
    header = ["set", "reached the target", "median extra cost", "median cost", "most of the gap left", "reasons"]
    print_table(header, (row(name, cases, **conditions) for name, cases, conditions in settings))
