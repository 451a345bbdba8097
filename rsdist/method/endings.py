"""Two ends of a search that no model shows: equal values, and the grid of coarsely written parameters."""

import numpy as np

from rsdist.method.arrays import EPSILON, Array
from rsdist.method.history import History
from rsdist.method.search import Survey

ROUNDING = 16 * EPSILON  # the share of a value that the simulator's own arithmetic may lose
_COARSE = 0.01  # in first radii
_MARGIN = 10.0  # standard errors by which a neighbour must look worse to go unrun


def are_equal(values: Array, level: Array, rounding: float = ROUNDING) -> bool:
    return bool((abs(values - level) <= rounding * abs(level)).all())


def is_on_plateau(survey: Survey, history: History, rounding: float) -> bool:
    """The centre and a simplex's worth of its nearest runs have one value."""
    rows = survey.surrogate.rows[: survey.u.shape[1] + 2]
    is_feasible = (history.constraints[survey.centre] <= 0).all()
    values = history.objective if is_feasible else history.outputs
    return are_equal(values[rows], values[survey.centre], rounding)


class GridCell:
    """The centre's neighbours on the grid of the written parameters; none where they are written in full."""

    def __init__(self, survey: Survey, history: History) -> None:
        space, centre = survey.limits.space, survey.region.centre
        self._survey = survey
        self.neighbours = space.neighbours(history.x[survey.centre])
        self._z = space.to_search(np.reshape(self.neighbours, (-1, history.x.shape[1])))
        widths = abs(self._z - centre).max(axis=0, initial=0)
        self.width = float(widths.max())
        self.place: list[float] = centre[widths > _COARSE].tolist()  # along the coarse parameters alone

    def doubtful(self) -> list[Array]:
        """The neighbours that may be better than the centre."""
        merit, offsets = self._survey.merit, self._survey.region.to_unit(self._z)
        return [
            x for x, u in zip(self.neighbours, offsets, strict=True) if merit.gain(u) + _MARGIN * merit.error(u) > 0
        ]
