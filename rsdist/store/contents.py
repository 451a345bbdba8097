"""What the records of a journal add up to. Fields and types of record that this release does not know are skipped."""

from dataclasses import dataclass, field, replace

from rsdist.simulator.outcome import READING_FIELDS, Outcome
from rsdist.store.journal import JournalRecord
from rsdist.store.records import LostRun, MadeBy, Run, Simulation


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
            self.failed_attempts, self.former_readings = {}, {}
        if record["series"] == self.series:
            self._apply_to_series(record)

    def _apply_to_series(self, record: JournalRecord) -> None:
        number = record.get("run", 0)
        session = self.sessions[-1] if self.sessions and self.sessions[-1].state is None else None
        match record["type"]:
            case "simulator":
                self.fingerprint = record["fingerprint"]
                self.made_by = MadeBy(record["fingerprint"], record.get("definitions", {}))
            case "run":
                self.runs[number] = finished = Run.from_record(record, self.made_by)
                if finished.outcome.failure is not None:
                    self._note_failed_attempt(finished)
                if session and finished.origin not in ("check", "import") and not record.get("recovered"):
                    session.ended = max(session.ended, record["time"])
            case "reading" if run := self.runs.get(number):
                self.former_readings[number, run.outcome.rules] = run.outcome
                read = Outcome.from_fields(record)
                reading = {name: getattr(read, name) for name in READING_FIELDS}
                self.runs[number] = replace(run, outcome=replace(run.outcome, **reading))
            case "discard" if run := self.runs.pop(number, None):
                self.discarded.append(run)
                self._note_failed_attempt(run)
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

    def _note_failed_attempt(self, simulation: Simulation) -> None:
        self.failed_attempts[simulation.point, simulation.case, simulation.replicate] = simulation.attempt
