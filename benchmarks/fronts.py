"""The search for a front beside its peers: python -m benchmarks.fronts {peers,held-out,overhead}"""

import argparse
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.problems.box import Problem
from benchmarks.problems.fronts import fronts, held_out
from benchmarks.problems.sets import read_table
from benchmarks.regret import LEAST, MOST, budget
from benchmarks.runner import geometric_mean, in_parallel, print_table
from benchmarks.tpe import tpe_points
from rsdist import Optimizer
from rsdist.method.history.pareto import hypervolume, non_dominated
from tests.method.solving import drive

RECORDED = {"Optuna's GP": "optuna-gp", "Optuna's TPE": "optuna-tpe", "NOMAD": "nomad", "NSGA-II": "pymoo"}
TABLE = {row["problem"]: row for row in read_table("fronts.tsv")}
NSGA_CAP = 50  # times rsdist's runs
POPULATIONS = (16, 100)


def feasible_costs(results):
    costs, constraints = map(np.array, zip(*results, strict=True))
    return costs[np.isfinite(costs).all(axis=1) & (constraints <= 0).all(axis=1)]


class FrontCase(NamedTuple):
    problem: Problem
    ideal: np.ndarray
    nadir: np.ndarray
    best: float  # hypervolume
    by_chance: float  # the median of what random search reaches

    def volume(self, costs):
        return hypervolume(costs, self.ideal, self.nadir)

    def regret(self, volume):
        return float(np.clip((self.best - volume) / (self.best - self.by_chance), LEAST, MOST))


@cache
def case_of(name, workers):
    if name in TABLE:
        row, problem = TABLE[name], next(each for each in fronts() if each.name == name)
        ideal, nadir = (np.array(row[key].split(), float) for key in ("ideal", "nadir"))
        return FrontCase(problem, ideal, nadir, -float(row["optimum"]), -float(row[f"random@{workers}"]))
    problem, pareto_set = next(each for each in held_out() if each.problem.name == name)
    front, rng = feasible_costs(map(problem, pareto_set)), np.random.default_rng(0)
    front = front[non_dominated(front)]
    case = FrontCase(problem, front.min(axis=0), front.max(axis=0), 0, 0)
    samples = (feasible_costs(problem(problem.draw(rng)) for _ in range(budget(problem, workers))) for _ in range(15))
    return case._replace(best=case.volume(front), by_chance=np.median([case.volume(each) for each in samples]))


def optimizer_for(case, seed, **arguments):
    variables = case.problem.variables
    return Optimizer(
        case.problem.draw(np.random.default_rng(seed)),
        bounds=[(each.low, each.high) for each in variables],
        integrality=[each.kind == "integer" for each in variables],
        values={index: each.values for index, each in enumerate(variables) if each.kind == "values"},
        categorical=[index for index, each in enumerate(variables) if each.kind == "choice"],
        objectives=len(case.ideal),
        seed=seed,
        **arguments,
    )


def rsdist_result(job, workers):
    """Its hypervolume, and the most by which it misses an end, as a share of that objective's range."""
    name, seed = job
    case = case_of(name, workers)
    runs = budget(case.problem, workers)
    optimizer = optimizer_for(case, seed, workers=workers, budget=runs)
    costs = feasible_costs(result for _, _, result in drive(optimizer, case.problem, workers, runs))
    return case.volume(costs), ((costs.min(axis=0, initial=np.inf) - case.ideal) / (case.nadir - case.ideal)).max()


def regret_of_tpe(job):
    name, seed = job
    case = case_of(name, 1)
    problem = case.problem
    points = tpe_points(problem, problem, problem.draw(np.random.default_rng(seed)), budget(problem, 1), seed)
    return case.regret(case.volume(feasible_costs(map(problem, points))))


