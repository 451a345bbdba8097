"""Watching one try at a simulation, on its worker. It speaks with the controller through files in the directory."""

import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from rsdist.layout.lines import printable
from rsdist.simulator.directory import (
    ABORTED_FILE,
    MEDIAN_FILE,
    RESERVED_PREFIX,
    STDERR_FILE,
    STDOUT_FILE,
    WATCHED_FILE,
    describe,
    has_appeared,
)
from rsdist.simulator.outcome import FailureKind, Outcome, RunWarning, WarningKind
from rsdist.simulator.outputs.labels import literal_pattern
from rsdist.simulator.outputs.rules import Marker
from rsdist.simulator.outputs.run_files import RunFiles
from rsdist.simulator.watching.growing_file import Chunk, GrowingFile
from rsdist.simulator.watching.last_value import LastValue
from rsdist.simulator.watching.rules import WatchRules

LEAST_OVERDUE_SECONDS = 2.0  # shorter run times are mostly the machine's load
_LOOK_SECONDS = 0.4
_LONGEST_GAP_SECONDS = 2.0  # between two calls; for the rest of a longer one, the job was suspended
_LOOKS_FOR_SILENCE = 20  # in the time of `max_silence`; each lists the whole directory


class Monitor:
    """Follows the files of a running simulation, and condemns it by the study's `WatchRules`.

    `files` gives the directory's files as they are now. `given` has the parameters and the case's values, which a
    condition may use. The reason is on disk before the simulation is ended, so that it is never taken for lost.
    """

    def __init__(
        self, rules: WatchRules, directory: Path, files: Callable[[], RunFiles], given: Mapping[str, float | str]
    ) -> None:
        self._rules, self._directory, self._files, self._given = rules, directory, files, given
        self._growing: dict[str, GrowingFile] = {}
        self._values = {name: LastValue(rule) for name, rule in rules.values.items()}
        self._published: dict[str, float | None] = {}
        self._is_condemned = False
        self._last_call, self._seconds = time.monotonic(), 0.0  # without the time that it was suspended
        self._next_look = self._next_listing = self._wrote_at = 0.0
        self._listing: int | None = None

    def condemns(self) -> bool:
        """Whether the simulation must be ended. Call it several times a second."""
        self._seconds += min(time.monotonic() - self._last_call, _LONGEST_GAP_SECONDS)
        if self._rules and not self._is_condemned and self._seconds >= self._next_look:
            self._next_look = self._seconds + _LOOK_SECONDS
            self._condemn(self._by_output() or self._by_silence() or self._by_run_time())
        self._last_call = time.monotonic()
        return self._is_condemned

    def last_look(self) -> tuple[RunWarning, ...]:
        """After the command has ended by itself, so that the outcome does not depend on how soon it was seen."""
        if self._rules and not self._is_condemned:
            self._condemn(self._by_output())
        return tuple(
            RunWarning(
                WarningKind.NEVER_WATCHED,
                f"`watch` found no {name} in {describe(self._rules.values[name].file)} "
                f"({each.problem or 'nothing was written there'}), so no `abort_if` can act on it; correct its rule",
                name,
            )
            for name, each in self._values.items()
            if each.value is None
        )

    def _condemn(self, outcome: Outcome | None) -> None:
        if outcome is not None:
            _write_whole(self._directory / ABORTED_FILE, outcome.to_fields())
            self._is_condemned = True

    def _by_output(self) -> Outcome | None:
        rules, readers = self._rules, dict[str, list[LastValue | Marker]]()
        with self._files() as files:
            for name, rule in rules.values.items():
                for file in files.written([files.chosen(rule.file)]):
                    readers.setdefault(file, []).append(self._values[name])
            watched = list(readers)
            for marker in rules.markers:
                for file in dict.fromkeys(files.searched_for(marker) + ([] if marker.file else watched)):
                    readers.setdefault(file, []).append(marker)
        for file, chunk in self._news(list(readers)):
            for reader in readers[file]:
                if isinstance(reader, LastValue):
                    reader.take(chunk)
                elif line := _line_with(reader, chunk):
                    reason = f'aborted for "{reader.text}" in {describe(file)}: {line}'
                    return Outcome(failure=reason, kind=FailureKind.ABORTED, aborted_by=rules.name_of(reader))
        values = {name: each.value for name, each in self._values.items() if each.value is not None}
        self._publish(values)
        return self._by_conditions(values)

    def _news(self, files: list[str]) -> Iterator[tuple[str, Chunk]]:
        for file in files:
            for chunk in self._growing.setdefault(file, GrowingFile(self._directory / file)).news():
                yield file, chunk

    def _by_conditions(self, values: Mapping[str, float]) -> Outcome | None:
        for condition in self._rules.conditions:
            used = {name: values.get(name) for name in condition.names if name in self._values}
            known = {name: value for name, value in used.items() if value is not None}
            # No comparison holds of NaN, though it is the plainest sign of divergence.
            has_diverged = any(map(math.isnan, known.values()))
            if has_diverged or (known.keys() == used.keys() and condition.holds({**self._given, **known})):
                shown = (f"{name} is {'no number' if math.isnan(x) else f'{x:g}'}" for name, x in known.items())
                reason = f"aborted for {condition.text}: {', '.join(shown)}"
                return Outcome(failure=reason, kind=FailureKind.ABORTED, aborted_by=self._rules.name_of(condition))
        return None

    def _publish(self, values: Mapping[str, float]) -> None:
        plain = {name: None if math.isnan(value) else value for name, value in values.items()}
        if plain != self._published:
            self._published = plain
            with suppress(OSError):  # it is only for display
                _write_whole(self._directory / WATCHED_FILE, plain)

    def _by_silence(self) -> Outcome | None:
        limit = self._rules.max_silence
        if limit is None or self._seconds < min(self._next_listing, self._wrote_at + limit):
            return None
        self._next_listing = self._seconds + limit / _LOOKS_FOR_SILENCE
        if (listing := hash(frozenset(_stamps(self._directory, is_top=True)))) != self._listing:
            self._listing, self._wrote_at = listing, self._seconds
        if self._seconds < self._wrote_at + limit:
            return None
        return Outcome(failure=f"it wrote nothing for {limit:g} s", kind=FailureKind.SILENT, timeout=limit)

    def _by_run_time(self) -> Outcome | None:
        factor, path = self._rules.overdue, self._directory / MEDIAN_FILE
        median = _read_whole(path) if factor and has_appeared(path) else None
        if not (factor and isinstance(median, float)) or self._seconds < max(factor * median, LEAST_OVERDUE_SECONDS):
            return None
        reason = f"still running after {factor:g} times the median run time of {median:.3g} s"
        return Outcome(failure=reason, kind=FailureKind.OVERDUE, timeout=factor)


