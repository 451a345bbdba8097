"""The one model of the whole box: of the objectives, the constraints on outputs, and the failures."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.arrays import TINY, Array, Indices, Mask
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.bands import first_sizes
from rsdist.method.history.pareto import front_rows
from rsdist.method.history.problem import KnownCosts
from rsdist.method.history.ranking import NEAR, ranked_rows, sorted_constraints, typical_sizes, violations_of
from rsdist.method.history.runs import History
from rsdist.method.models.failures import FailureModel
from rsdist.method.models.output_model import Hyperparameters, KnownOutput, OutputModel, Sample
from rsdist.method.models.posterior import Posterior
from rsdist.method.models.warp import SinhWarp
from rsdist.method.state import Saved

# All are rules of thumb. The first two limit the time of an ask.
_MOST_CONSTRAINTS = 24  # more are modelled by the largest in each of so many groups
_MOST_ROUNDS = 6  # of the likelihood's iteration in one fit
_OVERHANG = 0.1  # runs this far outside the bounds still count
_NEWEST = 60  # runs that a front's model always has: they correct the last model where it promised too much
_NEAR_MISS = 0.2  # the worth of a run that aims at a thin band and misses: it shows the next one where to go


class Resolution(NamedTuple):
    """How much detail the model has."""

    spacing: float  # between its runs
    most_runs: int
    most_kernels: int  # of the inequalities, and of the bands; more of those share them
    least_half_width: float  # of a band, in typical distances from it
    has_power_laws: bool  # whether it also tries the logarithms of the variables


# With one objective, descents do the fine work. The model need only get near an equality, and the runs of one trust
# region must not decide its hyperparameters. With power laws, a quarter of the seeds miss the optimum of the two-loop
# network in benchmarks.problems.networks.
COARSE = Resolution(0.01, 400, 1, NEAR, has_power_laws=False)
# A front has only the model. With one kernel, benchmarks.fronts has twice the regret on TNK and the welded beam.
FINE = Resolution(1e-5, 250, 4, 0.0, has_power_laws=True)


class Limits(NamedTuple):
    """The c constraints that some run violates, as outputs that must lie between two values. Bands come first."""

    columns: Indices  # (c,) of the history's outputs, which name their hyperparameters
    values: Array  # (runs, c) in units of their typical size
    low: Array  # (c,) minus infinity, but for a band
    high: Array  # (c,)


@dataclass(frozen=True)
class BoxModel:
    """Predicts the objectives, and then the `limits`, at places in the cube.

    Each output is predicted under its warp, in units of its standard deviation over the runs.
    """

    cube: Cube
    rows: Indices  # of the runs in the model; with one objective, the best first
    is_feasible: Mask  # of those, or near enough to the bands
    outputs: list[OutputModel | KnownOutput]
    limits: Limits
    tried: Array  # the places of all runs
    failures: FailureModel
    believed: Array  # the places that count as run, with their predicted values

    @property
    def places(self) -> Array:
        return self.tried[self.rows]

    @property
    def warps(self) -> list[SinhWarp]:
        return [warp for each in self.outputs for warp in each.warps]

    @property
    def objectives(self) -> int:
        return len(self.warps) - len(self.limits.columns)

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of a run, for each output."""
        return np.concatenate([each.noise for each in self.outputs])

    @cached_property
    def warped_limits(self) -> Array:
        """(2, c) the lowest and the highest value that each constraint allows."""
        limits = zip(self.warps[self.objectives :], self.limits.low, self.limits.high, strict=True)
        return np.reshape([warp.apply(np.array([low, high])) for warp, low, high in limits], (-1, 2)).T

    @cached_property
    def smoothed(self) -> Array:
        """The first objective of the runs in the model, without its noise."""
        return self.outputs[0].posterior(self.places).mean[:, 0]

    def posterior(self, places: Array) -> Posterior:
        return Posterior(*map(np.hstack, zip(*(each.posterior(places) for each in self.outputs), strict=True)))

    def violations(self, posterior: Posterior) -> tuple[Array, Array, Array]:
        """Each (k, c): how far a run is expected above its upper limit, and below its lower one; and the deviation."""
        (low, high), mean = self.warped_limits, posterior.mean[:, self.objectives :]
        return mean - high, low - mean, np.hypot(posterior.std, self.noise)[:, self.objectives :]

    def log_feasibility(self, posterior: Posterior) -> Array:
        """The logarithm of the chance that all constraints on outputs hold."""
        above, below, std = self.violations(posterior)
        worse, better = np.maximum(above, below) / std, np.minimum(above, below) / std
        inside, beyond = log_ndtr(-worse), log_ndtr(np.maximum(better, -1e100))
        between = inside + np.log(-np.expm1(np.minimum(beyond - inside, -1e-12)))
        near_miss = np.log(_NEAR_MISS) - (worse - better) ** 2 / 8  # minus infinity, but for a band
        return np.asarray(np.maximum(between, near_miss).sum(axis=1))

    def believing(self, places: Array) -> Self:
        """As if runs at these places had given what is predicted (the Kriging believer)."""
        outputs = [each.believing(places) for each in self.outputs]
        return replace(self, outputs=outputs, believed=np.vstack([self.believed, places]))


