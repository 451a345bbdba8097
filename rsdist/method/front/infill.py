"""Where the next runs of a front go: to the highest expected gain, times the chance that they are feasible."""

import numpy as np

from rsdist.method.acquisition.mutation import mutants
from rsdist.method.arrays import TINY, Array, Indices
from rsdist.method.front.gain import Frame, OpenCells
from rsdist.method.front.model import Forecast, FrontModel
from rsdist.method.front.seeds import seeds
from rsdist.method.front.steps import Slopes
from rsdist.method.front.subset import SAME_PLACE
from rsdist.method.history.pareto import front_rows
from rsdist.method.history.ranking import sorted_constraints
from rsdist.method.history.runs import History

# Counts of candidates in a search for one point, and for each further one.
_SEEDS, _MORE_SEEDS = 150, 20
_MUTANTS, _MORE_MUTANTS = 40, 5
_LEADERS, _MOST_LEADERS = 4, 16
_HINTS = 12

_BLURS = (0.1, 0.01)  # for each generation: how far beyond a limit, in heights, a leader may be
_NICHE = 0.7  # around a leader, as a share of its distance to the nearest run
_SHORTEST_MOVE = 0.003
_MOST_BELIEVED = 150  # points in the models; more would cost more than a fit
_RECENT, _MOST_CAUTION = 20, 6  # the more of so many runs broke a limit, the higher the power of the chance
_RESCORED = 32  # candidates at a time


