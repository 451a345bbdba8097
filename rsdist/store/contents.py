"""The records of format 1, and what they add up to.

Later releases may add fields and types of record, which this one skips. Anything else needs a new format number.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

from rsdist.simulator.outcome import Outcome
from rsdist.store.journal import Record

Origin = Literal["run", "check", "import"]

# The part of an outcome that the output rules decide.
_READING = ("rules", "outputs", "failure", "kind", "warnings", "screened")


@dataclass(frozen=True, slots=True)
class Run:
    """A finished simulation, failed or not."""

    number: int
    parameters: dict[str, float]
    outcome: Outcome
    origin: Origin = "run"  # an imported run has no directory

    def to_record(self) -> Record:
        fields = {"type": "run", "run": self.number, "origin": self.origin, "parameters": self.parameters}
        return fields | self.outcome.to_fields()

    def to_reading_record(self) -> Record:
        stored: Record = {"warnings": []} | self.outcome.to_fields()
        reading = {name: stored.get(name) for name in _READING}
        return {"type": "reading", "run": self.number, **reading}


@dataclass(frozen=True, slots=True)
class LostRun:
    """A simulation that was ended from outside. It is no result, and does not count."""

    number: int
    parameters: dict[str, float]
    reason: str
    started: float | None = None
    ended: float | None = None
    worker: str | None = None

    def to_record(self) -> Record:
        where = {"started": self.started, "ended": self.ended, "worker": self.worker}
        return {"type": "lost", "run": self.number, "parameters": self.parameters, "reason": self.reason, **where}


@dataclass
class Session:
    """One controller's time with the store."""

    began: float
    ended: float  # the time of its last record, if it was killed
    workers: int
    budget: int | None
    reused: int  # runs that the store had then
    state: str | None = None  # None until it ends in order
    reason: str = ""
    doubted: list[int] = field(default_factory=list)  # the failed runs that made it stop


@dataclass
class Contents:
    """The latest series of a journal: all since the last --fresh."""

    series: int = 1
    fingerprint: dict[str, str] | None = None  # of the simulator that the runs are taken to come from
    runs: dict[int, Run] = field(default_factory=dict)  # in the order in which they finished
    lost: list[LostRun] = field(default_factory=list)
    sessions: list[Session] = field(default_factory=list)
    numbers: set[int] = field(default_factory=set)  # of all runs with a record, in any series
    former_readings: dict[tuple[int, str | None], Outcome] = field(default_factory=dict)  # by run and rules
    just_read: set[int] = field(default_factory=set)  # runs that new rules read as the store was opened; not stored

    @property
    def seconds(self) -> float:
        return sum(session.ended - session.began for session in self.sessions)

    def apply(self, record: Record) -> None:
        if "run" in record:
            self.numbers.add(record["run"])
        # Every record names its series, so that no damage to one line can bring back what --fresh set aside.
        if record["series"] > self.series:
            self.series, self.fingerprint = record["series"], None
            self.runs, self.lost, self.sessions, self.former_readings = {}, [], [], {}
        if record["series"] == self.series:
            self._apply_to_series(record)

    def _apply_to_series(self, record: Record) -> None:
        number = record.get("run", 0)
        session = self.sessions[-1] if self.sessions and self.sessions[-1].state is None else None
        match record["type"]:
            case "simulator":
                self.fingerprint = record["fingerprint"]
            case "run":
                self.runs[number] = Run(number, record["parameters"], Outcome.from_fields(record), record["origin"])
                if session and record["origin"] == "run" and not record.get("recovered"):
                    session.ended = max(session.ended, record["time"])
            case "reading" if run := self.runs.get(number):
                self.former_readings[number, run.outcome.rules] = run.outcome
                read = Outcome.from_fields(record)
                reading = {name: getattr(read, name) for name in _READING}
                self.runs[number] = replace(run, outcome=replace(run.outcome, **reading))
            case "discard":
                self.runs.pop(number, None)
            case "lost":
                where = (record["started"], record["ended"], record["worker"])
                self.lost.append(LostRun(number, record["parameters"], record["reason"], *where))
            case "begin":
                now = record["time"]
                self.sessions.append(Session(now, now, record["workers"], record["budget"], len(self.runs)))
            case "end" if session:
                session.ended, session.state, session.reason = record["time"], record["state"], record["reason"]
                session.doubted = record["doubted"]
