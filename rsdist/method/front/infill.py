"""Where the next runs of a front go: to the highest expected gain, times the chance that they are feasible."""

import numpy as np
from scipy.spatial import KDTree

from rsdist.method.acquisition.hypervolume import Frame, OpenCells
from rsdist.method.acquisition.optimizer import Acquisition, crosses, maximize, mutants
from rsdist.method.acquisition.steps import gradient_steps, onto_bands
from rsdist.method.arrays import TINY, Array
from rsdist.method.history.pareto import front_rows
from rsdist.method.history.runs import History
from rsdist.method.models.box_model import FINE, BoxModel
from rsdist.method.models.posterior import Posterior

# These limit the time of an ask.
_SEEDS, _MORE_SEEDS = 150, 20  # for one point, and for each further one
_MOST_BELIEVED = 150  # points in the model; more would cost more than a fit
_RESCORED = 32  # candidates at a time


class HypervolumeImprovement(Acquisition):
    """Chooses the points of one ask. Each one that is pending or chosen is believed to give what the model expects."""

    spacing, generations, offspring = FINE.spacing, 2, 40

    def __init__(self, model: BoxModel, history: History, exploration: float = 1.0) -> None:
        self._exploration = exploration  # the factor on the objectives' standard errors
        self._model, self.cube, self._taken = model, model.cube, model.tried
        rows = np.union1d(front_rows(history.costs, history.feasible), model.rows[history.feasible[model.rows]])
        costs, is_noisy = history.costs[rows], model.noise[: model.objectives] > 0
        if is_noisy.any():  # a lucky run must not bar its neighbours
            costs = np.where(is_noisy, self._costs(model.posterior(model.tried[rows]).mean), costs)
        on_front = front_rows(costs, np.ones(len(rows), dtype=bool))
        self.frame = Frame.around(costs[on_front], history.costs[model.rows])
        self._front_places, self._front = model.tried[rows[on_front]], self.frame.shares(costs[on_front])
        self._cells = OpenCells(self._front)
        self._known = len(self._taken)  # how many of those the model has been told
        self._add(self.cube.from_search(history.pending_z))
        self.best_gain = 0.0  # that it expects of any place that it has chosen

    def choose(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Up to `count` places, greedily. Gains only fall as points are added, so only the best are worked out again.

        The standard errors near each chosen place shrink with the distance to it, which approximates believing it.
        """
        room = _MOST_BELIEVED - len(self._model.believed)
        self._model, self._known = self._model.believing(self._taken[self._known :][::-1][:room]), len(self._taken)
        places, scores = maximize(self, self._taken, count, rng)
        radii = self.cube.distances(places, self._taken).min(axis=1)
        shrinkage, is_stale, chosen = np.ones(len(places)), np.zeros(len(places), dtype=bool), list[Array]()
        while len(chosen) < count and np.isfinite(scores).any():
            if is_stale[best := int(scores.argmax())]:
                rows = np.flatnonzero(is_stale & np.isfinite(scores))
                rows = rows[np.argsort(-scores[rows])[:_RESCORED]]
                scores[rows], is_stale[rows] = self.scores(places[rows], shrinkage[rows]), False
                continue
            chosen.append(places[best])
            self.best_gain = max(self.best_gain, float(np.exp(scores[best])))
            self._add(places[[best]])
            distances = self.cube.distances(places[[best]], places)[0]
            shrinkage = np.minimum(shrinkage, distances / radii)
            scores[distances <= FINE.spacing], is_stale[:] = -np.inf, True
        return chosen

    def scores(self, places: Array, shrinkage: Array | float = 1.0) -> Array:
        model, posterior = self._model, self._model.posterior(places)
        gains = self._log_gains(posterior, np.reshape(shrinkage, (-1, 1))) + np.log(shrinkage)
        return np.asarray(gains + model.log_feasibility(posterior) + model.failures.risk(places).log_weight)

    def seeds(self, count: int, rng: np.random.Generator) -> Array:
        """Mostly near the front. While that has few runs, the newest stand in for half of them."""
        cube, front, newest = self.cube, self._front_places, self._model.places[:20]
        size = _SEEDS + _MORE_SEEDS * (count - 1)
        parents, few = front if len(front) > 2 else np.vstack([*[front] * len(newest), newest]), size // 10
        on_bounds = crosses(rng.choice(parents, few), rng.random((few, cube.n)).round(), few, rng)
        found = [cube.spread(rng.random((few, cube.n))), on_bounds, crosses(parents, parents, few, rng)]
        found.append(mutants(cube, parents, size // 4, 0.01, rng))
        if len(front) > 1:
            found += [mutants(cube, front[self._front.argmin(axis=0)], few, 0.01, rng), self._blends(size // 2, rng)]
        seeds = np.vstack(found)
        return self._best_first(seeds) if cube.space.constrained else onto_bands(self._model, seeds)

    def improved(self, offspring: Array, parents: Array, radii: Array, rng: np.random.Generator) -> Array:
        steps = gradient_steps(self._model, self._log_gains, parents, radii, rng)
        return np.vstack([self._best_first(steps) if self.cube.space.constrained else steps, offspring])

    def _best_first(self, places: Array) -> Array:
        """Every candidate misses a curved equality on the parameters, and only the first few are projected onto it."""
        places = onto_bands(self._model, places.clip(0, 1), is_held_inside=True)
        return places[np.argsort(-self.scores(places))]

    def _blends(self, count: int, rng: np.random.Generator) -> Array:
        """Between runs that are neighbours on the front, and beyond them; more often where they are far apart."""
        places, shares = self._front_places, self._front
        neighbours = min(len(shares) - 1, 3 * shares.shape[1] - 2)
        gaps, nearest = (np.asarray(each)[:, 1:].ravel() for each in KDTree(shares).query(shares, neighbours + 1))
        pairs = rng.choice(len(gaps), count, p=(gaps + 1e-9) / (gaps + 1e-9).sum())
        start, end = places[pairs // neighbours], places[nearest[pairs]]
        ways = np.where(rng.random(count) < 0.7, rng.uniform(0.2, 0.8, count), -rng.exponential(1, count))
        return np.asarray(start + ways[:, None] * (end - start) * ~self.cube.is_categorical)

    def _costs(self, outputs: Array) -> Array:
        """The objectives in their own units, from the model's."""
        warps = self._model.warps[: self._model.objectives]
        return np.column_stack([warp.invert(outputs[:, column]) for column, warp in enumerate(warps)])

    def _log_gains(self, posterior: Posterior, shrinkage: Array | float = 1.0) -> Array:
        """Where there is nothing to gain, the places that are least known and nearest to the front come first."""
        shares = self.frame.shares(self._costs(posterior.mean))
        lower = self.frame.shares(self._costs(posterior.mean - posterior.std))  # gains lie on that side
        errors = self._exploration * shrinkage * (shares - lower) + 1e-7
        tie_break = 1e-14 * errors.sum(axis=1).clip(max=1) / (1 + abs(shares).sum(axis=1))
        return np.asarray(np.log(self._cells.expected_gains(shares, errors) + tie_break + TINY))

    def _add(self, places: Array) -> None:
        """Count them as taken, and those that are expected to be feasible as on the front."""
        self._taken, posterior = np.vstack([self._taken, places]), self._model.posterior(places)
        above, below, std = self._model.violations(posterior)
        leeway = std * np.isfinite(below)  # else all points would aim at one place on a band
        shares = self.frame.shares(self._costs(posterior.mean))
        holds = (np.maximum(above, below) <= leeway).all(axis=1) & np.isfinite(shares).all(axis=1)
        for each in shares[holds]:
            self._cells.add(each)
        self._front_places = np.vstack([self._front_places, places[holds]])
        self._front = np.vstack([self._front, shares[holds]])
