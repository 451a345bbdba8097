"""Seeded fits of exponentials and rational functions, badly scaled, with no bounds and from poor starts.

The models and the sizes of their parameters follow NIST's Statistical Reference Datasets for nonlinear regression.
The data are drawn here.
"""

import zlib
from typing import NamedTuple

import numpy as np
from numpy import exp
from scipy.optimize import least_squares

from rsdist import Optimizer
from tests.method.convex import RUNS_PER_VARIABLE, Audit, runs_to
from tests.method.solving import drive

WORSE = 1.01  # times the least sum of squares

# Each has its function of the parameters and t, typical parameters, and the range of t.
EXPONENTIALS = (
    (lambda b, t: b[0] * (1 - exp(-b[1] * t)), (210, 0.55), (1, 10)),
    (lambda b, t: b[0] * (1 - exp(-b[1] * t)), (240, 5.5e-4), (80, 760)),
    (lambda b, t: b[0] * exp(b[1] / (t + b[2])), (5.6e-3, 6200, 345), (50, 125)),
    (lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)), (72, 2.6, 0.067), (9, 79)),
    (lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t), (0.19, 6e-3, 1e-2), (0.5, 6)),
    (lambda b, t: b[0] + b[1] * exp(-b[3] * t) + b[2] * exp(-b[4] * t), (0.37, 1.9, -1.5, 0.013, 0.03), (0, 320)),
    (lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]), (700, 5.3, 0.76, 1.3), (1, 15)),
)
RATIONALS = (
    (lambda b, t: b[0] * b[1] * t / (1 + b[1] * t), (440, 3e-4), (80, 760)),
    (lambda b, t: b[0] * (1 - (1 + b[1] * t / 2) ** -2), (340, 3.9e-4), (80, 760)),
    (lambda b, t: b[0] * (t**2 + b[1] * t) / (t**2 + b[2] * t + b[3]), (0.19, 0.19, 0.12, 0.14), (0.06, 4)),
    (lambda b, t: (b[0] + b[1] * t) / (1 + b[2] * t + b[3] * t**2), (1.3e3, 15, 4e-3, 2e-5), (10, 800)),
    (
        lambda b, t: (b[0] + b[1] * t + b[2] * t**2) / (1 + b[3] * t + b[4] * t**2),
        (1.7, -0.14, 2.6e-3, -1.7e-3, 2.2e-5),
        (10, 370),
    ),
)
FITS = {"exponential fits": EXPONENTIALS, "rational fits": RATIONALS}


class Fit(NamedTuple):
    model: object
    t: np.ndarray
    data: np.ndarray
    truth: np.ndarray
    start: np.ndarray

    def residuals(self, b):
        with np.errstate(all="ignore"):
            return self.model(b, self.t) - self.data

    def squares(self, b):
        with np.errstate(all="ignore"):
            return float(np.nan_to_num((self.residuals(b) ** 2).sum(), nan=np.inf))

    def by_scipy(self, start, **options):
        """The sum of squares at which SciPy's least_squares ends."""
        try:
            with np.errstate(all="ignore"):
                return 2 * least_squares(self.residuals, start, **options).cost
        except ValueError:  # it met an overflow
            return np.inf

    @property
    def least(self):
        return self.by_scipy(self.truth, x_scale="jac", ftol=1e-12)


def make_fit(family, seed):
    """Each parameter starts off by a factor of up to 2, 10 or 100, by turns."""
    rng, models = np.random.default_rng([zlib.crc32(family.encode()), seed]), FITS[family]
    model, typical, span = models[seed % len(models)]
    truth, t = typical * rng.uniform(0.9, 1.1, len(typical)), np.linspace(*span, rng.integers(3, 9) * len(typical))
    data = model(truth, t)
    data += 10 ** rng.uniform(-4, -1.5) * data.std() * rng.standard_normal(len(t))
    while True:
        fit = Fit(model, t, data, truth, truth * (2, 10, 100)[seed % 3] ** rng.uniform(-1, 1, len(truth)))
        if fit.squares(fit.start) < 1e60:
            return fit


def audit_fit(case):
    """A verdict short of the least sum is refuted if Levenberg and Marquardt's method goes on from there."""
    family, seed = case
    fit, workers = make_fit(family, seed), 8 if seed % 4 == 3 else 1
    n, optimizer = len(fit.truth), Optimizer(fit.start, workers=workers, seed=seed)
    points = [x for _, x, _ in drive(optimizer, fit.residuals, workers, RUNS_PER_VARIABLE * (n + 1) / workers)]
    best = min(points, key=fit.squares)
    left, is_refuted = fit.squares(best) / fit.least, WORSE * fit.by_scipy(best, x_scale="jac") < fit.squares(best)
    reason = optimizer.reason.name.lower() if optimizer.reason else "budget"
    outcome = len(points), max(left - WORSE, 0), optimizer.converged, reason, is_refuted
    return Audit(family, seed, n, workers, *outcome, runs_to([fit.squares(x) for x in points], WORSE * fit.least))
