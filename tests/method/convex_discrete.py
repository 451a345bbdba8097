"""Traits that make some variables of a convex problem discrete, for the audit of verdicts."""

import itertools

import numpy as np
from scipy.optimize import LinearConstraint, minimize

_NEAR = 1e-4  # of the start's height: what a verdict may leave


def _are_near(ranks, own):
    """One step away, along one variable or two."""
    steps = abs(ranks - own)
    return (steps.max(axis=1) <= 1) & (steps.sum(axis=1) <= 2)


def uneven_lists(problem):
    """Of 5 to 9 values each; without a limit on an output, half of the problems have one on a weighted sum."""
    rng, n = problem.rng, problem.n
    lists = [np.unique([-5, 5, *rng.uniform(-4, 4, rng.integers(3, 8)).round(1)]) for _ in range(n)]
    ranks = np.array(list(itertools.product(*(range(len(each)) for each in lists))))
    points = np.array(list(itertools.product(*lists)))
    problem.arguments["values"], is_feasible = dict(enumerate(lists)), np.ones(len(points), dtype=bool)
    if rng.random() < 0.5 and not problem.output_constraints:
        weights = rng.uniform(0.5, 2, n)
        most = max(weights @ problem.optimum - rng.uniform(0, 2), np.sort(points @ weights)[1] + 1e-9)  # room to start
        problem.arguments["constraints"], is_feasible = LinearConstraint([weights], ub=most), points @ weights <= most
    for limit in problem.output_constraints:
        is_feasible &= limit(points) <= 0
    points, ranks, heights = points[is_feasible], ranks[is_feasible], problem.height(points[is_feasible])
    problem.lowest = heights.min()

    def has_a_better_neighbour(x):
        own = (points == x).all(axis=1).argmax()
        return bool((_are_near(ranks, ranks[own]) & (heights < heights[own] - 1e-12)).any())

    problem.is_refuted_at = has_a_better_neighbour
    others = points[heights > problem.lowest]
    problem.start = others[np.linalg.norm(others - problem.start, axis=1).argmin()]


def whole_and_real(problem):
    """One or two whole numbers. A neighbour refutes a verdict if it is better with the real ones readjusted."""
    count = min(problem.n - 1, problem.rng.integers(1, 3))
    limits = [{"type": "ineq", "fun": lambda x, each=each: -each(x)} for each in problem.output_constraints]

    def lowest_at(wholes):
        box = [*((each, each) for each in wholes), *[(-5, 5)] * (problem.n - count)]
        start = np.append(wholes, problem.optimum[count:])
        found = minimize(problem.height, start, method="SLSQP", bounds=box, constraints=limits, options={"ftol": 1e-13})
        return found.fun if all(each(found.x) < 1e-7 for each in problem.output_constraints) else np.inf

    wholes = problem.optimum[:count].round() + np.array(list(itertools.product(range(-3, 4), repeat=count)))
    wholes = wholes[(abs(wholes) <= 5).all(axis=1)]
    heights = np.array([lowest_at(each) for each in wholes])
    problem.lowest, heights = heights.min(), heights - heights.min()
    problem.arguments["integrality"] = np.arange(problem.n) < count
    problem.start = problem.optimum + 3 * problem.direction()
    slack = _NEAR * abs(problem.height(problem.start))
    problem.is_refuted_at = lambda x: bool((heights[_are_near(wholes, x[:count])] < problem.height(x) - slack).any())


def choices(problem):
    """One or two more variables, of 2 to 7 choices. Each combination lifts the bowl, and each choice moves it."""
    rng, n, bowl, optimum = problem.rng, problem.n, problem.bowl, problem.optimum
    counts = rng.integers(2, 8, rng.integers(1, 3))
    shifts = [rng.normal(0, rng.choice([0, 0.2, 0.8]), (count, n)).clip(-1.4, 1.4) for count in counts]
    lifts = sum(np.ix_(*(rng.random(count) for count in counts))) + 0.3 * rng.random(counts)
    lifts = (lifts - lifts.min()) * rng.choice([0.1, 1, 5])

    def height(offset):
        picks = tuple(offset[n:].astype(int))
        return bowl(offset[:n] - sum(each[pick] for each, pick in zip(shifts, picks, strict=True))) + lifts[picks]

    def has_a_better_choice(x):
        rivals = (x[n:] != np.indices(counts).T).sum(axis=-1).T <= 1
        return bool(lifts[rivals].min() < problem.height(x) - _NEAR * problem.height(problem.start))

    zeros, start = np.zeros(len(counts)), optimum + 3 * problem.direction()
    problem.bowl, problem.is_refuted_at, problem.tilt = height, has_a_better_choice, np.zeros(n + len(counts))
    problem.start, problem.optimum = np.append(start, rng.integers(counts)), np.append(optimum, zeros)
    problem.low, problem.high = np.append(problem.low, zeros), np.append(problem.high, counts - 1)
    problem.arguments["categorical"] = list(range(n, n + len(counts)))
