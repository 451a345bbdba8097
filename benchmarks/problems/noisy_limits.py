"""Designs whose constraints are seen through noise. Each constraint is a ratio to its limit, less 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from benchmarks.problems.noisy import noise_source

SHARES = (0.003, 0.03)  # the standard deviation, as a share of each output


@dataclass
class Problem:
    name: str
    start: list
    bounds: list
    truth: Callable  # the objective, and each constrained output over its limit
    has_noisy_objective: bool = False

    @cached_property
    def least(self):
        inside = {"type": "ineq", "fun": lambda x: 1 - self.truth(x)[1]}
        return minimize(lambda x: self.truth(x)[0], self.start, bounds=self.bounds, constraints=inside, tol=1e-10).fun

    def simulator(self, kind, share, seed):
        """`kind` is random or mesh, as for `noise_source`."""
        source_at = noise_source(kind, seed)

        def run(x):
            objective, ratios = self.truth(x)
            factors = 1 + share * source_at(x).standard_normal(1 + len(ratios))
            return objective * (factors[0] if self.has_noisy_objective else 1), ratios * factors[1:] - 1

        return run


def _remeshed_beam(x):
    return x.sum(), np.array([np.array([400, 300, 200, 100]) @ x**-2 / 10])


def _tube(x):
    """A column's diameter and wall, against yielding and buckling."""
    diameter, wall = x
    stress = 2500 / (np.pi * diameter * wall)
    return 9.82 * diameter * wall + 2 * diameter, np.array([stress / 500, stress / (16.78 * (diameter**2 + wall**2))])


def _cantilever(x):
    """The heights of five segments, with a limit on each stress and on the sag."""
    return x.sum(), np.r_[np.arange(5, 0, -1) * 6 / x**2, np.array([61, 37, 19, 7, 1]) @ x**-3]


def _cooler(x):
    """A fan's speed, and the area and the pitch of fins, against the temperature and the pressure drop."""
    speed, area, pitch = x
    return speed**3 / 4 + area / pitch, np.array([4 / (speed**0.8 * area) * pitch**0.3, 0.15 * speed**2 * area / pitch])


def _spring(x):
    """A wire's diameter, the coil's, and the turns, against shear and for a least deflection."""
    wire, coil, turns = x
    shear = coil / wire**3 * (1 + 0.6 * wire / coil) / 9
    return (turns + 2) * coil * wire**2, np.array([shear, 1500 * wire**4 / (coil**3 * turns)])


TUNING = [
    Problem("beam-4", [16.0] * 4, [(4, 24)] * 4, _remeshed_beam),
    Problem("tube-2", [9.0, 0.6], [(2, 14), (0.2, 0.8)], _tube),
    Problem("cantilever-5", [7.0] * 5, [(1, 10)] * 5, _cantilever),
    Problem("cooler-3", [2.0, 3.0, 2.0], [(0.5, 4), (0.5, 8), (0.5, 3)], _cooler, has_noisy_objective=True),
]
HELD_OUT = [
    Problem("spring-3", [1.3, 8.0, 12.0], [(0.5, 2), (3, 12), (3, 20)], _spring),
    Problem("cantilever-5, noisy mass", [8.0] * 5, [(1, 10)] * 5, _cantilever, has_noisy_objective=True),
]
