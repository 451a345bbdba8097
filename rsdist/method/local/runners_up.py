"""Models that see across a grid beside real variables, and steps from the best runs at other points of that grid.

The centre's model discounts those runs as far away, so it may overlook that one of them all but wins. Each therefore
gets a model of its own.
"""

from dataclasses import replace

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask, distance_to, norm, row_norms
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.region import Region
from rsdist.method.history.context import Context
from rsdist.method.history.known_costs import may_beat
from rsdist.method.local.merit import Merit
from rsdist.method.local.step import readjusted
from rsdist.method.local.survey import Survey
from rsdist.method.models.surrogate import Modeller

_MOST_RUNNERS_UP = 3
_RADIUS, _CROWDED = 0.5, 0.1  # in first radii
_LONGEST = 3.0  # step, in radii
_WORTHWHILE = 0.15  # the share of its gap to the centre that a step must be able to close
_CAUTION = 2.0  # standard errors


def wide_survey(context: Context, survey: Survey, row: int, is_coarse: Mask) -> Survey | None:
    """Around that run, without the runs that crowd at the centre: they would make the model too sure of itself."""
    space, history = context.space, context.history
    region = Region(history.z[row], _RADIUS, np.eye(space.n))
    u, offsets = region.to_unit(history.z), history.z - history.z[survey.centre]
    is_apart = (row_norms(offsets) > _CROWDED) | offsets[:, is_coarse].any(axis=1)
    is_apart[survey.centre] = True
    surrogate = Modeller(history, context.settings, context.workers).fit(region, row, u, survey.succeeded & is_apart)
    if surrogate is None or len(surrogate.sizes) != len(survey.surrogate.sizes):
        return None
    merit, limits = Merit(surrogate, survey.merit.penalties), Limits(space, region, None, space.lower, space.upper)
    return replace(survey, centre=row, region=region, u=u, surrogate=surrogate, merit=merit, limits=limits)


def steps_of_runners_up(context: Context, survey: Survey, is_coarse: Mask) -> list[Array]:
    """The new points, one for each runner-up, that may close much of its gap to the centre."""
    history, penalties = context.history, survey.merit.penalties[: survey.surrogate.hard_count]
    if is_coarse.all() or not is_coarse.any():
        return []
    merits = history.objective + np.maximum(history.constraints, 0) @ penalties
    is_elsewhere = (history.z != history.z[survey.centre])[:, is_coarse].any(axis=1)
    rows = np.flatnonzero(survey.succeeded & history.allowed & is_elsewhere)
    rows = rows[np.argsort(merits[rows], kind="stable")]
    firsts = np.sort(np.unique(history.z[rows][:, is_coarse], axis=0, return_index=True)[1])
    surveys = (wide_survey(context, survey, row, is_coarse) for row in rows[firsts[:_MOST_RUNNERS_UP]].tolist())
    points = (_step_of(context, each, np.flatnonzero(is_coarse), merits[survey.centre]) for each in surveys if each)
    return [x for x in points if x is not None and may_beat(context, survey.centre, x)]


def _step_of(context: Context, survey: Survey, pinned: Indices, to_beat: float) -> Array | None:
    merit, hard, history = survey.merit, survey.surrogate.hard_count, context.history
    behind = history.objective[survey.centre] - to_beat
    u, multipliers = readjusted(merit, survey.limits, merit.origin, pinned, 1.0)
    if norm(u) > 0.95:
        u, multipliers = readjusted(merit, survey.limits, u, pinned, _LONGEST)
    # At the multipliers' prices, merely removing a violation gains nothing.
    gap = behind + multipliers[:hard] @ merit.violations[:hard]
    left = behind + merit.objective(u) - _CAUTION * merit.error(u)
    is_feasible = (merit.constraints(u)[:hard] <= 1e-3 * merit.constraint_slopes[:hard]).all()
    unseen = (_CAUTION + 1) * survey.surrogate.merit_noise(multipliers)
    is_worthwhile = is_feasible and left < (1 - _WORTHWHILE) * max(gap, 0) - unseen
    x = context.space.admit(survey.limits.snapped(u)) if is_worthwhile else None
    known = np.vstack([history.z, history.pending_z])
    return x if x is not None and distance_to(known, context.space.to_search(x)) > 1e-3 else None
