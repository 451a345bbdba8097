"""Discrete variables: python -m benchmarks.mixed {peers,tuning,held-out,pipes,networks,asks}"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.problems.mixed import MIXED
from benchmarks.problems.mixed_varied import HELD_OUT, TUNING, mixed_problem
from benchmarks.problems.networks import DIAMETERS, Network
from benchmarks.problems.sets import read_table
from benchmarks.regret import LEAST, BoxCase, budget
from benchmarks.runner import geometric_mean, in_parallel, print_table
from benchmarks.simulators import CONFIGS, simulate
from benchmarks.tpe import tpe_points
from rsdist import Optimizer
from rsdist.study import load_study
from tests.method.solving import drive, optimizer_on, with_known_costs

PROBLEMS = {problem.name: problem for problem in MIXED}
REFERENCE = {row["problem"]: row for row in read_table("mixed.tsv")}
RECORDED = {"Optuna's GP": "optuna-gp", "Optuna's TPE": "optuna-tpe", "NOMAD": "nomad"}
PUBLISHED_PIPES, PIPE_RUNS = 419_000, 300


def case_of(name, seed, workers):
    if name in PROBLEMS:
        return BoxCase(PROBLEMS[name], seed, *(float(REFERENCE[name][key]) for key in ("optimum", f"random@{workers}")))
    (problem, optimum), rng = mixed_problem(name, seed), np.random.default_rng(0)
    drawn = [problem.fun(problem.draw(rng)) for _ in range(3000)]
    return BoxCase(problem, seed, optimum, np.quantile(drawn, 1 - 0.5 ** (1 / budget(problem, workers))) + 1e-9)


def runs_of(case, workers, search="global"):
    """The value of each run; infinite if it is infeasible."""
    problem, runs = case.problem, budget(case.problem, workers)
    optimizer = Optimizer(case.start, workers=workers, seed=case.seed, search=search, budget=runs, **problem.arguments)
    for _, _, (value, excess) in drive(optimizer, lambda x: (case.value(x), problem(x)[1]), workers, runs / workers):
        yield value if (excess <= 0).all() else np.inf


def regret(job, workers):
    case, least = case_of(*job, workers), np.inf
    for value in runs_of(case, workers):
        least = min(least, case.regrets([value])[0])
        if least <= LEAST:  # it can fall no further
            break
    return least


def regret_of_tpe(job):
    case = case_of(*job, 1)
    points = tpe_points(
        case.problem, lambda x: (case.value(x), case.problem(x)[1]), case.start, budget(case.problem, 1), case.seed
    )
    return case.regrets([case.value(x) if (case.problem(x)[1] <= 0).all() else np.inf for x in points]).min()


def compare(names, seeds, workers):
    jobs, solvers = [(name, seed) for name in names for seed in seeds], {"rsdist": partial(regret, workers=workers)}
    if workers == 1 and names[0] not in REFERENCE:
        solvers["Optuna's TPE"] = regret_of_tpe
    columns = {
        name: [geometric_mean(each) for each in np.reshape(in_parallel(solver, jobs), (len(names), -1))]
        for name, solver in solvers.items()
    }
    for solver, column in RECORDED.items() if names[0] in REFERENCE else ():
        if (key := f"{column}@{workers}") in REFERENCE[names[0]]:
            columns[f"{solver} (recorded)"] = [float(REFERENCE[name][key].replace("-", "nan")) for name in names]
    totals = [geometric_mean(x for x in column if np.isfinite(x)) for column in columns.values()]
    rows = [*zip(names, *columns.values(), strict=True), ("all", *totals)]
    print_table([f"workers: {workers}", *columns], ([row[0], *(f"{x:.2g}" for x in row[1:])] for row in rows))


def cheapest(optimizer, evaluate, workers, enough=0):
    """The least feasible cost, and the run that found it."""
    best = np.inf, 0
    for run, (_, _, (cost, excess)) in enumerate(drive(optimizer, evaluate, workers, PIPE_RUNS), start=1):
        best = min(best, (cost, run)) if (excess <= 0).all() else best
        if best[0] <= enough or run == PIPE_RUNS:
            break
    return round(best[0]), best[1]


def real_pipes(seed, workers):
    study = load_study(CONFIGS / "pipes" / "study.yaml")
    optimizer = optimizer_on(
        replace(study.problem, method=study.problem.method | {"seed": seed}, workers=workers).new_engine()
    )

    def evaluate(x):
        run = simulate(study, x)
        return (run.values, run.constraints) if run else (np.nan, np.full(6, np.nan))

    return seed, *cheapest(optimizer, evaluate, workers, PUBLISHED_PIPES)


def network_optimizer(network, **arguments):
    lists = dict.fromkeys(range(8), DIAMETERS)
    return with_known_costs(network.price, [457.2] * 8, values=lists, budget=PIPE_RUNS, **arguments)


def other_network(seed, workers):
    """Beside differential evolution with a hundred times the runs."""
    from scipy.optimize import differential_evolution

    network = Network(seed + 1)

    def penalized(ranks):
        cost, excess = network(DIAMETERS[ranks.astype(int)])
        return cost + (1e5 + 1e4 * excess.max()) * (excess.max() > 0)

    settings = {"integrality": [True] * 8, "maxiter": 249, "tol": 0, "polish": False, "strategy": "rand1bin", "rng": 0}
    evolved = differential_evolution(penalized, [(0, len(DIAMETERS) - 1)] * 8, **settings).fun
    ours = cheapest(network_optimizer(network, search="global", workers=workers), network, workers)
    return seed + 1, *ours, round(evolved)


def timed(runs):
    """The processor time from each run to the next, which is all but the ask's; the runs are formulas."""
    times = np.diff([time.process_time() for _ in runs]) * 1e3
    return len(times) + 1, *map(float, (times.mean(), np.quantile(times, 0.9), times.max(), times.sum() / 1e3))


def ask_rows():
    for search in ("local", "global"):
        yield "stepped-cantilever-8", search, *timed(runs_of(case_of("stepped-cantilever-8", 0, 1), 1, search))
        yield "pipes", search, *timed(drive(network_optimizer(Network(), search=search), Network(), 1, PIPE_RUNS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["peers", "tuning", "held-out", "pipes", "networks", "asks"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 16], choices=[1, 16])
    given = parser.parse_args()
    if given.what == "asks":
        print_table(["problem", "search", "runs", "mean, ms", "9 in 10, ms", "longest, ms", "all, s"], ask_rows())
    for count in given.workers if given.what != "asks" else ():
        if given.what in ("pipes", "networks"):
            header = [f"seed, workers: {count}", "cost", "found at run", *["by evolution"] * (given.what == "networks")]
            solve = real_pipes if given.what == "pipes" else other_network
            print_table(header, in_parallel(partial(solve, workers=count), range(given.seeds)))
        else:
            compare(
                {"peers": list(PROBLEMS), "tuning": TUNING, "held-out": HELD_OUT}[given.what], range(given.seeds), count
            )
