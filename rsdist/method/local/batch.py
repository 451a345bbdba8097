"""What to run next: trial steps of several lengths, and the Simexpand points that teach the model most."""

import numpy as np

from rsdist.method.arrays import TINY, Array, norm
from rsdist.method.geometry.region import Region
from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey
from rsdist.method.models.kriging import Kriging

_STRETCHES = (2.0, 0.5, 4.0, 0.25)  # of the first step's length, in the order in which spare workers try them
_LONGEST_STEP = 16  # in radii
_FASTEST_GROWTH = 2.2  # of the gain of a doubled step; more rests on curvature far from the runs, and seldom comes true
_ERROR_SHARE = 0.6  # of the gradient's typical error, that the points of spare workers allow for
_SURE = 0.3  # a gain counts as sure while its standard error is below this share of it


def trusted_step(survey: Survey) -> Step:
    """The best step in the region, doubled in length for as long as the model is sure of its gain."""
    merit = survey.merit

    def is_sure(step: Step) -> bool:
        return merit.error(step.u) < _SURE * step.gain

    step, radius = survey.step(), 1.0
    knows_its_errors = len(survey.surrogate.rows) >= len(step.u) + 4
    if knows_its_errors and step.on_edge and is_sure(step):
        while step.on_edge and radius < _LONGEST_STEP:
            radius *= 2
            longer = survey.step(radius, step.u)
            if not (step.gain < longer.gain < _FASTEST_GROWTH * step.gain and is_sure(longer)):
                break
            step = longer
    return step


def trial_steps(survey: Survey, step: Step, count: int) -> list[Step]:
    """`step`, then up to count - 1 of other lengths. A short step inside the region gains nothing by them."""
    stretches = [each for each in _STRETCHES[: count - 1] if step.on_edge or (each < 1 and step.length >= 0.5)]
    return [step, *(survey.step(each * step.length, step.u * min(each, 1)) for each in stretches)]


def frame_ahead(survey: Survey, step: Step) -> Region:
    """Where spare workers sample, in u: around the predicted centre, as far as the model's error could move it.

    An error e in the gradient moves a minimum by inv(H) e, so the frame is long where the model is unsure or level.
    """
    merit, n = survey.merit, len(step.u)
    variances, directions = np.linalg.eigh(merit.slope_covariance(step.u, np.eye(n)))
    errors = directions * np.sqrt(n * abs(variances)) * merit.slope * _ERROR_SHARE
    reach = 0.5 * max(step.length, 0.01)
    curvatures, axes = np.linalg.eigh(merit.hessian(step.u, step.multipliers))
    damping = norm(merit.gradient(step.u, step.multipliers)) / max(step.length, 0.01) + TINY
    left, lengths, _ = np.linalg.svd(
        np.nan_to_num((axes / (abs(curvatures) + damping)) @ axes.T @ errors, posinf=0, neginf=0)
    )
    lengths = np.clip(lengths, 0.02 * reach, reach)
    radius = float(np.exp(np.log(lengths).mean()))
    return Region(step.u, radius, left * lengths / radius)


def most_informative(kriging: Kriging, known: Array, candidates: Array, count: int) -> list[int]:
    """Greedily by Kriging variance, with the `known` points and the earlier picks counted as run."""
    covariance = kriging.covariances(np.vstack([known, candidates]))[-1]  # of the noisiest outputs
    noise = kriging.nuggets[-1] + 1e-12 * abs(covariance.diagonal()).max()
    picked: list[int] = []
    for turn in range(len(known) + min(count, len(candidates))):
        variances = covariance.diagonal().copy()
        variances[picked] = -np.inf
        pick = turn if turn < len(known) else int(np.argmax(variances))
        picked.append(pick)
        if variances[pick] > 0:
            covariance = covariance - np.outer(covariance[pick], covariance[pick]) / (variances[pick] + noise)
    return [pick - len(known) for pick in picked[len(known) :]]
