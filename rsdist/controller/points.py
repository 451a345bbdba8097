"""A point's simulations, one for each case and replicate, put together into the one run that the search is told."""

from collections.abc import Collection, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsdist.parameter_values import ParameterValue, ParameterValues
from rsdist.problem.cases import over_replicates, qualified
from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.store.records import Run, Simulation


@dataclass(frozen=True, slots=True)
class PointRun(Run):
    """The result of a point that takes several simulations.

    Its outputs have names such as cruise.cd, and are means over the replicates, but for those such as
    replicates(cd). It goes by the number, and so the
    directory, of its first simulation, or of the first that failed.
    """

    simulations: tuple[Run, ...]

    @property
    def label(self) -> str:
        return f"point {self.point}"


def simulations_of(run: Run) -> tuple[Run, ...]:
    return run.simulations if isinstance(run, PointRun) else (run,)


def to_blame(failed: Run) -> Sequence[Run]:
    """The simulations that must run again to mend a point: those that failed, or all if it failed as a whole."""
    simulations = simulations_of(failed)
    return [each for each in simulations if each.outcome.failure is not None] or simulations


def place_in_point(simulation: Simulation, replicates: int) -> str:
    """Such as "case cruise, replicate 2". It is empty where there is nothing to tell apart."""
    parts = [] if simulation.case is None else [f"case {simulation.case}"]
    return ", ".join(parts + [f"replicate {simulation.replicate}"] * (replicates > 1 or simulation.replicate > 1))


class SimulationIndex:
    """The finished simulations that apply to the study as it is, by point, case and replicate.

    A *repetition* is one whole result of a point. The search uses repetition 0, which has the replicates 1 to R.
    Repetition 1 has R + 1 to 2 R, and so on; those confirm the best point. Where a point is one simulation, that
    needs no index, and only the later repetitions are held here.
    """

    def __init__(self, problem: Problem) -> None:
        self._cases, self._encode = problem.cases, problem.encoding.encode
        self._row_values, self._fidelity = problem.encoding.row_values, problem.fidelity
        self._groups: dict[tuple[Point, int], dict[tuple[str | None, int], Run]] = {}

    def __iter__(self) -> Iterator[Run]:
        return (run for group in self._groups.values() for run in group.values())

    def repetition_of(self, replicate: int) -> int:
        return (replicate - 1) // self._cases.replicates

    def add(self, run: Run) -> None:
        """Enter a simulation. It takes the place of an earlier one only if that failed."""
        group = self._groups.setdefault((self._encode(run.parameters), self.repetition_of(run.replicate)), {})
        earlier = group.get((run.case, run.replicate))
        if earlier is None or earlier.outcome.failure is not None:
            group[run.case, run.replicate] = run

    def remove(self, numbers: Collection[int]) -> None:
        for key, group in self._groups.items():
            self._groups[key] = {place: run for place, run in group.items() if run.number not in numbers}

    def at(self, parameters: Mapping[str, ParameterValue], case: str | None, replicate: int) -> Run | None:
        return self._groups.get((self._encode(parameters), self.repetition_of(replicate)), {}).get((case, replicate))

    def missing(self, parameters: ParameterValues, repetition: int = 0) -> list[dict[str, Any]]:
        """For each simulation that this result still needs, the keywords of its `Simulation`."""
        cases, group = self._cases, self._groups.get((self._encode(parameters), repetition), {})
        first = repetition * cases.replicates + 1
        return [
            {
                "case": case.name,
                "case_values": case.inputs,
                "row_values": self._row_values(parameters),
                "fidelity": self._fidelity and self._fidelity.name,
                "fidelity_values": self._fidelity and self._fidelity.inputs,
                "replicate": replicate,
                "seed": cases.seed_of(parameters, case.name, replicate),
            }
            for replicate in range(first, first + cases.replicates)  # every case once first, so a failure shows early
            for case in cases.members
            if (case.name, replicate) not in group
        ]

    def result(self, parameters: Mapping[str, ParameterValue], repetition: int = 0) -> Run | None:
        """None while simulations are missing and none has failed."""
        return self._joined(self._groups.get((self._encode(parameters), repetition), {}).values())

    def results(self, *, of_search: bool = True) -> list[Run]:
        """Every result of repetition 0, or else of the later ones, in the order in which they were begun."""
        groups = (group for (_, repetition), group in self._groups.items() if (repetition == 0) == of_search)
        return sorted(filter(None, (self._joined(group.values()) for group in groups)), key=lambda run: run.number)

    def _joined(self, group: Collection[Run]) -> Run | None:
        runs = sorted(group, key=lambda run: (run.origin == "import", run.number))
        failed = next((run for run in runs if run.outcome.failure is not None), None)
        if failed is None and len(runs) < self._cases.simulations:
            return None
        if self._cases.is_plain:
            return runs[0]
        if failed:
            place = place_in_point(failed, self._cases.replicates)
            outcome = replace(failed.outcome, failure=f"in {place}: {failed.outcome.failure}")
        else:
            outcome = self._outcome(runs)
        first = failed or runs[0]
        whole = PointRun(first.number, first.parameters, outcome, tuple(runs), origin=first.origin, point=first.point)
        of_first = {name: value for name in ("same_as", "failed_stage", "fidelity") if (value := getattr(first, name))}
        return replace(whole, **of_first) if of_first else whole

    def _outcome(self, runs: Sequence[Run]) -> Outcome:
        by_case: dict[str | None, list[Run]] = {case.name: [] for case in self._cases.members}
        for run in sorted(runs, key=lambda run: run.replicate):
            by_case[run.case].append(run)
        times = [time for run in runs for time in (run.outcome.started, run.outcome.ended) if time is not None]
        facts = Outcome(started=min(times, default=None), ended=max(times, default=None))
        outputs: dict[str, float | Sequence[float]] = {}
        for case, replicates in by_case.items():
            for name in replicates[0].outcome.packed:
                values = [run.outcome.packed[name] for run in replicates if name in run.outcome.packed]
                lengths = sorted({len(value) if isinstance(value, Sized) else 0 for value in values})
                if len(lengths) > 1:
                    cause = f"has {lengths[0] or 1} values in one replicate and {lengths[-1]} in another"
                    failure = f"{qualified(case, name)} {cause}, and so has no mean"
                    return replace(facts, failure=failure, kind=FailureKind.EXPRESSION)
                if len(values) == len(replicates):  # an imported run may lack an output that nothing needs
                    outputs[qualified(case, name)] = _mean(values)
                    if (apart := over_replicates(qualified(case, name))) in self._cases.kept_apart:
                        outputs[apart] = np.ravel(np.array(values)).tolist()
        warnings = (
            replace(warning, text=f"in {place_in_point(run, self._cases.replicates)}, {warning.text}")
            for run in runs
            for warning in run.outcome.warnings
        )
        made_with = next((run.outcome.made_with for run in runs if run.outcome.made_with), None)
        return replace(facts, outputs=outputs, warnings=tuple(warnings), made_with=made_with)


def _mean(values: Sequence[float | Sequence[float]]) -> float | Sequence[float]:
    if len(values) == 1:
        return values[0]
    # Measured from the first, so that what is the same in all, such as a series' times, stays so to the last digit.
    shares = np.array(values) / len(values)
    mean: float | list[float] = (values[0] + (shares - shares[0]).sum(axis=0)).tolist()
    return mean
