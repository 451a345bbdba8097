"""Following the edge of a region where runs fail, and telling whether the best point is a minimum on it.

A wall is only a guess at that edge. If it happens to face the gradient, it leaves no step, however the true edge lies.
So when the wall leaves little to gain, a *poll* runs the steps that would be best if the edge were tilted a little,
each way. One that succeeds is a better point. If all fail, the edge faces the gradient to within that tilt.
"""

from dataclasses import dataclass, field

import numpy as np

from rsdist.method.arrays import TINY, Array, distance_to, norm
from rsdist.method.geometry.simplex import simexpand
from rsdist.method.geometry.wall import Wall
from rsdist.method.history.runs import History
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.step import Step
from rsdist.method.reasons import StopReason

# Rules of thumb:
_LEAST_BEND = 0.1  # radians in one first radius, that a poll allows the edge even if the objective is linear
_STEEPEST_TILT = 0.5
_RETREAT, _LEAST_RETREAT = 10, 1e-3  # of the points that must succeed: in tilts, and in radians
_WORTH_A_STEP = 0.03  # of the gain of a poll; a step to the wall is the cheaper way to learn of the edge
_SHRINK = 3  # of the radius, after a poll that found nothing
_MOST_CORNERS = 3  # before the search counts as stuck
_LONG_STEPS = (16, 1, 0.25, 4, 0.5, 2, 0.06)  # in first radii


@dataclass
class Poll:
    """The points of one poll, in x."""

    centre: int
    radius: float
    gain: float  # the most that the model expects of a downhill point
    downhill: list[Array]
    uphill: list[Array]  # the same points, a little way back: at a smooth edge, these succeed
    long_steps: list[Array] = field(default_factory=list)
    is_final: bool = False

    @property
    def points(self) -> list[Array]:
        return [*self.long_steps, *self.downhill, *(self.uphill if self.is_final else ())]

    def all_failed_downhill(self, history: History) -> bool:
        return bool(self.downhill) and not any(_succeeded(x, history) for x in self.downhill)

    def all_succeeded_uphill(self, history: History) -> bool:
        """Not so where two edges meet. Their corner may lead on downhill between the points of any poll."""
        return all(_succeeded(x, history) for x in self.uphill)


@dataclass
class EdgeSearch:
    """What a search remembers while it follows an edge: the poll under way, and what earlier polls found."""

    poll: Poll | None = None
    corners: int = 0  # final polls whose uphill points failed
    reason: StopReason | None = None

    def conclude_poll(self, iterate: Iterate, history: History) -> float | None:
        """The next radius, if the poll has come to an end."""
        poll = self.poll
        if poll is None:
            return None
        if poll.centre != iterate.centre:
            self.poll, self.reason = None, None
            has_found_it = iterate.centre in map(history.row_of, poll.downhill)
            return 2 * poll.radius if has_found_it else None
        if any(history.row_of(x) is None for x in poll.points):
            return None
        if poll.is_final and poll.all_failed_downhill(history):
            if poll.all_succeeded_uphill(history):
                self.reason = StopReason.EDGE
                return None
            self.corners += 1
            self.reason = StopReason.REGION if self.corners >= _MOST_CORNERS else None
        self.poll = None
        return poll.radius / _SHRINK

    def moves(
        self,
        iterate: Iterate,
        free_step: Step,
        history: History,
        rng: np.random.Generator,
        count: int,
        final_gain: float,
    ) -> tuple[list[Step], list[Array]]:
        """Trial steps, and then other points. A poll is the last if it could hide no more than `final_gain`."""
        unasked = [] if self.poll is None else [x for x in self.poll.points if history.is_new(x)]
        if len(unasked) >= count:
            return [], unasked
        slope = Slope(iterate.behind(None))
        # A wall that no run meets any more may be made of chance failures.
        may_be_chance = history.succeeded[-2:].all() and free_step.x is not None and history.is_new(free_step.x)
        steps = [free_step] if may_be_chance else []
        while len(steps) < count - len(unasked):
            # Each point that has no result yet is taken to fail, so that the next step is more cautious.
            undecided = np.vstack([iterate.region.to_unit(history.pending_z), *(step.u for step in steps)])
            step = iterate.behind(iterate.wall_if_failed(undecided)).step()
            if step.x is None or not history.is_new(step.x) or step.gain <= _WORTH_A_STEP * slope.poll_gain:
                break
            steps.append(step)
        if self.poll is not None or len(steps) >= count:
            return steps, unasked
        poll = self.poll = slope.poll(rng)
        poll.is_final = bool(len(free_step.u) ** 2 * poll.gain <= final_gain)
        poll.long_steps = slope.long_steps(history)[: None if poll.is_final else 1]
        return steps, poll.points


def _succeeded(x: Array, history: History) -> bool:
    row = history.row_of(x)
    return row is not None and bool(history.succeeded[row])


class Slope:
    """The way downhill from the centre, as far as bounds and constraints allow; `iterate` has no wall."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate = iterate
        short = iterate.step(1e-2)
        length = max(norm(short.aim), TINY)
        self._direction, steepness = short.aim / length, max(iterate.merit.gain(short.aim) / length, TINY)
        curvature = float(abs(np.linalg.eigvalsh(iterate.merit.hessian(short.aim, short.multipliers))).mean())
        # At this tilt, the lowest point along the edge is one radius away.
        self._tilt = min(max(curvature / steepness, _LEAST_BEND * iterate.region.radius), _STEEPEST_TILT)
        self.poll_gain = steepness * self._tilt / 2

    def poll(self, rng: np.random.Generator) -> Poll:
        iterate, region, space = self._iterate, self._iterate.region, self._iterate.limits.space
        sideways = simexpand(self._direction[None], rng)
        sideways -= np.outer(sideways @ self._direction, self._direction)
        poll = Poll(iterate.centre, region.radius, 0.0, [], [])
        for side in sideways:
            normal = self._direction - self._tilt * side / max(norm(side), 1e-3)
            step = iterate.behind(Wall(normal / norm(normal), self._tilt / 4, np.zeros((space.n, space.n)))).step()
            if step.x is None or not step.gain > 0:
                continue
            retreat = min(max(_RETREAT * self._tilt, _LEAST_RETREAT), _STEEPEST_TILT) * step.length
            uphill = space.admit(region.from_unit(step.u - (retreat + step.u @ self._direction) * self._direction))
            poll.gain = max(poll.gain, step.gain)
            poll.downhill.append(step.x)
            poll.uphill += [] if uphill is None else [uphill]
        return poll

    def long_steps(self, history: History) -> list[Array]:
        """Points towards the model's own minimum that no run is near: what fails may be an island, or mere chance."""
        iterate, region, space = self._iterate, self._iterate.region, self._iterate.limits.space
        way = region.axes @ iterate.step(_LONG_STEPS[0] / region.radius).u
        tried, points = history.z, []
        for length in _LONG_STEPS:
            x = space.admit(
                region.centre + way * min(length / max(norm(way), TINY), 1 if length == _LONG_STEPS[0] else 2)
            )
            z = region.centre if x is None else space.to_search(x)
            if x is not None and distance_to(tried, z) > 0.2 * norm(z - region.centre):
                tried = np.vstack([tried, z])
                points.append(x)
        return points
