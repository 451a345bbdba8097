"""Which points to run: the length of the trial step, and the points that improve the model most."""

from collections.abc import Callable

import numpy as np

from rsdist.method.arrays import TINY, Array, Indices, norm, row_norms
from rsdist.method.geometry.region import Region
from rsdist.method.local.hidden_gain import HiddenGain
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.step import Step
from rsdist.method.models.kriging import Kriging
from rsdist.method.models.noise import close_pairs, proven_noise

# Rules of thumb:
_LONGEST_STEP = 16  # in radii
_FASTEST_GROWTH = 2.2  # of the gain of a doubled step; more rests on curvature far from the runs, and seldom comes true
_SURE = 0.3  # a gain counts as sure while its standard error is below this share of it
_ERROR_SHARE = 0.6  # of the gradient's typical error, that the points of spare workers allow for
_SMALL_FIT = 10  # variables
_VARIANCE_FACTOR = 2.0  # on the variances of a large fit's model, which tends to underrate them
_MOST_HALVINGS = 3
_CLOSE = 1e-2  # of the spacing of the runs around the centre: two runs this close differ only by noise
_PROBE_LENGTHS = np.geomspace(3e-5, 5e-3, 4)  # of that spacing; the longer ones are for if the first is rounded away
_MOST_CHECKED = 30  # places that one batch of checks looks into
_CHECK_STRETCHES = (1, 2.5, 6)  # of the way to them; the longer ones see further past the noise


def doubled_step(iterate: Iterate) -> Step:
    """The best step in the region, doubled in length for as long as the model is sure of its gain."""
    merit = iterate.merit

    def is_sure(step: Step) -> bool:
        return merit.error(step.u) < _SURE * step.gain

    step, radius = iterate.step(), 1.0
    knows_its_errors = len(iterate.surrogate.rows) >= len(step.u) + 4
    if knows_its_errors and step.on_edge and is_sure(step):
        while step.on_edge and radius < _LONGEST_STEP:
            radius *= 2
            longer = iterate.step(radius, step.u)
            if not (step.gain < longer.gain < _FASTEST_GROWTH * step.gain and is_sure(longer)):
                break
            step = longer
    return step


def cautious_step(iterate: Iterate, step: Step, is_promising: Callable[[Step], bool]) -> Step:
    """In a fit of many parameters: `step`, halved in length for as long as that raises its expected gain.

    The expected square of a residual is that of its prediction, plus the prediction's variance. So the errors of the
    residuals all add to the sum, and the model's best step tends to overshoot.
    """
    surrogate = iterate.surrogate
    if not (surrogate.least_squares and len(step.u) > _SMALL_FIT):
        return step
    deviations = (surrogate.kriging.deviations * surrogate.sizes)[: surrogate.width]

    def expected_gain(step: Step) -> float:
        return step.gain - _VARIANCE_FACTOR * float(deviations @ deviations * surrogate.variances(step.u[None])[0, 0])

    for _ in range(_MOST_HALVINGS):
        expected = expected_gain(step)
        if expected > 0.75 * step.gain:  # half of a Newton step has three quarters of its gain
            break
        shorter = iterate.step(step.length / 2, step.u / 2)
        if not (expected_gain(shorter) > expected and is_promising(shorter)):
            break
        step = shorter
    return step


def region_ahead(iterate: Iterate, step: Step) -> Region:
    """Where spare workers sample, in u: around the predicted centre, as far as the model's error could move it.

    An error e in the gradient moves a minimum by inv(H) e, so this region is long where the model is unsure or level.
    """
    merit, n = iterate.merit, len(step.u)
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


def noise_probes(iterate: Iterate, pending: Array, rng: np.random.Generator, pairs: int) -> Array:
    """Places so near the centre that only noise can change the outputs; none once there are enough such `pairs`."""
    points, n = iterate.u[iterate.surrogate.rows], iterate.u.shape[1]
    spacing = norm(points[: n + 1 + pairs][-1])
    close = _CLOSE / 10 if iterate.surrogate.least_squares else _CLOSE  # its proof must hold as the spacing shrinks
    if close_pairs(np.vstack([points, pending]), close * spacing) >= pairs:
        return points[:0]
    region, space = iterate.region, iterate.limits.space
    # Away from the nearer bound, so that every parameter changes.
    way = rng.uniform(0.3, 1, n) * np.where(region.centre - space.lower < space.upper - region.centre, 1, -1)
    way = region.unsqueezed.inverse @ (way / row_norms(region.unsqueezed.inverse.T))
    lengths = _PROBE_LENGTHS if pairs == 1 else _PROBE_LENGTHS[-1:]  # nearer runs may share a mesh, and hide its noise
    return np.outer(lengths * spacing, way / norm(way))


