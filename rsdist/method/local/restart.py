"""What follows the end of a local search: a fresh start from its best point, a restart far away, or the verdict."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from rsdist.method.arrays import Array, distance_to
from rsdist.method.geometry.space import Space
from rsdist.method.history.runs import History, key
from rsdist.method.local.search import Search
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE

# Rules of thumb:
_CANDIDATES = 500  # random places from which a restart picks its points
_OPEN_REACH = 5.0  # in first radii, past the start and the best point, on a side that has no bound
_WORTH_A_FRESH_START = 100  # times the tolerance: the share of its gain that a stalled search owes to the last one
_SAME_BASIN = 0.2  # in first radii


@dataclass
class PastSearches:
    """How the searches so far have ended."""

    minima: list[Array] = field(default_factory=list)  # where each ended that a restart followed
    best_ending: StopReason | None = None  # of the one that found the best run
    stalled_at: int | None = None  # the count of runs when the present search last stalled
    was_creeping: bool = False

    def has_gained_since_stall(self, search: Search) -> bool:
        merits, tolerance = search.merits(), max(search.context.tolerance, DEFAULT_TOLERANCE)
        if self.stalled_at is None or not np.isfinite(merits[: self.stalled_at]).any():
            return bool(np.isfinite(merits).any())
        lately = merits[: self.stalled_at].min() - merits.min()
        return bool(lately > _WORTH_A_FRESH_START * tolerance * search.gained())

    def has_minimum_near(self, row: int, history: History) -> bool:
        """Whether one of them ended near this run, and as low."""
        rows = [each for each in map(history.row_of, self.minima) if each is not None]
        as_good = [each for each in rows if history.objective[each] <= history.objective[row]]
        return distance_to(history.z[as_good], history.z[row]) < _SAME_BASIN

    def verdict(self, last: StopReason, history: History) -> StopReason:
        """It is about the best run, which an earlier search than the last may have found."""
        best = self.best_ending or last
        if not history.feasible.any():
            return best if best.is_stall else StopReason.INFEASIBLE
        return last if last is StopReason.KNOWN_MINIMUM and best.is_evidence else best


def distant_probes(space: Space, history: History, rng: np.random.Generator) -> list[Array]:
    """Up to 2 n + 2 new points far from all runs, for a restart from the best of them; none if the space is used up."""
    best = history.z[np.argmin(np.where(history.succeeded & history.allowed, history.objective, np.inf))]
    lower = np.where(np.isfinite(space.lower), space.lower, np.minimum(best, 0) - _OPEN_REACH)
    upper = np.where(np.isfinite(space.upper), space.upper, np.maximum(best, 0) + _OPEN_REACH)
    shares = rng.random((_CANDIDATES, space.n))
    distances = cdist(shares, (history.z - lower) / (upper - lower))
    clearance = distances.min(axis=1)
    # The farther half in random order: the very farthest points are all corners.
    is_far = clearance >= np.median(clearance)
    is_safe = history.succeeded[distances.argmin(axis=1)]
    probes: dict[bytes, Array] = {}
    for index in np.argsort(2 * ~is_far + ~is_safe, kind="stable"):
        x = space.admit(lower + shares[index] * (upper - lower))
        if x is not None and history.is_new(x):
            probes[key(x)] = x
        if len(probes) == 2 * space.n + 2:
            break
    return list(probes.values())
