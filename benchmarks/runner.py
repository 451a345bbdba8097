"""Runs a solver on a case against a virtual clock, and scores the costs."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from rsdist.method.optimizer import Optimizer
from tests.method.solving import UNEVEN_SIGMA, drive


@dataclass(frozen=True)
class Case:
    """One run of one problem. It is solved at the first value below `target`."""

    name: str
    fun: Callable
    x0: np.ndarray
    radius: float
    seed: int
    target: float
    budget: int  # on one worker

    def cap(self, workers):
        return self.budget / min(workers, 4)

    def is_solved(self, value):
        with np.errstate(all="ignore"):
            return (value @ value if np.ndim(value) else value) < self.target

    def value(self, x):
        """An overflow is a failed run."""
        with np.errstate(all="ignore"):
            try:
                value = self.fun(x)
            except (OverflowError, ZeroDivisionError):
                return np.nan
        return np.where(np.isfinite(value), value, np.nan)[()]


def optimizer_for(case, **arguments):
    return Optimizer(case.x0, **{"radius": case.radius, "seed": case.seed, "tolerance": 0} | arguments)


def cost(case, workers=1, uneven=False, **arguments):
    """The time at which rsdist solves the case, or None."""
    rng = np.random.default_rng(case.seed + 99)
    durations = (lambda: rng.lognormal(-(UNEVEN_SIGMA**2) / 2, UNEVEN_SIGMA)) if uneven else None
    runs = drive(optimizer_for(case, workers=workers, **arguments), case.value, workers, case.cap(workers), durations)
    return next((now for now, _, value in runs if case.is_solved(value)), None)


def geometric_mean(values: Iterable[float]):
    return float(np.exp(np.mean(np.log(list(values)))))


def score(cases: Sequence[Case], costs, workers=1):
    return geometric_mean(cost or case.cap(workers) for case, cost in zip(cases, costs, strict=True))


def solved(costs):
    return f"{sum(cost is not None for cost in costs)}/{len(costs)}"


def in_parallel(function, items):
    with ProcessPoolExecutor(int(os.environ.get("BENCHMARK_PROCESSES", os.cpu_count() or 1))) as pool:
        return list(pool.map(function, items))


def print_table(header, rows):
    """As Markdown, row by row, since a row may take minutes."""

    def cell(value):
        return "-" if value is None else f"{value:.1f}".removesuffix(".0") if isinstance(value, float) else str(value)

    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(cell, row)) + " |", flush=True)
