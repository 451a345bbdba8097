"""The measure of a search in a box: what it leaves to the optimum, as a share of what random search leaves."""

from typing import NamedTuple

import numpy as np

from benchmarks.problems.box import Problem
from rsdist import Optimizer
from tests.method.solving import drive

LEAST, MOST = 1e-3, 10  # so that neither the last digits nor one bad miss decide a score
ROUNDS = 15


def budget(problem, workers):
    """In runs."""
    return 20 * (problem.n + 1) if workers == 1 else ROUNDS * workers


class BoxCase(NamedTuple):
    problem: Problem
    seed: int
    optimum: float
    by_chance: float  # the median of what random search reaches

    @property
    def start(self):
        return self.problem.draw(np.random.default_rng(self.seed))

    @property
    def bounds(self):
        return [(variable.low, variable.high) for variable in self.problem.variables]

    def value(self, x):
        return float(self.problem(x)[0][0])

    def regrets(self, values):
        """After each run."""
        return np.clip((np.fmin.accumulate(values) - self.optimum) / (self.by_chance - self.optimum), LEAST, MOST)


def by_chance(problem, runs):
    """Estimated from 6,000 points."""
    low, high = np.array([(variable.low, variable.high) for variable in problem.variables]).T
    values = [problem.fun(x) for x in np.random.default_rng(0).uniform(low, high, (6000, problem.n))]
    return float(np.quantile(values, 1 - 0.5 ** (1 / runs)))


def rsdist_values(case, workers, runs, **arguments):
    """Of each run. Once the regret is down to its clip, the last value stands for the rest."""
    arguments = {"search": "global", "budget": runs} | arguments
    optimizer = Optimizer(case.start, bounds=case.bounds, workers=workers, seed=case.seed, **arguments)
    values = []
    for _, _, value in drive(optimizer, case.value, workers, runs / workers):
        values.append(value)
        if case.regrets([value])[0] == LEAST:
            return values + [value] * (runs - len(values))
    return values
