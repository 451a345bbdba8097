"""The default preset's stopping test: how much is left to gain, by the model's own account."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.search import Survey
from rsdist.method.step import Step

_CAUTION = 3.0  # standard errors


class Outlook(NamedTuple):
    """What may be left: the step's own gain and length, plus what an error in the model's gradient could hide."""

    gain: float
    distance: float  # in first radii
    stiffness: float  # the largest rise of the model over one first radius
    doubtful: Array  # the direction in u that hides the most


def outlook(survey: Survey, step: Step) -> Outlook:
    """Along each principal direction that is not blocked, a slope error s hides s^2 / 2c at a distance of s / c."""
    subproblem, axes = survey.subproblem, survey.region.axes
    normals = subproblem.active_normals(step)
    free = null_space(normals, rcond=1e-6) if len(normals) else np.eye(len(step.u))
    gain, distance = max(step.gain, 0), norm(axes @ step.u)
    if not free.shape[1]:
        return Outlook(gain, distance, 0.0, step.u)
    curvatures, directions = np.linalg.eigh(free.T @ subproblem.hessian(step.u, step.multipliers) @ free)
    directions = (free @ directions).T
    extents = row_norms(directions @ axes.T)
    slopes = _CAUTION * subproblem.slope_errors(step.u, directions)
    reaches = np.minimum(slopes / np.maximum(curvatures, TINY), 1 / extents)
    hidden = reaches * (slopes - np.maximum(curvatures, 0) * reaches / 2)
    stiffness = float((curvatures / extents**2).max()) / 2
    return Outlook(
        gain + float(hidden.sum()), distance + norm(reaches * extents), stiffness, directions[hidden.argmax()]
    )


def is_within_tolerance(left: Outlook, gained: float, tolerance: float) -> bool:
    """Little is left against what was gained, and the minimum is near, unless it lies along a level valley."""
    is_level = left.gain <= (0.001) * tolerance * left.stiffness
    is_near = left.distance <= (1.0) * np.sqrt(tolerance)
    return bool(left.gain <= tolerance * gained and (is_near or is_level))
