"""One model of the objective, the constraints and the failures, over the whole box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.ranking import ranked_rows, sorted_constraints, typical_sizes, violations_of
from rsdist.method.history.runs import History
from rsdist.method.models.band_model import BandModel
from rsdist.method.models.constraint_warp import ConstraintWarp
from rsdist.method.models.failures import chance_of_success
from rsdist.method.models.heights import HeightWarp
from rsdist.method.models.multiscale import MultiscaleKernel
from rsdist.method.models.multiscale_fit import MultiscaleKriging, fit_multiscale
from rsdist.method.state import Saved

_SPACING = 0.01  # between the runs in the model, or those of one trust region would decide its hyperparameters
_MOST_RUNS, _MOST_BEST_RUNS = 400, 250  # in the model; the others are spread over the box
_MOST_CONSTRAINTS = 24  # more are modelled by the largest in each of so many groups
_MOST_ROUNDS = 6  # of the likelihood's iteration in one fit
_OVERHANG = 0.1  # runs this far outside the bounds still count
_CLEARLY_LOWER = 0.02  # in heights


def thinned(cube: Cube, places: Array, spacing: float) -> Indices:
    """Which places are `spacing` from all earlier ones. Of too many, the first and an even spread of the rest."""
    clearances, kept = np.full(len(places), np.inf), list[int]()
    while len(kept) < _MOST_RUNS and (clearances >= spacing).any():
        kept.append(int(np.argmax(clearances >= spacing if len(kept) < _MOST_BEST_RUNS else clearances)))
        clearances = np.minimum(clearances, cube.distances(places[kept[-1:]], places)[0])
    return np.sort(kept).astype(np.intp)


@dataclass(frozen=True)
class KnownHeights:
    """Takes the place of the objective's Kriging when the objective needs no run."""

    cube: Cube
    costs: Callable[[Array], Array]  # of rows of x
    warp: HeightWarp
    kernel: MultiscaleKernel  # not used, only handed on
    places: Array

    def predict(self, targets: Array) -> tuple[Array, Array]:
        costs = self.costs(self.cube.space.rounded(self.cube.to_search(targets)))
        heights = np.minimum(self.warp.unwarped(costs), 1e6)[:, None]
        return heights, np.zeros_like(heights)

    def believing(self, targets: Array) -> Self:
        return replace(self, places=np.vstack([self.places, targets]))


@dataclass(frozen=True)
class BoxModel:
    """Predicts *heights*: the objective under a monotone warp, in units of its spread over the runs."""

    cube: Cube
    rows: Indices  # of the runs in the model, the best first
    warp: HeightWarp
    is_feasible: Mask  # or near enough to the bands
    objective: MultiscaleKriging | KnownHeights
    constraints: MultiscaleKriging | None  # of those that some run violates
    constraint_levels: Array  # what their predictions must not exceed
    tried: Array  # the places of all runs
    succeeded: Mask
    bands: BandModel | None = None

    @property
    def places(self) -> Array:
        return self.objective.places[: len(self.rows)]

    @cached_property
    def smoothed(self) -> Array:
        """The runs' heights without their noise."""
        return self.predict(self.places)[0]

    def predict(self, places: Array) -> tuple[Array, Array]:
        """Heights, and their standard errors."""
        means, errors = self.objective.predict(places)
        return means[:, 0], errors[:, 0]

    def log_feasibility(self, places: Array) -> Array:
        """The logarithm of the chance that all constraints on outputs hold."""
        nearness = np.zeros(len(places)) if self.bands is None else self.bands.log_nearness(places)
        if self.constraints is None:
            return nearness
        means, errors = self.constraints.predict(places)
        return np.asarray(
            log_ndtr(np.clip((self.constraint_levels - means) / errors, -1e6, 1e6)).sum(axis=1) + nearness
        )

    def onto_bands(self, places: Array) -> Array:
        return places if self.bands is None else self.bands.projected(places)

    def lower_near_misses(self) -> list[int]:
        """The rows of runs near the bands that would beat the best run if they were on them, the lowest first."""
        near = np.flatnonzero(self.is_feasible)
        heights = self.predict(self.onto_bands(self.places[near]))[0]
        order = np.argsort(heights, kind="stable")
        return [int(self.rows[near[each]]) for each in order if heights[each] < self.smoothed[0] - _CLEARLY_LOWER]

    def may_fail(self, places: Array) -> Mask:
        return chance_of_success(self.cube, places, self.tried, self.succeeded) < 0.5

    def believing(self, places: Array) -> Self:
        """As if runs at these places had given what is predicted (the Kriging believer)."""
        constraints = self.constraints and self.constraints.believing(places)
        bands = self.bands and self.bands.believing(places)
        return replace(self, objective=self.objective.believing(places), constraints=constraints, bands=bands)


