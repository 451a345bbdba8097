"""What every search is given."""

from typing import NamedTuple

import numpy as np

from rsdist.method.geometry.space import Space
from rsdist.method.history.problem import KnownCosts
from rsdist.method.history.runs import History
from rsdist.method.settings import Settings


class Context(NamedTuple):
    space: Space
    history: History
    settings: Settings
    workers: int
    tolerance: float
    rng: np.random.Generator
    known_costs: KnownCosts | None = None
    gives_verdict: bool = True  # False for a search of a cheap model, whose end only proposes a point
