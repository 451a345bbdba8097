"""A store's folder, for its readers and for its one writer."""

import itertools
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from rsdist.errors import RsdistError, explained
from rsdist.parameter_values import ParameterValues
from rsdist.store.contents import Contents
from rsdist.store.journal import FORMAT, JOURNAL_FILE, JournalReader, JournalRecord, JournalWriter, decode, encode
from rsdist.store.lock import Lock, live_holder
from rsdist.store.records import DiscardCause, Run, Simulation, WantedPoint, details_of

_RUNS, _STAGES = "runs", "stages"
_REQUEST_FILE = "rsdist.request.json"
_STATE_FILE = "state.json"
_LIVE_FILE = "live.json"


def directory_in(store: Path, simulation: Simulation) -> Path:
    number = simulation.same_as or simulation.number
    if simulation.is_intermediate or simulation.failed_stage:
        return store / _STAGES / f"{simulation.failed_stage or simulation.stage}-{number:04d}"
    return store / _RUNS / f"{number:04d}"


class StoreReader:
    """The store as it is now. Takes no lock and writes nothing; a store that does not exist is empty."""

    def __init__(self, path: Path, *, will_lock: bool = False) -> None:
        self.path = path.absolute()
        self.contents = Contents()
        self._reader = JournalReader(self.path / JOURNAL_FILE)
        with explained(f"read the store {self.path}"):
            self.holder = live_holder(self.path)
            self._read_journal(writer_is_alive=will_lock or self.holder is not None)

    def refresh(self) -> None:
        """Read on to the present end of the journal."""
        with explained(f"read the store {self.path}"):
            self.holder = live_holder(self.path)
            self._read_journal(writer_is_alive=True)

    def _read_journal(self, *, writer_is_alive: bool) -> None:
        for record in self._reader.read(writer_is_alive=writer_is_alive):
            self.contents.apply(record)

    @property
    def damage(self) -> str | None:
        lines = self._reader.damaged_lines
        if not lines:
            return None
        listed = ", ".join(map(str, lines[:8])) + (f" and {len(lines) - 8} more" if len(lines) > 8 else "")
        subject = f"line {listed} is" if len(lines) == 1 else f"lines {listed} are"
        return f"{self._reader.path}: {subject} damaged; every intact record is used"

    def directory(self, number: int) -> Path:
        """Of a simulation, or of a stage that has finished."""
        stage = self.contents.stages.get(number)
        return self.directory_of(stage) if stage else self.path / _RUNS / f"{number:04d}"

    def directory_of(self, simulation: Simulation) -> Path:
        return directory_in(self.path, simulation)

    def finished_stage(self, key: str) -> Run | None:
        """The intermediate stage with this key, if it succeeded and its directory is kept."""
        stage = self.contents.stage_with_key(key)
        return stage if stage and self.directory_of(stage).is_dir() else None

    def kept_directory(self, run: Run) -> Path | None:
        directory = self.directory_of(run)
        return directory if run.origin != "import" and directory.is_dir() else None

    def saved_state(self, key: str) -> dict[str, Any] | None:
        """The optimizer's snapshot, if it was saved under this key."""
        record = _read_record(self.path / _STATE_FILE)
        return record["snapshot"] if record and record["key"] == key else None

    def live_activity(self) -> JournalRecord | None:
        return _read_record(self.path / _LIVE_FILE) if self.holder else None


