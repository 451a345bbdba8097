"""Running no stage twice. A stage is known by its key, which is a digest of its input and of the stages before it."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from weakref import WeakValueDictionary

from rsdist.simulator.execution.run import read_again
from rsdist.simulator.model import Simulator
from rsdist.store.records import Run, Simulation
from rsdist.store.store import Store

Execute = Callable[[Simulation], Run | None]  # runs one stage and records it; None if it was withdrawn


class StageCache:
    """Gets a simulation's result by running only those of its stages that the store lacks.

    A plain command is one stage, so two simulations with the same input share a result. Each simulation calls from a
    thread of its own. Whichever needs a stage first runs it, and the others wait without holding a worker.
    """

    def __init__(self, store: Store, simulator: Simulator) -> None:
        self._store, self._simulator = store, simulator
        self._mutex = threading.Lock()  # over the two below, and the removal of stages
        self._locks: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()
        self._in_use: Counter[str] = Counter()

    def result(self, simulation: Simulation, keys: Sequence[str], execute: Execute) -> Run | None:
        """The simulation's run, which is on disk by then. `keys` has one for each stage."""
        with self._using(keys):
            return self._through(replace(simulation, keys=list(keys), stage=self._simulator.name), len(keys), execute)

    def _through(self, simulation: Simulation, count: int, execute: Execute) -> Run | None:
        """The last of so many stages, if it is an intermediate one that succeeded; or else the simulation's own run."""
        keys = (simulation.keys or [])[:count]
        is_last = count == len(self._simulator.stages)
        with self._lock_of(keys[-1]):
            if not is_last and (stage := self._store.finished_stage(keys[-1])):
                return stage
            if known := self._known_run(keys[-1], is_last=is_last):
                return self._share(simulation, known)
            before = self._through(simulation, count - 1, execute) if count > 1 else None
            if count > 1 and not (before and before.is_intermediate):
                return before
            job = replace(simulation, after=before.number if before else None)
            if is_last:
                return execute(job)
            stage = execute(self._store.new_stage(job, self._simulator.stages[count - 1].name, keys))
            # Recorded before the lock is free, so that those who wait find the failure, and do not try again.
            return self._share(simulation, stage) if stage and stage.outcome.failure is not None else stage

    def _known_run(self, key: str, *, is_last: bool) -> Run | None:
        """A run that ended in this stage: with the result if it is the last, and else with its failure."""
        run = self._store.contents.run_with_key(key)
        if run is None or (not is_last and run.outcome.failure is None):
            return None
        if not is_last or run.outcome.rules in (None, self._simulator.reading_fingerprint()):
            return run
        directory = self._store.kept_directory(run)
        return replace(run, outcome=read_again(self._simulator, directory, run.outcome)) if directory else None

    def _share(self, simulation: Simulation, known: Run) -> Run:
        """It took no time and no worker, so it has neither."""
        outcome = replace(known.outcome, started=None, ended=None, worker=None)
        origin, stage = known.same_as or known.number, known.stage if known.is_intermediate else known.failed_stage
        shared = replace(simulation, keys=known.keys, same_as=origin, failed_stage=stage).finished(outcome)
        self._store.append([shared.to_record()])
        return shared

    def _lock_of(self, key: str) -> threading.Semaphore:
        with self._mutex:
            return self._locks.setdefault(key, threading.Semaphore())

    @contextmanager
    def _using(self, keys: Sequence[str]) -> Iterator[None]:
        with self._mutex:
            self._in_use.update(keys)
        try:
            yield
        finally:
            with self._mutex:
                self._in_use -= Counter(keys)

    def remove_unneeded(self) -> None:
        """Remove the intermediate stages that no pending simulation needs, and no run whose directory is kept."""
        store = self._store
        if len(self._simulator.stages) == 1:
            return
        with self._mutex:
            kept = store.kept_numbers()
            runs = (store.contents.runs.get(number) for number in kept)
            needed = {key for run in runs if run for key in run.keys or ()} | self._in_use.keys()
            for stage in filter(None, map(store.contents.stages.get, kept)):
                if stage.outcome.failure is None and stage.key not in needed:  # a failed one is its runs' directory
                    store.remove_directory(stage.number)
