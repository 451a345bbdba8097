"""Bringing a store up to date with a study that may have changed, and with simulations that ended unrecorded."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

from rsdist.cluster.batch_systems import current_job
from rsdist.cluster.jobs import WORKER_PREFIX
from rsdist.cluster.keys import clear_leftovers
from rsdist.cluster.pool import Notify
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.fidelities import of_fidelity
from rsdist.controller.former_definitions import with_former_definitions
from rsdist.controller.points import simulations_of
from rsdist.controller.status import counted
from rsdist.errors import StudyError, explained
from rsdist.problem.cases import Cases, qualified
from rsdist.problem.parameters import Encoding
from rsdist.simulator.execution.run import is_running, read_again, recover
from rsdist.simulator.execution.trace import read_trace
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.model import Simulator
from rsdist.simulator.outcome import READER, FailureKind, Outcome
from rsdist.simulator.watching.rules import WatchRules
from rsdist.store.records import Run, WantedPoint
from rsdist.store.store import Store, StoreReader
from rsdist.study.model import Study

_READINGS_PER_APPEND = 200


@contextmanager
def open_store(study: Study, notify: Notify, *, keep_results: bool = False, fresh: bool = False) -> Iterator[Store]:
    """Lock the store, make sure that nothing of an earlier session still runs, and bring its values up to date."""
    if keep_results and fresh:
        raise StudyError("--keep-results and --fresh exclude each other")
    simulator = study.simulator
    with Store(study.store, notify, current_job()) as store:
        with explained(f"resume from the store {store.path}"):
            _recover_unrecorded(store, simulator, notify)
            clear_leftovers(store.path)
            _check_simulator(
                store, simulator, notify, keep_results or (not fresh and _has_same_input(store, study)), fresh
            )
            if study.fidelity:
                store.label_runs(study.fidelity.name, study.fidelity.inputs)
            _store_current_readings(store, simulator, notify)
        _discard_timeouts(store, simulator, notify)
        _discard_condemned(store, simulator.watch, notify)
        yield store


def _recover_unrecorded(store: Store, simulator: Simulator, notify: Notify) -> None:
    simulations = store.unrecorded()
    if running := sum(is_running(store.directory_of(simulation)) for simulation in simulations):
        notify(f"making sure that {counted(running, 'simulation')} of an earlier run ended")
    found = 0
    for simulation in simulations:
        directory, stage = store.directory_of(simulation), simulator.stage(simulation.stage)
        # It is waited for even if the study no longer has that stage.
        stage = replace(stage or simulator, is_intermediate=bool(simulation.is_intermediate))
        outcome = recover(stage, directory, given=simulation.values)
        if outcome and outcome.failure is not None and (outcome.worker or "").startswith(WORKER_PREFIX):
            store.append_doubted(simulation.finished(outcome))  # nothing is known of that job's node any more
        elif outcome:
            store.append([simulation.finished(outcome).to_record() | {"recovered": True}])
            found += 1
        else:
            trace = read_trace(directory)
            where = (trace.started, trace.ended, trace.worker) if trace else ()
            store.append([simulation.lost("its controller ended", *where).to_record()])
    if found:
        notify(f"picked up {counted(found, 'result')} that an earlier run had not recorded")


def simulator_changes(stored: dict[str, str] | None, present: dict[str, str]) -> list[str]:
    """A phrase for each part that differs between two fingerprints of a simulator."""
    if stored is None:
        return ["the record of it is damaged"]
    verbs = {(True, True): "changed", (True, False): "was removed", (False, True): "was added"}
    differing = [name for name in stored | present if stored.get(name) != present.get(name)]
    return [f"{name} {verbs[name in stored, name in present]}" for name in differing]


def _has_same_input(store: Store, study: Study) -> bool:
    """Whether the store is from before the study had fidelities, and had the last one's values written or defined."""
    if study.fidelity is None or any(run.fidelity for run in store.contents.runs.values()):
        return False
    inputs, stored = study.fidelity.inputs, store.contents.fingerprint or {}
    defined = {f"define {name}": digest(str(value)) for name, value in inputs.items()}
    written = {name: value for name, value in inputs.items() if f"define {name}" not in stored}
    return stored == study.simulator.fingerprint(written) | {name: defined[name] for name in defined.keys() & stored}


