"""A model of each objective and of each constraint over the whole box."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.arrays import TINY, Array, Indices, Mask
from rsdist.method.front.output import Form, OutputModel, OutputModeller, Sample
from rsdist.method.front.subset import modelled_rows
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.context import Context
from rsdist.method.history.problem import KnownCosts
from rsdist.method.history.runs import History
from rsdist.method.models.failures import chance_of_success
from rsdist.method.state import Saved, State, restore, state_of

_MOST_RUNS = 250  # in a model
_MOST_RUNS_OF_LIMITS, _FEWEST_RUNS = 300, 100  # the first is shared by the root of the count of their models
_MOST_LIMITS = 12  # more constraints are modelled by the largest in each of so many groups
_MOST_ROUNDS = 6  # of the likelihood's iteration in one fit
_WORK = 2.4e5  # that an ask may spend on those for each new run, in factorizations times the square of their runs
_OVERHEAD = 7e3  # of each factorization, in the same unit
# The models promise much where runs fail, since no run there corrects them. So the chance is taken to this power.
_FEAR_OF_FAILURE = 8
_NEAR_MISS = 0.2  # the worth of a run that aims at a thin band and misses: it shows the next one where to go


class Limit(NamedTuple):
    """An output that must lie between two values. `low` is -inf unless it is a band."""

    column: int  # of the outputs, which names its hyperparameters
    values: Array  # of all runs
    low: float
    high: float


class Forecast(NamedTuple):
    """What the model expects at some places, a row for each."""

    places: Array
    costs: Array
    cost_errors: Array
    above: Array  # how far each limited output is above its upper limit, in heights
    below: Array  # and below its lower one
    limit_errors: Array
    log_success: Array  # of the chance that the run does not fail

    def take(self, rows: Any) -> "Forecast":
        return Forecast(*(each[rows] for each in self))

    def joined(self, other: "Forecast") -> "Forecast":
        return Forecast(*map(np.concatenate, zip(self, other, strict=True)))

    def log_feasibility(self, blur: float = 0.0) -> Array:
        """The logarithm of the chance that a run succeeds and all limits hold, if the errors were larger by `blur`."""
        errors = self.limit_errors + blur
        worse, better = np.maximum(self.above, self.below) / errors, np.minimum(self.above, self.below) / errors
        inside, beyond = log_ndtr(-worse), log_ndtr(np.maximum(better, -1e100))
        between = inside + np.log(-np.expm1(np.minimum(beyond - inside, -1e-12)))
        near_miss = np.log(_NEAR_MISS) - (worse - better) ** 2 / 8  # minus infinity, but for a band
        return np.asarray(np.maximum(between, near_miss).sum(axis=1) + self.log_success)


@dataclass(frozen=True)
class FrontModel:
    cube: Cube
    rows: Indices  # of the runs in the model
    objectives: list[OutputModel | None]  # None for one that is known without a run
    known_costs: KnownCosts | None
    limited: list[OutputModel]
    limits: Array  # (c, 2) the lowest and the highest height of each
    tried: Array  # the places of all runs
    succeeded: Mask

    def forecast(self, places: Array) -> Forecast:
        costs, cost_errors = np.zeros((2, len(places), len(self.objectives)))
        if self.known_costs is not None and len(places):
            costs[:] = [
                self.known_costs(x)
                for x in self.cube.space.levels.round(self.cube.space.to_user(self.cube.to_search(places)))
            ]
        for column, model in enumerate(self.objectives):
            if model is not None:
                means, errors = model.predict(places)
                costs[:, column] = model.warp.values(means)
                cost_errors[:, column] = costs[:, column] - model.warp.values(means - errors)  # gains lie on that side
        heights, errors = np.zeros((2, len(places), len(self.limited)))
        for column, limited in enumerate(self.limited):
            heights[:, column], errors[:, column] = limited.predict(places)
        errors = np.hypot(errors, [limited.noise for limited in self.limited])  # a run is judged with its noise
        above, below = heights - self.limits[:, 1], self.limits[:, 0] - heights
        chances = _FEAR_OF_FAILURE * np.log(1e-9 + chance_of_success(self.cube, places, self.tried, self.succeeded))
        return Forecast(places, costs, cost_errors, above, below, errors, chances)

    def without_noise(self, places: Array, costs: Array) -> Array:
        """The costs of runs, but the model's for a noisy objective, so that a lucky run does not bar its neighbours."""
        costs = costs.copy()
        for column, model in enumerate(self.objectives):
            if model is not None and model.noise:
                costs[:, column] = model.warp.values(model.predict(places)[0])
        return costs

    def believing(self, places: Array) -> Self:
        """As if runs at these places had given what is predicted (the Kriging believer)."""
        objectives = [model and model.believing(places) for model in self.objectives]
        return replace(self, objectives=objectives, limited=[model.believing(places) for model in self.limited])


