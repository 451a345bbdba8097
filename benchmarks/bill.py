"""The whole bill: what a search spends after it has its answer. python -m benchmarks.bill [SET ...]

The answer is the first feasible run that is truly as good as the last best one: to within 1e-6 of the gap, or to
within two last digits or the noise if that is more.
"""

import argparse
import warnings
from collections import Counter
from contextlib import suppress
from functools import cache, partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from benchmarks.peers import Ended
from benchmarks.problems.printed import OUTPUTS, SETS
from benchmarks.runner import drive, geometric_mean, in_parallel, print_table
from rsdist import Optimizer
from rsdist.method.reasons import StopReason

RUNS_PER_VARIABLE = 100  # times n + 1; a search that has not ended by then is charged for all of them
CONVERGED = {reason.name.lower() for reason in StopReason if reason.is_evidence}


class Bill(NamedTuple):
    """Times are in rounds; on one worker a round is a run."""

    name: str
    n: int
    answered: float
    ended: float
    reason: str
    objective: float  # the true one, at the best feasible run
    resolution: float


def by_rsdist(problem, kind, workers, seed):
    """The runs, each with its time, its point and what it gave; and why they ended."""
    optimizer = Optimizer(problem.x0, workers=workers, seed=seed, **problem.arguments)
    cap = RUNS_PER_VARIABLE * (len(problem.x0) + 1) / workers
    runs = list(drive(optimizer, lambda x: problem.told(problem.simulate(x, kind)), workers, cap))
    return runs, optimizer.reason.name.lower() if optimizer.reason else "budget"


def by_peer(problem, kind, workers, seed):
    """DFO-LS for a fit, and otherwise COBYQA; each with its own default stopping test."""
    runs, radius = [], problem.arguments["radius"]

    @cache
    def run(point):
        if len(runs) == RUNS_PER_VARIABLE * (len(point) + 1):
            raise Ended
        outputs = np.nan_to_num(problem.simulate(np.array(point), kind), nan=1e100).clip(-1e100, 1e100)
        runs.append((len(runs) + 1, np.array(point), problem.told(outputs)))
        return runs[-1][2]

    with suppress(Ended), warnings.catch_warnings(action="ignore"):
        if problem.is_fit:
            import dfols

            dfols.solve(lambda x: run(tuple(x))[0], problem.x0, rhobeg=radius, maxfun=10**6, do_logging=False)
        else:
            limits = [NonlinearConstraint(lambda x: run(tuple(x))[1], -np.inf, 0)] * (len(problem.sizes) > 1)
            given = {"bounds": problem.arguments.get("bounds"), "options": {"initial_tr_radius": radius}}
            minimize(lambda x: run(tuple(x))[0], problem.x0, method="COBYQA", constraints=limits, **given)
        return runs, "stopped"
    return runs, "budget"


def bill(job, solver=by_rsdist):
    set_name, index, kind, workers, seed = job
    problem = SETS[set_name][1](index)
    runs, reason = solver(problem, kind, workers, seed)
    slack = 1e-6 * (solver is by_peer)  # COBYQA comes to a limit from either side
    feasible = [(now, x, np.append(goal, limits)) for now, x, (goal, limits) in runs if (limits <= slack).all()]
    seen = np.nan_to_num([problem.objective(outputs) for _, _, outputs in feasible], nan=np.inf)
    if not np.isfinite(seen).any():
        return Bill(problem.name, len(problem.x0), 0, runs[-1][0], reason, np.inf, 0.0)
    best = feasible[seen.argmin()][1]
    objective = problem.objective(problem.outputs(best))
    gap = abs(problem.objective(problem.outputs(runs[0][1])) - objective)
    resolution = max(1e-6 * gap, problem.resolution(best, kind))
    answered = next(now for now, x, _ in feasible if problem.objective(problem.outputs(x)) <= objective + resolution)
    return Bill(problem.name, len(problem.x0), answered, runs[-1][0], reason, objective, resolution)


def row(title, workers, bills, lowest):
    """A search is short if it ends over ten of its resolutions above the lowest end of that problem, by any search."""
    after = [(each.ended - each.answered) / (each.n + 1 if workers == 1 else 1) for each in bills]
    means = [geometric_mean(max(getattr(each, time), 1) for each in bills) for time in ("answered", "ended")]
    short = sum(each.objective - lowest[each.name] > 10 * each.resolution + 1e-8 for each in bills)
    reasons = ", ".join(f"{count} {name}" for name, count in Counter(each.reason for each in bills).most_common())
    quantiles = np.quantile(after, [0.5, 0.9]).tolist()
    return title, workers, len(bills), *means, *quantiles, short, reasons


def rows(sets, workers, seed, every, with_peers):
    jobs = [
        (name, index, kind, workers, seed)
        for name, (turn, kind) in product(sets, enumerate(OUTPUTS))
        for index in range(turn % every, SETS[name][0], every)
    ]
    bills = dict(zip(jobs, in_parallel(bill, jobs), strict=True))
    jobs = [job for job in jobs if with_peers and job[0] != "discrete"]
    peers = dict(zip(jobs, in_parallel(partial(bill, solver=by_peer), jobs), strict=True))
    lowest = {}
    for each in [*bills.values(), *(peer for job, peer in peers.items() if job[2] == "all digits")]:
        lowest[each.name] = min(each.objective, lowest.get(each.name, np.inf))
    for title in (*sets, *OUTPUTS):
        yield row(title, workers, [each for job, each in bills.items() if title in job], lowest)
        if title in sets and (theirs := [each for job, each in peers.items() if title in job]):
            yield row(f"{title}, peer", workers, theirs, lowest)
    yield row("all", workers, list(bills.values()), lowest)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[name for name in SETS if name != "held out"])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--every", type=int, default=1, help="give each kind of output only one problem in so many")
    given = parser.parse_args()
    header = ["problems", "workers", "searches", "to the answer", "to the stop", "after: median", "nine in ten"]
    found = (rows(given.sets, each, given.seed, given.every, with_peers=each == 1) for each in given.workers)
    print_table([*header, "short", "reasons"], chain.from_iterable(found))
