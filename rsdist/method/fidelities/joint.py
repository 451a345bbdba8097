"""Under noise: a local search on one model of the last fidelity's runs and of the next cheaper one's.

A correction that passes through the dear runs would follow their noise, and a search of those alone needs dozens to
see the curvature past it. The constants are rules of thumb, checked by `python -m benchmarks.fidelities noisy`.
"""

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import TINY, Array, Indices, Mask, norm, row_norms, unit_rows
from rsdist.method.fidelities.corrected import best_row
from rsdist.method.fidelities.valley import CAUTION, Valley
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History
from rsdist.method.models.cokriging import CoKriging, sites_at
from rsdist.method.models.local_model import Estimate
from rsdist.method.models.noise import SURE
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved

_MOST_VARIABLES, _MOST_OUTPUTS, _MOST_RUNS = 15, 20, 80  # these bound the time of an ask; the runs are of each fidelity
_LEAST_SIMPLICES, _MOST_SIMPLICES = 3, 10  # times n + 1 dear runs: before a verdict, and before it gives up
_OBJECTIVES_SIMPLICES = 5  # and before it gives up on a noisy objective, whose curvature the usual model learns sooner
_LEAST_PRICE = 0.1  # that a cheap run counts for. Its own cheap runs cost at most n + 1 dear ones
_CHEAP_DISCOUNT = 0.5  # on what a cheap run teaches, since it neither measures the noise nor can be the answer
_STEP_EVERY = 3  # dear runs
_RUNS_NEAR = 3  # at the minimum, before a verdict
_OBJECTIVES_SHARE = 0.25  # of its noise may be left, as in the usual search. With 1, some verdicts were ten times off
_JUMP = 5.0  # times what the slopes explain; a kink differs by less
_SLIGHTEST_JUMP = 3e-5  # of an output's spread
# Distances, in first radii:
_BESIDE = (5e-4, 1e-4, 2e-3, 1e-5, 1e-3)  # each probe in turn; a long one changes a mesh, a short one shows faint noise
_CLOSE = 5e-3  # two such runs may well have the same mesh, so the model takes only the first
_APART, _NEAR, _AROUND = 0.02, 0.15, 3.0


def jumping_outputs(history: History) -> Mask:
    """Those that differ between two close runs by far more than the slopes to the runs around them explain."""
    z, outputs = history.z[history.succeeded], history.outputs[history.succeeded]
    distances, jumps = cdist(z, z), np.zeros(outputs.shape[1], dtype=bool)
    for first, second in np.argwhere(np.triu(distances < _CLOSE, 1)):
        around = (distances[first] > _APART) & (distances[first] < _AROUND)
        if around.sum() > z.shape[1]:
            slopes = (abs(outputs[around] - outputs[first]) / distances[first, around, None]).max(axis=0)
            least = np.maximum(_JUMP * slopes * distances[first, second], _SLIGHTEST_JUMP * outputs.std(axis=0))
            jumps |= abs(outputs[first] - outputs[second]) > least
    return jumps


