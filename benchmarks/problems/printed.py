"""Problems of four sets, with their outputs as a real simulator gives them: printed to a few digits, or with noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.optimize import approx_fprime, nnls

from benchmarks import constrained, least_squares
from benchmarks.problems.mixed import MIXED
from benchmarks.problems.noisy import seed_of_point
from benchmarks.problems.sets import cutest_cases, paper_cases, s2mpj

OUTPUTS = ("all digits", "6 digits", "4 digits", "mesh noise")
MESH_NOISE = 1e-4  # the standard deviation, as a share of each output's size


@dataclass
class Problem:
    """`exact` gives the objective or the residuals, and the constraints, both as vectors."""

    name: str
    exact: Callable
    x0: np.ndarray
    arguments: dict  # of the optimizer
    is_fit: bool = False

    def outputs(self, x):
        with np.errstate(all="ignore"):
            try:
                return np.concatenate([np.atleast_1d(part) for part in self.exact(x)])
            except (OverflowError, ZeroDivisionError):
                return np.full(len(self.sizes), np.nan)

    @cached_property
    def width(self):
        return np.size(self.exact(self.x0)[0])

    @cached_property
    def steps(self):
        """The optimizer's first moves."""
        radius = self.arguments.get("radius") or 0.1 * np.ptp(self.arguments["bounds"], axis=1)
        return radius * np.ones(len(self.x0))

    @cached_property
    def sizes(self):
        """Of each output: its value at the start, or its change over the first moves if that is more."""
        first = self.outputs(self.x0)
        slopes = np.atleast_2d(approx_fprime(self.x0, self.outputs, 1e-6 * self.steps)) * self.steps
        return np.fmax(np.fmax(abs(first), np.linalg.norm(slopes, axis=1)), 1e-12)

    @cached_property
    def offsets(self):
        """A simulator prints a stress or a head, and not how far that is from its limit or its measured value."""
        return self.sizes * (self.is_fit | (np.arange(len(self.sizes)) >= self.width))

    def objective(self, outputs):
        goal = outputs[: self.width]
        with np.errstate(all="ignore"):
            return goal @ goal if self.is_fit else goal[0]

    def simulate(self, x, kind):
        outputs = self.outputs(x)
        if kind == "mesh noise":  # the same at one point, and unrelated at the next
            rng = np.random.default_rng(seed_of_point(x))
            return outputs + MESH_NOISE * self.sizes * rng.standard_normal(len(outputs))
        if kind == "all digits":
            return outputs
        return printed(outputs + self.offsets, int(kind[0])) - printed(self.offsets, int(kind[0]))

    def told(self, outputs):
        return outputs[: self.width] if self.is_fit else outputs[0], outputs[self.width :]

    def resolution(self, x, kind):
        """What two last digits, or one deviation of the noise, of all outputs are worth in the objective at x."""
        outputs = self.outputs(x)
        if kind == "all digits":
            return 0.0
        if kind == "mesh noise":
            errors = MESH_NOISE * self.sizes
        else:
            errors = 2 * 10.0 ** (np.floor(np.log10(abs(outputs + self.offsets) + 1e-300)) + 1 - int(kind[0]))
        own, limits = errors[: self.width], errors[self.width :]
        if self.is_fit:
            return np.linalg.norm(2 * outputs[: self.width] * own) + own @ own
        return own[0] + self._multipliers(x, outputs[self.width :] > -10 * limits) @ limits

    def _multipliers(self, x, is_active):
        multipliers = np.zeros(len(is_active))
        if is_active.any() and "integrality" not in self.arguments:
            slopes = approx_fprime(x, self.outputs, 1e-7 * self.steps)
            bounds, axes = self.arguments["bounds"], np.eye(len(x))
            normals = np.vstack([slopes[1:][is_active], -axes[x <= bounds.lb + 1e-6], axes[x >= bounds.ub - 1e-6]])
            multipliers[is_active] = nnls(normals.T, -slopes[0])[0][: is_active.sum()]
        return multipliers


def printed(values, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def _unconstrained(fun, x):
    return fun(x), np.zeros(0)


def _from_cases(cases):
    return [Problem(each.name, partial(_unconstrained, each.fun), each.x0, {"radius": each.radius}) for each in cases]


def _hock_schittkowski(number):
    source = constrained.Problem(number)
    arguments = {"radius": constrained.RADIUS, "bounds": source.bounds}
    return Problem(f"HS{number}", lambda u: source.evaluate(u)[:2], source.origin, arguments)


def _fit(name):
    residuals = partial(_unconstrained, partial(least_squares.residuals, name))
    return Problem(name, residuals, np.zeros(s2mpj(name).n), {"radius": 0.3}, is_fit=True)


def _mixed(source):
    return Problem(source.name, source, source.draw(np.random.default_rng(0)), source.arguments)


# The size of each set, and its problem at an index. Building one may take a second, so each process builds its own.
SETS = {
    "local": (24, lambda index: _from_cases(paper_cases()[1::3])[index]),
    "constrained": (len(constrained.NUMBERS), lambda index: _hock_schittkowski(constrained.NUMBERS[index])),
    "least squares": (len(least_squares.NAMES), lambda index: _fit(least_squares.NAMES[index])),
    "discrete": (len(MIXED), lambda index: _mixed(MIXED[index])),
    "held out": (27, lambda index: _from_cases(cutest_cases(table="held_out.tsv")[::2])[index]),
}
