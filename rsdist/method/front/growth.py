"""Whether a front has stopped growing."""

import numpy as np

from rsdist.method.front.gain import Frame
from rsdist.method.history.pareto import front_rows, hypervolume
from rsdist.method.history.runs import History

# A continuous front gains a little from every run for ever: about 0.1 / runs from the last third of them, with two
# objectives. So a tolerance below this, such as the default one, would never be met.
LEAST_TOLERANCE = 5e-4
_SHARE = 1 / 3  # of the search's own runs
_LEAST_SIMPLICES, _LEAST_ROUNDS = 10, 3


def recent_runs(history: History, own_runs: int, workers: int) -> int | None:
    """How many of the last runs must have gained nothing. None while the search has chosen too few itself.

    Runs that it was only told do not count: those of a search for one objective all lie at one end of the front.
    """
    least = max(_LEAST_SIMPLICES * (history.z.shape[1] + 1), _LEAST_ROUNDS * workers)
    return max(least, int(_SHARE * own_runs)) if own_runs >= 2 * least else None


def growth(history: History, frame: Frame, runs: int) -> float:
    """What the last runs added to the hypervolume, or moved an end, as a share.

    It is infinite where they show nothing: most of them failed, or an objective has never changed.
    """
    is_earlier = np.arange(len(history)) < len(history) - runs
    before, now = (history.costs[front_rows(history.costs, history.feasible & each)] for each in (is_earlier, True))
    if (
        not len(before)
        or history.succeeded[~is_earlier].mean() < 0.5
        or not np.ptp(history.costs[history.succeeded], axis=0).all()
    ):
        return np.inf
    volumes = [hypervolume(each, frame.ideal, frame.nadir) for each in (before, now)]
    moves = (before.min(axis=0) - now.min(axis=0)) / frame.ranges
    return float(max(1 - volumes[0] / volumes[1] if volumes[1] else np.inf, moves.max()))