def _check_simulator(store: Store, simulator: Simulator, notify: Notify, keep_results: bool, fresh: bool) -> None:
    runs, fingerprint = store.contents.runs.values(), simulator.fingerprint()
    changes = simulator_changes(store.contents.fingerprint, fingerprint)
    if not (fresh or keep_results) and (redo := _points_to_redo(store, simulator)):
        notify(f"stage {simulator.name} has changed, and runs again for {counted(len(redo), 'stored point')}")
        store.adopt_simulator(fingerprint, simulator.templates.definitions, fresh=True, redo=redo)
        return
    if changes and not fresh and not keep_results and any(run.outcome.failure is None for run in runs):
        reuse = ", but for the stages whose input is the same" if simulator.name else ""
        raise StudyError(
            f"the simulator is not the one that made the {counted(len(runs), 'run')} in {store.path}: "
            f"{', '.join(changes)}\n"
            "  --keep-results  goes on with those runs, if the change does not alter results\n"
            f"  --fresh         starts again without them{reuse}\n"
            "Neither deletes anything."
        )
    # If every run failed, the user is not asked: the change is most likely the repair.
    set_aside = bool(runs) and (fresh or (bool(changes) and not keep_results))
    if set_aside:
        notify(f"starting afresh; the journal and the directories of {counted(len(runs), 'earlier run')} stay")
    if changes or set_aside:
        store.adopt_simulator(fingerprint, simulator.templates.definitions, fresh=set_aside)


def _points_to_redo(store: Store, simulator: Simulator) -> list[WantedPoint]:
    """If only the last of several stages has changed, and no result is lost by running it again: the stored points."""
    contents, present = store.contents, simulator.fingerprint()
    stored = contents.fingerprint or {}
    changed = [name for name in stored | present if stored.get(name) != present.get(name)]
    if not (simulator.earlier and changed and all(name.startswith(simulator.titled("")) for name in changed)):
        return []
    if simulator.titled("command") not in stored:  # it is new, and the stage before it was the last until now
        return []
    runs = [run for run in contents.runs.values() if run.outcome.failure is None]
    if not all(run.keys and len(run.keys) > 1 and store.finished_stage(run.keys[-2]) for run in runs):
        return []
    points = [*contents.to_redo, *(WantedPoint(run.parameters, run.fidelity_values) for run in contents.runs.values())]
    return list({json.dumps(each, sort_keys=True): each for each in points}.values())


def current_readings(store: StoreReader, simulator: Simulator) -> Iterator[Run]:
    """Read again the runs whose stored values are out of date, where that is possible, and yield them updated.

    Values are out of date if other output rules read them, or a release that misread some tables or did not yet look
    for warnings. What that release read stays if this one is in doubt, since the user has seen those values.
    """
    rules = simulator.reading_fingerprint()
    reads_tables = any(rule.rows is not None for rule in simulator.outputs.values())
    for run in list(store.contents.runs.values()):
        if run.outcome.rules is None:
            continue
        outcome = run.outcome if run.outcome.rules == rules else store.contents.former_readings.get((run.number, rules))
        is_by_old_reader = reads_tables and outcome is not None and _is_by_old_reader(outcome)
        if (outcome is None or is_by_old_reader) and (directory := store.kept_directory(run)):
            fresh = read_again(simulator, directory, run.outcome)
            is_kept = outcome is not None and fresh.failure is not None
            outcome = replace(outcome, screened=True, reader=READER) if outcome and is_kept else fresh
        if outcome is not None and outcome is not run.outcome:
            yield replace(run, outcome=outcome)


def _is_by_old_reader(outcome: Outcome) -> bool:
    return outcome.failure is None and not (outcome.screened and outcome.reader == READER)


def _store_current_readings(store: Store, simulator: Simulator, notify: Notify) -> None:
    stored, by_new_rules = store.contents.runs, store.contents.just_read
    readings, corrected = current_readings(store, simulator), 0
    while batch := list(islice(readings, _READINGS_PER_APPEND)):
        by_new_rules |= {run.number for run in batch if run.outcome.rules != stored[run.number].outcome.rules}
        corrected += sum(
            run.number not in by_new_rules and run.outcome.packed != stored[run.number].outcome.packed for run in batch
        )
        store.append(run.to_reading_record() for run in batch)
    if corrected:
        notify(f"an earlier release misread a table in {counted(corrected, 'run')}; their files were read again")
    if by_new_rules:
        notify(f"the output rules changed, so the files of {counted(len(by_new_rules), 'run')} were read again")


def _discard_timeouts(store: Store, simulator: Simulator, notify: Notify) -> None:
    cut_short = []
    for run in (run for run in store.contents.runs.values() if run.outcome.kind == FailureKind.TIMEOUT):
        timeout = (simulator.stage(run.failed_stage) or simulator).timeout
        if run.outcome.timeout and (timeout is None or timeout > run.outcome.timeout):
            cut_short.append(run.number)
    if cut_short:
        store.discard(cut_short, "timeout", "the timeout was raised")
        notify(f"the timeout was raised: setting aside {counted(len(cut_short), 'run')} that ran into the old one")


