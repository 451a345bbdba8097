"""Hock and Schittkowski's inequality problems beside COBYQA: python -m benchmarks.constrained

The constraints are outputs of the run. A problem is solved by a run within 1e-5 of the gap that violates no
constraint by more than 1e-6. The optimum is SLSQP's with exact derivatives, from the same start.
"""

import warnings
from contextlib import suppress
from functools import cache

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from benchmarks.peers import Ended
from benchmarks.problems.sets import s2mpj
from benchmarks.runner import drive, geometric_mean, in_parallel, print_table
from rsdist.method.optimizer import Optimizer

NUMBERS = (10, 11, 12, 15, 17, 18, 19, 21, 22, 23, 24, 29, 30, 31, 34, 35, 36, 37, 43, 64, 65, 66, 76, 83, 93, 100, 113)
RADIUS = 0.3


class Problem:
    """In u, with x = x0 + sizes * u, as for the CUTEst set."""

    def __init__(self, number):
        self.source = source = s2mpj(f"HS{number}")
        self.start = np.clip(source.x0, source.xl, source.xu)
        self.sizes = np.maximum(abs(self.start), 1)
        self.bounds = Bounds((source.xl - self.start) / self.sizes, (source.xu - self.start) / self.sizes)
        self.cap = 100 * (source.n + 1)
        self.origin = np.zeros(source.n)
        optimum = self._optimum()
        gap = abs(source.fun(self.start) - optimum)
        self.target = optimum + 1e-5 * (gap if gap > 1e-6 else 1)  # HS22 starts level with its optimum

    def evaluate(self, u):
        source, x = self.source, self.start + self.sizes * u
        return source.fun(x), np.concatenate([source.aub @ x - source.bub, source.cub(x)])

    def _optimum(self):
        source, size = self.source, max(abs(self.evaluate(self.origin)[0]), 1)
        limits = {
            "type": "ineq",
            "fun": lambda u: -self.evaluate(u)[1],
            "jac": lambda u: -np.vstack([source.aub, source.jcub(self.start + self.sizes * u)]) * self.sizes,
        }
        result = minimize(
            lambda u: self.evaluate(u)[0] / size, self.origin, method="SLSQP", bounds=self.bounds, constraints=limits,
            jac=lambda u: source.grad(self.start + self.sizes * u) * self.sizes / size,
            options={"ftol": 1e-13, "maxiter": 500},
        )  # fmt: skip
        return self.evaluate(result.x)[0]

    def is_solved(self, value, constraints, slack=1e-6):
        return value <= self.target and (constraints <= slack).all()


def rsdist_cost(number, slack=1e-6, seed=0):
    problem = Problem(number)
    optimizer = Optimizer(problem.origin, radius=RADIUS, bounds=problem.bounds, tolerance=0, seed=seed)
    runs = drive(optimizer, problem.evaluate, 1, problem.cap)
    return next((now for now, _, result in runs if problem.is_solved(*result, slack)), None)


def strict_cost(number):
    return rsdist_cost(number, slack=0)


def cobyqa_cost(number):
    problem, solved = Problem(number), []

    @cache
    def run(point):
        result = problem.evaluate(np.array(point))
        solved.append(problem.is_solved(*result))
        if solved[-1] or len(solved) >= problem.cap:
            raise Ended
        return result

    limits = NonlinearConstraint(lambda u: run(tuple(u))[1], -np.inf, 0)
    options = {"initial_tr_radius": RADIUS, "final_tr_radius": 1e-13, "maxfev": 10**6}
    with suppress(Ended), warnings.catch_warnings(action="ignore"):
        minimize(
            lambda u: run(tuple(u))[0], problem.origin, method="COBYQA", bounds=problem.bounds, constraints=limits,
            options=options,
        )  # fmt: skip
    return len(solved) if solved[-1] else None


if __name__ == "__main__":
    columns = [in_parallel(solver, NUMBERS) for solver in (rsdist_cost, cobyqa_cost, strict_cost)]
    caps = [100 * (s2mpj(f"HS{number}").n + 1) for number in NUMBERS]
    means = [geometric_mean(value or cap for value, cap in zip(costs, caps, strict=True)) for costs in columns]
    rows = [[f"HS{number}", *costs] for number, *costs in zip(NUMBERS, *columns, strict=True)]
    print_table(["problem", "rsdist", "COBYQA", "rsdist, no violation at all"], [*rows, ["geometric mean", *means]])
