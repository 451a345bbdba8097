"""Bringing a store into line with a study that may have changed, and with what happened while nobody listened."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.cluster.batch_systems import current_job
from rsdist.cluster.keys import clear_leftovers
from rsdist.controller.evaluations import Evaluations, evaluate
from rsdist.controller.status import counted
from rsdist.errors import StudyError
from rsdist.problem.problem import Problem
from rsdist.simulator.execution.run import is_running, read_again, recover
from rsdist.simulator.execution.trace import read_trace
from rsdist.simulator.outcome import TIMEOUT_KIND
from rsdist.store.records import Run
from rsdist.store.store import Store, StoreReader, explained

if TYPE_CHECKING:
    from rsdist.simulator.model import Simulator

Notify = Callable[[str], None]

_READINGS_PER_APPEND = 200


@contextmanager
def open_store(
    path: Path, simulator: "Simulator", notify: Notify, *, keep_results: bool = False, fresh: bool = False
) -> Iterator[Store]:
    """Locked, with nothing of an earlier controller still running, and every stored value up to date."""
    if keep_results and fresh:
        raise StudyError("--keep-results and --fresh exclude each other")
    with Store(path, notify, current_job()) as store:
        if store.damage:
            notify(store.damage)
        with explained(f"resume from the store {store.path}"):
            _pick_up(store, simulator, notify)
            clear_leftovers(store.path)
            _adopt(store, simulator.fingerprint(), notify, keep_results, fresh)
            _read_anew(store, simulator, notify)
        _forget_timeouts(store, simulator.timeout, notify)
        yield store


def _pick_up(store: Store, simulator: "Simulator", notify: Notify) -> None:
    simulations = store.unrecorded()
    if running := sum(is_running(store.directory(simulation.number)) for simulation in simulations):
        notify(f"making sure that {counted(running, 'simulation')} of an earlier run ended")
    found = 0
    for simulation in simulations:
        directory = store.directory(simulation.number)
        if outcome := recover(simulator, directory):
            run = simulation.finished(outcome)
            store.append([run.to_record() | {"recovered": True}])
            found += 1
        else:
            trace = read_trace(directory)
            where = (trace.started, trace.ended, trace.worker) if trace else ()
            store.append([simulation.lost("its controller ended", *where).to_record()])
    if found:
        notify(f"picked up {counted(found, 'result')} that an earlier run had not recorded")


def simulator_changes(stored: dict[str, str] | None, present: dict[str, str]) -> list[str]:
    if stored is None:
        return ["the record of it is damaged"]
    verbs = {(True, True): "changed", (True, False): "was removed", (False, True): "was added"}
    differing = [name for name in stored | present if stored.get(name) != present.get(name)]
    return [f"{name} {verbs[name in stored, name in present]}" for name in differing]


def _adopt(store: Store, fingerprint: dict[str, str], notify: Notify, keep_results: bool, fresh: bool) -> None:
    runs = store.contents.runs.values()
    changes = simulator_changes(store.contents.fingerprint, fingerprint)
    if changes and not fresh and not keep_results and any(run.outcome.failure is None for run in runs):
        raise StudyError(
            f"the simulator is not the one that made the {counted(len(runs), 'run')} in {store.path}: "
            f"{', '.join(changes)}\n"
            "  --keep-results  goes on with those runs, if the change does not alter results\n"
            "  --fresh         starts again without them\n"
            "Neither deletes anything."
        )
    # Runs that all failed are nothing to ask about: the change is the repair.
    set_aside = bool(runs) and (fresh or (bool(changes) and not keep_results))
    if set_aside:
        notify(f"starting afresh; the journal and the directories of {counted(len(runs), 'earlier run')} stay")
    if changes or set_aside:
        store.adopt_simulator(fingerprint, fresh=set_aside)


def current_readings(store: StoreReader, simulator: "Simulator") -> Iterator[Run]:
    """The runs whose stored reading is out of date and can be renewed, as they are then.

    They were read by other output rules, or by a release that did not yet look for warnings.
    """
    rules = simulator.reading_fingerprint()
    reads_tables = any(rule.rows is not None for rule in simulator.outputs.values())
    for run in list(store.contents.runs.values()):
        if run.outcome.rules is None:
            continue
        outcome = store.contents.former_readings.get((run.number, rules)) if run.outcome.rules != rules else run.outcome
        lacks_warnings = reads_tables and outcome is not None and outcome.failure is None and not outcome.screened
        if (outcome is None or lacks_warnings) and (directory := store.kept_directory(run)):
            fresh = read_again(simulator, directory, run.outcome)
            outcome = fresh if outcome is None else replace(outcome, warnings=fresh.warnings, screened=True)
        if outcome is not None and outcome is not run.outcome:
            yield replace(run, outcome=outcome)


def _read_anew(store: Store, simulator: "Simulator", notify: Notify) -> None:
    batch, by_new_rules = [], store.contents.just_read
    for run in current_readings(store, simulator):
        if run.outcome.rules != store.contents.runs[run.number].outcome.rules:
            by_new_rules.add(run.number)
        batch.append(run.to_reading_record())
        if len(batch) == _READINGS_PER_APPEND:
            store.append(batch)
            batch = []
    store.append(batch)
    if by_new_rules:
        notify(f"the output rules changed, so the files of {counted(len(by_new_rules), 'run')} were read again")


def _forget_timeouts(store: Store, timeout: float | None, notify: Notify) -> None:
    cut_short = [
        number
        for number, run in store.contents.runs.items()
        if run.outcome.kind == TIMEOUT_KIND
        and run.outcome.timeout
        and (timeout is None or timeout > run.outcome.timeout)
    ]
    if cut_short:
        store.discard(cut_short, "timeout", "the timeout was raised")
        notify(f"the timeout was raised: setting aside {counted(len(cut_short), 'run')} that ran into the old one")


def usable_evaluations(problem: Problem, runs: list[Run], simulator: "Simulator", notify: Notify) -> Evaluations:
    """Leaves out, and says so, the runs whose values would be stale or whose point is not known."""
    names, rules = set(problem.names), simulator.reading_fingerprint()
    plain = [run for run in runs if run.is_whole_point and str not in map(type, run.parameters.values())]
    if len(plain) < len(runs):
        others = counted(len(runs) - len(plain), "run")
        notify(f"not using {others} with cases, replicates or text values, which the study does not have")
    placed = [run for run in plain if run.parameters.keys() == names]
    usable = [run for run in placed if run.outcome.rules in (None, rules)]
    if len(placed) < len(plain):
        notify(f"not using {counted(len(plain) - len(placed), 'run')} with other parameters than the study has now")
    if len(usable) < len(placed):
        stale = counted(len(placed) - len(usable), "run")
        notify(f"not using {stale} that other output rules read, and whose directories were not kept")
    complete = [run for run in usable if not _lacks_output(problem, run, simulator)]
    if len(complete) < len(usable):
        notify(f"not using {counted(len(usable) - len(complete), 'imported run')} without an output that is needed now")
    return Evaluations(problem, complete, unusable=len(runs) - len(complete))


def _lacks_output(problem: Problem, run: Run, simulator: "Simulator") -> bool:
    """Such a run must not pass for a failure of the simulator."""
    if run.origin != "import" or run.outcome.failure is not None:
        return False
    return not run.outcome.outputs.keys() >= simulator.outputs.keys() and evaluate(problem, run).failure is not None