def condemnation(directory: Path) -> Outcome | None:
    """Why a monitor has ended the simulation's last try, if one has."""
    fields = _read_whole(directory / ABORTED_FILE)
    return Outcome.from_fields(fields) if isinstance(fields, dict) else None


def watched_values(directory: Path) -> dict[str, float | None]:
    """The last that the monitor has found; None for one that is no number."""
    values = _read_whole(directory / WATCHED_FILE)
    return values if isinstance(values, dict) else {}


def announce_median(directory: Path, seconds: float) -> None:
    """Tell the monitor how long such simulations take. Only the controller knows, and may learn it late."""
    with suppress(OSError):
        _write_whole(directory / MEDIAN_FILE, float(seconds))


def _line_with(marker: Marker, chunk: Chunk) -> str | None:
    text = (chunk.lines + chunk.rest).decode("utf-8", "surrogateescape")
    if (match := literal_pattern(marker.text).search(text)) is None:
        return None
    before, after = text[max(match.start() - 60, 0) : match.start()], text[match.start() : match.end() + 60]
    return printable((before.rpartition("\n")[2] + after.partition("\n")[0]).strip(), 120)


def _stamps(folder: Path, *, is_top: bool = False) -> Iterator[tuple[str, int, int]]:
    """The name, size and time of each file that the simulator may have written."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if is_top and entry.name.startswith(RESERVED_PREFIX) and entry.name not in (STDOUT_FILE, STDERR_FILE):
                continue
            with suppress(OSError):  # a scratch file may be gone already
                status = entry.stat(follow_symlinks=False)
                yield entry.path, status.st_size, status.st_mtime_ns
            if entry.is_dir(follow_symlinks=False):
                yield from _stamps(Path(entry.path))


def _write_whole(path: Path, content: object) -> None:
    draft = path.with_name(f"{path.name}.new")
    draft.write_text(json.dumps(content))
    draft.replace(path)


def _read_whole(path: Path) -> object:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
