"""Why a search ends."""

from enum import StrEnum


class StopReason(StrEnum):
    CONVERGED = "the model is accurate here and promises no further gain"
    GRADIENT = "the gradient of a well-poised model vanished"
    REGION = "the trust region shrank to nothing: no nearby point is better"
    CREEPING = "many runs in a row gained less than the tolerance; the optimum may lie at infinity"
    NOISE = "further gains are below the noise or the printed digits of the outputs"
    RESOLUTION = "no better point exists at the resolution with which the parameters are written"
    FLAT = "the objective is flat around the best point"
    KNOWN_MINIMUM = "the last restart led back to a minimum that was found before"
    NOTHING_FREE = "every parameter is fixed"
    ALL_FAILED = "no run near the start succeeded"

    @property
    def is_evidence(self) -> bool:
        """Whether the search ended with evidence of a minimum."""
        return self is not StopReason.ALL_FAILED
