"""What each fidelity costs, what was spent on it, and how well it predicts the last."""

import statistics
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rsdist.controller.points import simulations_of
from rsdist.problem.fidelities import Fidelity
from rsdist.store.records import Run

if TYPE_CHECKING:
    from rsdist.controller.evaluations import Evaluations
    from rsdist.store.store import StoreReader

_PAIRS_FOR_A_CORRELATION = 4


@dataclass(frozen=True)
class Spending:
    """On one fidelity."""

    evaluations: int
    cost: float | None  # of them all: in the units of the study's `cost`, or else in seconds
    is_in_seconds: bool
    pairs: int  # the points that succeeded at it and at the last one too
    correlation: float | None  # of the objective between the two, over those; of several objectives, the least

    def to_json(self) -> dict[str, float | None]:
        return {"evaluations": self.evaluations, "cost": self.cost, "correlation": self.correlation}


def costs_of(evaluations: "Evaluations", store: "StoreReader | None") -> list[float] | None:
    """Of a point at each fidelity. None while one that is to be measured has had no success."""
    costs = [_cost_of(level, store) for level in evaluations.levels]
    return [cost for cost in costs if cost] if all(costs) else None


def spending(evaluations: "Evaluations", store: "StoreReader | None") -> dict[str, Spending]:
    """By the fidelity's name; empty without fidelities."""
    found = {}
    for level in evaluations.levels:
        if fidelity := level.problem.fidelity:
            cost, pairs = _cost_of(level, store), _pairs(level, evaluations) if level is not evaluations else []
            total = None if cost is None else cost * level.count
            found[fidelity.name] = Spending(level.count, total, fidelity.cost is None, len(pairs), _correlation(pairs))
    return found


def _cost_of(level: "Evaluations", store: "StoreReader | None") -> float | None:
    """The run time is that of the first point, which is the start. It is in the journal, so it never changes."""
    if level.problem.fidelity and level.problem.fidelity.cost:
        return level.problem.fidelity.cost
    for evaluation in (each for each in level.by_number.values() if each.failure is None):
        runs = simulations_of(evaluation.run)
        keys = {key for run in runs for key in run.keys or ()}
        stages = filter(None, map(store.contents.stage_with_key, keys)) if store else ()
        if any(run.outcome.seconds for run in runs):
            return sum(run.outcome.seconds or 0 for run in (*runs, *stages))
    return None


_Pairs = list[tuple[tuple[float, ...], tuple[float, ...]]]  # the objectives of a point at two fidelities


def _pairs(cheap: "Evaluations", last: "Evaluations") -> _Pairs:
    both = ((cheap.at(last.point_of(each.run)), each) for each in last.by_number.values() if each.failure is None)
    return [(own.objectives, other.objectives) for own, other in both if own and own.failure is None]


def _correlation(pairs: _Pairs) -> float | None:
    correlations = []
    for index in range(len(pairs[0][0]) if len(pairs) >= _PAIRS_FOR_A_CORRELATION else 0):
        with suppress(statistics.StatisticsError, OverflowError):  # one of them is constant
            correlations.append(statistics.correlation(*([each[side][index] for each in pairs] for side in (0, 1))))
    return min(correlations, default=None)


def of_fidelity(fidelity: Fidelity | None, runs: list[Run]) -> list[Run]:
    """Its runs, under the name that it has now."""
    if fidelity is None:
        return [run for run in runs if run.fidelity_values is None]
    own = (run for run in runs if fidelity.has_made(run.fidelity_values))
    return [run if run.fidelity == fidelity.name else replace(run, fidelity=fidelity.name) for run in own]
