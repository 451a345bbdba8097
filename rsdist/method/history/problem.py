"""The problem as it is declared to the method, and results in those terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rsdist.method.arrays import Array
from rsdist.method.history.bands import Sides
from rsdist.method.history.pieces import Pieces

if TYPE_CHECKING:
    from rsdist.method.geometry.space import Space

# From x to each objective that needs no run, such as a price from a catalogue; NaN for the others.
KnownCosts = Callable[[Array], Array]


@dataclass(frozen=True)
class DeclaredProblem:
    """All that is known before the first run. The lengths of vectors may not be, so they come with the results."""

    space: "Space"
    objectives: int = 1
    known_costs: KnownCosts | None = None
    fidelities: int = 1  # versions of the model, from the cheapest to the one that counts


class OutputLayout(NamedTuple):
    """What the columns of a result are: the objectives or the residuals, and then the constraints."""

    width: int  # the number of objectives or residuals
    are_residuals: bool = False
    constraints: int = 0  # each is feasible at or below 0
    equalities: Sides = ()  # the pairs of those that are the two sides of an equality

    def __str__(self) -> str:
        goal = f"{self.width} objectives" if self.width > 1 else "an objective"
        return f"{f'{self.width} residuals' if self.are_residuals else goal} and {self.constraints} constraints"


class Results(NamedTuple):
    """The results of k runs."""

    x: Array  # (k, n)
    outputs: Array  # (k, columns of the layout); a run with NaN among them has failed
    layout: OutputLayout
    ids: Sequence[int | None] = ()  # of the requests that they answer; without one, that is found by the point
    pieces: Sequence[Pieces | None] = ()
    fidelity: int = -1  # of them all

    def rows(self, rows: list[int], fidelity: int) -> "Results":
        """Some of them, which have no pieces."""
        return Results(self.x[rows], self.outputs[rows], self.layout, [self.ids[row] for row in rows], (), fidelity)
