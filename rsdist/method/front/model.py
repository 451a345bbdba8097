"""A model of each objective and of each constraint over the whole box."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.arrays import TINY, Array, Indices, Mask
from rsdist.method.bands import opposite_sides
from rsdist.method.box.cube import Cube
from rsdist.method.context import Context, KnownCosts
from rsdist.method.front.failures import log_success
from rsdist.method.front.output import Form, OutputModel, OutputModeller, Sample
from rsdist.method.front.pareto import front_rows

_MOST_RUNS = 300  # in the model
_NEWEST_RUNS, _FRONT_RUNS = 60, 170  # of those, when there are more; the rest are spread over the box
SAME_PLACE = 1e-5  # of two runs so near, the model takes one; so no new point may be this near to a run
_OVERHANG = 0.1  # runs this far outside the bounds still count
_MOST_LIMITS = 12  # more constraints are modelled by the largest in each of so many groups
_MOST_ROUNDS = 6  # of the likelihood's iteration in one fit
_WORK = 1.0e6  # in one fit for each new run: factorizations, times the square of the runs in the model
_NOISY = 1e-4  # share of the variance


class Limit(NamedTuple):
    """An output that must lie between two values. `low` is -inf unless it is a band."""

    column: int  # of the constraints, which names its hyperparameters
    values: Array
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
        return np.asarray(between.sum(axis=1) + self.log_success)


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
        above, below = heights - self.limits[:, 1], self.limits[:, 0] - heights
        chances = log_success(self.cube, places, self.tried, self.succeeded)
        return Forecast(places, costs, cost_errors, above, below, errors, chances)

    def without_noise(self, places: Array, costs: Array) -> Array:
        """The costs of runs, but the model's for a noisy objective, so that a lucky run does not bar its neighbours."""
        costs = costs.copy()
        for column, model in enumerate(self.objectives):
            if model is not None and model.kriging.kernel.nugget > _NOISY:
                costs[:, column] = model.warp.values(model.predict(places)[0])
        return costs

    def believing(self, places: Array) -> Self:
        """As if runs at these places had given what is predicted (the Kriging believer)."""
        objectives = [model and model.believing(places) for model in self.objectives]
        return replace(self, objectives=objectives, limited=[model.believing(places) for model in self.limited])


class FrontModeller:
    """Builds one model after another. Each output has hyperparameters of its own, which go on from the last."""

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
        history, cube, rows = self._history, self._cube, self._chosen_rows()
        if len(rows) < 3:
            return None
        places, costs = cube.from_search(history.z[rows]), history.costs[rows]
        is_known = np.zeros(history.objectives, dtype=bool)
        if self._known_costs is not None:
            is_known = np.isfinite(self._known_costs(history.x[rows[0]]))
        limits = _limits(history.outputs[history.succeeded, history.width :], history.outputs[rows, history.width :])
        samples = {
            column: Sample(places, costs[:, column], costs[:, column].min())
            for column in np.flatnonzero(~is_known).tolist()
        }
        samples |= {history.width + limit.column: Sample(places, limit.values, limit.high) for limit in limits}
        self._outputs |= {column: OutputModeller(cube) for column in samples if column not in self._outputs}
        rounds = self._share_rounds(list(samples), len(rows), news)
        models = {each: self._outputs[each].fit(samples[each], rounds[each], len(history)) for each in samples}
        limited = [models[history.width + limit.column] for limit in limits]
        heights = [model.warp.heights(np.array(limit[2:])) for model, limit in zip(limited, limits, strict=True)]
        objectives = [models.get(column) for column in range(history.objectives)]
        known_costs = self._known_costs if is_known.any() else None
        return FrontModel(
            cube,
            rows,
            objectives,
            known_costs,
            limited,
            np.reshape(heights, (-1, 2)),
            cube.from_search(history.z),
            history.succeeded,
        )

    def _chosen_rows(self) -> Indices:
        """The runs that succeeded. Of too many: the newest, a spread along the front, and a spread over the box."""
        history, cube = self._history, self._cube
        places = cube.from_search(history.z)
        rows = np.flatnonzero(history.succeeded & (abs(places - 0.5) <= 0.5 + _OVERHANG).all(axis=1))
        places = places[rows]
        if len(rows) <= _MOST_RUNS:
            return rows[~np.tril(cube.distances(places, places) < SAME_PLACE, -1).any(axis=1)]
        is_newest = np.arange(len(rows)) >= len(rows) - _NEWEST_RUNS
        is_on_front = np.isin(rows, front_rows(history.costs, history.feasible))
        clearances, kept = np.full(len(rows), np.inf), list[int]()
        for is_wanted, most in (is_newest, _NEWEST_RUNS), (is_on_front, _NEWEST_RUNS + _FRONT_RUNS), (True, _MOST_RUNS):
            while len(kept) < most and (offers := np.where(is_wanted, clearances, 0)).max() >= SAME_PLACE:
                kept.append(int(offers.argmax()))
                clearances = np.minimum(clearances, cube.distances(places[kept[-1:]], places)[0])
        return rows[sorted(kept)]

    def _share_rounds(self, columns: list[int], runs: int, news: int) -> dict[int, dict[Form, int]]:
        """As many as an ask has time for, to those that are owed most."""
        rounds: dict[int, dict[Form, int]] = {column: {} for column in columns}
        owed = [
            (count, column, form)
            for column in columns
            for form, count in self._outputs[column].owed_rounds(len(self._history)).items()
        ]
        left = max(int(_WORK / runs**2) - len(columns), 3) * min(news, self._workers)
        for count, column, form in sorted(owed, reverse=True):
            if left > 1:
                rounds[column][form] = min(count, _MOST_ROUNDS, left - 1)
                left -= rounds[column][form] + 1
        return rounds

    def snapshot(self) -> dict[str, Any]:
        outputs = [[column, modeller.snapshot()] for column, modeller in self._outputs.items()]
        return {"outputs": outputs, "fitted_at": self._fitted_at}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        for column, saved in snapshot["outputs"]:
            self._outputs[column] = OutputModeller(self._cube)
            self._outputs[column].restore(saved)
        self._fitted_at = snapshot["fitted_at"]


def _limits(of_all_runs: Array, constraints: Array) -> list[Limit]:
    """The constraints that some run violates. The two sides of a band are one output."""
    others, _ = opposite_sides(of_all_runs)
    is_violated = np.asarray((of_all_runs > 0).any(axis=0))
    bands, sides = [], []
    for column, other in enumerate(others.tolist()):
        values = constraints[:, column]
        if other == column or others[other] != column:
            sides += [column] if is_violated[column] else []
        elif column < other and is_violated[[column, other]].any():
            offsets, room = (values - constraints[:, other]) / 2, -(values + constraints[:, other]) / 2
            half_width = float(room[abs(offsets).argmin()])
            bands.append(Limit(column, offsets, -half_width, half_width))
    groups = np.array_split(np.array(sides, dtype=np.intp), min(len(sides), _MOST_LIMITS)) if sides else []
    sizes = np.maximum(np.median(abs(constraints), axis=0), 1e-9 * abs(constraints).max(axis=0)) + TINY
    return bands + [Limit(int(each[0]), (constraints / sizes)[:, each].max(axis=1), -np.inf, 0.0) for each in groups]
