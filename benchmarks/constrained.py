"""Hock and Schittkowski's problems beside COBYQA: python -m benchmarks.constrained [--equalities] [--formulas]

The constraints are outputs of the run. A problem is solved by a run within 1e-5 of the gap that violates no
constraint by more than 1e-6. The optimum is SLSQP's with exact derivatives, from the same start.
"""

import argparse
import warnings
from contextlib import suppress
from functools import cache, partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from benchmarks.peers import Ended
from benchmarks.problems.sets import s2mpj
from benchmarks.runner import drive, geometric_mean, in_parallel, print_table, solved
from rsdist.method.optimizer import Optimizer
from rsdist.method.settings import EQUALITY_TOLERANCE

NUMBERS = (10, 11, 12, 15, 17, 18, 19, 21, 22, 23, 24, 29, 30, 31, 34, 35, 36, 37, 43, 64, 65, 66, 76, 83, 93, 100, 113)
WITH_EQUALITIES = (
    6, 7, 8, 9, 14, 26, 27, 28, 32, 39, 40, 41, 42, 46, 47, 48, 49, 50, 51, 52, 53, 54, 55, 56, 60, 61, 62, 63, 68, 69,
    71, 73, 74, 75, 77, 78, 79, 80, 81, 99, 107, 109, 111, 112, 114,
)  # fmt: skip
RADIUS = 0.3
SLACK = 1e-6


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
        gap = abs(self.objective(self.origin) - optimum)
        self.target = optimum + 1e-5 * (gap if gap > 1e-6 else 1)  # HS22 starts level with its optimum

    def _x(self, u):
        return self.start + self.sizes * u

    def objective(self, u):
        return self.source.fun(self._x(u))

    def inequalities(self, u):
        return np.concatenate([self.source.aub @ self._x(u) - self.source.bub, self.source.cub(self._x(u))])

    def equalities(self, u):
        return np.concatenate([self.source.aeq @ self._x(u) - self.source.beq, self.source.ceq(self._x(u))])

    def evaluate(self, u):
        return self.objective(u), self.inequalities(u), self.equalities(u)

    def _optimum(self):
        source, size = self.source, max(abs(self.objective(self.origin)), 1)
        limits = [
            {
                "type": "ineq",
                "fun": lambda u: -self.inequalities(u),
                "jac": lambda u: -np.vstack([source.aub, source.jcub(self._x(u))]) * self.sizes,
            },
            {
                "type": "eq",
                "fun": self.equalities,
                "jac": lambda u: np.vstack([source.aeq, source.jceq(self._x(u))]) * self.sizes,
            },
        ]
        for shift in (0, -0.01, 0.01):  # at the start of HS61, the equalities' slopes are parallel
            result = minimize(
                lambda u: self.objective(u) / size, self.origin + shift * (-1) ** np.arange(source.n), method="SLSQP",
                bounds=self.bounds, jac=lambda u: source.grad(self._x(u)) * self.sizes / size, constraints=limits,
                options={"ftol": 1e-13, "maxiter": 500},
            )  # fmt: skip
            if abs(self.equalities(result.x)).max(initial=0) <= SLACK:
                return self.objective(result.x)
        raise RuntimeError(f"SLSQP finds no feasible point of {source.name}")

    def is_solved(self, value, inequalities, equalities, slack=SLACK):
        return value <= self.target and (inequalities <= slack).all() and (abs(equalities) <= SLACK).all()

    def formulas(self):
        """The constraints in SciPy's forms, the linear ones as such."""
        source, forms = self.source, []
        for matrix, sides, is_equality in ((source.aub, source.bub, False), (source.aeq, source.beq, True)):
            if len(matrix):
                high = sides - matrix @ self.start
                forms.append(LinearConstraint(matrix * self.sizes, high if is_equality else -np.inf, high))
        for function, low in ((source.cub, -np.inf), (source.ceq, 0)):
            if function(self.start).size:
                forms.append(NonlinearConstraint(lambda u, function=function: function(self._x(u)), low, 0))
        return forms


def rsdist_cost(number, slack=SLACK, seed=0, as_formulas=False):
    problem = Problem(number)
    settings = {"radius": RADIUS, "bounds": problem.bounds, "tolerance": 0, "seed": seed}
    try:
        optimizer = Optimizer(problem.origin, constraints=problem.formulas() if as_formulas else (), **settings)
    except ValueError:  # it found no start that meets the formulas
        return None

    def run(u):
        value, inequalities, equalities = problem.evaluate(u)
        # Equalities are met to 1e-4 of the unit in which they are told.
        return value if as_formulas else (value, inequalities, equalities * EQUALITY_TOLERANCE / SLACK)

    runs = drive(optimizer, run, 1, problem.cap)
    return next((now for now, u, _ in runs if problem.is_solved(*problem.evaluate(u), slack)), None)


def cobyqa_cost(number, as_formulas=False):
    problem, outcomes = Problem(number), []

    @cache
    def run(point):
        result = problem.evaluate(np.array(point))
        outcomes.append(problem.is_solved(*result))
        if outcomes[-1] or len(outcomes) >= problem.cap:
            raise Ended
        return result

    limits = [
        NonlinearConstraint(lambda u, part=part: run(tuple(u))[part], low, 0)
        for part, low in ((1, -np.inf), (2, 0))
        if problem.evaluate(problem.origin)[part].size
    ]
    options = {"initial_tr_radius": RADIUS, "final_tr_radius": 1e-13, "maxfev": 10**6}
    with suppress(Ended), warnings.catch_warnings(action="ignore"):
        minimize(
            lambda u: run(tuple(u))[0], problem.origin, method="COBYQA", bounds=problem.bounds,
            constraints=problem.formulas() if as_formulas else limits, options=options,
        )  # fmt: skip
    return len(outcomes) if outcomes[-1] else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--equalities", action="store_true", help="the problems that have equalities")
    parser.add_argument("--formulas", action="store_true", help="give the constraints as functions of x")
    given = parser.parse_args()
    numbers = WITH_EQUALITIES if given.equalities else NUMBERS
    solvers = {"rsdist": rsdist_cost, "COBYQA": cobyqa_cost}
    solvers |= {} if given.equalities else {"rsdist, no violation at all": partial(rsdist_cost, slack=0)}
    columns = [in_parallel(partial(solver, as_formulas=given.formulas), numbers) for solver in solvers.values()]
    caps = [100 * (s2mpj(f"HS{number}").n + 1) for number in numbers]
    means = [geometric_mean(value or cap for value, cap in zip(costs, caps, strict=True)) for costs in columns]
    rows = [[f"HS{number}", *costs] for number, *costs in zip(numbers, *columns, strict=True)]
    print_table(["problem", *solvers], [*rows, ["geometric mean", *means], ["solved", *map(solved, columns)]])
