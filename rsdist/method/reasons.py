"""Why a search ends: with evidence of a minimum, or without."""

from enum import StrEnum


class StopReason(StrEnum):
    """Each value is the sentence that the user reads. Code goes by the member, and saved states by its name."""

    CONVERGED = "the model is accurate here and predicts no further gain"
    GRADIENT = "the model's gradient is zero, as far as the constraints allow"
    NOISE = "further gains are below the noise or the printed digits"
    SCATTER = "the data cannot tell a better fit from this one: a small share of one residual variance is left to gain"
    RESOLUTION = "no neighbouring grid point is better, and no move in several parameters is predicted to be"
    FINE_GRID = "the model predicts no further gain at the precision with which the parameters are written"
    EDGE = "the best point is on the edge of a region where runs fail, and the runs downhill of it failed"
    FLAT = "the objective is flat around the best point"
    KNOWN_MINIMUM = "the last restart led back to a known minimum"
    CHOICES = "the other parameters have converged, and no change of one choice is predicted to be better"
    USED_UP = "the space is used up: every allowed point has been run"
    NOTHING_CHEAPER = "the space is used up: every allowed point has been run or is known to be no better"
    NOTHING_FREE = "every parameter is fixed"
    EXACT_FIT = "the sum of squares is 0, to within the tolerance"
    BOX_SETTLED = "all local searches found the same minimum; a narrow one may still lie between the runs"
    FRONT_UNCHANGED = "the front has stopped growing: the later half of the runs added nothing to it"
    FRONT_SETTLED = "the front has stopped growing, and the model predicts no further gain"

    REGION = "the search is stuck: its steps shrank to nothing, as they may at a kink, in noise or among failed runs"
    CREEPING = "the search is stuck: it moves far but gains almost nothing; the optimum may lie at infinity"
    NO_PROGRESS = "the search is stuck: many runs gained almost nothing, with no evidence of a minimum"
    NO_NEW_POINT = "the search is stuck: it finds too few new points that meet the constraints and can be simulated"
    INFEASIBLE = "the constraints are violated, and no nearby point is predicted to violate them much less"
    NONE_FEASIBLE = "the space is used up: every allowed point has been run, and none meets the constraints"
    ALL_FAILED = "no run near the start succeeded"
    BUDGET = "the budget is spent; a global search cannot show that no better point exists"
    FRONT_BUDGET = "the budget is spent; more runs may improve the front"
    SAMPLED = "the sample is complete"
    NO_POINT_FOUND = "the search finds no new point that could be better"

    @property
    def is_stall(self) -> bool:
        """Whether the search merely stopped moving, so that starting it afresh may help."""
        return self in (StopReason.REGION, StopReason.CREEPING, StopReason.NO_PROGRESS, StopReason.NO_NEW_POINT)

    @property
    def is_budget(self) -> bool:
        return self in (StopReason.BUDGET, StopReason.FRONT_BUDGET, StopReason.SAMPLED)

    @property
    def is_used_up(self) -> bool:
        """Whether no allowed point is left that could be better."""
        return self in (StopReason.USED_UP, StopReason.NOTHING_CHEAPER, StopReason.NONE_FEASIBLE)

    @property
    def is_evidence(self) -> bool:
        """Whether the search ended with evidence of a minimum."""
        without = StopReason.INFEASIBLE, StopReason.NONE_FEASIBLE, StopReason.ALL_FAILED, StopReason.NO_POINT_FOUND
        return not (self.is_stall or self.is_budget or self in without)