def nsga_runs(case, seed, volume, population, cap):
    """Until all its runs together have this hypervolume; `cap` if they never do."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.problems import get_problem

    name, n = case.problem.name.rsplit("-", 1)[0], case.problem.n
    size = {"n_var": n} if "zdt" in name else {"n_var": n, "n_obj": 3} if "dtlz" in name else {}
    algorithm = NSGA2(pop_size=population).setup(get_problem(name, **size), termination=("n_eval", cap), seed=seed)
    front = np.zeros((0, len(case.ideal)))
    while algorithm.has_next():
        algorithm.next()
        front = np.vstack([front, feasible_costs(zip(*algorithm.off.get("F", "G"), strict=True))])
        front = front[non_dominated(front)]
        if case.volume(front) >= volume:
            return min(algorithm.evaluator.n_eval, cap)
    return cap


def nsga_ratio(job, workers):
    """With the better of two populations."""
    name, seed, volume = job
    case = case_of(name, workers)
    runs = budget(case.problem, workers)
    cap = NSGA_CAP * runs
    for population in POPULATIONS[::-1]:
        cap = nsga_runs(case, seed, volume, population, cap)
    return cap / runs


def compare(names, seeds, workers, with_nsga):
    """A row for each problem, then one of geometric means."""
    rows = []
    for name in names:
        results = in_parallel(partial(rsdist_result, workers=workers), [(name, seed) for seed in seeds])
        volumes, misses = np.transpose(results)
        row = {"rsdist": geometric_mean(map(case_of(name, workers).regret, volumes))}
        row["miss of an end"] = geometric_mean(misses.clip(LEAST))
        for solver, column in RECORDED.items() if name in TABLE else ():
            row[solver] = float(TABLE[name].get(f"{column}@{workers}", "-").replace("-", "nan"))
        if workers == 1 and name not in TABLE:
            row["Optuna's TPE"] = geometric_mean(in_parallel(regret_of_tpe, [(name, seed) for seed in seeds]))
        if with_nsga:
            jobs = [(name, seed, volume) for seed, volume in zip(seeds, volumes, strict=True)]
            row["NSGA-II's runs over ours"] = geometric_mean(in_parallel(partial(nsga_ratio, workers=workers), jobs))
        rows.append(row)
        yield {f"workers: {workers}": name} | row
    yield {"": "all"} | {key: geometric_mean(row[key] for row in rows) for key in rows[0]}


def overhead_rows(runs=300, asks=20):
    """Processor time of an ask with three objectives: the first after the runs were told at once, and later ones."""
    for name in ("dtlz2-6", "dtlz7-6", "carside-7"):
        case = case_of(name, 1)
        earlier = optimizer_for(case, 0, workers=20, budget=runs, tolerance=0)
        _, points, results = zip(*drive(earlier, case.problem, 20, runs), strict=True)
        optimizer, seconds = optimizer_for(case, 0, tolerance=0), []
        optimizer.tell(points, *zip(*results, strict=True))
        for _ in range(asks):
            began = time.process_time()
            (x,) = optimizer.ask(1)
            seconds.append(time.process_time() - began)
            optimizer.tell(x, *case.problem(x))
        yield name, *(f"{each:.2f}" for each in (seconds[0], np.median(seconds), max(seconds)))


def _cells(row):
    return [each if isinstance(each, str) else None if np.isnan(each) else f"{each:.3g}" for each in row.values()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["peers", "held-out", "overhead"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 16], choices=[1, 16])
    parser.add_argument("--nsga", action="store_true", help="with peers: count the runs that NSGA-II needs")
    given = parser.parse_args()
    if given.what == "overhead":
        print_table(["problem", "first ask, s", "median", "longest"], overhead_rows())
    for count in given.workers if given.what != "overhead" else ():
        chosen = list(TABLE) if given.what == "peers" else [each.problem.name for each in held_out()]
        table = compare(chosen, range(given.seeds), count, given.nsga and given.what == "peers")
        first = next(table)
        print_table(list(first), (_cells(row) for rows in ([first], table) for row in rows))
