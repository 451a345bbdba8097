"""What every search is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsdist.method.arrays import Array
from rsdist.method.geometry.space import Space
from rsdist.method.history import History
from rsdist.method.settings import Settings

# From x to each objective that needs no run, such as a price from a catalogue; NaN for the others.
KnownCosts = Callable[[Array], Array]


class Context(NamedTuple):
    space: Space
    history: History
    settings: Settings
    workers: int
    tolerance: float
    rng: np.random.Generator
    known_costs: KnownCosts | None = None
