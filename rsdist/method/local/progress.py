"""What the default iteration remembers between its decisions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from rsdist.method.local.edge import EdgeWalk, Poll
from rsdist.method.local.grid_check import GridCheck
from rsdist.method.local.stopping import StoppingTest

NEVER = 2**62


@dataclass
class Progress:
    """A snapshot holds it as `asdict` gives it, and a fresh start forgets it."""

    geometry_due: bool = False
    repairs: int = 0  # runs spent on geometry since the radius last changed
    unmodelled_since: int = NEVER  # the count of runs when there first was no model
    plateaus: int = 0  # times that the region was widened because all values were equal
    stopping: StoppingTest = field(default_factory=StoppingTest)
    grid_check: GridCheck = field(default_factory=GridCheck)
    edge: EdgeWalk = field(default_factory=EdgeWalk)

    @classmethod
    def restored(cls, snapshot: Mapping[str, Any]) -> Self:
        fields = {name: value for name, value in snapshot.items() if name != "searched_cell"}
        edge = fields.get("edge", {})
        parts: dict[str, Any] = {
            "stopping": StoppingTest(fields["stopping"]["calm_since"], fields["stopping"].get("began")),
            "grid_check": GridCheck(**fields.get("grid_check", {})),
            "edge": EdgeWalk(**edge | {"poll": edge.get("poll") and Poll(**edge["poll"])}),
        }
        return cls(**fields | parts)
