"""What noise may hide around a step: the merit's lower confidence bound along rays, until it has clearly risen."""

import numpy as np

from rsdist.method.arrays import TINY, Array, row_norms
from rsdist.method.geometry.simplex import regsim
from rsdist.method.local.merit import CAUTION
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey

_RUNGS = 2.0 ** np.arange(-7, 1)  # of a span, since a flat minimum may have steeper walls than its parabola
_JUDGED = 3  # rungs, back from the one at which the merit has risen; nearer in, little can hide
_TURNED = 0.3  # of the way out; projecting onto a curved limit moves a place by less
_BENT = 2  # the longest rays follow the floor of their valley


def hidden_along_rays(
    survey: Survey, step: Step, spans: Array, hessian: Array, rise: float
) -> tuple[float, Array, Array]:
    """The gain that may hide; and the places that were judged, with what may hide at each.

    `spans` are the principal directions, each as long as its parabola needs for `rise`. Their gains add up. The rays
    between them guard against a valley that runs another way than the model thinks.
    """
    count, n = spans.shape
    prices = _prices_along(survey, step, spans)
    between = regsim(count + 1) @ spans if count > 1 else spans[:0]
    rays = np.vstack([spans, between])
    ladders = step.u + np.array([rays, -rays])[:, :, None] * _RUNGS[:, None]  # (side, ray, rung, n)
    for ray in np.argsort(-row_norms(spans @ survey.region.axes.T))[: _BENT if count > 1 else 0]:
        across = np.delete(spans, ray, axis=0)
        ladders[:, ray] = np.apply_along_axis(_on_the_floor, 2, ladders[:, ray], survey, step, across, hessian)
    wanted = ladders.reshape(-1, n)
    places = _within_limits(survey, step, wanted)
    along, off = (survey.merit.heights(np.vstack([step.u, places]), each) for each in (prices, 0 * prices))
    # A limit that turns a ray aside takes it off the constraints, where the Lagrangian would hide what that costs.
    is_turned = row_norms(places - wanted) > _TURNED * row_norms(wanted - step.u)
    rises = np.where(is_turned, off[1:] - off[0], along[1:] - along[0]).reshape(ladders.shape[:3])
    last = np.maximum(np.cumprod(rises < 2 * rise, axis=2).sum(axis=2), _JUDGED)
    judged = last[..., None] - np.arange(1, _JUDGED + 1)
    places = np.take_along_axis(places.reshape(ladders.shape), judged[..., None], axis=2).reshape(-1, n)
    covariance = survey.merit.covariance(step.u, np.vstack([step.u, places]))[0]
    errors = survey.merit.slope * np.sqrt(abs(covariance.diagonal()[1:] - 2 * covariance[0, 1:] + covariance[0, 0]))
    doubts = np.maximum(CAUTION * errors.reshape(judged.shape) - np.take_along_axis(rises, judged, axis=2), 0)
    by_ray = doubts.max(axis=(0, 2))
    return float(max(by_ray[:count].sum(), by_ray.max())), places, (doubts.ravel() + 0.1 * errors)


def _prices_along(survey: Survey, step: Step, spans: Array) -> Array:
    """The multipliers of the constraints that the rays run along. The others may be left."""
    normals = survey.merit.constraint_jacobian(step.aim)
    crossings = abs(normals @ (spans.T / row_norms(spans))).max(axis=1)
    return np.asarray(step.multipliers * (crossings <= 0.05 * row_norms(normals)))


def _on_the_floor(u: Array, survey: Survey, step: Step, across: Array, hessian: Array) -> Array:
    """One Newton step across the valley, of no more than the way that was come along it."""
    slopes = across @ (survey.merit.gradient(u, step.multipliers) - survey.merit.gradient(step.aim, step.multipliers))
    move = -slopes / np.maximum(((across @ hessian) * across).sum(axis=1), TINY) @ across
    lengths = row_norms(np.array([move, u - step.u]) @ survey.region.axes.T)
    return np.asarray(u + move) if lengths[0] < lengths[1] else u


def _within_limits(survey: Survey, step: Step, places: Array) -> Array:
    space, region = survey.limits.space, survey.region
    z = space.clip(region.from_unit(places))
    if not space.constrained:
        return region.to_unit(z)
    return np.array([step.u if x is None else region.to_unit(space.to_search(x)) for x in map(space.admit, z)])
