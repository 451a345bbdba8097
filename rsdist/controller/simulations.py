"""A study's simulations as tasks for the workers."""

import statistics
from collections.abc import Callable
from functools import partial

from rsdist.cluster.pool import Notify
from rsdist.cluster.tasks import SimulationTask, changed_environment, environment_changes
from rsdist.controller.attempts import Work
from rsdist.controller.sharing import Execute, StageCache
from rsdist.controller.warm_start import WarmStarts
from rsdist.errors import RsdistError, explained
from rsdist.parameter_values import ParameterValues
from rsdist.problem.values import Undefined
from rsdist.simulator.execution.outage import last_pause
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.execution.run import recover, simulate
from rsdist.simulator.execution.trace import read_trace
from rsdist.simulator.inputs.template import Filling
from rsdist.simulator.model import Simulator
from rsdist.simulator.outcome import FailureKind, Outcome
from rsdist.simulator.watching.monitor import announce_median, watched_values
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store
from rsdist.study.fidelities_block import FIDELITY
from rsdist.study.model import Study
from rsdist.study.placeholders import NEAREST_RUN

CHECK_WORKER = "check"  # stands in the records for the worker of a simulation that `rsdist check` ran itself
_RUNS_FOR_A_MEDIAN = 5


class Simulations(Work):
    """Gives each simulation a directory in the store and the values for its input, and looks into that directory."""

    def __init__(self, study: Study, store: Store) -> None:
        self._study, self._store = study, store
        self._tasks = {
            (level.fidelity and level.fidelity.name, stage.name): SimulationTask(stage, study.cluster)
            for level in study.levels
            for stage in level.simulator.stages
        }
        self.stages = StageCache(store, study.simulator)
        self.warm_starts = WarmStarts(store, study.problem)
        self._medians: dict[tuple[str | None, ...], tuple[int, float | None]] = {}  # with the count of runs then
        self._announced: dict[int, float] = {}  # the median that each late simulation has been told
        self._starts_warm = study.placeholders.uses(NEAREST_RUN)

    def task(self, simulation: Simulation) -> Callable[[], Outcome]:
        return self._call(self._tasks[simulation.fidelity, self._stage_of(simulation).name], simulation)

    def result(self, simulation: Simulation, execute: Execute) -> Run | None:
        try:
            values = self._values(simulation, nearest_run="")
        except Undefined:  # its task reports that, and runs nothing
            return execute(simulation)
        has_seed = self._study.cases.seed is not None
        keys = self._study.at_fidelity(simulation.fidelity).simulator.keys(
            values, 1 if has_seed else simulation.replicate
        )
        return self.stages.result(simulation, keys, execute)

    def _stage_of(self, simulation: Simulation) -> Simulator:
        simulator = self._study.at_fidelity(simulation.fidelity).simulator
        return simulator.stage(simulation.stage) or simulator

    def last_pause(self, simulation: Simulation) -> str | None:
        return last_pause(self._store.directory_of(simulation)) if self._study.simulator.retry_if else None

    def look_after(self, simulation: Simulation, seconds: float) -> dict[str, float | None]:
        rules, directory = self._study.simulator.watch, self._store.directory_of(simulation)
        median = self._median_seconds(simulation) if rules.overdue else None
        is_late = median is not None and seconds > median
        if median is not None and is_late and self._announced.get(simulation.number) != median:
            self._announced[simulation.number] = median
            announce_median(directory, median)
        return watched_values(directory) if rules.values else {}

    def _median_seconds(self, simulation: Simulation) -> float | None:
        """Of the runs of its case, fidelity and stage that succeeded; a failure is often quick."""
        contents, kind = self._store.contents, _kind_of(simulation)
        runs = contents.stages if simulation.is_intermediate else contents.runs
        if self._medians.get(kind, (None,))[0] != len(runs):
            alike = [run for run in list(runs.values()) if _kind_of(run) == kind and run.origin != "import"]
            times = [run.outcome.seconds for run in alike if run.outcome.failure is None and run.outcome.seconds]
            self._medians[kind] = len(runs), statistics.median(times) if len(times) >= _RUNS_FOR_A_MEDIAN else None
        return self._medians[kind][1]

    def had_begun(self, simulation: Simulation) -> bool:
        return read_trace(self._store.directory_of(simulation)) is not None

    def run_here(self, simulation: Simulation, notify: Notify) -> Run:
        """Run it in this process, as `rsdist check` does, and record it."""
        run = self.result(simulation, partial(self._run_stage_here, notify))
        assert run is not None
        return run

    def _run_stage_here(self, notify: Notify, simulation: Simulation) -> Run:
        directory = self._store.directory_of(simulation)
        env = changed_environment(environment_changes(self._study.cluster))
        task = partial(simulate, self._stage_of(simulation), env=env, worker=CHECK_WORKER, notify=notify)
        call = self._call(task, simulation)
        try:
            with explained(f"run the simulator in {directory}"):
                run = simulation.finished(call())
        except Lost as loss:
            raise RsdistError(f"the simulation in {directory} did not finish: {loss}") from None
        self._store.append([run.to_record()])
        return run

    def _call(self, run: Callable[..., Outcome], simulation: Simulation) -> Callable[[], Outcome]:
        """`run` with the placeholders' values and the new directory. A placeholder without a value fails the point."""
        directory = self._store.make_directory(simulation)
        try:
            values = self._values(simulation, self.warm_starts.lend(simulation) if self._starts_warm else "")
        except Undefined as error:
            return partial(Outcome, failure=str(error), kind=FailureKind.PLACEHOLDER)
        after = None if simulation.after is None else self._store.directory(simulation.after)
        return partial(run, values, directory, given=self._given(simulation), after=after)

    def _values(self, simulation: Simulation, nearest_run: str) -> dict[str, Filling]:
        return self._study.at_fidelity(simulation.fidelity).placeholders.values(
            simulation.parameters, simulation.case, run=simulation.number, seed=simulation.seed, nearest_run=nearest_run
        )

    def _given(self, simulation: Simulation) -> ParameterValues:
        case = next(each for each in self._study.cases.members if each.name == simulation.case)
        fidelity = self._study.at_fidelity(simulation.fidelity).fidelity
        of_fidelity = {FIDELITY: fidelity.name, **fidelity.values} if fidelity else {}
        return {**of_fidelity, **case.values, **simulation.parameters}

    def recover(self, simulation: Simulation, give_up: Callable[[], bool]) -> Outcome | None:
        directory = self._store.directory_of(simulation)
        with explained(f"look into {directory}"):
            return recover(self._stage_of(simulation), directory, give_up, self._given(simulation))


def _kind_of(simulation: Simulation) -> tuple[str | None, ...]:
    return simulation.case, simulation.fidelity, simulation.stage
