"""Failed runs, noise, the scale of f, and restarts: python -m benchmarks.robustness"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.problems.sets import gap_cases, paper_cases
from benchmarks.runner import Case, cost, drive, in_parallel, optimizer_for, print_table, score, solved
from rsdist.method.optimizer import Optimizer
from tests.method.paper_problems import PROBLEMS, gap, hartmann

GAPS = {problem.name: gap(problem) for problem in PROBLEMS}


def disturbed_cost(case, failure_rate=0.0, noise=0.0):
    """Runs until a point that is truly below the target; `noise` is a standard deviation, as a share of the gap."""
    rng = np.random.default_rng(case.seed + 7)

    def observe(x):
        fails = rng.random() < failure_rate and (x != case.x0).any()
        return np.nan if fails else case.value(x) + noise * GAPS[case.name] * rng.standard_normal()

    runs = drive(optimizer_for(case), observe, 1, case.budget)
    return next((now for now, x, seen in runs if not np.isnan(seen) and case.value(x) < case.target), None)


def _walled(x):
    return np.nan if x.sum() > 1.5 else float(((x - 1) ** 2).sum())


def wall_costs(seeds, radius=None):
    return [cost(Case("wall", _walled, np.zeros(2), radius, seed, 0.126, 100)) for seed in seeds]


def _scaled(fun, factor, x):
    return factor * fun(x)


def scaled_score(factor):
    cases = [replace(c, fun=partial(_scaled, c.fun, factor), target=factor * c.target) for c in paper_cases()]
    return score(cases, in_parallel(cost, cases))


def restarted(seed, restarts):
    """The lowest value of Hartmann 6, and the runs spent, from beside its second-best minimum (-3.2032)."""
    start = [0.4, 0.9, 0.8, 0.6, 0.1, 0.1]
    optimizer = Optimizer(start, bounds=[(0, 1)] * 6, seed=seed, restarts=restarts)
    values = [value for _, _, value in drive(optimizer, hartmann, 1, 2000)]
    return min(values), len(values)


def rows():
    for label, share, disturbance in [
        ("20% of runs fail: solved to 1e-6 of the gap", 1e-6, {"failure_rate": 0.2}),
        ("noise of 1e-3 of the gap: truly within 1e-3", 1e-3, {"noise": 1e-3}),
    ]:
        counts = [solved(in_parallel(partial(disturbed_cost, **disturbance), gap_cases(share, s))) for s in range(3)]
        yield f"{label} (seeds 0, 1, 2)", ", ".join(counts)
    costs = [value or np.inf for value in wall_costs(range(20))]
    yield "failing half-plane: runs to 0.126, median and worst of 20 seeds", f"{np.median(costs):g}, {max(costs):g}"
    for restarts in (0, 3):
        lowest, runs = np.transpose(in_parallel(partial(restarted, restarts=restarts), range(10)))
        found = f"{(lowest < -3.3223).sum()}/10 in a median of {np.median(runs):g} runs"
        yield f"Hartmann 6 from another basin, restarts: {restarts}: global minimum", found
    for factor in (1e-12, 1e12):
        yield f"paper set, f scaled by {factor:g}: score", scaled_score(factor)


if __name__ == "__main__":
    print_table(["case", "result"], rows())