def is_noise_proven(iterate: Iterate, outputs: Array) -> bool:
    """Of the objective. Otherwise it may be the jumps of a mesh, or a smooth output that is too steep for the model."""
    surrogate, n = iterate.surrogate, iterate.u.shape[1]
    points, values = iterate.u[surrogate.rows], outputs[surrogate.rows, : surrogate.width]
    noise = surrogate.output_noise[: surrogate.width]
    proven = proven_noise(points, values - values[0], _CLOSE * norm(points[: n + 2][-1]))
    return norm(np.minimum(proven, noise)) >= norm(noise) / 2


def check_places(iterate: Iterate, step: Step, hidden: HiddenGain, reach: float, rng: np.random.Generator) -> Array:
    """Candidates: the places that may hide most, and others farther out the same way, up to `reach` first radii."""
    offsets = np.vstack([stretch * (hidden.places[_least_known(hidden)] - step.u) for stretch in _CHECK_STRETCHES])
    offsets *= rng.uniform(0.9, 1.1, (len(offsets), 1))  # so that a failed run does not use a place up
    offsets /= np.maximum(row_norms(offsets @ iterate.region.axes.T) / reach, 1)[:, None]
    return np.asarray(step.u + offsets)


def _least_known(hidden: HiddenGain) -> Indices:
    return np.argsort(-hidden.gains, kind="stable")[:_MOST_CHECKED]


def pick_by_variance(kriging: Kriging, pending: Array, candidates: Array, count: int) -> list[int]:
    """The candidates whose Kriging variance is largest."""
    covariance = kriging.covariances(np.vstack([pending, candidates]))[-1]  # of the noisiest outputs
    noise = np.full(len(covariance), kriging.nuggets[-1] + 1e-12 * abs(covariance.diagonal()).max())
    return _pick_greedily(covariance, noise, len(pending), count, lambda covariance: covariance.diagonal().copy())


def pick_checks(
    iterate: Iterate, step: Step, hidden: HiddenGain, pending: Array, candidates: Array, count: int
) -> list[int]:
    """The candidates that most reduce the variances of the merit where gains may hide."""
    places, runs = _least_known(hidden), len(pending) + len(candidates)
    covariance, nugget = iterate.merit.covariance(
        step.u, np.vstack([pending, candidates, step.u, hidden.places[places]])
    )
    # From here on, the last rows are the changes from the step to those places.
    covariance[runs + 1 :] -= covariance[runs]
    covariance[:, runs + 1 :] -= covariance[:, [runs]]
    weights = hidden.gains[places] / np.maximum(covariance.diagonal()[runs + 1 :], TINY)
    noise = nugget + 1e-12 * abs(covariance.diagonal()[:runs]) + TINY

    def reductions(covariance: Array) -> Array:
        return np.asarray(weights @ covariance[runs + 1 :, :runs] ** 2 / (abs(covariance.diagonal()[:runs]) + noise))

    return _pick_greedily(covariance, noise, len(pending), count, reductions)


def _pick_greedily(
    covariance: Array, noise: Array, pending: int, count: int, worth: Callable[[Array], Array]
) -> list[int]:
    """`noise` has a variance for each pending point and each candidate. The pending ones and each pick count as run."""
    picked: list[int] = []
    for turn in range(min(pending + count, len(noise))):
        scores = worth(covariance)
        scores[picked] = -np.inf
        pick = turn if turn < pending else int(np.argmax(scores))
        picked.append(pick)
        if (variance := covariance[pick, pick]) > 0:
            covariance = covariance - np.outer(covariance[pick], covariance[pick]) / (variance + noise[pick])
    return [pick - pending for pick in picked[pending:]]
