"""A study's simulations as tasks for the workers."""

import statistics
from collections.abc import Callable
from functools import partial

from rsdist.cluster.pool import Notify
from rsdist.cluster.tasks import SimulationTask, changed_environment, environment_changes
from rsdist.controller.attempts import Work
from rsdist.controller.warm_start import WarmStarts
from rsdist.errors import RsdistError, explained
from rsdist.parameter_values import ParameterValues
from rsdist.problem.values import Undefined
from rsdist.simulator.execution.outage import last_pause
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.execution.run import recover, simulate
from rsdist.simulator.execution.trace import read_trace
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.simulator.watching.monitor import announce_median, watched_values
from rsdist.store.records import Simulation
from rsdist.store.store import Store
from rsdist.study.model import Study
from rsdist.study.placeholders import NEAREST_RUN

CHECK_WORKER = "check"  # stands in the records for the worker of a simulation that `rsdist check` ran itself
_RUNS_FOR_A_MEDIAN = 5


class Simulations(Work):
    """Gives each simulation a directory in the store and the values for its input, and looks into that directory."""

    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._store = study, store
        self._task = SimulationTask(study.simulator, study.cluster)
        self.warm_starts = WarmStarts(store, study.problem)
        self._medians: dict[str | None, tuple[int, float | None]] = {}  # by case, with the count of runs then
        self._announced: dict[int, float] = {}  # the median that each late simulation has been told
        self._starts_warm = study.placeholders.uses(NEAREST_RUN)

    def task(self, simulation: Simulation) -> Callable[[], Outcome]:
        return self._call(self._task, simulation)

    def last_pause(self, simulation: Simulation) -> str | None:
        return last_pause(self._store.directory(simulation.number)) if self._study.simulator.retry_if else None

    def look_after(self, simulation: Simulation, seconds: float) -> dict[str, float | None]:
        rules, directory = self._study.simulator.watch, self._store.directory(simulation.number)
        median = self._median_seconds(simulation.case) if rules.overdue else None
        is_late = median is not None and seconds > median
        if median is not None and is_late and self._announced.get(simulation.number) != median:
            self._announced[simulation.number] = median
            announce_median(directory, median)
        return watched_values(directory) if rules.values else {}

    def _median_seconds(self, case: str | None) -> float | None:
        """Of the case's simulations that succeeded; a failure is often quick."""
        runs = self._store.contents.runs
        if self._medians.get(case, (None,))[0] != len(runs):
            outcomes = [run.outcome for run in list(runs.values()) if run.case == case and run.origin != "import"]
            times = [each.seconds for each in outcomes if each.failure is None and each.seconds is not None]
            self._medians[case] = len(runs), statistics.median(times) if len(times) >= _RUNS_FOR_A_MEDIAN else None
        return self._medians[case][1]

    def had_begun(self, simulation: Simulation) -> bool:
        return read_trace(self._store.directory(simulation.number)) is not None

    def run_here(self, simulation: Simulation, notify: Notify) -> Outcome:
        """Run it in this process, as `rsdist check` does."""
        directory = self._store.directory(simulation.number)
        env = changed_environment(environment_changes(self._study.cluster))
        run = partial(simulate, self._study.simulator, env=env, worker=CHECK_WORKER, notify=notify)
        call = self._call(run, simulation)
        try:
            with explained(f"run the simulator in {directory}"):
                return call()
        except Lost as loss:
            raise RsdistError(f"the simulation in {directory} did not finish: {loss}") from None

    def _call(self, run: Callable[..., Outcome], simulation: Simulation) -> Callable[[], Outcome]:
        """`run` with the placeholders' values and the new directory. A placeholder without a value fails the point."""
        directory = self._store.make_directory(simulation)
        nearest_run = self.warm_starts.lend(simulation) if self._starts_warm else ""
        try:
            values = self._study.placeholders.values(
                simulation.parameters,
                simulation.case,
                run=simulation.number,
                seed=simulation.seed,
                nearest_run=nearest_run,
            )
        except Undefined as error:
            return partial(Outcome, failure=str(error), kind=FailureKind.PLACEHOLDER)
        return partial(run, values, directory, given=self._given(simulation))

    def _given(self, simulation: Simulation) -> ParameterValues:
        case = next(each for each in self._study.cases.members if each.name == simulation.case)
        return {**case.values, **simulation.parameters}

    def recover(self, simulation: Simulation, give_up: Callable[[], bool]) -> Outcome | None:
        directory = self._store.directory(simulation.number)
        with explained(f"look into {directory}"):
            return recover(self._task.simulator, directory, give_up, self._given(simulation))
