"""How the trade-off front grew, and how the parameters change along it."""

from typing import NamedTuple

import numpy as np

from rsdist.controller.evaluations import Evaluations
from rsdist.method.arrays import Array, Indices
from rsdist.method.history import pareto

_MOST_COUNTS = 200  # a hypervolume of thousands of runs in four objectives takes its time


class Growth(NamedTuple):
    counts: Indices  # of finished runs
    hypervolumes: Array  # of the front after so many


def growth(evaluations: Evaluations) -> Growth:
    """All hypervolumes are measured in the ranges of the present front, which must not be empty."""
    runs, ranking = list(evaluations.by_number.values()), evaluations.problem.ranking
    final = ranking.costs([each.objectives for each in evaluations.front.members])
    counts = np.unique(np.linspace(1, len(runs), min(len(runs), _MOST_COUNTS)).round().astype(int))
    front, hypervolumes = final[:0], []
    for before, count in zip([0, *counts], counts, strict=False):
        if arrivals := [each.objectives for each in runs[before:count] if each.feasible]:
            front = np.vstack([front, ranking.costs(arrivals)])
            front = front[pareto.non_dominated(front)]
        hypervolumes.append(pareto.hypervolume(front, final.min(axis=0), final.max(axis=0)))
    return Growth(counts, np.array(hypervolumes))


def closest_objective(values: Array, objectives: Array) -> int:
    """The column of `objectives` that a parameter's values follow most closely, by rank. Of two, either will do."""
    if objectives.shape[1] == 2:
        return 0
    ranks = np.array([np.unique(each, return_inverse=True)[1] for each in (values, *objectives.T)], dtype=float)
    ranks -= ranks.mean(axis=1, keepdims=True)
    return int(np.argmax(abs(ranks[1:] @ ranks[0]) / np.maximum(np.linalg.norm(ranks[1:], axis=1), 1e-300)))