class BoxModeller:
    """Fits a `BoxModel` whenever there are new runs, each from the hyperparameters of the last."""

    _hyperparameters: Saved[dict[int, Hyperparameters]]  # by the first column of the outputs that share them
    _fitted_at: Saved[int]  # the count of runs

    def __init__(
        self, cube: Cube, history: History, known_costs: KnownCosts | None = None, resolution: Resolution = COARSE
    ) -> None:
        self._cube, self._history, self._resolution = cube, history, resolution
        self._known_costs = None if history.least_squares else known_costs
        self._hyperparameters, self._fitted_at = {}, 0
        self._last: BoxModel | None = None

    def fit(self, most_rounds: int = _MOST_ROUNDS) -> BoxModel | None:
        """None while too few runs have succeeded."""
        has_news = len(self._history) != self._fitted_at
        if has_news or self._last is None:
            self._fitted_at = len(self._history)
            try:
                self._last = self._refit(most_rounds if has_news else 0)
            except np.linalg.LinAlgError:
                self._hyperparameters, self._last = {}, None
        return self._last

    def _refit(self, most_rounds: int) -> BoxModel | None:
        history, tried = self._history, self._cube.from_search(self._history.z)
        rows = self._modelled_rows(tried)
        if len(rows) < 3:
            return None

        def fitted(column: int, values: Array, pivots: Array) -> OutputModel:
            prior = Hyperparameters.prior(self._cube, has_power_laws=self._resolution.has_power_laws)
            own = self._hyperparameters.setdefault(column, prior)
            if len(own.kernels[0].axis_shares) != len(prior.kernels[0].axis_shares):  # from a version with other inputs
                own = self._hyperparameters[column] = prior
            return own.fit(self._cube, Sample(tried[rows], values, pivots), len(history), most_rounds)

        outputs: list[OutputModel | KnownOutput] = []
        for column, costs in enumerate(history.costs[rows].T):
            if self._known_costs and np.isfinite(self._known_costs(history.x[rows[0]])[column]):
                outputs.append(KnownOutput(partial(self._known_cost, column), costs))
            else:
                outputs.append(fitted(column, costs[:, None], costs.min(keepdims=True)))
        limits = _limits(history, rows, self._resolution.least_half_width)
        kinds = map(np.flatnonzero, (np.isfinite(limits.low), np.isinf(limits.low)))
        for group in (group for kind in kinds for group in _groups(kind, self._resolution.most_kernels)):
            outputs.append(fitted(int(limits.columns[group[0]]), limits.values[:, group], limits.high[group]))
        is_feasible = history.allowed[rows] & (violations_of(sorted_constraints(history, rows)) == 0)
        failures = FailureModel(self._cube, tried, history.succeeded)
        return BoxModel(self._cube, rows, is_feasible, outputs, limits, tried, failures, tried[:0])

    def _modelled_rows(self, tried: Array) -> Indices:
        """The runs that succeeded, thinned out. The best are preferred; for a front, the newest and those on it."""
        history = self._history
        if history.objectives == 1:
            rows = ranked_rows(history)
        else:
            rows = np.flatnonzero(history.succeeded)[::-1]
            is_preferred = np.isin(rows, [*rows[:_NEWEST], *front_rows(history.costs, history.feasible)])
            rows = rows[np.argsort(~is_preferred, kind="stable")]
        rows = rows[(abs(tried[rows] - 0.5) <= 0.5 + _OVERHANG).all(axis=1)]
        return rows[self._cube.thinned(tried[rows], self._resolution.spacing, self._resolution.most_runs)]

    def _known_cost(self, column: int, places: Array) -> Array:
        assert self._known_costs is not None
        space = self._cube.space
        points = space.levels.round(space.to_user(self._cube.to_search(places)))
        return np.array([self._known_costs(x)[column] for x in points], dtype=float)


def _groups(members: Indices, most: int) -> list[Indices]:
    return np.array_split(members, min(len(members), most)) if len(members) else []


def _limits(history: History, rows: Indices, least_half_width: float) -> Limits:
    """The two sides of a band are one output: the offset from its middle."""
    every, constraints = (history.outputs[each, history.width :] for each in (history.succeeded, rows))
    others, columns = history.opposite_sides()[0], np.arange(every.shape[1])
    is_side, is_violated = (others != columns) & (others[others] == columns), np.asarray((constraints > 0).any(axis=0))
    uppers = columns[is_side & (columns < others) & (is_violated | is_violated[others])]
    offsets = (constraints[:, uppers] - constraints[:, others[uppers]]) / 2
    nearest = abs(offsets).argmin(axis=0)  # a relative tolerance differs from run to run
    half_widths = -(constraints[nearest, uppers] + constraints[nearest, others[uppers]]) / 2
    sizes = np.maximum(first_sizes(every, history.z.shape[1])[uppers], half_widths) + TINY
    half_widths = np.maximum(half_widths / sizes, least_half_width)
    groups = _groups(columns[is_violated & ~is_side], _MOST_CONSTRAINTS)
    scaled = constraints / typical_sizes(constraints)
    return Limits(
        history.width + np.array([*uppers, *(group[0] for group in groups)], dtype=np.intp),
        np.column_stack([offsets / sizes, *(scaled[:, group].max(axis=1) for group in groups)]),
        np.append(-half_widths, np.full(len(groups), -np.inf)),
        np.append(half_widths, np.zeros(len(groups))),
    )
