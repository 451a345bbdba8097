"""`search="local"` with categorical variables: a trust region for the best choices, and then for their alternatives."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, row_norms
from rsdist.method.choices.comparison import points_to_compare
from rsdist.method.choices.prospects import Combination, Prospects
from rsdist.method.descents import Descent, DescentPool
from rsdist.method.geometry.region import Region
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_cost_less
from rsdist.method.history.ranking import ranked_rows
from rsdist.method.history.requests import Request
from rsdist.method.local.restart import distant_probes
from rsdist.method.models.local_model import Estimate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved
from rsdist.method.strategy import Strategy

# Rules of thumb:
_LEAST_CHANCE = 0.02  # by the model, that an alternative beats the best run
_SAME_POINT = 0.05  # in first radii: what polishing may still move the best point
_LARGER_GAIN = 3.0  # times what any descent gained over its probe: another may gain that, whatever the model says
_MOST_FAILURES = 4  # of an alternative that has never worked, each at another place
_DESCENTS_BEFORE_TRUST, _CHOICES_BEFORE_TRUST = 4, 3  # in all, and with different choices of one variable


class ChoiceStrategy(Strategy):
    """The local search when some variables are choices, which have no slope for a trust region to follow.

    The *incumbent* is a descent in the other variables, with the choices of the best run. An *alternative* differs from
    it in one choice. Each alternative first gets a *probe*: one run at the best point, or, on a spare worker, where a
    model of all choices predicts it to be best. If that model gives it a chance, it is compared with the incumbent at a
    few points. Unless it is clearly worse there, it gets a descent, until that cannot catch up. This is the extended
    poll of Audet and Dennis (2001), with a model to decide how far it extends.
    """

    name = "choices"
    reason: Saved[StopReason | None] = None
    _queue: Saved[list[Array]]
    _descents: Saved[DescentPool]
    _probed: Saved[list[Combination]]
    _first_row: Saved[int]  # where the last restart began
    _endings: Saved[list[StopReason]]  # after each restart, that of the search which found the best run
    _settings: Saved[tuple[float, int]]  # the tolerance and the restarts; a verdict holds only under these

    def __init__(self, context: Context, restarts: int) -> None:
        self._context, self._history, self._restarts = context, context.history, restarts
        self._is_choice = context.space.levels.is_categorical
        self._ordered = int((context.space.free & ~self._is_choice).sum())
        self._prospects: tuple[int, Prospects] | None = None  # with the count of runs that they know
        self.reopen()

    def reopen(self) -> None:
        """Begin anew from the best run."""
        self.reason, self._settings = None, (self._context.tolerance, self._restarts)
        self._queue, self._descents = [self._context.space.start.copy()], DescentPool(self._context)
        self._probed, self._first_row, self._endings = [], 0, []

    def resume(self) -> None:
        if self._settings != (self._context.tolerance, self._restarts) or (self.reason and self.reason.is_stall):
            self.reopen()

    @property
    def _by_choices(self) -> dict[Combination, Descent]:
        return {self._combination(self._history.x[each.own_rows[0]]): each for each in self._descents}

    def ask(self, count: int) -> list[Request]:
        history, requests = self._history, list[Request]()
        while self.reason is None and len(requests) < count:
            requests += history.request_new(self._queue, count - len(requests))
            if len(requests) < count:
                requests += self._search(count - len(requests))
            if history.pending:
                break
            self._end_or_restart()
        return requests

    def _search(self, count: int) -> list[Request]:
        best = self._best_row()
        if best is None:  # while the start runs, spare workers try it with the other choices
            points = np.array(
                [self._with(self._context.space.start, each) for each in self._alternatives(self._context.space.start)]
            )
            return self._history.request_new(list(points[self._context.space.allows(points)]), count)
        self._descents.catch_up()
        incumbent = self._incumbent(best)
        # Polishing is wasted if an alternative wins, so it is left to the last.
        can_wait = incumbent.only_polishes
        requests = [] if can_wait else incumbent.ask(min(count, incumbent.workers - incumbent.pending_count))
        is_settled = can_wait or incumbent.strategy.reason is not None
        if is_settled:
            requests += self._probes_at(best, count - len(requests))
        if is_settled or incumbent.workers < self._context.workers:
            requests += self._probes(best, count - len(requests))
            requests += self._alternative_descents(best, count - len(requests))
        return requests + (
            incumbent.ask(min(count - len(requests), incumbent.workers - incumbent.pending_count)) if can_wait else []
        )

    def _best_row(self) -> int | None:
        """Since the last restart: the best feasible run, or the one that came nearest, or else the first."""
        history = self._history
        rows = np.append(ranked_rows(history), np.flatnonzero(~history.succeeded))
        rows = rows[history.allowed[rows] & (rows >= self._first_row)]
        return int(rows[0]) if len(rows) else None

    def _combination(self, x: Array) -> Combination:
        return tuple(x[self._is_choice].tolist())

    def _with(self, x: Array, combination: Combination) -> Array:
        changed = x.copy()
        changed[self._is_choice] = combination
        return changed

    def _alternatives(self, x: Array) -> Iterator[Combination]:
        space, own = self._context.space, self._combination(x)
        for place, index in enumerate(np.flatnonzero(self._is_choice)):
            for choice in np.arange(space.low[index], space.high[index] + 1).tolist():
                if choice != own[place]:
                    yield (*own[:place], choice, *own[place + 1 :])

    def _incumbent(self, best: int) -> Descent:
        workers = min(self._context.workers, max(self._context.workers // 2, 2 * (self._ordered + 1)))
        descent = self._by_choices.get(self._combination(self._history.x[best]))
        if descent is None or best not in descent.own_rows:
            descent = self._descents.put(Descent.from_radius(self._context, best, workers), instead_of=descent)
        return descent if descent.strategy.reason else self._descents.with_workers(descent, workers)

    def _prospects_now(self, best: int) -> Prospects:
        if self._prospects is None or self._prospects[0] != len(self._history):
            incumbents = [each.best_row for each in self._descents]
            self._prospects = len(self._history), Prospects(self._context, best, incumbents)
        return self._prospects[1]

    def _probes_at(self, best: int, count: int) -> list[Request]:
        """The best point with each alternative's choices, unless that is nearly a run, or is known to cost more."""
        context, history = self._context, self._history
        points = np.reshape(
            [self._with(history.x[best], each) for each in self._alternatives(history.x[best])],
            (-1, len(self._is_choice)),
        )
        points = points[context.space.allows(points) & may_cost_less(context, points)]
        known = np.vstack([history.z, history.pending_z])
        is_far = cdist(context.space.to_search(points), known).min(axis=1) > _SAME_POINT
        requests = history.request_new(list(points[is_far]), count)
        self._probed = list(dict.fromkeys([*self._probed, *(self._combination(each.x) for each in requests)]))
        return requests

    def _probes(self, best: int, count: int) -> list[Request]:
        history, points = self._history, list[Array]()
        tried = {self._combination(x) for x in (*history.x, *(each.x for each in history.pending.values()))}
        self._probed = [each for each in self._probed if each in tried]  # a probe may have been withdrawn
        for alternative in self._alternatives(history.x[best]):
            if len(points) < count and alternative not in self._probed and alternative not in self._by_choices:
                prospect = self._prospects_now(best).of(alternative)
                if prospect is not None:
                    self._probed.append(alternative)
                    points += [prospect.x] if self._history.is_new(prospect.x) else []
            elif len(points) < count and alternative in self._probed:
                points += self._probe_after_failures(alternative)
        return self._history.request_new(points, count)

    def _probe_after_failures(self, alternative: Combination) -> list[Array]:
        """If all its runs failed, a point far from those: the fault may lie with the place, and not with the choice."""
        context, history = self._context, self._history
        is_own = (history.x[:, self._is_choice] == alternative).all(axis=1)
        is_pending = any(self._combination(each.x) == alternative for each in history.pending.values())
        if not self._ordered or is_pending or history.succeeded[is_own].any() or not 0 < is_own.sum() < _MOST_FAILURES:
            return []
        places = [*history.x[history.succeeded], *distant_probes(context.space, history, context.rng)]
        points = np.reshape([self._with(x, alternative) for x in places], (-1, len(self._is_choice)))
        points = points[context.space.allows(points) & may_cost_less(context, points)]
        if not len(points):
            return []
        farthest = points[np.argmax(cdist(context.space.to_search(points), history.z[is_own]).min(axis=1))]
        return [farthest] if history.is_new(farthest) else []

    def _alternative_descents(self, best: int, count: int) -> list[Request]:
        """From the descents of alternatives that may still catch up; then from new ones, the likeliest first."""
        requests: list[Request] = []
        history, alternatives = self._history, list(self._alternatives(self._history.x[best]))

        def ask(descent: Descent) -> list[Request]:
            return descent.ask(min(descent.workers - descent.pending_count, count - len(requests)))

        for descent in [self._by_choices[each] for each in alternatives if each in self._by_choices]:
            if len(requests) < count and (not history.feasible[best] or descent.may_reach(history.objective[best])):
                requests += ask(descent)
        for start in self._promising_alternatives(best, alternatives) if len(requests) < count else ():
            points = points_to_compare(self._context, best, history.x[start]) if history.feasible[best] else None
            if points is not None:
                requests += history.request_new(points, count - len(requests))
            else:
                team = min(self._context.workers, self._ordered + 1)
                requests += ask(self._descents.put(Descent.from_radius(self._context, start, team)))
            if len(requests) == count:
                break
        return requests

    def _promising_alternatives(self, best: int, alternatives: list[Combination]) -> Iterator[int]:
        """The best run of each that has been probed and has no descent yet."""
        history = self._history
        starts = {
            self._combination(history.x[row]): int(row) for row in ranked_rows(history)[::-1] if history.allowed[row]
        }
        running = {self._combination(each.x) for each in history.pending.values()}
        waiting = [
            each
            for each in alternatives
            if each in self._probed and each in starts.keys() - self._by_choices.keys() - running
        ]
        prospects = [(each, self._prospects_now(best).of(each)) for each in waiting if self._ordered]
        for chance, alternative in sorted(
            ((found.log_chance, each) for each, found in prospects if found), reverse=True
        ):
            if chance > np.log(_LEAST_CHANCE) or not self._trusts_model_on(alternative, best):
                yield starts[alternative]

    def _trusts_model_on(self, alternative: Combination, best: int) -> bool:
        """Only descents show the model how far a choice can move the optimum, and each variable does so differently."""
        changed = int(np.argmax(np.not_equal(alternative, self._combination(self._history.x[best]))))
        choices_seen = {each[changed] for each in self._by_choices}
        knows_variable = alternative[changed] in choices_seen or len(choices_seen) >= _CHOICES_BEFORE_TRUST
        if not (knows_variable and len(self._descents) >= _DESCENTS_BEFORE_TRUST):
            return False
        objective = self._history.objective
        gains = [self._at_best(each, best) - objective[descent.best_row] for each, descent in self._by_choices.items()]
        return not self._at_best(alternative, best) - objective[best] < _LARGER_GAIN * np.nanmax([0, *gains])

    def _at_best(self, combination: Combination, best: int) -> float:
        """The objective of the best point with these choices; NaN unless that has as good as been run."""
        history = self._history
        distances = row_norms(history.z - self._context.space.to_search(self._with(history.x[best], combination)))
        return float(history.objective[distances.argmin()]) if distances.min() <= _SAME_POINT else np.nan

    def _end_or_restart(self) -> None:
        """Nothing is pending, and nothing was asked for."""
        context, best = self._context, self._best_row()
        ending = StopReason.NO_NEW_POINT if best is None else self._incumbent(best).strategy.reason
        if ending is None:
            return
        if not self._endings or best == context.history.best_feasible():
            self._endings.append(StopReason.CHOICES if ending.is_evidence else ending)
        else:
            self._endings.append(self._endings[-1])
        if len(self._endings) <= self._restarts or context.tolerance == 0:
            self._queue = distant_probes(context.space, context.history, context.rng)
        if self._queue:
            self._first_row, self._descents, self._probed = len(context.history), DescentPool(context), []
        else:
            self.reason = self._endings[-1]

    @property
    def region(self) -> Region | None:
        search = self._descents.search_around(self._history.best_feasible())
        return search.region if search else None

    def estimate(self) -> Estimate | None:
        search = self._descents.search_around(self._history.best_feasible())
        return search.estimate() if search else None
