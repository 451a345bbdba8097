"""Equal values: an end of a search that no model shows."""

from rsdist.method.arrays import EPSILON, Array
from rsdist.method.history import History
from rsdist.method.survey import Survey

ROUNDING = 16 * EPSILON  # the share of a value that the simulator's own arithmetic may lose


def are_equal(values: Array, level: Array, rounding: float = ROUNDING) -> bool:
    return bool((abs(values - level) <= rounding * abs(level)).all())


def is_on_plateau(survey: Survey, history: History, rounding: float) -> bool:
    """The centre and a simplex's worth of its nearest runs have one value."""
    rows = survey.surrogate.rows[: survey.u.shape[1] + 2]
    is_feasible = (history.constraints[survey.centre] <= 0).all()
    values = history.objective if is_feasible else history.outputs
    return are_equal(values[rows], values[survey.centre], rounding)