class FrontModeller:
    """Builds one model after another. Each output has hyperparameters of its own, which go on from the last."""

    _fitted_at: Saved[int]

    def __init__(self, context: Context, cube: Cube) -> None:
        self._cube, self._history, self._known_costs = cube, context.history, context.known_costs
        self._workers = context.workers
        self._outputs: dict[int, OutputModeller] = {}  # by the column of the outputs
        self._fitted_at = 0  # the count of runs
        self._last: FrontModel | None = None

    def fit(self) -> FrontModel | None:
        """None while too few runs have succeeded."""
        news = len(self._history) - self._fitted_at
        if news or self._last is None:
            self._fitted_at = len(self._history)
            try:
                self._last = self._refit(abs(news))
            except np.linalg.LinAlgError:
                self._outputs, self._last = {}, None
        return self._last

    def _refit(self, news: int) -> FrontModel | None:
        history, cube = self._history, self._cube
        tried, rows = cube.from_search(history.z), modelled_rows(cube, history, _MOST_RUNS)
        if len(rows) < 3:
            return None
        is_known = np.zeros(history.objectives, dtype=bool)
        if self._known_costs is not None:
            is_known = np.isfinite(self._known_costs(history.x[rows[0]]))
        samples = {
            column: Sample(tried[rows], costs, costs.min())
            for column, costs in enumerate(history.costs[rows].T)
            if not is_known[column]
        }
        limits = _limits(history)
        most = max(int(_MOST_RUNS_OF_LIMITS / np.sqrt(max(len(limits), 2))), _FEWEST_RUNS, 5 * cube.n)
        fewer = modelled_rows(cube, history, most) if limits and most < len(rows) else rows
        samples |= {limit.column: Sample(tried[fewer], limit.values[fewer], limit.high) for limit in limits}
        models = self._fit_outputs(samples, news)
        heights = [models[limit.column].warp.heights(np.array([limit.low, limit.high])) for limit in limits]
        return FrontModel(
            cube=cube,
            rows=rows,
            objectives=[models.get(column) for column in range(history.objectives)],
            known_costs=self._known_costs if is_known.any() else None,
            limited=[models[limit.column] for limit in limits],
            limits=np.reshape(heights, (-1, 2)),
            tried=tried,
            succeeded=history.succeeded,
        )

    @property
    def _states(self) -> Saved[dict[int, State]]:
        return {column: state_of(modeller) for column, modeller in self._outputs.items()}

    @_states.setter
    def _states(self, states: dict[int, State]) -> None:
        self._outputs = {column: OutputModeller(self._cube) for column in states}
        for column, state in states.items():
            restore(self._outputs[column], state)

    def _fit_outputs(self, samples: dict[int, Sample], news: int) -> dict[int, OutputModel]:
        """With as many rounds of the likelihood's iteration as an ask has time for, where most are owed."""
        runs, work = len(self._history), _WORK * min(news, self._workers)
        self._outputs |= {column: OutputModeller(self._cube) for column in samples if column not in self._outputs}
        owed = [(column, *each) for column in samples for each in self._outputs[column].owed_rounds(runs).items()]
        rounds: dict[int, dict[Form, int]] = {column: {} for column in samples}
        for column, form, count in sorted(owed, key=lambda each: -each[2]):
            price = len(samples[column].values) ** 2 + _OVERHEAD
            count = min(count, _MOST_ROUNDS, int(work / price) - 1)
            if count > 0:
                rounds[column][form] = count
                work -= (count + 1) * price
        return {column: self._outputs[column].fit(sample, rounds[column], runs) for column, sample in samples.items()}


def _limits(history: History) -> list[Limit]:
    """The constraints that some run violates. The two sides of a band are one output."""
    first, succeeded = history.width, history.succeeded
    constraints = history.outputs[:, first:]
    others, _ = history.opposite_sides()
    is_violated = np.asarray((constraints > 0).any(axis=0))
    limits, sides = list[Limit](), list[int]()
    for column, other in enumerate(others.tolist()):
        if other == column or others[other] != column:
            sides += [column] if is_violated[column] else []
        elif column < other and is_violated[[column, other]].any():
            upper, lower = constraints[:, column], constraints[:, other]
            offsets = (upper - lower) / 2
            half_width = float(-(upper + lower)[np.nanargmin(abs(offsets))] / 2)
            limits.append(Limit(first + column, offsets, -half_width, half_width))
    sizes = abs(constraints[succeeded])
    scaled = constraints / (np.maximum(np.median(sizes, axis=0), 1e-9 * sizes.max(axis=0)) + TINY)
    for group in np.array_split(sides, min(len(sides), _MOST_LIMITS)) if sides else ():
        limits.append(Limit(first + int(group[0]), scaled[:, group].max(axis=1), -np.inf, 0.0))
    return limits
