"""The simulations that make up one point: one for each case and replicate."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from rsdist.parameter_values import ParameterValue, ParameterValues

MAX_SIMULATIONS = 1000  # of one point
LARGEST_SEED = 899_999_999  # well within 31 bits, since Marsaglia's generator, as in LAMMPS, takes no more


def qualified(case: str | None, name: str) -> str:
    """The name of one case's output, value or data, as in cruise.cm."""
    return name if case is None else f"{case}.{name}"


def over_replicates(name: str) -> str:
    """The name of the vector that has an output of all replicates, one after the other."""
    return qualified(name.rpartition(".")[0] or None, f"replicates({unqualified(name)})")


def unqualified(name: str) -> str:
    """The name without any case: cm for cruise.cm."""
    return name.rpartition(".")[2]


@dataclass(frozen=True)
class Case:
    """A condition under which every point is simulated. A study without `cases` has one, with no name."""

    name: str | None = None
    values: Mapping[str, ParameterValue] = field(default_factory=dict)
    # What the simulator is given of this case. A stored simulation stays in use while this is the same, so a value
    # that only the objective uses, such as a weight, may change freely.
    inputs: ParameterValues | None = None


@dataclass(frozen=True)
class Cases:
    """All of a study's cases, how often each is simulated at a point, and with which seeds."""

    members: tuple[Case, ...] = (Case(),)
    replicates: int = 1
    seed: int | None = None  # the study's; None if the simulator takes none
    kept_apart: frozenset[str] = frozenset()  # the names from `over_replicates` that the expressions use

    @property
    def names(self) -> list[str]:
        return [case.name for case in self.members if case.name is not None]

    @property
    def simulations(self) -> int:
        """The number of simulations of one point."""
        return len(self.members) * self.replicates

    @property
    def noun(self) -> str:
        """What a message calls the things that the budget counts."""
        return "simulation" if self.is_plain else "point"

    @property
    def short_noun(self) -> str:
        """What a chart or a count calls the things that the budget counts."""
        return "run" if self.is_plain else "point"

    @property
    def is_plain(self) -> bool:
        """Whether a point is one simulation, whose outputs are the point's."""
        return self.members[0].name is None and self.replicates == 1

    def matching(self, name: str | None, inputs: ParameterValues | None) -> Case | None:
        """The case that a stored simulation is a result of, if the study still has it.

        It may have another name by now, as when a row is put into a table whose cases go by their numbers.
        """
        case = self._by_name.get(name)
        if case is not None and case.inputs == inputs:
            return case
        return next((each for each in self.members if each.inputs == inputs), None) if inputs else None

    @cached_property
    def _by_name(self) -> dict[str | None, Case]:
        return {case.name: case for case in self.members}

    def seed_of(self, parameters: Mapping[str, ParameterValue], case: str | None, replicate: int) -> int | None:
        """A simulation's seed. It is the same in every session and on every machine, in any order of the points."""
        if self.seed is None:
            return None
        values = [(name, each if isinstance(each, str) else float(each)) for name, each in sorted(parameters.items())]
        identity = repr((self.seed, values, case, replicate))
        return 1 + int(hashlib.sha256(identity.encode()).hexdigest(), 16) % LARGEST_SEED
