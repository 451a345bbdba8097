"""`{{ nearest_run }}`: the directory that a simulation may start from, which must then outlive it."""

import math
import threading

from rsdist.problem.kinds import Parameter
from rsdist.problem.problem import Problem
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store


class WarmStarts:
    """Lends each simulation the directory of the nearest run, and removes no directory while it is lent.

    A loan ends when the borrower has a record in the journal, which is only written once none of its processes is
    left. Any thread may call.
    """

    def __init__(self, store: Store, problem: Problem) -> None:
        self._store, self._problem = store, problem
        self._mutex = threading.Lock()
        self._loans: dict[int, int] = {}  # the run that each simulation was given
        self._without_directory: set[int] = set()

    def lend(self, simulation: Simulation) -> str:
        """The directory of the nearest successful run of the same case, or empty text if there is none."""
        runs = [run for run in self._store.contents.runs.copy().values() if self._may_serve(run, simulation)]
        runs.sort(key=lambda run: (self._distance(run, simulation), -run.number))
        with self._mutex:
            for run in runs:
                if directory := self._store.kept_directory(run):
                    self._loans[simulation.number] = run.same_as or run.number
                    return str(directory)
                self._without_directory.add(run.number)
        return ""

    def remove_unless_lent(self, number: int) -> bool:
        """Remove a run's directory, and return whether that could be done."""
        with self._mutex:
            ended = self._store.contents.numbers
            self._loans = {borrower: lent for borrower, lent in self._loans.items() if borrower not in ended}
            if number in self._loans.values():
                return False
            self._store.remove_directory(number)
            return True

    def _may_serve(self, run: Run, simulation: Simulation) -> bool:
        if run.outcome.failure is not None or run.number in self._without_directory:
            return False
        case = self._problem.cases.matching(run.case, run.case_values)
        is_same_case = case is not None and case.name == simulation.case
        has_same_names = run.parameters.keys() == simulation.parameters.keys()
        is_same_case &= run.fidelity_values == simulation.fidelity_values  # another mesh has other fields
        return is_same_case and has_same_names and self._problem.encoding.understands(run.parameters)

    def _distance(self, run: Run, simulation: Simulation) -> float:
        encoding = self._problem.encoding
        pairs = zip(encoding.parameters, *map(encoding.encode, (run.parameters, simulation.parameters)), strict=True)
        return math.hypot(*(_gap(*each) for each in pairs))


def _gap(parameter: Parameter, first: float, second: float) -> float:
    """The difference of two values, as a share of the parameter's range, or of its size if it has no range."""
    if not parameter.is_ordered:
        return float(first != second)
    if parameter.scale == "log" and min(first, second) > 0:
        decades = math.log10(parameter.high / parameter.low) if parameter.low > 0 else math.inf
        return math.log10(first / second) / (decades if math.isfinite(decades) else 1)
    span = parameter.high - parameter.low
    return (first - second) / (span if 0 < span < math.inf else 10 * (parameter.step or 0) or abs(parameter.start) or 1)
