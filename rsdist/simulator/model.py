"""A simulator as a study describes it: what a run is given, and what is read from it."""

import math
import os
import re
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Literal

from rsdist.errors import RsdistError
from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE, describe
from rsdist.simulator.execution.leftovers import Leftovers, Wait
from rsdist.simulator.fingerprint import digest, digest_path, named_programs
from rsdist.simulator.inputs.files import InputFile
from rsdist.simulator.inputs.formats import WritableValues, fits, write
from rsdist.simulator.inputs.template import PYTHON, STUDY_DIR, Placeholder, Template, TemplateFile, writable_values
from rsdist.simulator.outcome import LEFT_RUNNING_KIND, RunWarning
from rsdist.simulator.outputs.labels import label_hits, literal_pattern
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import Marker, Output, OutputRule, Reading, Source, Unreadable
from rsdist.simulator.outputs.text import TextFile, open_text

__all__ = ["DEFAULT_OUTPUT", "Reading", "Simulator", "Source"]

DEFAULT_OUTPUT = "value"  # the name of the number on the last line, in a study without `outputs`
_AS_FILLED = 1_000_000_000  # a time long past, given to a template that the run must write its results into

_Opener = Callable[[str], TextFile | None]


@dataclass(frozen=True)
class Simulator:
    command: Template
    study_dir: Path
    outputs: Mapping[str, OutputRule] = field(default_factory=lambda: {DEFAULT_OUTPUT: OutputRule()})
    templates: tuple[TemplateFile, ...] = ()
    inputs: tuple[InputFile, ...] = ()
    variables: Mapping[str, Template] = field(default_factory=dict)  # the study's `env`
    fail_if: tuple[Marker, ...] = ()
    require: tuple[Marker, ...] = ()
    ok_exit_codes: tuple[int, ...] = (0,)
    timeout: float | None = None
    retries: int = 0
    keep: Literal["all", "failed", "best"] = "all"
    version: str | None = None
    fixed_widths: frozenset[tuple[str, str]] = frozenset()  # (parameter, format) whose width must not be exceeded
    wait: Wait | None = None
    shell: str | None = None  # None: /bin/sh

    @cached_property
    def output_files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(rule.file for rule in self.outputs.values()))

    @cached_property
    def env(self) -> Mapping[str, str]:
        """The variables that are the same for every run and machine. The command sets the others."""
        return {name: _plain(value, self._text_of({})) for name, value in self.variables.items() if _is_fixed(value)}

    @cached_property
    def _writable(self) -> Mapping[str, WritableValues]:
        return writable_values([self.command, *self.variables.values(), *(file.template for file in self.templates)])

    def round(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """The point as the simulator will be given it."""
        for name, value in parameters.items():
            if not math.isfinite(value):
                raise RsdistError(f"{name} is {value}, which cannot be given to a simulator")
        return {name: self._writable.get(name, WritableValues()).round(value) for name, value in parameters.items()}

    def prepare(self, parameters: Mapping[str, float], directory: Path) -> str:
        """Put the run's input files in `directory`, and return its shell command."""
        text_of = self._text_of(self.round(parameters))
        for file in self.inputs:
            file.place(directory)
        for template in self.templates:
            target = directory / template.name
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(template.fill(text_of))
            if template.executable:
                target.chmod(target.stat().st_mode | 0o100)
            if any(Path(rule.file) == Path(template.name) for rule in self.outputs.values()):
                os.utime(target, (_AS_FILLED, _AS_FILLED))
        exports = [
            f'export {name}="{_expanding(value, text_of)}"; '
            for name, value in self.variables.items()
            if not _is_fixed(value)
        ]
        return "".join(exports) + self.command.fill_command(text_of)

    def read(self, directory: Path, exit_code: int) -> Reading:
        """Judge a run that has ended, and take its outputs. A failed run has none."""
        reading = self._read_files(directory, exit_code, sizes={})
        leftovers = Leftovers.read(directory)
        if leftovers is None or reading.kind == "exit code":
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
            return Reading(failure=f"{cause}; {cure}", kind=LEFT_RUNNING_KIND)
        if not leftovers.were_ended:
            return reading
        note = f"the command left {leftovers} running, which rsdist ended; if the results depend on that, {cure}"
        if reading.failure is not None:
            return replace(reading, failure=f"{reading.failure} ({note})")
        warning = RunWarning(LEFT_RUNNING_KIND, f"{note}, and if not, let the command end it")
        return replace(reading, warnings=(*reading.warnings, warning))

    def _read_files(self, directory: Path, exit_code: int, sizes: Mapping[str, int]) -> Reading:
        """The files in `sizes` are read only that far."""
        with ExitStack() as stack:

            @cache
            def opened(name: str) -> TextFile | None:
                path, size = directory / name, sizes.get(name, sys.maxsize)
                return stack.enter_context(open_text(path, exit_code == 0, size)) if path.is_file() else None

            failure = self._exit_failure(exit_code) or self._marker_failure(opened)
            return failure or self._read_outputs(directory, opened)

    def fingerprint(self) -> dict[str, str]:
        """A digest of each thing that decides what a run computes. Moving the study's folder changes none."""
        prints = {"command": digest(_plain(self.command, _canonical))}
        prints |= {f"template {file.name}": digest(file.fill(_canonical)) for file in self.templates}
        prints |= {f"file {file.name}": file.digest or digest_path(file.source) for file in self.inputs}
        prints |= {f"env {name}": digest(_plain(value, _canonical)) for name, value in self.variables.items()}
        text_of = self._text_of(dict.fromkeys(self._writable, 0.0))
        own_path = self.variables.get("PATH", Template(("$PATH",)))
        search_path = os.path.expandvars(_plain(own_path, text_of))
        for name, path in named_programs(self.command.fill_command(text_of), self.study_dir, search_path):
            prints[name] = digest_path(path)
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

    def _text_of(self, values: Mapping[str, float]) -> Callable[[Placeholder], str]:
        paths = {STUDY_DIR: str(self.study_dir), PYTHON: sys.executable}

        def text_of(placeholder: Placeholder) -> str:
            name, spec = placeholder.name, placeholder.spec
            if name in paths:
                return paths[name]
            if (name, spec) in self.fixed_widths and not fits(values[name], spec):
                cure = "widen the format, give it fewer digits, or give the parameter a min and max that fit"
                raise RsdistError(f"{name} = {write(values[name], spec)} is too wide for its format {spec}; {cure}")
            return write(values[name], spec)

        return text_of

    def _exit_failure(self, exit_code: int) -> Reading | None:
        if exit_code in self.ok_exit_codes:
            return None
        meaning = {126: "the command cannot be run", 127: "command not found"}.get(exit_code)
        number = -exit_code if exit_code < 0 else exit_code - 128  # a shell reports signal N as 128 + N
        if 0 < number < 32:
            meaning = signal.strsignal(number)
        return Reading(failure=f"exit code {exit_code}" + (f" ({meaning})" if meaning else ""), kind="exit code")

    def _marker_failure(self, opened: _Opener) -> Reading | None:
        everywhere = list(dict.fromkeys([STDOUT_FILE, STDERR_FILE, *self.output_files]))
        for marker in self.fail_if:
            for name in [marker.file] if marker.file else everywhere:
                if (file := opened(name)) and (hit := next(file.hits(literal_pattern(marker.text)), None)):
                    source = Source.of(name, next(file.lines(hit.position(hit.match.start()))))
                    failure = f'"{marker.text}" in {describe(name)}, line {source.line}: {source.text}'
                    return Reading(failure=failure, kind="fail_if")
        for marker in self.require:
            files = filter(None, map(opened, [marker.file] if marker.file else everywhere))
            # Whole words only: "unconverged" is no proof of "converged".
            if not any(next(label_hits(file, marker.text, backward=True), None) for file in files):
                return Reading(failure=f'no "{marker.text}" in {describe(marker.file or "the output")}', kind="require")
        return None

    def _untouched_input(self, directory: Path, name: str) -> str | None:
        """The key that put a file there for the run, if the file is still as it was, and so holds no result."""
        if any(Path(name) == Path(template.name) for template in self.templates):
            return "templates" if (directory / name).stat().st_mtime == _AS_FILLED else None
        return "files" if any(each.is_untouched(directory, name) for each in self.inputs) else None

    def _read_outputs(self, directory: Path, opened: _Opener) -> Reading:
        outputs: dict[str, Output] = {}
        sources: dict[str, Source] = {}
        failures, warnings = [], []
        for name, rule in self.outputs.items():
            file, place = opened(rule.file), describe(rule.file)
            if file is None:
                failures.append(f"{name}: the run did not write {place}")
                continue
            if key := self._untouched_input(directory, rule.file):
                cause = f"the file came from `{key}` and was left unchanged"
                cure = "; if it is an old result, remove it there: some solvers will not overwrite one"
                failures.append(f"{name}: the run did not write {place}: {cause}{cure if key == 'files' else ''}")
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
                kind, text = found.doubt
                warnings.append(RunWarning(kind, f"{name}: in {place}, {text}", name))
        if failures:
            return Reading(failure=failures[0], kind="output", sources=sources)
        return Reading(outputs, sources=sources, warnings=tuple(warnings))


def _canonical(placeholder: Placeholder) -> str:
    return f"<{placeholder.name}:{placeholder.spec}>"


def _plain(template: Template, text_of: Callable[[Placeholder], str]) -> str:
    return "".join(part if isinstance(part, str) else text_of(part) for part in template.parts)


def _is_fixed(value: Template) -> bool:
    return all("$" not in part if isinstance(part, str) else part.name == STUDY_DIR for part in value.parts)


def _expanding(value: Template, text_of: Callable[[Placeholder], str]) -> str:
    """Text for the inside of double quotes, in which the shell expands $NAME and ${NAME} and nothing else."""
    return "".join(
        re.sub(r'([\\"`]|\$(?![A-Za-z_]|\{\w+\}))', r"\\\1", part)
        if isinstance(part, str)
        else re.sub(r'([\\"`$])', r"\\\1", text_of(part))
        for part in value.parts
    )
