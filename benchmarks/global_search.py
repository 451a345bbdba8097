"""The global search beside its peers: python -m benchmarks.global_search {peers,workers,tuning,held-out}"""

import argparse
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import direct

from benchmarks.problems.many_minima import GLOBAL
from benchmarks.problems.sets import read_table
from benchmarks.problems.varied import HELD_OUT, TUNING, varied_problem
from benchmarks.regret import ROUNDS, BoxCase, budget, by_chance, rsdist_values
from benchmarks.runner import geometric_mean, in_parallel, print_table

PROBLEMS = {problem.name: problem for problem in GLOBAL}
REFERENCE = {row["problem"]: row for row in read_table("many_minima.tsv")}
RECORDED = {"PyBADS": "pybads", "DYCORS": "dycors", "Optuna's GP": "optuna-gp", "Optuna's TPE": "optuna-tpe"}


def direct_values(case, workers, runs):
    values = []
    direct(lambda x: values.append(case.value(x)) or values[-1], case.bounds, maxfun=runs, vol_tol=0, len_tol=0)
    return values[:runs]


def cma_values(case, workers, runs):
    import cma

    low, high = np.transpose(case.bounds)
    options = {"bounds": [0, 1], "seed": case.seed + 1, "verbose": -9} | ({"popsize": workers} if workers > 1 else {})
    strategy, values = cma.CMAEvolutionStrategy((case.start - low) / (high - low), 0.3, options), []
    while len(values) < runs:
        places = strategy.ask()
        values += [case.value(low + place * (high - low)) for place in places]
        strategy.tell(places, values[-len(places) :])
    return values[:runs]


SOLVERS = {
    "rsdist, global": rsdist_values,
    "rsdist, local with restarts": partial(rsdist_values, search="local", restarts=99),
    "DIRECT": direct_values,
    "CMA-ES": cma_values,
}


def regrets(job, solver, workers, runs=None):
    """After each run. With `runs`, random search is still that of 16 workers, so that all are on one scale."""
    name, seed = job
    like = 16 if runs else workers
    if name in PROBLEMS:
        case = BoxCase(PROBLEMS[name], seed, *(float(REFERENCE[name][key]) for key in ("optimum", f"random@{like}")))
    else:
        problem, optimum = varied_problem(name, seed)
        case = BoxCase(problem, seed, optimum, by_chance(problem, budget(problem, like)))
    return case.regrets(SOLVERS[solver](case, workers, runs or budget(case.problem, workers)))


def measure(names, seeds, solver, workers, runs=None):
    """For each problem, the regrets of each seed."""
    jobs = [(name, seed) for name in names for seed in seeds]
    results = iter(in_parallel(partial(regrets, solver=solver, workers=workers, runs=runs), jobs))
    return {name: [next(results) for _ in seeds] for name in names}


def compare(names, seeds, workers, solvers):
    """Prints a row for each problem, and returns what `measure` gave for each solver."""
    results = {solver: measure(names, seeds, solver, workers) for solver in solvers}
    columns = {
        solver: [geometric_mean(each[-1] for each in by_problem[name]) for name in names]
        for solver, by_problem in results.items()
    }
    recorded = {row["problem"]: row for row in read_table("many_minima_peers.tsv")}
    for solver, column in RECORDED.items() if names[0] in recorded else ():
        if (key := f"{column}@{workers}") in recorded[names[0]]:
            columns[f"{solver} (recorded)"] = [float(recorded[name][key]) for name in names]
    rows = [*zip(names, *columns.values(), strict=True), ("all", *map(geometric_mean, columns.values()))]
    print_table([f"workers: {workers}", *columns], ([row[0], *(f"{x:.3g}" for x in row[1:])] for row in rows))
    return results, {solver: geometric_mean(column) for solver, column in columns.items() if solver not in results}


def plot(by_workers, path):
    figure, shares = Figure(figsize=(10, 4), layout="constrained"), np.linspace(0.1, 1, 46)
    for axes, (workers, (results, recorded)) in zip(
        figure.subplots(1, 2, sharey=True), by_workers.items(), strict=True
    ):
        for solver, by_problem in results.items():
            curves = [each[(shares * len(each)).astype(int) - 1] for seeds in by_problem.values() for each in seeds]
            axes.plot(shares, np.exp(np.log(curves).mean(axis=0)), f"C{list(SOLVERS).index(solver)}", label=solver)
        for solver, score in recorded.items():
            index = list(RECORDED).index(solver.removesuffix(" (recorded)"))
            axes.plot(1, score, "osD^"[index], color=f"C{len(SOLVERS) + index}", label=solver)
        axes.set(yscale="log", xlabel="share of the budget", ylabel="regret", title=f"global set, workers: {workers}")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower left", fontsize=8)
    figure.savefig(path, dpi=90)


def scaling_rows(names, seeds):
    for workers in (1, 4, 16, 64, 256):
        results = measure(names, seeds, "rsdist, global", workers, ROUNDS * workers)
        scores = [geometric_mean(each[-1] for each in results[name]) for name in names]
        yield workers, *(f"{score:.3g}" for score in [*scores, geometric_mean(scores)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["peers", "workers", "tuning", "held-out"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 16], choices=[1, 16])
    parser.add_argument("--alone", action="store_true", help="without the peers that are run here")
    parser.add_argument("--plot", help="a PNG file to write")
    parser.add_argument("--every", type=int, default=1, metavar="K", help="only every Kth problem, from the first")
    given = parser.parse_args()
    chosen = {"tuning": TUNING, "held-out": HELD_OUT}.get(given.what, list(PROBLEMS))[:: given.every]
    if given.what == "workers":
        print_table([f"workers, for {ROUNDS} rounds", *chosen, "all"], scaling_rows(chosen, range(given.seeds)))
    else:
        tables = {}
        for count in given.workers:
            entrants = [name for name in SOLVERS if count == 1 or name != "DIRECT"][: 1 if given.alone else None]
            tables[count] = compare(chosen, range(given.seeds), count, entrants)
        if given.plot:
            plot(tables, given.plot)