def _discard_condemned(store: Store, rules: WatchRules, notify: Notify) -> None:
    if numbers := [number for number, run in store.contents.runs.items() if rules.has_relented_on(run.outcome)]:
        store.discard(numbers, "watch", "the rule that ended it has changed")
        notify(f"a watch rule has changed: setting aside {counted(len(numbers), 'run')} that the old one ended")


def usable_evaluations(study: Study, runs: list[Run], notify: Notify) -> Evaluations:
    """Judge the stored runs, but leave out, with a notice, those whose values do not apply to the study as it is."""
    by_level = [of_fidelity(level.fidelity, runs) for level in study.levels]
    if count := len(runs) - sum(map(len, by_level)):
        notify(f"not using {counted(count, 'run')} of fidelities that the study does not have, or that have changed")
    *cheaper, evaluations = (
        _usable_at_one_fidelity(*each, notify) for each in zip(study.levels, by_level, strict=True)
    )
    evaluations.cheaper = cheaper
    return evaluations


def _usable_at_one_fidelity(study: Study, runs: list[Run], notify: Notify) -> Evaluations:
    problem, cases, encoding = study.problem, study.cases, study.problem.encoding
    names, rules = set(problem.names), study.simulator.reading_fingerprint()
    exclusions: dict[str, Callable[[Run], bool]] = {
        "{runs} of cases that the study does not have, or that have changed": (
            lambda run: cases.matching(run.case, run.case_values) is None
        ),
        "{runs} with other parameters than the study has now": lambda run: run.parameters.keys() != names,
        "{runs} with a choice, or a row of a table, that the study no longer has": (
            lambda run: not encoding.understands(run.parameters)
        ),
        "{runs} whose input came from cells of a table that have changed": lambda run: _has_stale_cells(encoding, run),
        "{runs} that other output rules read, and whose directories were not kept": (
            lambda run: run.outcome.rules not in (None, rules)
        ),
        "{imported} without an output that is needed now": lambda run: _lacks_output(study, run),
    }
    usable = runs = [_in_its_case(cases, run) for run in with_former_definitions(study, runs)]
    for which, is_excluded in exclusions.items():
        kept = [run for run in usable if not is_excluded(run)]
        if count := len(usable) - len(kept):
            notify("not using " + which.format(runs=counted(count, "run"), imported=counted(count, "imported run")))
        usable = kept
    if encoding.discrete:  # 12.0 from an import, or from before the parameter was whole, is shown as 12
        usable = [replace(run, parameters=encoding.decode(encoding.encode(run.parameters))) for run in usable]
    evaluations = Evaluations(problem, usable)
    evaluations.simulated = {run.number for run in runs if run.same_as is None}
    evaluations.unusable = _whole_points(cases, runs) - _whole_points(cases, usable)
    return evaluations


def _whole_points(cases: Cases, runs: list[Run]) -> int:
    """How often the search has had a point's whole result, or a failure in it, in the cases that the study has now."""
    runs = [run for run in runs if run.replicate <= cases.replicates and cases.matching(run.case, run.case_values)]
    failed = {run.point for run in runs if run.outcome.failure is not None}
    counts: defaultdict[int, Counter[tuple[str | None, int]]] = defaultdict(Counter)
    for run in runs:
        counts[run.point][run.case, run.replicate] += 1  # more than 1 if it was set aside and run again
    return sum(
        min(each.values()) if len(each) == cases.simulations else point in failed for point, each in counts.items()
    )


def _in_its_case(cases: Cases, run: Run) -> Run:
    """The run, under the name that its case has now."""
    case = cases.matching(run.case, run.case_values)
    return run if case is None or case.name == run.case else replace(run, case=case.name)


def _has_stale_cells(encoding: Encoding, run: Run) -> bool:
    """A column that only one side has came or went with a change of a template, about which the user was asked."""
    stored = run.row_values or {}
    present = encoding.row_values(run.parameters) if stored else None
    return any(stored.get(name, cell) != cell for name, cell in (present or {}).items())


def _lacks_output(study: Study, run: Run) -> bool:
    """Whether an imported run lacks an output that the goal needs. That is no failure of the simulator."""
    if run.origin != "import" or run.outcome.failure is not None:
        return False
    lacking = study.simulator.outputs.keys() - run.outcome.packed.keys()
    return any(study.goal.needs(qualified(run.case, name)) for name in lacking)


def usable_runs(study: Study, runs: list[Run]) -> list[Run]:
    """Those that `usable_evaluations` would keep."""
    levels = usable_evaluations(study, runs, lambda notice: None).levels
    whole = (run for level in levels for each in level.by_number.values() for run in simulations_of(each.run))
    return list({run.number: run for run in (*whole, *(run for level in levels for run in level.index))}.values())
