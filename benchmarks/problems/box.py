"""Problems in a box, and the kinds of variable that they have."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Variable:
    kind: str  # real, integer, values (ordered numbers) or choice (unordered; the problem gets its index)
    low: float = 0
    high: float = 0
    values: tuple = ()


def real(low, high, count=1):
    return [Variable("real", low, high)] * count


def integer(low, high, count=1):
    return [Variable("integer", low, high)] * count


def values(numbers, count=1):
    numbers = tuple(sorted(float(number) for number in numbers))
    return [Variable("values", numbers[0], numbers[-1], numbers)] * count


def choice(options):
    return [Variable("choice", 0, options - 1, tuple(range(options)))]


@dataclass(frozen=True)
class Problem:
    name: str
    variables: list
    fun: Callable  # x -> objective(s), or (objective(s), constraints that are feasible at or below 0)

    @property
    def n(self):
        return len(self.variables)

    @property
    def arguments(self):
        """Those of an `Optimizer` that describe the variables."""
        return {
            "bounds": [(each.low, each.high) for each in self.variables],
            "integrality": [each.kind == "integer" for each in self.variables],
            "values": {index: each.values for index, each in enumerate(self.variables) if each.kind == "values"},
            "categorical": [index for index, each in enumerate(self.variables) if each.kind == "choice"],
        }

    def __call__(self, x):
        """(objectives, constraints), both vectors. The constraints are outputs: only a run tells them."""
        with np.errstate(all="ignore"):
            result = self.fun(np.asarray(x, dtype=float))
        objectives, constraints = result if isinstance(result, tuple) else (result, [])
        return np.atleast_1d(np.asarray(objectives, dtype=float)), np.asarray(constraints, dtype=float)

    def draw(self, rng):
        """A uniform point. With `default_rng(seed)` it is the start of that seed."""
        return np.array(
            [
                rng.uniform(v.low, v.high) if v.kind == "real"
                else rng.integers(v.low, v.high + 1) if v.kind == "integer"
                else rng.choice(v.values)
                for v in self.variables
            ],
            dtype=float,
        )  # fmt: skip
