"""The files in a simulation's directory, searched for markers and read for outputs."""

import glob
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from rsdist.numerals import natural_order
from rsdist.simulator.directory import RESERVED_PREFIX, STDERR_FILE, STDOUT_FILE, describe
from rsdist.simulator.inputs.files import InputFile, TemplateFile
from rsdist.simulator.outcome import FailureKind, Outcome, RunWarning
from rsdist.simulator.outputs.labels import label_hits, literal_pattern
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import Found, Marker, OutputRule, Unreadable
from rsdist.simulator.outputs.text import TextFile
from rsdist.text_files import open_narrow


class RunFiles(ExitStack):
    """What a simulation has left in its directory. Each file is opened once, and closed at the end of the `with`.

    `placed` are the inputs that the directory was given: none of them is a result until the simulation has written to
    it. `ended_well` says that the exit code was 0. The files in `sizes` are read only that far.
    """

    def __init__(
        self,
        directory: Path,
        rules: Mapping[str, OutputRule],
        placed: Sequence[InputFile | TemplateFile],
        ended_well: bool,
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__()
        self._directory, self._rules, self._placed = directory, rules, placed
        self._ended_well, self._sizes = ended_well, sizes or {}
        self._opened: dict[tuple[str, str | None], TextFile] = {}
        self.names = {rule.file: self.chosen(rule.file) for rule in rules.values()}  # each file that a rule means

    def printed(self, markers: Iterable[Marker]) -> str | None:
        """Where the first of the markers that is there stands, as a message says it."""
        for marker in markers:
            for name in self.searched_for(marker):
                if hit := next(self._open(name).hits(literal_pattern(marker.text)), None):
                    line = self._open(name).line_at(hit.start)
                    return f'"{marker.text}" in {describe(name)}, line {line.number}: {line.excerpt}'
        return None

    def judge(self, fail_if: Iterable[Marker], require: Iterable[Marker]) -> Outcome:
        """The outputs, or the first reason why the simulation has none."""
        if failure := self.printed(fail_if):
            return Outcome(failure=failure, kind=FailureKind.FAIL_IF)
        for marker in require:
            files = map(self._open, self.searched_for(marker))
            # Whole words only: "unconverged" is no proof of "converged".
            if not any(next(label_hits(file, marker.text, backward=True), None) for file in files):
                failure = f'no "{marker.text}" in {describe(marker.file or "the output")}'
                return Outcome(failure=failure, kind=FailureKind.REQUIRE)
        outputs, warnings = {}, []
        for name, rule in self._rules.items():
            found = self.find(rule)
            if isinstance(found, Unreadable):
                return Outcome(failure=f"{name}: {found}", kind=FailureKind.OUTPUT)
            outputs[name] = found.value
            if doubt := found.doubt:
                place = describe(self.names[rule.file])
                warnings.append(RunWarning(doubt.kind, f"{name}: in {place}, {doubt.text}", name))
        return Outcome(outputs, warnings=tuple(warnings))

    def find(self, rule: OutputRule) -> Found | Unreadable:
        """Where an output was read, or why it could not be."""
        name = self.names[rule.file]
        place = describe(name)
        if not (self._directory / name).is_file():
            return Unreadable(f"the run did not write {place}")
        if untouched := self._untouched_input(name):
            return Unreadable(f"the run did not write {place}: {untouched.untouched_cause}")
        try:
            return read_output(rule, self._open(name, rule.encoding))
        except Unreadable as error:
            cause = f"{error} in {place}" if error.line is None else f"{place}, line {error.line.number}: {error}"
            return Unreadable(cause + error.cure, error.line, error.numbers)

    def chosen(self, pattern: str) -> str:
        """Of several files the last, but not an old result that came with the inputs, unless there is no other."""
        matches = self._matches(pattern) or [pattern]
        return next((name for name in reversed(matches[1:]) if not self._untouched_input(name)), matches[0])

    def _matches(self, pattern: str) -> list[str]:
        """The files that the pattern stands for, in natural order."""
        if (self._directory / pattern).is_file():
            return [pattern]
        names = glob.glob(pattern, root_dir=self._directory, recursive=True)
        names = [name for name in names if not name.startswith(RESERVED_PREFIX) and (self._directory / name).is_file()]
        return sorted(names, key=natural_order)

    def searched_for(self, marker: Marker) -> list[str]:
        names = self._matches(marker.file) if marker.file else [STDOUT_FILE, STDERR_FILE, *self.names.values()]
        return self.written(names)

    def written(self, names: Iterable[str]) -> list[str]:
        """Those that the simulation has written to. An old log among the inputs says nothing about it."""
        present = [name for name in dict.fromkeys(names) if (self._directory / name).is_file()]
        return [name for name in present if not self._untouched_input(name)]

    def _untouched_input(self, name: str) -> InputFile | TemplateFile | None:
        return next((each for each in self._placed if each.is_untouched(self._directory, name)), None)

    def _open(self, name: str, encoding: str | None = None) -> TextFile:
        """A marker is looked for in the encoding that a rule has given for the file."""
        encodings = (rule.encoding for rule in self._rules.values() if self.names[rule.file] == name)
        key = name, encoding or next(filter(None, encodings), None)
        if key not in self._opened:
            stream = self.enter_context(open_narrow(self._directory / name, key[1]))
            self._opened[key] = TextFile(stream, self._ended_well, self._sizes.get(name, sys.maxsize))
        return self._opened[key]
