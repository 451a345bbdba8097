"""rsdist's sampler beside Optuna's own: python -m benchmarks.optuna_sampler {peers,defaults}

GPSampler needs torch. Set OMP_NUM_THREADS=1, so that the CPU times compare.
"""

import argparse
import time
from functools import partial

import numpy as np
import optuna

from benchmarks.problems.box import Problem, real
from benchmarks.problems.many_minima import GLOBAL, bbob, bbob_instance
from benchmarks.problems.mixed import MIXED
from benchmarks.problems.sets import read_table
from benchmarks.problems.varied import TUNING, varied_problem
from benchmarks.regret import LEAST, MOST
from benchmarks.runner import geometric_mean, print_table
from rsdist.integrations.optuna import Sampler

TRIALS = 60
SAMPLERS = {
    "Sampler()": Sampler,
    f"budget={TRIALS}": partial(Sampler, budget=TRIALS),
    'search="local"': partial(Sampler, search="local"),
    "GPSampler": optuna.samplers.GPSampler,
    "TPESampler": optuna.samplers.TPESampler,
}


def hs65(x):
    return (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2, [x @ x - 48]


def wavy_limit(x):
    a, b = x
    return a + b, [1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a * a - 2 * b)), a * a + b * b - 1.5]


def problems():
    """The kind, the problem and its least value; two of each kind."""
    known = {problem.name: problem for problem in GLOBAL + MIXED}
    optima = {row["problem"]: float(row["optimum"]) for row in read_table("many_minima.tsv") + read_table("mixed.tsv")}
    return [
        *(("smooth", bbob(*each), bbob_instance(*each).optimum.y) for each in [(8, 4, 1), (14, 6, 1)]),
        *(("many minima", known[name], optima[name]) for name in ["hartmann-6", "styblinski-tang-4"]),
        ("constrained", Problem("hs65-3", real(-4.5, 4.5, 2) + real(-5, 5), hs65), 0.9535288567),
        ("constrained", Problem("wavy-limit-2", real(0, 1, 2), wavy_limit), 0.599788),
        *(("mixed", known[name], optima[name]) for name in ["pressure-vessel-4", "shifted-branin-4"]),
    ]


def suggest(trial, name, variable):
    if variable.kind == "real":
        return trial.suggest_float(name, variable.low, variable.high)
    if variable.kind == "choice":
        return trial.suggest_categorical(name, variable.values)
    if variable.kind == "values":
        return variable.values[trial.suggest_int(name, 0, len(variable.values) - 1)]
    return trial.suggest_int(name, int(variable.low), int(variable.high))


def feasible_value(problem, x):
    objectives, constraints = problem(x)
    return objectives[0] if (constraints <= 0).all() else np.inf


def best_values(problem, sampler, trials):
    """The best feasible value after each trial."""
    values = []

    def objective(trial):
        x = [suggest(trial, f"x{index}", variable) for index, variable in enumerate(problem.variables)]
        objectives, constraints = problem(x)
        for index, value in enumerate(constraints):
            trial.set_constraint(str(index), value)
        values.append(feasible_value(problem, x))
        return objectives[0]

    optuna.create_study(sampler=sampler).optimize(objective, n_trials=trials)
    return np.minimum.accumulate(values)


def regret_of(problem, optimum, trials):
    """A function of values: what they leave to the optimum, as a share of what random search leaves in the median."""
    rng = np.random.default_rng(0)
    values = [feasible_value(problem, problem.draw(rng)) for _ in range(6000)]
    by_chance = np.quantile(values, 1 - 0.5 ** (1 / trials), method="lower")
    return lambda best: np.clip((best - optimum) / (by_chance - optimum), LEAST, MOST)


def peers(seeds):
    scores, seconds = {name: [] for name in SAMPLERS}, dict.fromkeys(SAMPLERS, 0.0)
    for sampler in SAMPLERS.values():
        best_values(problems()[0][1], sampler(seed=0), 12)  # so that no time below includes an import

    def rows():
        for kind, problem, optimum in problems():
            regret = regret_of(problem, optimum, TRIALS)
            for name, sampler in SAMPLERS.items():
                began = time.process_time()
                bests = [best_values(problem, sampler(seed=seed), TRIALS)[-1] for seed in range(seeds)]
                seconds[name] += time.process_time() - began
                scores[name].append(geometric_mean(map(regret, bests)))
            yield [f"{kind}: {problem.name}", *(f"{each[-1]:.2g}" for each in scores.values())]
        yield ["all", *(f"{geometric_mean(each):.2g}" for each in scores.values())]
        trials = len(problems()) * seeds * TRIALS
        yield ["CPU ms per trial", *(round(1000 * each / trials) for each in seconds.values())]

    print_table(["problem", *SAMPLERS], rows())


def defaults(seeds):
    """Which search, and which first budget, on problems with many minima. Budgets and stops count n + 1 trials."""
    stops = np.array([7, 10, 15, 20, 25])
    cases = [(*varied_problem(name, seed), seed) for name in TUNING for seed in range(seeds)]
    cases = [(problem, optimum, seed) for problem, optimum, seed in cases if problem.n <= 4]

    def row(search, plan):
        regrets = []
        for problem, optimum, seed in cases:
            simplex = problem.n + 1
            sampler = Sampler(seed=seed, search=search, budget=plan * simplex)
            bests = best_values(problem, sampler, stops[-1] * simplex)
            regrets.append(regret_of(problem, optimum, 20 * simplex)(bests[stops * simplex - 1]))
        return [search, plan, *(f"{geometric_mean(each):.2g}" for each in np.transpose(regrets))]

    rows = (row(*each) for each in [("global", 10), ("global", 200), ("local", 10)])
    print_table([f"search, on {len(cases)} cases", "first budget", *(f"after {stop}" for stop in stops)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["peers", "defaults"])
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    {"peers": peers, "defaults": defaults}[arguments.table](arguments.seeds)
