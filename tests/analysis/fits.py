"""Fits whose right errors are known: NIST's, and seeded data sets of eight kinds.

nist.json has the 27 nonlinear regressions of NIST's Statistical Reference Datasets, which are in the public domain.
"""

import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import rsdist
from rsdist.analysis.ensemble import posterior_batches
from rsdist.analysis.slope_runs import slope_batch
from rsdist.analysis.uncertainty import uncertainty_of
from rsdist.controller.control import Control
from rsdist.controller.dispatch import InlineEvaluator
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.session import run_session
from rsdist.controller.status import StudyEnd
from rsdist.simulator.outcome import Outcome
from tests.commands import study_of

NIST = {each["name"]: each for each in json.loads(Path(__file__).with_name("nist.json").read_text())}


def nist_fit(name, start, **arguments):
    """From NIST's start 1 or 2."""
    problem = NIST[name]
    names = {each: getattr(np, each) for each in ("exp", "log", "sin", "cos", "arctan", "pi")}
    names |= {"x": np.array(problem["x"]), "y": np.array(problem["y"])}
    formula = compile(f"{problem['model']} - {problem['response']}", name, "eval")

    def residuals(b):
        with np.errstate(all="ignore"):
            return eval(formula, names, {f"b{index + 1}": value for index, value in enumerate(b)})

    return rsdist.minimize(residuals, problem["starts"][start - 1], **arguments)


def error_ratios(name, result):
    """Each standard error over the certified one, or NaN where none is given."""
    rows = result.analysis.sensitivities
    found = [getattr(rows.get(f"x{index}"), "standard_error", None) for index in range(len(result.x))]
    return np.array(found, dtype=float) / NIST[name]["deviations"]


T = np.linspace(0, 30, 100)
DECAY = {
    "a": "start: 4, min: 0.5, max: 20",
    "tau": "start: 6, min: 1, max: 40, scale: log",
    "c": "start: 0.7, min: -5, max: 5",
}


def decay(t, a, tau, c, b=1):
    return a * b * np.exp(-t / tau) + c


def three_digits(values):
    return np.array([float(f"{each:.3g}") for each in values])


def white(rng, exact):
    return 0.1 * rng.standard_normal(exact.size)


def correlated(rng, exact):
    return lfilter([0.6], [1, -0.8], 0.1 * rng.standard_normal(exact.size + 50))[50:]


def with_outliers(rng, exact):
    return white(rng, exact) * np.where(rng.random(exact.size) < 0.05, 15, 1)


class Kind(NamedTuple):
    """The model is `decay`, measured at the times `t`; the forecast is its value at `later`."""

    errors: Callable = white
    parameters: dict = DECAY
    truth: Callable = lambda rng: {"a": 5, "tau": 8, "c": 1}
    goal: str = "least_squares: [r]"
    printed: Callable = np.asarray
    t: np.ndarray = T
    later: float = 40


KINDS = {
    "independent errors": Kind(),
    "AR(1) with 0.8": Kind(correlated),
    "errors that grow with the value": Kind(lambda rng, exact: white(rng, exact) * exact / 2),
    "5% outliers": Kind(with_outliers, goal="least_squares: [r / 0.1]\nfit: {loss: huber}"),
    "priors": Kind(
        parameters=DECAY | {"b": "start: 1.5, min: 0.2, max: 5, prior: {mean: 2, sd: 0.2}"},
        truth=lambda rng: {"a": 2.5, "tau": 8, "c": 1, "b": rng.normal(2, 0.2)},
        goal="least_squares: [r / 0.1]",
    ),
    "three printed digits": Kind(printed=three_digits),
    "a parameter near its bound": Kind(parameters=DECAY | {"c": "start: 1.5, min: 0.98, max: 5"}),
    "a strongly curved model": Kind(t=np.linspace(0, 6, 20)),
}


@cache
def _study(name):
    kind = KINDS[name]
    outputs = f"{{r: {{after: r, line: 1, rows: {kind.t.size}}}, f: {{after: f}}}}"
    with tempfile.TemporaryDirectory() as folder:
        return study_of(Path(folder), kind.parameters, f"{kind.goal}\nforecasts: {{later: f}}", outputs)


class Trial:
    """One data set of a kind, fitted as `rsdist run` would, but with no store."""

    def __init__(self, name, seed):
        self._kind, self._study, rng = KINDS[name], _study(name), np.random.default_rng(seed)
        truth = self._kind.truth(rng)
        exact = decay(self._kind.t, **truth)
        self._measured = exact + self._kind.errors(rng, exact)
        self.truth = truth | {"later": decay(self._kind.later, **truth)}
        self.evaluations = Evaluations(self._study.problem)
        self._evaluator = InlineEvaluator(None, self._simulate)  # it numbers the runs
        self.run(slope_batch())

    def run(self, closing):
        parts = self._study.new_engine(), self.evaluations, None, self._evaluator
        self.status, _ = run_session(*parts, [], Control(), closing)
        self.found = uncertainty_of(self.evaluations, self.status.state)

    def add_ensemble(self, runs):
        stop = self._study.stop.model_copy(update={"max_evals": self.evaluations.count + runs})
        self._study = replace(self._study, stop=stop)
        self.evaluations = Evaluations(self._study.problem, [each.run for each in self.evaluations.by_number.values()])
        self.run(posterior_batches(runs, StudyEnd(self.status.state, self.status.reason)))

    def _simulate(self, simulation):
        values = self._kind.printed(decay(np.append(self._kind.t, self._kind.later), **simulation.parameters))
        return Outcome({"r": (values[:-1] - self._measured).tolist(), "f": float(values[-1])})

    def holds_truth(self):
        """For each parameter and the forecast. An interval that is not given does not hold it."""
        given = self.found.parameters | self.found.forecasts
        ends = {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (_, low, high) in given.items()
        }
        return {name: name in ends and ends[name][0] <= value <= ends[name][1] for name, value in self.truth.items()}
