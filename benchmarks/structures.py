"""Large constrained designs: python -m benchmarks.structures [SET] [--digits 6] [--seeds 1] [--to-the-end]

The cost is the rounds until a run is within 0.1% of the least objective that SQP finds, and breaks no constraint by
more than 0.1%. SQP is SciPy's SLSQP, which gets every digit, and each gradient as one batch of forward differences.
"""

import argparse
import resource
import time
from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.printed import printed
from benchmarks.problems.structures import NINE, SETS
from benchmarks.runner import geometric_mean, in_parallel, print_table
from rsdist import Optimizer

SLACK, CAP = 1e-3, 60


def sqp_runs(problem, workers):
    """Each run's objective, largest constraint and round."""
    span, size, runs, known = problem.high - problem.low, abs(problem.run(problem.start)[0]), [], {}

    def batch(points):
        so_far = runs[-1][2] if runs else 0
        for index, u in enumerate([u for u in points if u.tobytes() not in known]):
            objective, constraints = problem.run(problem.low + span * u)
            known[u.tobytes()] = np.r_[objective / size, -constraints]
            runs.append((objective, constraints.max(), so_far + index // workers + 1))
        return np.array([known[u.tobytes()] for u in points])

    def differences(u):
        return np.where(u > 0.5, -1e-6, 1e-6)

    def values(u):  # where a whole gradient fits into the round, it is run beside the value
        return batch([u.copy(), *(u + np.diag(differences(u)) if workers > len(u) else [])])[0]

    def slopes(u):
        rows = batch([u.copy(), *(u + np.diag(differences(u)))])
        return (rows[1:] - rows[0]).T / differences(u)

    minimize(
        lambda u: values(u)[0],
        (problem.start - problem.low) / span,
        jac=lambda u: slopes(u)[0].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(span),
        options={"maxiter": 300, "ftol": 1e-10},
        constraints={"type": "ineq", "fun": lambda u: values(u)[1:], "jac": lambda u: slopes(u)[1:]},
    )
    return runs


def rsdist_rounds(problem, workers, digits=17, seed=0):
    """Yields each round's objectives and largest constraints, the optimizer, and the processor time of its ask."""
    optimizer = Optimizer(problem.start, bounds=np.c_[problem.low, problem.high], workers=workers, seed=seed)
    while True:
        began = time.process_time()
        points, seconds = optimizer.ask(workers), time.process_time() - began
        if not len(points):
            return
        objectives, constraints = zip(*map(problem.run, points), strict=True)
        optimizer.tell(points, printed(objectives, digits), [printed(each + 1, digits) - 1 for each in constraints])
        yield np.array(objectives), np.max(constraints, axis=1), optimizer, seconds


def least_of(runs):
    return min(objective for objective, worst, _ in runs if worst <= 1e-6)


def reaches(least, objective, worst):
    return (worst <= SLACK) & (objective <= least + SLACK * abs(least))


def measure(options, index):
    problem = SETS[options.set][index]
    runs = sqp_runs(problem, options.workers)
    least = least_of(runs)
    is_solved = partial(reaches, least)
    sqp = min([CAP, *(count for objective, worst, count in runs if is_solved(objective, worst))])
    costs, slowest, endings = [], 0.0, []
    for seed in range(options.seeds):
        cost, best, rounds = CAP, np.inf, rsdist_rounds(problem, options.workers, options.digits, seed)
        for count, (objectives, worst, optimizer, seconds) in enumerate(rounds, start=1):  # noqa: B007
            slowest, best = max(slowest, seconds), objectives[worst <= 0].min(initial=best)
            cost = min(cost, count) if is_solved(objectives, worst).any() else cost
            if count == CAP or (cost < CAP and not options.to_the_end):
                break
        costs.append(cost)
        endings.append(f"{count}: {optimizer.reason.name if optimizer.reason else '-'}, {best / least - 1:.1e}")
    mma = NINE[index][1] if options.set == "nine" and options.workers == 64 else None
    ratio = geometric_mean(costs) / min(sqp, mma or CAP)
    return problem.name, sqp, mma, ", ".join(map(str, costs)), ratio, slowest, "; ".join(endings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="nine", choices=SETS)
    parser.add_argument("--workers", type=int, default=64)
    parser.add_argument("--digits", type=int, default=17)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--to-the-end", action="store_true", help="go on past the target, to the search's own end")
    options = parser.parse_args()
    rows = in_parallel(partial(measure, options), range(len(SETS[options.set])))
    header = ["problem", "SQP", "MMA", "rsdist", "over the better", "longest ask, s", "last round: reason, gap"]
    print_table(header, [(*row[:4], f"{row[4]:.2f}", *row[5:]) for row in rows])
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"\ngeometric mean {geometric_mean(row[4] for row in rows):.2f}; peak memory {peak:.0f} MB")


if __name__ == "__main__":
    main()
