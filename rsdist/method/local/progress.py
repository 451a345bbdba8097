"""What the default iteration remembers between its decisions."""

from dataclasses import dataclass, field

from rsdist.method.local.edge import EdgeWalk
from rsdist.method.local.grid_check import GridCheck
from rsdist.method.local.stopping import StoppingTest

NEVER = 2**62


@dataclass
class Progress:
    """A fresh start forgets all of it."""

    geometry_due: bool = False
    repairs: int = 0  # runs spent on geometry since the radius last changed
    unmodelled_since: int = NEVER  # the count of runs when there first was no model
    plateaus: int = 0  # times that the region was widened because all values were equal
    stopping: StoppingTest = field(default_factory=StoppingTest)
    grid_check: GridCheck = field(default_factory=GridCheck)
    edge: EdgeWalk = field(default_factory=EdgeWalk)
