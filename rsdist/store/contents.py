"""What the records of a journal add up to. Fields and types of record that this release does not know are skipped."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from rsdist.simulator.outcome import READING_FIELDS, Outcome
from rsdist.store.journal import JournalRecord
from rsdist.store.records import LostRun, MadeBy, Run, Simulation, WantedPoint


@dataclass
class Session:
    """One controller's time with the store."""

    began: float
    ended: float  # the time of its last record, if it was killed
    workers: int
    budget: int | None
    reused: int  # points that the store had then
    simulations: int  # and simulations
    state: str | None = None  # None while it runs, and if it was killed
    reason: str = ""
    suspect_failures: list[int] = field(default_factory=list)  # the runs whose failures made it stop
    is_used_up: bool = False  # no allowed point was left to run


@dataclass
class Contents:
    """The state of a study, built up by applying its journal's records in order.

    Each --fresh begins a new series of records, and only the latest series is held here. Records of format 1 and of
    format 2 may follow each other; what format 1 lacks takes its default.
    """

    format: int = 0  # the newest that any record has
    series: int = 1
    fingerprint: dict[str, str] | None = None  # of the simulator that the runs are taken to come from
    made_by: MadeBy | None = None  # the same, for the runs that follow
    runs: dict[int, Run] = field(default_factory=dict)  # in the order in which they finished
    lost: list[LostRun] = field(default_factory=list)
    discarded: list[Run] = field(default_factory=list)
    sessions: list[Session] = field(default_factory=list)
    numbers: set[int] = field(default_factory=set)  # of all runs with a record, in any series
    # The last attempt that gave no value, by point, case and replicate.
    failed_attempts: dict[tuple[int, str | None, int], int] = field(default_factory=dict)
    former_readings: dict[tuple[int, str | None], Outcome] = field(default_factory=dict)  # by run and rules
    just_read: set[int] = field(default_factory=set)  # runs read by new rules as the store was opened; not stored

    commands: dict[str, JournalRecord] = field(default_factory=dict)  # the user's, by id, in any series
    tried: list[WantedPoint] = field(default_factory=list)  # the points of `try` and `sweep`
    sweeps: list[tuple[list[str], list[WantedPoint]]] = field(default_factory=list)  # with the names that each varies
    excluded: dict[int, Run] = field(default_factory=dict)  # the runs that the user has set aside
    imported_by: dict[str, list[int]] = field(default_factory=dict)  # the runs of an import, by its command's id
    # Stages serve the whole store, whatever the series.
    stages: dict[int, Run] = field(default_factory=dict)  # the intermediate ones that finished
    stage_runs: Counter[str] = field(default_factory=Counter)  # how often each ran to its end, by name
    to_redo: list[WantedPoint] = field(default_factory=list)  # points whose last stage has been edited
    _by_key: dict[str, Run] = field(default_factory=dict)  # intermediate stages that succeeded
    _runs_by_key: dict[str, Run] = field(default_factory=dict)  # by the key of the stage in which they ended

    def stage_with_key(self, key: str) -> Run | None:
        return self._by_key.get(key)

    def run_with_key(self, key: str) -> Run | None:
        """One of this series, as it was last read; or one of an earlier series whose stages all succeeded."""
        run = self._runs_by_key.get(key)
        return run and self.runs.get(run.number, run)

    def stop_sharing(self, numbers: Iterable[int]) -> None:
        """Let these runs' input be simulated again."""
        for run in filter(None, map(self.runs.get, numbers)):
            self._runs_by_key.pop(run.key or "", None)

    def sharing_with(self, numbers: Iterable[int]) -> set[int]:
        """The runs that have the result of these runs or stages, with the runs among those."""
        origins = {(run.same_as or number) if (run := self.runs.get(number)) else number for number in numbers}
        return {number for number, run in self.runs.copy().items() if (run.same_as or number) in origins}

    @property
    def seconds(self) -> float:
        return sum(session.ended - session.began for session in self.sessions)

    def apply(self, record: JournalRecord) -> None:
        self.format = max(self.format, record["format"])
        if "run" in record:
            self.numbers.add(record["run"])
        # Every record names its series, so that no damage to one line can bring back what --fresh set aside.
        if record["series"] > self.series:
            self.series, self.fingerprint, self.made_by = record["series"], None, None
            self.runs, self.lost, self.discarded, self.sessions = {}, [], [], []
            self.failed_attempts, self.former_readings, self.to_redo = {}, {}, []
            self.tried, self.sweeps, self.excluded = [], [], {}
            runs = self._runs_by_key.items()
            self._runs_by_key = {key: run for key, run in runs if run.stage and run.outcome.failure is None}
        if record["type"] in ("run", "stage") and "stage" in record and "same_as" not in record:
            self.stage_runs[record["stage"]] += 1
        if record["type"] == "command":
            self.commands[record["id"]] = record
        elif "command" in record:
            self.imported_by.setdefault(record["command"], []).append(record["run"])
        if record["type"] == "stage":
            self.stages[record["run"]] = stage = Run.from_record(record)
            if stage.key and stage.outcome.failure is None:
                self._by_key[stage.key] = stage
        if record["series"] == self.series:
            self._apply_to_series(record)

    def _apply_to_series(self, record: JournalRecord) -> None:
        number = record.get("run", 0)
        session = self.sessions[-1] if self.sessions and self.sessions[-1].state is None else None
        match record["type"]:
            case "simulator":
                self.fingerprint = record["fingerprint"]
                self.made_by = MadeBy(record["fingerprint"], record.get("definitions", {}))
                self.to_redo = [WantedPoint(*each) for each in record.get("redo", self.to_redo)]
            case "run":
                self.runs[number] = finished = Run.from_record(record, self.made_by)
                if finished.key:
                    self._runs_by_key[finished.key] = finished
                if finished.outcome.failure is not None:
                    self._note_failed_attempt(finished)
                if session and finished.origin not in ("check", "import") and not record.get("recovered"):
                    session.ended = max(session.ended, record["time"])
            case "reading" if run := self.runs.get(number):
                self.former_readings[number, run.outcome.rules] = run.outcome
                read = Outcome.from_fields(record)
                reading = {name: getattr(read, name) for name in READING_FIELDS}
                self.runs[number] = replace(run, outcome=replace(run.outcome, **reading))
            case "discard" if number in self.runs:
                self.stop_sharing([number])
                self.discarded.append(run := self.runs.pop(number))
                self._note_failed_attempt(run)
            case "command" if "refusal" not in record:
                self._apply_command(record, session)
            case "fidelity":
                label = {name: record[name] for name in ("fidelity", "fidelity_values")}
                self.runs |= {number: replace(run, **label) for number, run in self.runs.items() if not run.fidelity}
            case "lost":
                self.lost.append(lost := LostRun.from_record(record))
                if lost.cause != "dropped":
                    self._note_failed_attempt(lost)
            case "begin":
                now, reused = record["time"], record.get("reused", len(self.runs))
                self.sessions.append(Session(now, now, record["workers"], record["budget"], reused, len(self.runs)))
            case "end" if session:
                session.ended, session.state, session.reason = record["time"], record["state"], record["reason"]
                session.suspect_failures = record["suspect_failures" if record["format"] > 1 else "doubted"]
                session.is_used_up = record.get("used_up", False)

    def _apply_command(self, record: JournalRecord, session: Session | None) -> None:
        match record["command"]:
            case "set" if session:
                session.workers = max(session.workers, record["workers"] or 0)
                session.budget = record["max_evals"] or session.budget
            case "try":
                self.tried += (points := [WantedPoint(*each) for each in record["points"]])
                self.sweeps += [(record["sweep"], points)] if "sweep" in record else []
            case "exclude" if record["undo"]:
                origins = {run.same_as or run.number for run in map(self.excluded.get, record["runs"]) if run}
                record["affected"] = [each for each, run in self.excluded.items() if (run.same_as or each) in origins]
                self.runs |= {number: self.excluded.pop(number) for number in record["affected"]}
            case "exclude":
                record["affected"] = sorted(self.sharing_with(record["runs"]))
                self.stop_sharing(record["affected"])
                gone = {number: self.runs.pop(number) for number in record["affected"]}
                self.excluded |= gone
                wrong = [WantedPoint(run.parameters, run.fidelity_values) for run in gone.values()]
                self.tried = [each for each in self.tried if each not in wrong]  # or it would be run again at once

    def _note_failed_attempt(self, simulation: Simulation) -> None:
        self.failed_attempts[simulation.point, simulation.case, simulation.replicate] = simulation.attempt
