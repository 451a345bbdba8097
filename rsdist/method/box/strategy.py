"""`search="global"`: one model of the whole box, and trust regions that start where it says."""

import numpy as np

from rsdist.method.acquisition.improvement import SCALES, ExpectedImprovement
from rsdist.method.acquisition.optimizer import best_places
from rsdist.method.arrays import Array
from rsdist.method.box.basins import SAME_BASIN, basin_leaders
from rsdist.method.box.repairs import next_repair
from rsdist.method.box.settling import PROBES, expects_nothing, has_stood_still, is_exact_fit
from rsdist.method.box_search import BoxSearch
from rsdist.method.descents import Descent, DescentPool
from rsdist.method.geometry.region import Region
from rsdist.method.history.budget import Budget
from rsdist.method.history.context import Context
from rsdist.method.history.enumeration import Enumeration
from rsdist.method.history.known_costs import has_known_cost, may_cost_less
from rsdist.method.history.ranking import ranked_rows
from rsdist.method.history.requests import Request
from rsdist.method.models.local_model import Estimate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved, restore, state_of
from rsdist.method.strategy import Optimum

# These were chosen on the tuning set of benchmarks.global_search. Spans of runs are in simplices of n + 1 runs.
_OPENING = 12  # before the first descent; and 4 rounds
_POLISH, _LONGEST_POLISH = 4, 15
_DESCENT_SHARE = 0.5  # of the runs between the opening and the polish

# These are rules of thumb.
_OPENING_OF_A_FIT = 3  # with a model of each residual, a descent takes few runs
_OPENING_OF_REPAIRS = 4
_POLISH_SHARE = 0.6  # of the workers
_MOST_INFILL_SEARCHES = 18  # in one ask; for more points, each gives several
_INFILL_TURN = 4  # with a known cost, one point in so many is no repair
_TRIES = 200  # even points, to find one that is cheaper than the best
_MOST_OPTIMA = 10


