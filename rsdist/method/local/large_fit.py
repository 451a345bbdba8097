"""The step of a least-squares fit of many parameters, where each round renews only part of the Jacobian.

The errors of its model do not average out over the residuals: squared, they all add to the sum. So the model's best
step tends to overshoot, and the spare workers that sample around it would measure slopes where no later step starts.
"""

from collections.abc import Callable

from rsdist.method.local.step import Step
from rsdist.method.local.survey import Survey

_MOST_VARIABLES_OF_A_SMALL_FIT = 10
_CAUTION = 2.0  # on the model's own variances, which it tends to underrate
_MOST_HALVINGS = 3


def is_large_fit(survey: Survey) -> bool:
    return survey.surrogate.least_squares and len(survey.region.centre) > _MOST_VARIABLES_OF_A_SMALL_FIT


def expected_gain(survey: Survey, step: Step) -> float:
    """The expected square of a residual is that of its prediction, plus the prediction's variance."""
    surrogate = survey.surrogate
    deviations = (surrogate.kriging.deviations * surrogate.sizes)[: surrogate.width]
    return step.gain - _CAUTION * float(deviations @ deviations * surrogate.variances(step.u[None])[0, 0])


def cautious_step(survey: Survey, step: Step, is_promising: Callable[[Step], bool]) -> Step:
    """`step`, halved in length for as long as that raises its expected gain."""
    for _ in range(_MOST_HALVINGS):
        expected = expected_gain(survey, step)
        if expected > 0.75 * step.gain:  # half of a Newton step has three quarters of its gain
            break
        shorter = survey.step(step.length / 2, step.u / 2)
        if not (expected_gain(survey, shorter) > expected and is_promising(shorter)):
            break
        step = shorter
    return step