class Store(StoreReader):
    """A study's store, locked for writing.

    It hands out the numbers of simulations and points, makes their directories, and appends to the journal. A record
    is on disk before `append` returns and before it shows in `contents`. Any thread may write.
    """

    def __init__(self, path: Path, notify: Callable[[str], None] = lambda text: None, job: str | None = None) -> None:
        super().__init__(path, will_lock=True)  # first, so that a newer format is refused untouched
        self._lock = Lock(self.path, notify, job)
        self._mutex = threading.Lock()
        with self._writing():
            (self.path / _RUNS).mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire()
                self._read_journal(writer_is_alive=False)
                if self.damage:
                    notify(self.damage)
                self._directories = self._listed_directories()
                self._writer = JournalWriter(self.path / JOURNAL_FILE)
            except BaseException:
                self._lock.release()
                raise
        self._last_number = max(self.contents.numbers | self._directories.keys(), default=0)

    def _listed_directories(self) -> dict[int, Path]:
        paths = (path for folder in (_RUNS, _STAGES) for path in (self.path / folder).glob("*"))
        return {int(number): path for path in paths if (number := path.name.rpartition("-")[2]).isdecimal()}

    def kept_numbers(self) -> list[int]:
        """Of the simulations and stages that have a directory."""
        return list(self._listed_directories())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError, RsdistError):
            self._lock.verify()
            (self.path / _LIVE_FILE).unlink(missing_ok=True)
        self._lock.release()
        with suppress(OSError):
            self._writer.close()

    def append(self, records: Iterable[JournalRecord]) -> None:
        """Return once the records are on disk."""
        stamp = {"format": FORMAT, "series": self.contents.series, "time": round(time.time(), 3)}
        stamped = [{"type": record["type"]} | stamp | record for record in records]
        if not stamped:
            return
        self._lock.verify()
        with self._writing():
            self._writer.append(stamped)
        with self._mutex:
            for record in stamped:
                self.contents.apply(record)

    def adopt_simulator(
        self,
        fingerprint: dict[str, str],
        definitions: Mapping[str, str] | None = None,
        *,
        fresh: bool,
        redo: Sequence[WantedPoint] = (),
    ) -> None:
        """From now on the runs count as this simulator's. With `fresh`, those so far are set aside.

        The points in `redo` are to be simulated again before the search goes on.
        """
        series = self.contents.series + 1 if fresh else self.contents.series
        record = {"type": "simulator", "series": series, "fingerprint": fingerprint}
        optional = {"definitions": dict(definitions or {}), "redo": list(redo)}
        self.append([record | {name: value for name, value in optional.items() if value}])

    def label_runs(self, fidelity: str, values: ParameterValues) -> None:
        """The runs from before the study had fidelities are of this one, whatever becomes of it later."""
        if not all(run.fidelity for run in self.contents.runs.values()):
            self.append([{"type": "fidelity", "fidelity": fidelity, "fidelity_values": values}])

    def begin(self, workers: int, budget: int | None, reused: int) -> None:
        self.append([{"type": "begin", "workers": workers, "budget": budget, "reused": reused}])

    def end(self, state: str, reason: str, suspect_failures: list[int], *, is_used_up: bool = False) -> None:
        record = {"type": "end", "state": state, "reason": reason, "suspect_failures": suspect_failures}
        self.append([record | {"used_up": True} if is_used_up else record])

    def discard(self, numbers: Iterable[int], cause: DiscardCause, reason: str) -> set[int]:
        """These failed runs no longer count, nor those that share their results, and their points may run again.

        Returns the numbers of them all.
        """
        numbers = self.contents.sharing_with(numbers)
        self.append(_discard_record(number, cause, reason) for number in sorted(numbers))
        return numbers

    def append_doubted(self, failed: Run) -> None:
        """Record a failure that does not count, since another worker is going to try the simulation."""
        self.append([failed.to_record(), _discard_record(failed.number, "worker", "another worker tries it")])

    def new_simulation(self, parameters: ParameterValues, **details: Any) -> Simulation:
        """Number a simulation, its point and its attempt. `details` are other keywords of `Simulation`."""
        with self._mutex:
            self._last_number += 1
            new = Simulation(self._last_number, parameters, point=self._points[_key_of(parameters)], **details)
            return replace(new, attempt=self.contents.failed_attempts.get((new.point, new.case, new.replicate), 0) + 1)

    def numbered(self, record: JournalRecord) -> JournalRecord:
        """The record of a run that was made elsewhere, with new numbers for the simulation and its point."""
        details = {name: value for name, value in details_of(record).items() if name not in ("point", "attempt")}
        return record | self.new_simulation(record["parameters"], **details).to_fields()

    def new_stage(self, simulation: Simulation, name: str | None, keys: list[str]) -> Simulation:
        """An intermediate stage of this simulation, under a number of its own."""
        return replace(self.next_attempt(simulation), stage=name, keys=keys, is_intermediate=True, attempt=1)

    def next_attempt(self, simulation: Simulation) -> Simulation:
        """The same point, case and replicate under a new number."""
        with self._mutex:
            self._last_number += 1
            return replace(simulation, number=self._last_number, attempt=simulation.attempt + 1)

    @cached_property
    def _points(self) -> defaultdict[tuple[object, ...], int]:
        """Gives the same parameter values the same number, and new ones the next."""
        contents = self.contents
        earlier = [
            *contents.lost,
            *contents.discarded,
            *contents.excluded.values(),
            *self.unrecorded(),
            *contents.runs.values(),
        ]
        unused = itertools.count(max((each.point for each in earlier), default=0) + 1)
        return defaultdict(lambda: next(unused), {_key_of(each.parameters): each.point for each in earlier})

    def make_directory(self, simulation: Simulation) -> Path:
        if self.contents.format < FORMAT:  # or an older release would open the store, and misread this directory
            self.append([{"type": "upgrade"}])
        directory = self.directory_of(simulation)
        record = {"series": self.contents.series, **simulation.to_fields()}
        self._lock.verify()
        with self._writing():
            directory.parent.mkdir(exist_ok=True)
            directory.mkdir()
            (directory / _REQUEST_FILE).write_bytes(encode(record))
        return directory

    def remove_directory(self, number: int) -> None:
        # Renamed first: half a directory would be read again as if the simulator had failed.
        trash = self.path / _RUNS / "removed"
        shutil.rmtree(trash, ignore_errors=True)
        with suppress(OSError):
            self.directory(number).rename(trash)
        shutil.rmtree(trash, ignore_errors=True)

    def unrecorded(self) -> list[Simulation]:
        """The simulations of this series that had a directory when the store was opened, and have no record."""
        simulations = []
        for number in sorted(self._directories.keys() - self.contents.numbers):
            record = _read_record(self._directories[number] / _REQUEST_FILE)
            if record and record["series"] == self.contents.series:
                simulations.append(Simulation(number, record["parameters"], **details_of(record)))
        return simulations

    def save_state(self, key: str, snapshot: dict[str, Any]) -> None:
        self._replace(_STATE_FILE, {"key": key, "snapshot": snapshot})

    def publish(self, activity: JournalRecord) -> None:
        """Write what is running, for the store's readers."""
        self._replace(_LIVE_FILE, activity)

    def _replace(self, name: str, record: JournalRecord) -> None:
        # No fsync: a study can go on without these files, and the checksum shows if a power cut has spoilt one.
        draft = self.path / f"{name}.new"
        self._lock.verify()
        with self._writing():
            draft.write_bytes(encode(record))
            draft.replace(self.path / name)

    def _writing(self) -> AbstractContextManager[None]:
        return explained(f"write to the store {self.path}")


def _discard_record(number: int, cause: DiscardCause, reason: str) -> JournalRecord:
    return {"type": "discard", "run": number, "cause": cause, "reason": reason}


def _key_of(parameters: ParameterValues) -> tuple[object, ...]:
    names = sorted(parameters)
    return (*names, *map(parameters.get, names))


def _read_record(path: Path) -> JournalRecord | None:
    try:
        records, _ = decode(path.read_bytes())
    except OSError:
        return None
    return records[0] if records else None