class BoxModeller:
    """Builds one model after another, each from the hyperparameters of the last."""

    _kernels: Saved[list[MultiscaleKernel]]
    _fitted_at: Saved[int]

    def __init__(
        self,
        cube: Cube,
        history: History,
        spacing: float = _SPACING,
        known_costs: Callable[[Array], Array] | None = None,
    ) -> None:
        self._known_costs = known_costs  # of rows of x
        self._cube, self._history, self._spacing = cube, history, spacing
        self._kernels = self._priors()  # of the objective, the constraints and the bands
        self._fitted_at = 0  # the count of runs
        self._last: BoxModel | None = None

    def _priors(self) -> list[MultiscaleKernel]:
        return [MultiscaleKernel.prior(self._cube.n, self._cube.is_categorical)] * 3

    def fit(self) -> BoxModel | None:
        """None while too few runs have succeeded."""
        news = len(self._history) - self._fitted_at
        if news or self._last is None:
            self._fitted_at = len(self._history)
            self._last = self.refit(min(max(news, 0), _MOST_ROUNDS))
        return self._last

    def refit(self, rounds: int) -> BoxModel | None:
        history, cube = self._history, self._cube
        tried, rows = cube.from_search(history.z), ranked_rows(history)
        rows = rows[(abs(tried[rows] - 0.5) <= 0.5 + _OVERHANG).all(axis=1)]
        rows = rows[thinned(cube, tried[rows], self._spacing)]
        if len(rows) < 3:
            return None
        told = sorted_constraints(history, rows)
        warp, limits = HeightWarp(history.objective[rows]), violated_constraints(told.inequalities)
        objective: MultiscaleKriging | KnownHeights
        constraints, bands, levels = None, None, np.zeros(0)
        try:
            if self._known_costs is None:
                objective = fit_multiscale(tried[rows], warp.choose, self._kernels[0], rounds)
            else:
                objective = KnownHeights(cube, self._known_costs, warp, self._kernels[0], tried[rows])
            if limits.shape[1]:
                limits_warp = ConstraintWarp(limits)
                constraints = fit_multiscale(tried[rows], limits_warp.choose, self._kernels[1], rounds)
                levels = limits_warp.levels
            if told.offsets.size:
                bands = BandModel.fitted(cube, tried[rows], told.offsets, self._kernels[-1], rounds)
        except np.linalg.LinAlgError:
            self._kernels = self._priors()
            return None
        _, *earlier = self._kernels
        self._kernels = [
            objective.kernel,
            constraints.kernel if constraints else earlier[0],
            bands.kriging.kernel if bands else earlier[-1],
        ]
        is_feasible = history.allowed[rows] & (violations_of(told) == 0) if bands else history.feasible[rows]
        return BoxModel(cube, rows, warp, is_feasible, objective, constraints, levels, tried, history.succeeded, bands)


def violated_constraints(constraints: Array) -> Array:
    """Those that some run violates."""
    constraints = constraints[:, (constraints > 0).any(axis=0)]
    if constraints.shape[1] <= _MOST_CONSTRAINTS:
        return constraints
    groups = np.array_split(constraints / typical_sizes(constraints), _MOST_CONSTRAINTS, axis=1)
    return np.column_stack([group.max(axis=1) for group in groups])
