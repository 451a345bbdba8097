"""Other solvers, on the same cases and the same clock. Each function gives the cost of a case, or None."""

import warnings
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize


class Ended(Exception):
    """The case is solved or its cap is reached."""


class Meter:
    """Charges a round for every `workers` points of a batch, and ends the solver at the target or the cap."""

    def __init__(self, case, workers=1):
        self.case, self.workers = case, workers
        self.rounds, self.cost = 0, None

    def batch(self, points):
        values = []
        for index, x in enumerate(points):
            self.rounds += index % self.workers == 0
            if self.rounds > self.case.cap(self.workers):
                raise Ended
            values.append(np.nan_to_num(self.case.value(x), nan=1e100))
            if self.case.is_solved(values[-1]):
                self.cost = self.rounds
                raise Ended
        return values

    def one(self, x):
        return self.batch([x])[0]

    def measure(self, solve):
        with suppress(Ended), warnings.catch_warnings(action="ignore"):
            solve()
        return self.cost


def cobyqa(case, workers=1):
    meter = Meter(case)
    options = {"initial_tr_radius": case.radius, "final_tr_radius": 1e-13, "maxfev": 10**6, "maxiter": 10**6}
    return meter.measure(lambda: minimize(meter.one, case.x0, method="COBYQA", options=options))


def nelder_mead(case, workers=1):
    meter = Meter(case)
    simplex = case.x0 + case.radius * np.vstack([0 * case.x0, np.eye(len(case.x0))])
    options = {"initial_simplex": simplex, "xatol": 0, "fatol": 0, "maxfev": 10**6, "maxiter": 10**6}
    return meter.measure(lambda: minimize(meter.one, case.x0, method="Nelder-Mead", options=options))


def batched_lbfgsb(case, workers=1):
    """The value and its forward differences go out as one batch. It works in units of the radius."""
    meter = Meter(case, workers)

    def value_and_gradient(u):
        steps = 1e-8 * np.maximum(1, abs(u))
        points = case.x0 + case.radius * np.vstack([u, u + np.diag(steps)])
        here, *others = meter.batch(points)
        return here, (np.array(others) - here) / steps

    options = {"ftol": 0, "gtol": 0, "maxfun": 10**6, "maxiter": 10**6}
    return meter.measure(
        lambda: minimize(value_and_gradient, 0 * case.x0, jac=True, method="L-BFGS-B", options=options)
    )


def cma_es(case, workers=1):
    """With a population of one round, or its own default on one worker."""
    import cma

    meter = Meter(case, workers)
    options = {"seed": case.seed + 1, "verbose": -9} | ({"popsize": workers} if workers > 1 else {})

    def solve():
        strategy = cma.CMAEvolutionStrategy(case.x0, case.radius, options)
        while strategy.sigma > 1e-15:
            points = strategy.ask()
            strategy.tell(points, [float(value) for value in meter.batch(points)])

    return meter.measure(solve)


def dfo_ls(case, workers=1):
    import dfols

    meter = Meter(case)
    limits = {"rhobeg": case.radius, "rhoend": 1e-13, "maxfun": 10**6, "do_logging": False}
    return meter.measure(lambda: dfols.solve(meter.one, case.x0, **limits))
