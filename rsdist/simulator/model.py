"""A simulator as a study describes it: what a simulation is given, and what is read from it."""

import math
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

from rsdist.errors import RsdistError
from rsdist.parameter_values import ParameterValue
from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE, describe
from rsdist.simulator.execution.leftovers import Leftovers, Wait
from rsdist.simulator.fingerprint import digest, digest_path
from rsdist.simulator.inputs.files import InputFile, TemplateFile
from rsdist.simulator.inputs.formats import WritableValues
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.simulator.outcome import FailureKind, Outputs, RunWarning, WarningKind
from rsdist.simulator.outputs.labels import label_hits, literal_pattern
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import Marker, OutputRule, Reading, Source, Unreadable
from rsdist.simulator.outputs.text import TextFile
from rsdist.text_files import open_narrow

_Opener = Callable[[str], TextFile | None]  # by name in the simulation's directory; None if there is no such file


@dataclass(frozen=True)
class Simulator:
    """The `simulator` and `outputs` blocks of a study, checked and with their templates parsed.

    It is sent to a worker with each simulation. There `prepare` fills a directory and gives the shell command,
    `execution.run` runs that, and `read` takes the outputs. The two fingerprints tell a resumed study whether its
    stored results still hold, and whether their files must be read again. Most fields are keys of the study.
    """

    templates: TemplateSet
    fixed_widths: frozenset[tuple[str, str]]  # (parameter, format) whose width must not be exceeded
    inputs: tuple[InputFile, ...]  # of `files` and `links`
    outputs: Mapping[str, OutputRule]
    fail_if: tuple[Marker, ...]
    require: tuple[Marker, ...]
    ok_exit_codes: tuple[int, ...]
    timeout: float | None
    retries: int
    keep: Literal["all", "failed", "best"]
    version: str | None
    wait: Wait | None
    shell: str | None  # None: /bin/sh

    @cached_property
    def output_files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(rule.file for rule in self.outputs.values()))

    @property
    def env(self) -> Mapping[str, str]:
        """The variables to start the command with."""
        return self.templates.constant_variables()

    def round(self, parameters: Mapping[str, ParameterValue]) -> dict[str, float]:
        """The point as the simulator will be given it."""
        for name, value in parameters.items():
            if not math.isfinite(float(value)):
                raise RsdistError(f"{name} is {value}, which cannot be given to a simulator")
        writable = self.templates.writable_values
        return {name: writable.get(name, WritableValues()).round(float(value)) for name, value in parameters.items()}

    def prepare(self, parameters: Mapping[str, ParameterValue], directory: Path) -> str:
        """Put the simulation's input files in `directory`, and return its shell command."""
        text_of = self.templates.text_of(self.round(parameters), self.fixed_widths)
        for file in self.inputs:
            file.place(directory)
        for template in self.templates.files:
            template.place(directory, text_of, is_output=Path(template.name) in map(Path, self.output_files))
        return self.templates.shell_command(text_of)

    def read(self, directory: Path, exit_code: int) -> Reading:
        """Judge a simulation that has ended, and take its outputs. One that failed has none.

        The exit code is judged first, then `fail_if` and `require`, the outputs, and any processes left running.
        """
        if exit_code not in self.ok_exit_codes:
            return Reading(failure=_describe_exit(exit_code), kind=FailureKind.EXIT_CODE)
        reading = self._read_files(directory, exit_code, sizes={})
        if (leftovers := Leftovers.read(directory)) is None:
            return reading
        cure = "give `wait: true` under `simulator`"
        if self.wait and self.wait.file:
            cure = "let `wait` name a file that is written last, or give `wait: true`"
        unfinished = [name for name in self.output_files if name in leftovers.unfinished]
        grown = [name for name in self.output_files if name in leftovers.grown_logs]
        # A helper may chatter in a log that it shares. That matters only if it changes what is read.
        if grown and self._read_files(directory, exit_code, leftovers.grown_logs).outputs != reading.outputs:
            unfinished += grown
        if unfinished:
            cause = f"the command returned while {leftovers} still ran, and {describe(unfinished[0])} was not finished"
            return Reading(failure=f"{cause}; {cure}", kind=FailureKind.LEFT_RUNNING)
        if not leftovers.were_ended:
            return reading
        note = f"the command left {leftovers} running, which rsdist ended; if the results depend on that, {cure}"
        if reading.failure is not None:
            return replace(reading, failure=f"{reading.failure} ({note})")
        warning = RunWarning(WarningKind.LEFT_RUNNING, f"{note}, and if not, let the command end it")
        return replace(reading, warnings=(*reading.warnings, warning))

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that decides what a simulation computes. Moving the study's folder changes none."""
        prints = self.templates.fingerprint()
        prints |= {f"file {file.name}": file.digest or digest_path(file.source) for file in self.inputs}
        settings = {"version": self.version, "shell": self.shell, "wait": self.wait and f"for {self.wait.file or ''}"}
        return prints | {name: digest(value) for name, value in settings.items() if value}

    def reading_fingerprint(self) -> str:
        """A digest of all that `read` depends on. Keys at their default are left out, so that new ones can be added."""
        default = asdict(OutputRule())
        rules = {
            name: sorted((key, value) for key, value in asdict(rule).items() if value != default[key])
            for name, rule in sorted(self.outputs.items())
        }
        markers = [sorted((each.text, each.file or "") for each in group) for group in (self.fail_if, self.require)]
        return digest(repr((rules, markers, sorted(self.ok_exit_codes))))

    def _read_files(self, directory: Path, exit_code: int, sizes: Mapping[str, int]) -> Reading:
        """The files in `sizes` are read only that far."""
        with ExitStack() as stack:

            @cache
            def opened(name: str) -> TextFile | None:
                path, size = directory / name, sizes.get(name, sys.maxsize)
                if not path.is_file():
                    return None
                return TextFile(stack.enter_context(open_narrow(path)), exit_code == 0, size)

            return self._marker_failure(opened) or self._read_outputs(directory, opened)

    def _marker_failure(self, opened: _Opener) -> Reading | None:
        everywhere = list(dict.fromkeys([STDOUT_FILE, STDERR_FILE, *self.output_files]))
        for marker in self.fail_if:
            for name in [marker.file] if marker.file else everywhere:
                if (file := opened(name)) and (hit := next(file.hits(literal_pattern(marker.text)), None)):
                    source = Source.of(name, next(file.lines(hit.position(hit.match.start()))))
                    failure = f'"{marker.text}" in {describe(name)}, line {source.line}: {source.text}'
                    return Reading(failure=failure, kind=FailureKind.FAIL_IF)
        for marker in self.require:
            files = filter(None, map(opened, [marker.file] if marker.file else everywhere))
            # Whole words only: "unconverged" is no proof of "converged".
            if not any(next(label_hits(file, marker.text, backward=True), None) for file in files):
                failure = f'no "{marker.text}" in {describe(marker.file or "the output")}'
                return Reading(failure=failure, kind=FailureKind.REQUIRE)
        return None

    def _read_outputs(self, directory: Path, opened: _Opener) -> Reading:
        outputs: Outputs = {}
        sources: dict[str, Source] = {}
        failures, warnings = [], []
        placed: list[TemplateFile | InputFile] = [*self.templates.files, *self.inputs]
        for name, rule in self.outputs.items():
            file, place = opened(rule.file), describe(rule.file)
            if file is None:
                failures.append(f"{name}: the run did not write {place}")
                continue
            if untouched := next((each for each in placed if each.is_untouched(directory, rule.file)), None):
                failures.append(f"{name}: the run did not write {place}: {untouched.UNTOUCHED_CAUSE}")
                continue
            try:
                found = read_output(rule, file)
            except Unreadable as error:
                if error.line is None:
                    failures.append(f"{name}: {error} in {place}")
                else:
                    sources[name] = Source.of(rule.file, error.line, error.numbers)
                    failures.append(f"{name}: {place}, line {error.line.number}: {error}")
                continue
            outputs[name], sources[name] = found.value, Source.of(rule.file, found.line)
            if found.doubt:
                warnings.append(RunWarning(found.doubt.kind, f"{name}: in {place}, {found.doubt.text}", name))
        if failures:
            return Reading(failure=failures[0], kind=FailureKind.OUTPUT, sources=sources)
        return Reading(outputs, sources=sources, warnings=tuple(warnings))


def _describe_exit(exit_code: int) -> str:
    meaning = {126: "the command cannot be run", 127: "command not found"}.get(exit_code)
    number = -exit_code if exit_code < 0 else exit_code - 128  # a shell reports signal N as 128 + N
    if 0 < number < 32:
        meaning = signal.strsignal(number)
    return f"exit code {exit_code}" + (f" ({meaning})" if meaning else "")