class Infill:
    """Chooses the points of one ask. Each one that is pending or chosen is believed to give what the model expects."""

    def __init__(self, model: FrontModel, history: History, rng: np.random.Generator) -> None:
        self._model, self._cube, self._rng = model, model.cube, rng
        self._taken = self._cube.from_search(history.z)
        self._newest = self._taken[model.rows[-20:]]
        rows = np.union1d(front_rows(history.costs, history.feasible), model.rows[history.feasible[model.rows]])
        costs = model.without_noise(self._taken[rows], history.costs[rows])
        on_front = front_rows(costs, np.ones(len(rows), dtype=bool))
        self.frame = Frame.around(costs[on_front], history.costs[model.rows])
        self._front_places, self._front = self._taken[rows[on_front]], self.frame.shares(costs[on_front])
        self._cells = OpenCells(self._front)
        self._unbelieved, self._room_to_believe = self._taken[:0], _MOST_BELIEVED  # by the models
        self._believe(model.forecast(self._cube.from_search(history.pending_z)))
        # Missing a thin band does not count: caution would only draw the next runs to those that are known.
        recent = sorted_constraints(history, np.flatnonzero(history.succeeded)[-_RECENT:]).inequalities
        self._caution = 1 / max((recent <= 0).all(axis=1).mean(), 1 / _MOST_CAUTION)
        self.best_gain = 0.0  # that it expects of any place that it has chosen

    def choose(self, count: int, hints: Array) -> tuple[list[Array], Array]:
        """Up to `count` places; and the next best, which are `hints` for the next search."""
        believed, self._unbelieved = self._unbelieved[::-1][: self._room_to_believe], self._taken[:0]
        self._model, self._room_to_believe = self._model.believing(believed), self._room_to_believe - len(believed)
        size = _SEEDS + _MORE_SEEDS * (count - 1)
        first = seeds(self._cube, self._front_places, self._front, self._newest, size, self._rng)
        pool = self._forecast(np.vstack([hints, first]))
        if not len(pool.places):
            return [], pool.places
        gains = self._log_gains(pool)
        for blur in _BLURS:
            offspring = self._offspring(pool, gains, count, blur)
            pool, gains = pool.joined(offspring), np.append(gains, self._log_gains(offspring))
        return self._pick(pool, gains, count)

    def _forecast(self, places: Array) -> Forecast:
        """Of the places that may be run, and have not been."""
        places = np.unique(self._cube.admitted(places.clip(0, 1)), axis=0)
        forecast = self._model.forecast(places[self._clearances(places) > SAME_PLACE])
        return forecast.take(np.isfinite(forecast.costs).all(axis=1))

    def _clearances(self, places: Array) -> Array:
        return np.asarray(self._cube.distances(places, self._taken).min(axis=1))

    def _log_gains(self, forecast: Forecast, damping: Array | float = 1.0) -> Array:
        """Where there is nothing to gain, the places that are least known and nearest to the front come first."""
        shares = self.frame.shares(forecast.costs)
        errors = damping * forecast.cost_errors / self.frame.ranges + 1e-7
        curiosity = 1e-14 * errors.sum(axis=1).clip(max=1) / (1 + abs(shares).sum(axis=1))
        return np.asarray(np.log(self._cells.expected_gains(shares, errors) + curiosity + TINY))

    def _offspring(self, pool: Forecast, log_gains: Array, count: int, blur: float) -> Forecast:
        """Steps up the slope of the gain from the leaders of the pool, and mutants of them."""
        wanted, radii = min(_LEADERS + count - 1, _MOST_LEADERS), self._clearances(pool.places)
        has_limits = bool(pool.above.size)
        # Half of the leaders may be a little beyond a limit, since a step can bring them back.
        blurs = (0.0, blur) if has_limits else (0.0,)
        scores = (log_gains + self._caution * pool.log_feasibility(each) for each in blurs)
        rows = np.unique([self._leaders(pool.places, each, radii, wanted // len(blurs)) for each in scores])
        slopes = Slopes(self._model, pool.take(rows), self._log_gains, self._rng)
        steps, origins = slopes.steps(radii[rows])
        if has_limits or self._cube.space.constrained:
            steps = slopes.corrected(self._model.forecast(steps), origins)
        size = _MUTANTS + _MORE_MUTANTS * (count - 1)
        moved = mutants(self._cube, pool.places[rows], size, _SHORTEST_MOVE, self._rng)
        return self._forecast(np.vstack([steps, moved]))

    def _leaders(self, places: Array, scores: Array, radii: Array, count: int) -> Indices:
        """The best, each outside the niches of the earlier ones."""
        rows, scores = list[int](), scores.copy()
        for _ in range(count):
            rows.append(int(scores.argmax()))
            scores[self._cube.distances(places[rows[-1:]], places)[0] <= _NICHE * radii[rows[-1]]] = -np.inf
        return np.array(rows, dtype=np.intp)

    def _pick(self, pool: Forecast, log_gains: Array, count: int) -> tuple[list[Array], Array]:
        """Greedily. Gains only fall as points are added, so only the best need to be worked out again.

        The errors of places near a pick are damped by their distance to it, which stands in for believing it.
        """
        chances, radii = self._caution * pool.log_feasibility(), self._clearances(pool.places)
        scores, damping, is_stale = log_gains + chances, np.ones(len(radii)), np.zeros(len(radii), dtype=bool)
        picks: list[Array] = []
        while len(picks) < count and np.isfinite(scores).any():
            best = int(scores.argmax())
            if is_stale[best]:
                rows = np.flatnonzero(is_stale & np.isfinite(scores))
                rows = rows[np.argsort(-scores[rows])[:_RESCORED]]
                gains = self._log_gains(pool.take(rows), damping[rows, None]) + np.log(damping[rows])
                scores[rows], is_stale[rows] = gains + chances[rows], False
                continue
            picks.append(pool.places[best])
            self.best_gain = max(self.best_gain, float(np.exp(scores[best])))
            self._believe(pool.take([best]))
            distances = self._cube.distances(pool.places[[best]], pool.places)[0]
            damping = np.minimum(damping, distances / radii)
            scores[distances <= SAME_PLACE], is_stale[:] = -np.inf, True
        return picks, pool.places[self._leaders(pool.places, scores, radii, _HINTS)]

    def _believe(self, points: Forecast) -> None:
        self._taken = np.vstack([self._taken, points.places])
        self._unbelieved = np.vstack([self._unbelieved, points.places])
        leeway = points.limit_errors * np.isfinite(points.below)  # else all picks would aim at one place on a band
        holds = (np.maximum(points.above, points.below) <= leeway).all(axis=1)
        points = points.take(holds & np.isfinite(points.costs).all(axis=1))
        shares = self.frame.shares(points.costs)
        for each in shares:
            self._cells.add(each)
        self._front_places = np.vstack([self._front_places, points.places])
        self._front = np.vstack([self._front, shares])
