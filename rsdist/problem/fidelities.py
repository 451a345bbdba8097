"""The versions of a model, such as a coarse and a fine mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rsdist.parameter_values import ParameterValue, ParameterValues


@dataclass(frozen=True)
class Fidelity:
    name: str
    cost: float | None  # of a point; None if it is to be measured
    values: Mapping[str, ParameterValue] = field(default_factory=dict)
    # What the simulator is given of those. A stored simulation is of this fidelity while that is the same.
    inputs: ParameterValues = field(default_factory=dict)
    is_last: bool = False

    def has_made(self, inputs: ParameterValues | None) -> bool:
        """By a simulation's `fidelity_values`. One from before the study had fidelities is of the last."""
        return self.is_last if inputs is None else inputs == self.inputs
