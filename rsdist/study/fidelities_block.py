"""`fidelities` made into a Fidelity for each."""

from collections.abc import Callable
from itertools import combinations, pairwise

from rsdist.errors import StudyError
from rsdist.problem.fidelities import Fidelity
from rsdist.study import values
from rsdist.study.columns import CONTROL, Cell, values_of
from rsdist.study.document import Document
from rsdist.study.schema import StudyBlock

FIDELITY = "fidelity"


def read_fidelities(document: Document, study: StudyBlock) -> list[Fidelity]:
    """Each has values of the same names. A study without the key has none."""
    if study.fidelities is None:
        return []
    blocks = study.fidelities
    if len(blocks) < 2:
        raise document.error(("fidelities",), "needs two or more, from the cheapest to the one that counts")
    for name in (name for name in blocks if CONTROL.search(name) or not name.strip()):
        raise document.error(("fidelities",), f"{name!r} cannot be the name of a fidelity")
    _check_costs(document, {name: block.cost for name, block in blocks.items()})
    columns = {}
    for value in dict.fromkeys(value for block in blocks.values() for value in block.values):
        for name in (name for name, block in blocks.items() if value not in block.values):
            raise document.error(("fidelities", name), f"has no {value}, which another fidelity has; give it in each")
        cells = [Cell(block.values[value], _error_at(document, name, value)) for name, block in blocks.items()]
        columns[value] = values_of(cells, values.number, f"{value} is in other fidelities")
    return [
        Fidelity(name, block.cost, {key: each[row] for key, each in columns.items()}, is_last=row == len(blocks) - 1)
        for row, (name, block) in enumerate(blocks.items())
    ]


def check_that_they_differ(document: Document, fidelities: list[Fidelity]) -> None:
    for first, second in combinations(fidelities, 2):
        if first.inputs == second.inputs:
            cure = f"put a value in which they differ, or {{{{ {FIDELITY} }}}}, in a template or the command"
            raise document.error(
                ("fidelities", second.name), f"gives the simulator the same input as {first.name}; {cure}"
            )


def _check_costs(document: Document, costs: dict[str, float | None]) -> None:
    given = {name: cost for name, cost in costs.items() if cost is not None}
    for name in (name for name in costs if given and name not in given):
        raise document.error(("fidelities", name), "has no cost; give one to all, or to none to have them measured")
    for name in (name for name, cost in given.items() if cost <= 0):
        raise document.error(("fidelities", name, "cost"), f"must be above 0 (it is {given[name]:g})")
    for cheap, dear in pairwise(given):
        if given[dear] <= given[cheap]:
            cure = "list them from the cheapest to the one that counts"
            raise document.error(("fidelities", dear, "cost"), f"is not above that of {cheap}; {cure}")


def _error_at(document: Document, name: str, value: str) -> Callable[[str], StudyError]:
    return lambda cause: document.error(("fidelities", name, "values", value), cause)
