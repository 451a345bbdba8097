"""Why a search ends: with evidence of a minimum, or without."""

from enum import StrEnum


class StopReason(StrEnum):
    CONVERGED = "the model is accurate here and promises no further gain"
    GRADIENT = "the gradient of a well-poised model vanished, as far as the constraints leave it free"
    NOISE = "further gains are below the noise or the printed digits"
    SCATTER = (
        "what is left to gain is a small share of one residual variance, so the data cannot tell a better fit from "
        "this one"
    )
    RESOLUTION = (
        "every allowed neighbour, one step of its grid or list along one parameter, was run and is no better, or is "
        "known to cost more; the model expects no gain from moving several at once, as in an exchange along a "
        "constraint"
    )
    FINE_GRID = "the model promises no further gain at the resolution with which the parameters are written"
    EDGE = "the best point lies on the edge of a region where runs fail, and all that was tried downhill of it failed"
    FLAT = "the objective is flat around the best point"
    KNOWN_MINIMUM = "the last restart led back to a minimum that was found before"
    CHOICES = (
        "with these choices the other parameters have converged; each other choice, one at a time, was run too unless "
        "it is known to cost more, and the others were readjusted to it while the model saw any hope of a better point"
    )
    USED_UP = "the space is used up: every allowed point has been run"
    NOTHING_CHEAPER = (
        "the space is used up: every allowed point has been run, or is known to be no better without a run"
    )
    NOTHING_FREE = "every parameter is fixed"
    EXACT_FIT = "the sum of squares is 0, to within the tolerance"
    BOX_SETTLED = (
        "the search of the box finds nothing more: its local searches all ended in one minimum, and neither its model "
        "nor probes spread over the box found a better point; a narrow minimum may still lie between the runs"
    )
    FRONT_UNCHANGED = (
        "the front has stopped growing: neither the later half of the runs nor probes spread over the box added to it"
    )
    FRONT_SETTLED = "the front has stopped growing: the last runs added next to nothing, and the model expects no more"

    REGION = (
        "the search is stuck, and a fresh start gained nothing: its steps shrank to nothing with no evidence of a "
        "minimum, as they may at a kink, in noise or among failing runs"
    )
    CREEPING = (
        "the search is stuck, and a fresh start gained nothing: it moved far while many runs in a row gained less than "
        "the tolerance; the optimum may lie at infinity"
    )
    NO_PROGRESS = (
        "the search is stuck, and a fresh start gained nothing: many runs in a row gained less than the tolerance, "
        "with no evidence of a minimum"
    )
    NO_NEW_POINT = (
        "the search is stuck, and a fresh start gained nothing: it finds too few new points that meet the constraints "
        "and can be simulated"
    )
    INFEASIBLE = "the constraints' violation is near a minimum that is above 0"
    NONE_FEASIBLE = "the space is used up: every allowed point has been run, and none meets the constraints"
    ALL_FAILED = "no run near the start succeeded"
    BUDGET = "the budget is spent; a search of the whole box cannot show that no better point exists"
    FRONT_BUDGET = "the budget is spent; more runs may fill in the front or push it further"
    SAMPLED = "the sample is complete"
    NO_POINT_FOUND = "the search finds no point in the box that has not been run and could be better"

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