class JointSearch:
    """Runs the model's minimum, or else the place and the fidelity that say most about a gain along its valley.

    It ends once the expected gain is below the noise of the dear runs, two close ones prove that noise, and a run at
    the minimum is surely feasible. If it cannot come to that verdict, it leaves its runs to the usual search.
    """

    reason: Saved[StopReason | None] = None
    has_given_up: Saved[bool] = False
    _tolerance: Saved[float]  # under which the verdict holds
    _centre: Saved[Array | None] = None  # the last model's minimum, in z
    _logs: Saved[list[Array]]  # the hyperparameters of each output
    _cheap_runs: Saved[int] = 0
    _checks: Saved[int] = 0  # dear runs since the last one at the minimum
    _probes: Saved[int] = 0

    def __init__(self, context: Context, cheap: History, dear: History, *, is_allowed: bool) -> None:
        self._context, self._space, self._cheap, self._dear = context, context.space, cheap, dear
        self._is_allowed, self._tolerance, self._logs = is_allowed, context.tolerance, []

    @property
    def _is_possible(self) -> bool:
        space, cheap, dear = self._space, self._cheap, self._dear
        is_small = space.n <= _MOST_VARIABLES and dear.outputs.shape[1] <= _MOST_OUTPUTS
        is_plain = not (space.has_levels or dear.least_squares or dear.layout.equalities)
        has_runs = cheap.layout[:3] == dear.layout[:3] and cheap.succeeded.any() and dear.succeeded.any()
        has_time = len(dear) < _MOST_SIMPLICES * (space.n + 1) and not self.has_given_up
        return bool(self._is_allowed and is_small and is_plain and has_runs and has_time)

    @property
    def is_under_way(self) -> bool:
        return self._centre is not None and self._is_possible

    @property
    def is_due(self) -> bool:
        """Noise in the cheap runs is reason enough, since the verdict needs its own proof."""
        shows_noise = (jumping_outputs(each).any() for each in (self._cheap, self._dear))
        return self.is_under_way or (self._is_possible and any(shows_noise))

    def resume(self) -> None:
        if self._tolerance != self._context.tolerance or not self._is_allowed:
            self.reason, self._tolerance = None, self._context.tolerance

    def probes(self, x: Array) -> list[Array]:
        """Points whose cheap runs, with one at x, would show noise; none if that is known, or of no use."""
        return self._beside(self._space.to_search(x), 2) if self._is_possible and not self.is_due else []

    def _beside(self, z: Array, count: int) -> list[Array]:
        """Away from the nearer bounds, so that every parameter changes."""
        space, rng = self._space, np.random.default_rng([len(self._dear), self._probes])
        ways = rng.uniform(0.3, 1, (count, space.n)) * np.where(z - space.lower < space.upper - z, 1, -1)
        return space.admit_all(z + np.roll(_BESIDE, -self._probes)[:count, None] * unit_rows(ways))

    def _fit(self) -> Valley:
        centre = self._dear.z[best_row(self._dear) or 0] if self._centre is None else self._centre
        sites, outputs = [], []
        for history in self._dear, self._cheap:
            rows = np.flatnonzero(history.succeeded)
            rows = rows[~np.tril(cdist(history.z[rows], history.z[rows]) < _CLOSE, -1).any(axis=1)]
            rows = rows[np.argsort(row_norms(history.z[rows] - centre), kind="stable")[:_MOST_RUNS]]
            sites += [sites_at(history.z[rows], is_cheap=history is self._cheap)]
            outputs += [history.outputs[rows]]
        columns = np.vstack(outputs).T
        earlier: list[Array | None] = [*self._logs] or [None] * len(columns)
        models = [CoKriging(np.vstack(sites), *each) for each in zip(columns, earlier, strict=True)]
        return Valley(models, self._space, centre)

    def ask(self, count: int, price: float, room: int) -> list[Request]:
        """A cheap run costs `price` of a dear one, and the budget has `room` for so many."""
        try:
            requests = self._plan(self._fit(), count, max(price, _LEAST_PRICE), room)
        except np.linalg.LinAlgError:
            requests = []
        self.has_given_up = not (requests or self.reason or self._dear.pending or self._cheap.pending)
        return requests

    def _plan(self, valley: Valley, count: int, price: float, room: int) -> list[Request]:
        dear, z, n = self._dear, valley.places[0], self._space.n
        self._centre, self._logs = z, [each.logs for each in valley.models]
        has_failed_nearby = (row_norms(dear.z[~dear.succeeded] - z) < 1).any()  # the usual search can follow an edge
        if has_failed_nearby or not (valley.is_feasible or valley.is_cut_short):
            return []
        gain, negligible = valley.gains.sum(), self._negligible(valley, valley.noise)
        rows = self._surely_feasible(valley)
        is_answered = (valley.means(dear.z[rows])[:, 0] <= valley.least + negligible).any()
        near = np.flatnonzero(dear.succeeded & (row_norms(dear.z - z) < _NEAR))
        is_settled = gain <= negligible and not valley.is_cut_short
        if is_settled and len(near) >= _RUNS_NEAR and not valley.is_noisy @ valley.prices:
            return []  # the usual search finds more digits
        is_ready = is_answered and len(near) >= _RUNS_NEAR
        if is_settled and is_ready:
            is_proven = valley.is_noisy & jumping_outputs(dear)
            if gain > self._negligible(valley, valley.noise * is_proven) or not is_proven @ valley.prices:
                return self._probe(dear.z[near[self._probes % len(near)]])
            if len(dear) >= _LEAST_SIMPLICES * (n + 1):
                is_noise = gain <= norm(valley.prices * valley.noise)  # else the tolerance has decided
                self.reason = StopReason.NOISE if is_noise else StopReason.CONVERGED
                return []
        if valley.objective_is_noisiest and len(dear) >= _OBJECTIVES_SIMPLICES * (n + 1):
            return []
        is_step_due = (is_settled and not is_ready) or self._checks >= _STEP_EVERY - 1 or not gain
        room = 0 if is_settled else min(room, int((n + 1) / price) - self._cheap_runs)
        sites = self._most_telling(valley, count, price, room, is_step_due=is_step_due)
        return [request for site in sites for request in self._request(valley, site)]

    def _negligible(self, valley: Valley, noise: Array) -> float:
        """The gain that this noise of each output hides, or that the tolerance allows."""
        dear, hidden = self._dear, norm(valley.prices * noise)
        so_far = abs(dear.objective[dear.succeeded][0] - valley.least)
        return float(
            max(hidden * (_OBJECTIVES_SHARE if valley.objective_is_noisiest else 1), self._context.tolerance * so_far)
        )

    def _surely_feasible(self, valley: Valley) -> Indices:
        dear, rows = self._dear, np.flatnonzero(self._dear.feasible)
        highest = valley.means(dear.z[rows]) + SURE * valley.errors(dear.z[rows])
        return np.asarray(rows[(highest * valley.is_noisy <= 0)[:, 1:].all(axis=1)])

    def _probe(self, z: Array) -> list[Request]:
        """One at a time, since the first mostly suffices."""
        if self._dear.pending or self._probes == len(_BESIDE):
            return []
        self._probes += 1
        return self._dear.request_new(self._beside(z, 1), 1)

    def _most_telling(self, valley: Valley, count: int, price: float, room: int, *, is_step_due: bool) -> Array:
        """The sites whose runs most reduce the variances of the gains, for their cost.

        A pending run counts as one at the nearest site.
        """
        covariance, noise, places = valley.covariance, valley.run_variances, len(valley.places)
        pending = np.vstack([sites_at(self._dear.pending_z), sites_at(self._cheap.pending_z, is_cheap=True)])
        picks = cdist(pending, valley.sites).argmin(axis=1).tolist() + [0] * is_step_due
        for turn in range(len(pending) + count):
            if turn == len(picks):
                changes = covariance[:places] - covariance[0]
                weights = valley.gains / np.maximum(changes.diagonal() - changes[:, 0], TINY)
                scores = weights @ changes**2 / (abs(covariance.diagonal()) + noise)
                scores[places:] *= _CHEAP_DISCOUNT / price * (room > 0)
                picks.append(int(scores.argmax()))
                room -= picks[-1] >= places
            row = covariance[picks[turn]]
            covariance = covariance - np.outer(row, row) / (abs(row[picks[turn]]) + noise[picks[turn]])
        return np.asarray(valley.sites[picks[len(pending) :]])

    def _request(self, valley: Valley, site: Array) -> list[Request]:
        """A place that has been run is moved a little along the valley, for a new draw of the noise."""
        z, history, rng = site[:-1], self._cheap if site[-1] else self._dear, self._context.rng
        if history is self._cheap:
            self._cheap_runs += 1
        else:
            self._checks = 0 if (z == valley.places[0]).all() else self._checks + 1
        if row_norms(history.tried_z - z).min() < _APART:
            way = rng.choice(valley.places) - z
            way = way if norm(way) > _APART else rng.normal(size=len(z))
            z = z + _APART * rng.uniform(1, 3) * way / norm(way)
        return history.request_new(self._space.admit_all(self._space.clip(z[None])), 1)

    def estimate(self) -> Estimate | None:
        """The best run by the model, and if possible not feasible by luck. None if that is simply the best run seen."""
        dear, best = self._dear, self._dear.best_feasible()
        if best is None or not jumping_outputs(dear).any():
            return None
        valley = self._fit()
        rows = safe if len(safe := self._surely_feasible(valley)) else np.flatnonzero(dear.feasible)
        if not (valley.is_noisy & jumping_outputs(dear))[0]:
            row = rows[dear.objective[rows].argmin()]
            return None if row == best else Estimate(dear.x[row].copy(), float(dear.objective[row]), 0.0, 0.0)
        means, errors = valley.means(dear.z[rows])[:, 0], valley.errors(dear.z[rows])[:, 0]
        at = means.argmin()
        return Estimate(dear.x[rows[at]].copy(), float(means[at]), float(errors[at] * CAUTION), float(valley.noise[0]))
