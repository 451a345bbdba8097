"""Smooth problems seen through noise, as a Monte Carlo code or a remeshed model gives them.

A run returns the true value plus an error. The measure is the true gap at the point that the solver recommends in the
end, in units of the error's standard deviation at the optimum.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.stats import norm

KINDS = ("random", "mesh", "outliers")
SHARES = (0.003, 0.03)  # the standard deviation, as a share of the median gap over the box
LEAST, MOST = 0.01, 100


def seed_of_point(x):
    return int.from_bytes(hashlib.sha1(x.tobytes()).digest()[:8])


def noise_source(kind, seed):
    """A function from a run's point to the generator of its errors.

    Errors of the kind `mesh` are the same at one point, but unrelated at the next. Others are new at each run.
    """
    rng = np.random.default_rng([seed, 7])
    return lambda x: np.random.default_rng([seed, seed_of_point(x)]) if kind == "mesh" else rng


@dataclass
class Problem:
    name: str
    low: np.ndarray
    high: np.ndarray
    truth: Callable

    @property
    def n(self):
        return len(self.low)

    def start(self, seed):
        return self.low + (self.high - self.low) * np.random.default_rng(seed).uniform(0.1, 0.9, self.n)

    @cached_property
    def least(self):
        span = self.high - self.low
        fits = [
            minimize(
                lambda u: self.truth(self.low + span * u),
                (self.start(s) - self.low) / span,
                bounds=[(0, 1)] * self.n,
                method="L-BFGS-B",
                tol=1e-13,
            )
            for s in range(4)
        ]
        return min(fit.fun for fit in fits)

    @cached_property
    def gap(self):
        return np.median([self.truth(self.start(s)) for s in range(100, 300)]) - self.least

    def simulator(self, kind, share, seed):
        """`kind` is as for `noise_source`. With `outliers`, one run in 20 is 15 times as far off."""
        source_at, sigma = noise_source(kind, seed), share * self.gap

        def run(x):
            x = np.asarray(x, float)
            source = source_at(x)
            error = source.standard_normal() * (15 if kind == "outliers" and source.random() < 0.05 else 1)
            return self.truth(x) + sigma * error

        return run

    def left(self, x, share):
        return float(np.clip((self.truth(np.asarray(x, float)) - self.least) / (share * self.gap), LEAST, MOST))


def budget(problem, workers):
    """In runs: 30 (n + 1) on one worker, else 20 rounds."""
    return 30 * (problem.n + 1) if workers == 1 else 20 * workers


def box(name, low, high, truth, n=None):
    return Problem(
        name,
        np.full(n, low, float) if n else np.array(low, float),
        np.full(n, high, float) if n else np.array(high, float),
        truth,
    )


def bowl(n, seed, shape):
    """A turned ellipsoid with axes of 1 to 5, seen through `shape` of its squared radius."""
    rng = np.random.default_rng(seed)
    matrix = np.linspace(1, 5, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    centre = rng.uniform(-0.5, 0.5, n)
    return lambda x: shape(np.sum((matrix @ (x - centre)) ** 2))


def stock(x):
    """The expected cost of four stock levels under normal demand, with a price on their sum."""
    z = (x - [40, 55, 30, 70]) / [8, 15, 5, 12]
    short = np.array([8, 15, 5, 12]) * (norm.pdf(z) - z * norm.sf(z))
    return (x - [40, 55, 30, 70] + short).sum() + short @ [6, 4, 9, 3] + 0.002 * (x.sum() - 180) ** 2


def reactor(x):
    """Minus the yield of B in A -> B -> C over two stages, by their temperatures and times."""
    a, b = 1.0, 0.0
    for kelvin, minutes in x.reshape(2, 2):
        first, second = 4e6 * np.exp(-6000 / kelvin), 2e10 * np.exp(-9500 / kelvin)
        decay = np.exp(-np.array([first, second]) * minutes)
        a, b = a * decay[0], b * decay[1] + a * first / (second - first) * (decay[0] - decay[1])
    return -b + 0.004 * (x[1] + x[3]) + 2e-5 * (x[0] - x[2] - 10) ** 2


def queue(x):
    """The cost of three servers in a row: what their rates cost, and the mean wait."""
    return x @ [1.0, 1.5, 0.7] + 4 * np.sum(1 / (x - [1.0, 0.8, 1.2]))


def maintenance(x):
    """The cost per hour of replacing five parts at these ages, under Weibull wear."""
    return np.sum((1 + np.array([9, 5, 14, 7, 4]) * (x / [10, 6, 15, 8, 12]) ** 2.5) / x)


def absorber(x):
    """The mean square of a machine's swing over a band of frequencies, by an absorber's mass, tuning and damping."""
    mass, tuning, damping = x
    pace = np.linspace(0.5, 1.5, 101)
    spring = tuning**2 + 2j * damping * tuning * pace
    swing = 1 / (1 + 0.1j * pace - pace**2 * (1 + mass * spring / (spring - pace**2)))
    return np.mean(abs(swing) ** 2) + 25 * mass


def depots(x):
    """The places of three depots in a row, each supplied by the one before: the length of all deliveries."""
    places, towns = x.reshape(3, 2), np.random.default_rng(8).uniform(0, 10, (3, 5, 2))
    legs = np.vstack([(towns - places[:, None]).reshape(-1, 2), np.diff(places, axis=0)])
    return np.sqrt(0.1 + (legs**2).sum(axis=1)).sum()


def growth(x):
    """The mean absolute error, rounded off at 0, of a logistic curve with this height, rate and midpoint."""
    days = np.arange(12)
    errors = x[0] / (1 + np.exp(-x[1] * (days - x[2]))) - 1.8 * np.exp(-6 * np.exp(-0.5 * days))
    return np.mean(np.hypot(errors, 0.1))


def tank(x):
    """The yearly cost of a heated tank, by its diameter, height, insulation and the power of its heater."""
    diameter, height, insulation, power = x
    area, volume = np.pi * diameter * (height + diameter / 2), np.pi * diameter**2 * height / 4
    return area * (0.2 + 1.5 * insulation + 0.04 / (insulation + 0.02)) + 900 / volume + 6 * power + volume / power


TUNING = [
    box("bowl-3", -1, 1, bowl(3, 1, lambda r: r), 3),
    box("cone-6", -1, 1, bowl(6, 2, lambda r: np.sqrt(1 + r)), 6),
    box("well-10", -1, 1, bowl(10, 3, lambda r: np.log(4 + r)), 10),
    box("valley-2", [-1.5, -0.5], [1.5, 2], lambda x: 10 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2),
    box("stock-4", [20, 20, 15, 40], [70, 100, 50, 110], stock),
    box("reactor-4", [310, 1, 310, 1], [380, 30, 380, 30], reactor),
]
VARIED = [
    box("queue-3", 1.5, 8, queue, 3),
    box("maintenance-5", 1, 10, maintenance, 5),
    box("funnel-7", -1, 1, bowl(7, 4, lambda r: r**0.75), 7),
    box("absorber-3", [0.02, 0.6, 0.03], [0.3, 1.2, 0.5], absorber),
    box("depots-6", 0, 10, depots, 6),
    box("spike-8", -1, 1, bowl(8, 9, lambda r: (0.2 + r) ** 0.6), 8),
]
HELD_OUT = [
    box("growth-3", [0.5, 0.2, 1], [3, 2, 8], growth),
    box("tank-4", [1, 1, 0.02, 0.5], [6, 8, 0.4, 4], tank),
    box("ridge-5", -1, 1, bowl(5, 11, lambda r: np.log(np.cosh(np.sqrt(r))) + 0.02 * r), 5),
]
