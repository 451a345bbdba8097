"""The runs that find out how well the search knows its answer: a probe for noise, and checks of what may be left."""

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, norm, row_norms
from rsdist.method.local.outlook import Outlook
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey
from rsdist.method.models.noise import has_close_pair, proven_noise

# As shares of the spacing of the runs around the centre. The longer probes are for if the first is rounded away.
_PROBE_LENGTHS = np.geomspace(3e-5, 5e-3, 4)
_CLOSE = 1e-2
_MOST_DOUBTS = 30  # places that one batch of checks looks into
_STRETCHES = (1, 2.5, 6)  # of the way to them; the longer ones see further past the noise, as long as the model holds


def probe_places(survey: Survey, pending: Array, rng: np.random.Generator) -> Array:
    """Places so near the centre that only noise can change the outputs; none if two runs are that close already."""
    points, n = survey.u[survey.surrogate.rows], survey.u.shape[1]
    spacing = norm(points[: n + 2][-1])
    if has_close_pair(np.vstack([points, pending]), _CLOSE * spacing):
        return points[:0]
    region, space = survey.region, survey.limits.space
    # Away from the nearer bound, so that every parameter changes.
    way = rng.uniform(0.3, 1, n) * np.where(region.centre - space.lower < space.upper - region.centre, 1, -1)
    way = region.unsqueezed.inverse @ (way / row_norms(region.unsqueezed.inverse.T))
    return np.outer(_PROBE_LENGTHS * spacing, way / norm(way))


def is_noise_proven(survey: Survey, outputs: Array) -> bool:
    """Of the objective. Otherwise it may be the jumps of a mesh, or a smooth output that is too steep for the model."""
    surrogate, n = survey.surrogate, survey.u.shape[1]
    points, values = survey.u[surrogate.rows], outputs[surrogate.rows, : surrogate.width]
    noise = surrogate.output_noise[: surrogate.width]
    proven = proven_noise(points, values - values[0], _CLOSE * norm(points[: n + 2][-1]))
    return norm(np.minimum(proven, noise)) >= norm(noise) / 2


def check_places(survey: Survey, step: Step, left: Outlook, rng: np.random.Generator) -> Array:
    """Candidates: the places that may hide most, and others farther out the same way."""
    offsets = np.vstack([stretch * (left.places[_most_doubtful(left)] - step.u) for stretch in _STRETCHES])
    offsets *= rng.uniform(0.9, 1.1, (len(offsets), 1))  # so that a failed run does not use a place up
    offsets /= np.maximum(row_norms(offsets @ survey.region.axes.T), 1)[:, None]
    return np.asarray(step.u + offsets)


def _most_doubtful(left: Outlook) -> Indices:
    return np.argsort(-left.doubts, kind="stable")[:_MOST_DOUBTS]


def most_telling(survey: Survey, step: Step, left: Outlook, known: Array, candidates: Array, count: int) -> list[int]:
    """Greedily, the candidates that leave least hidden. The `known` points and the earlier picks count as run."""
    doubts = _most_doubtful(left)
    covariance, nugget = survey.merit.covariance(step.u, np.vstack([known, candidates, step.u, left.places[doubts]]))
    runs = len(known) + len(candidates)
    # From here on, the last rows are the changes from the step to the doubtful places.
    covariance[runs + 1 :] -= covariance[runs]
    covariance[:, runs + 1 :] -= covariance[:, [runs]]
    weights = left.doubts[doubts] / np.maximum(covariance.diagonal()[runs + 1 :], TINY)
    noise = nugget + 1e-12 * abs(covariance.diagonal()[:runs]) + TINY
    picked: list[int] = []
    for turn in range(len(known) + min(count, len(candidates))):
        variances = abs(covariance.diagonal()[:runs]) + noise
        worth = weights @ covariance[runs + 1 :, :runs] ** 2 / variances
        worth[picked] = -np.inf
        pick = turn if turn < len(known) else int(np.argmax(worth))
        picked.append(pick)
        covariance = covariance - np.outer(covariance[pick], covariance[pick] / variances[pick])
    return [pick - len(known) for pick in picked[len(known) :]]