class GlobalStrategy(BoxSearch):
    """Shares a budget between the whole box and the basins in it.

    *Infill* points go where the model of the box expects an improvement. After an opening, half of the runs go to
    *descents*: local searches from the best runs of distinct basins, each for as long as it may still catch up with the
    best. The last runs *polish* the best basin. It settles if there seems to be one basin only. docs/global.md has the
    flowchart.
    """

    name = "global"
    _descents: Saved[DescentPool]
    _infills: Saved[int]
    _descent_runs: Saved[int]
    _explored: Saved[list[int]]  # the first and the best run of each descent that is over
    _converged: Saved[list[int]]  # the best run of each that ended with evidence of a minimum

    def __init__(self, context: Context, budget: int, seed: int, enumeration: Enumeration) -> None:
        super().__init__(context, Budget(context.history, budget, StopReason.BUDGET), seed)
        self._enumeration, self._descents = enumeration, DescentPool(context)
        self._infills, self._descent_runs, self._explored, self._converged = 0, 0, [], []

    def _search(self, count: int) -> list[Request]:
        may_descend = len(self._history) and not self._cube.is_categorical.all()
        requests = self._from_descents(count) if may_descend else []
        if not requests and (ending := self._ending()):
            return self._probe_or_settle(ending, 0 if ending is StopReason.EXACT_FIT else PROBES, count)
        requests += self._infill(count - len(requests))
        return requests + self._request_even_points(count - len(requests))

    def _ending(self) -> StopReason | None:
        """Why nothing seems left to gain, once a descent has converged at the best run."""
        context, best = self._context, self._history.best_feasible()
        if not context.tolerance or best is None or best not in self._converged:
            self._probes = 0  # they count only for this minimum
            return None
        if is_exact_fit(context, self._cube, best, self._converged):
            return StopReason.EXACT_FIT
        if self._descents or not has_stood_still(context, self._cube, best, self._own_runs, self._converged):
            return None
        model = self._modeller.fit()
        return StopReason.BOX_SETTLED if model and expects_nothing(model) else None

    def _even_points(self, count: int) -> list[Array]:
        """None that is known to cost more than the best run."""
        history, context = self._history, self._context
        if not (has_known_cost(context) and history.feasible.any()):
            return super()._even_points(count)
        if self._enumeration.is_listed:
            return self._enumeration.points_left(count)
        points = np.reshape(super()._even_points(count + _TRIES), (-1, history.x.shape[1]))
        return list(points[may_cost_less(context, points)])

    def _infill(self, count: int) -> list[Request]:
        history, cube, rng = self._history, self._cube, self._context.rng
        model = self._modeller.fit() if count else None
        if model is None:
            return []
        requests: list[Request] = []
        unbelieved, searches = cube.from_search(history.pending_z), min(count, _MOST_INFILL_SEARCHES)
        scales = SCALES[1:] if self._descents else SCALES  # a descent does the finest work better
        may_repair = has_known_cost(self._context) and len(history) >= _OPENING_OF_REPAIRS * (cube.n + 1)
        for share in map(len, np.array_split(range(count), searches)):
            model, scale = model.believing(unbelieved), scales[self._infills % len(scales)]
            self._infills += 1
            taken = cube.from_search(history.tried_z)
            repair = next_repair(model, taken) if may_repair and self._infills % _INFILL_TURN else None
            places = best_places(repair, taken, share, rng) if repair else []
            places = places or best_places(ExpectedImprovement(model, scale), taken, share, rng)
            requests += history.request_new(cube.points_at(places), share)
            unbelieved = np.reshape(places, (-1, cube.n))
        return requests

    def _from_descents(self, count: int) -> list[Request]:
        history, workers, n = self._history, self._context.workers, self._cube.n
        self._catch_up()
        best = self._best_row()
        if best is None:
            return []
        self._retire_descents(best)
        if self._budget.left <= self._polish_runs():
            team = self._polish_workers()
            descents = [self._descents.with_workers(each, team) for each in self._descent_from_best(best, team)]
            allowance = count
        else:
            opening = (_OPENING_OF_A_FIT if history.least_squares else _OPENING) * (n + 1) + 4 * workers
            allowance = int(np.ceil(_DESCENT_SHARE * (self._budget.spent + count - opening))) - self._descent_runs
            descents = self._explorers(best, min(workers, n + 1)) if allowance > 0 else []
        requests: list[Request] = []
        for descent in descents:
            requests += descent.ask(min(descent.workers - descent.pending_count, min(allowance, count) - len(requests)))
        self._descent_runs += len(requests)
        return requests

    def _polish_runs(self) -> float:
        simplex, budget = self._cube.n + 1, self._budget.runs
        wanted = max(np.clip(0.1 * budget, _POLISH * simplex, _LONGEST_POLISH * simplex), 4 * self._context.workers)
        return float(min(wanted, 0.4 * budget))

    def _polish_workers(self) -> int:
        """Enough for a simplex and a step, and no more than a quadratic model has coefficients."""
        workers, n = self._context.workers, self._cube.n
        least, most = n + 2, (n + 1) * (n + 2) // 2
        return min(int(np.clip(_POLISH_SHARE * workers, least, most)), workers)

    def _best_row(self) -> int | None:
        """The best feasible run, or else the one that came nearest."""
        rows = ranked_rows(self._history)[:1]
        return int(rows[0]) if len(rows) and self._history.allowed[rows[0]] else None

    def _catch_up(self) -> None:
        self._descents.catch_up()
        if max(self._explored, default=-1) >= len(self._history):  # the snapshot's runs were not all told
            self._explored, self._converged = [], []

    def _retire_descents(self, best: int) -> None:
        """Those that have ended, have run into a better basin, or cannot catch up with the best run."""
        history, going_on = self._history, []
        for descent in self._descents:
            row, reason = descent.best_row, descent.strategy.reason
            others = [best, *self._explored, *(each.best_row for each in self._descents)]
            better = [each for each in others if history.feasible[each] and self._is_better(each, row)]
            has_merged = self._distances([row], better).min(initial=np.inf) < SAME_BASIN
            is_behind = history.feasible[best] and not descent.may_catch_up_with(history.objective[best])
            if reason is None and (best in descent.own_rows or not (has_merged or is_behind)):
                going_on.append(descent)
            else:
                self._explored += [descent.own_rows[0], row]
                self._converged += [row] if reason is not None and reason.is_evidence else []
        self._descents.keep(going_on)

    def _is_better(self, feasible_row: int, row: int) -> bool:
        history = self._history
        return not history.feasible[row] or bool(history.objective[feasible_row] < history.objective[row])

    def _distances(self, rows: list[int], others: list[int]) -> Array:
        z = self._history.z
        return self._cube.distances(self._cube.from_search(z[rows]), self._cube.from_search(z[others]))

    def _descent_from_best(self, best: int, workers: int) -> list[Descent]:
        """The one that holds the best run, newly started if need be; none if that basin is done with."""
        holders = [each for each in self._descents if best in each.own_rows][:1]
        if not holders and best not in self._explored:
            holders = [self._descents.put(Descent.from_run(self._context, self._cube, best, workers))]
        return holders

    def _explorers(self, best: int, workers: int) -> list[Descent]:
        """As many descents as fill their share of the workers, the best first, with new ones from unexplored basins."""
        wanted = max(1, round(_DESCENT_SHARE * self._context.workers / workers))
        first = self._descent_from_best(best, workers)
        # With a known cost, another basin's best run is known to be dearer; repairs explore in its place.
        model = self._modeller.fit() if len(self._descents) < wanted and not has_known_cost(self._context) else None
        for row in model.rows[np.unique(basin_leaders(model))].tolist() if model else ():
            visited = self._explored + [each for descent in self._descents for each in descent.own_rows]
            is_new = self._distances([row], visited).min(initial=np.inf) > 2 * SAME_BASIN
            if is_new and len(self._descents) < wanted:
                self._descents.put(Descent.from_run(self._context, self._cube, row, workers))
        others = [each for each in self._descents if each not in first]
        return (first + sorted(others, key=lambda each: self._history.objective[each.best_row]))[:wanted]

    @property
    def region(self) -> Region | None:
        search = self._descents.search_around(self._best_row())
        return search.region if search else None

    def estimate(self) -> Estimate | None:
        search = self._descents.search_around(self._best_row())
        return search.estimate() if search else None

    def optima(self) -> list[Optimum]:
        """The best feasible run of each basin that a descent went into, or that holds a simplex's worth of runs."""
        history, modeller = self._history, self._new_modeller()
        restore(modeller, state_of(self._modeller))
        model, best = modeller.fit(), history.best_feasible()
        rows = [] if best is None else [best]
        if model is not None and rows:
            leaders, sizes = np.unique(basin_leaders(model, needs_a_hill=True), return_counts=True)
            explored = self._distances(model.rows[leaders].tolist(), self._explored[1::2])
            is_known = (explored < SAME_BASIN).any(axis=1) | (sizes > self._cube.n + 1)
            rows += [row for row in model.rows[leaders[is_known]].tolist() if row != best and history.feasible[row]]
        ended = [each for each in self._descents if each.strategy.reason and each.strategy.reason.is_evidence]
        converged = self._converged + [each.best_row for each in ended]
        if rows and self._enumeration.verdict():  # then the runs show what no trust region was needed for
            converged = [row for row in rows[:_MOST_OPTIMA] if self._enumeration.is_minimum(history.x[row])]
        optima = (Optimum(history.x[row].copy(), float(history.objective[row]), row in converged) for row in rows)
        return list(optima)[:_MOST_OPTIMA]
