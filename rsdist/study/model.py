"""A study that has been checked, and the problem that it poses."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.errors import StudyError
from rsdist.method.settings import default_budget
from rsdist.problem.cases import Cases, unqualified
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.goal import ExpressionGoal, linear_equalities
from rsdist.problem.kinds import Parameter
from rsdist.problem.parameters import Encoding
from rsdist.problem.problem import Problem
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.model import Simulator
from rsdist.study.cluster_schema import ClusterBlock
from rsdist.study.placeholders import Placeholders
from rsdist.study.schema import MethodBlock, StopBlock

if TYPE_CHECKING:
    from rsdist.method.engine import Engine


@dataclass(frozen=True)
class Study:
    """Everything in a study's YAML file, checked, and with its templates and data read.

    It says what to run (`simulator`), where (`cluster`), and what to search for (`problem`).
    """

    path: Path
    store: Path  # the folder that keeps its results
    parameters: tuple[Parameter, ...]
    cases: Cases
    placeholders: Placeholders
    simulator: Simulator
    goal: ExpressionGoal
    stop: StopBlock
    method: MethodBlock
    cluster: ClusterBlock
    sources: tuple[Path, ...] = ()  # the YAML file, and every file and folder that it names
    warnings: tuple[str, ...] = ()  # sentences about doubtful input, each with its place and a cure
    is_sample: bool = False  # `rsdist sample` runs it
    fidelity: Fidelity | None = None  # the one that counts
    cheaper: tuple["Study", ...] = ()  # the same study at each of the other fidelities, the cheapest first

    @property
    def levels(self) -> tuple["Study", ...]:
        return (*self.cheaper, self)

    def index_of(self, fidelity: str | None) -> int:
        """Among the `levels`: that of a cheaper one with this name, or else -1."""
        names = [each.fidelity and each.fidelity.name for each in self.cheaper]
        return names.index(fidelity) if fidelity in names else -1

    def at_fidelity(self, name: str | None) -> "Study":
        return self.levels[self.index_of(name)]

    @property
    def free_parameters(self) -> list[Parameter]:
        return [each for each in self.parameters if not each.fixed]

    @property
    def free_choices(self) -> list[str]:
        """The names of the free parameters whose values have no order."""
        return [each.name for each in self.free_parameters if not each.is_ordered]

    @cached_property
    def problem(self) -> Problem:
        stop, encoding = self.stop, Encoding(self.parameters)
        has_limit = stop.max_evals is not None or stop.max_time is not None
        method = self.method.model_dump(include={"preset", "seed", "restarts"})
        search = "global" if len(self.goal.senses) > 1 else self.method.search
        of_results = self.simulator.reading_fingerprint() + encoding.fingerprint() + self._of_fidelities
        return Problem(
            encoding=encoding,
            goal=self.goal,
            fingerprint=f"{self.goal.fingerprint()} {of_results}",
            method=method | {"options": self.method.options, "tolerance": stop.tolerance},
            cure_for_length=self._cure_for_length,
            equalities=linear_equalities(self.goal.constraints),
            workers=self.cluster.workers,
            cases=self.cases,
            confirm=stop.confirm,
            objective_names=self.goal.objective_names,
            search="sample" if self.is_sample else search,
            schedule=self.method.schedule,
            max_evals=stop.max_evals if has_limit else default_budget(len(self.free_parameters)),
            max_time=stop.max_time,
            target=stop.target,
            unsized_outputs=frozenset(self.goal.outputs_of_any_length(reduced=False)),
            outputs_of_free_length=self.goal.outputs_of_free_length,
            warnings=self.warnings,
            fidelity=self.fidelity,
            cheaper=tuple(each.problem for each in self.cheaper),
        )

    @property
    def _of_fidelities(self) -> str:
        values = [sorted(each.fidelity.values.items()) for each in self.levels if each.fidelity]
        return digest(repr(values)) if values else ""

    def new_engine(self) -> "Engine":
        """Raises StudyError if the optimizer refuses the problem, as when no point meets the constraints."""
        try:
            return self.problem.new_engine()
        except ValueError as error:
            raise StudyError(f"{self.path}: {error}") from error

    def _cure_for_length(self, name: str) -> str:
        rule = self.simulator.outputs.get(unqualified(name))
        if rule is not None and rule.rows == "all":
            to_fail_short_runs = "give their full number in place of `rows: all`, and such a run fails"
        else:
            to_fail_short_runs = "have such a run fail, by its exit code or by `fail_if`"
        return (
            f"If rows are missing, {to_fail_short_runs}. If there are extra rows, match them to the data by their "
            "times, with interp. If the length is meant to vary, use only what does not depend on it, such as "
            f"max({name})."
        )
