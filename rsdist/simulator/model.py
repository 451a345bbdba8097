"""A simulator as a study describes it: what a simulation is given, and what is read from it."""

import signal
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from typing import Literal

from rsdist.layout.lines import printable
from rsdist.simulator.directory import describe
from rsdist.simulator.execution.leftovers import Leftovers
from rsdist.simulator.fingerprint import digest, digest_path
from rsdist.simulator.inputs.files import InputFile
from rsdist.simulator.inputs.inheritance import inherit
from rsdist.simulator.inputs.template import Filling
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.simulator.outcome import FailureKind, Outcome, RunWarning, WarningKind
from rsdist.simulator.outputs.rules import Marker, OutputRule
from rsdist.simulator.outputs.run_files import RunFiles
from rsdist.simulator.steps import step_reached
from rsdist.simulator.watching.rules import WatchRules


@dataclass(frozen=True)
class Simulator:
    """The `simulator` and `outputs` blocks of a study, checked and with their templates parsed.

    It is sent to a worker with each simulation. There `prepare` fills a directory and gives the shell command,
    `execution.run` runs that, and `read` takes the outputs. The two fingerprints tell a resumed study whether its
    stored results still hold, and whether their files must be read again. Most fields are keys of the study.

    A simulator with `stages` is its last stage, and each of the `earlier` ones is a Simulator too.
    """

    templates: TemplateSet
    fixed_widths: frozenset[tuple[str, str]]  # (placeholder, format) whose width must not be exceeded
    inputs: tuple[InputFile, ...]  # of `directory`, `files` and `links`
    outputs: Mapping[str, OutputRule]
    fail_if: tuple[Marker, ...]
    require: tuple[Marker, ...]
    ok_exit_codes: tuple[int, ...]
    timeout: float | None
    retries: int
    retry_if: tuple[Marker, ...]
    retry_for: float
    steps: tuple[str, ...]  # the list of commands as it was written, or the one command
    keep: Literal["all", "failed", "best"]
    version: str | None
    wait: bool  # a simulation goes on after its command, until its processes end or else until `wait_file` appears
    wait_file: str | None
    shell: str | None  # None: /bin/sh
    watch: WatchRules
    name: str | None = None  # of the stage; a plain command has none
    earlier: tuple["Simulator", ...] = ()
    is_intermediate: bool = False  # another stage follows, so no output is read yet

    @property
    def stages(self) -> tuple["Simulator", ...]:
        return (*self.earlier, self)

    def stage(self, name: str | None) -> "Simulator | None":
        return next((each for each in self.stages if each.name == name), None)

    @cached_property
    def output_files(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(rule.file for rule in self.outputs.values()))

    def prepare(self, values: Mapping[str, Filling], directory: Path, after: Path | None = None) -> str:
        """Put the input files in `directory`, with the placeholders' `values`, and return the shell command.

        `after` is the directory of the stage before.
        """
        if after is not None:
            inherit(after, directory)
        text_of = self.templates.text_of(values, self.fixed_widths)
        for file in self.inputs:
            file.place(directory)
        for template in self.templates.files:
            is_output = any(name == template.name or fnmatch(template.name, name) for name in self.output_files)
            template.place(directory, text_of, is_output=is_output)
        return self.templates.shell_command(text_of)

    def read(self, directory: Path, exit_code: int) -> Outcome:
        """Judge a simulation that has ended, and take its outputs. One that failed has none.

        The exit code is judged first, then `fail_if` and `require`, the outputs, and any processes left running.
        """
        if exit_code not in self.ok_exit_codes:
            return Outcome(failure=_describe_exit(exit_code) + self.in_step(directory), kind=FailureKind.EXIT_CODE)
        if step_reached(directory) < len(self.steps):
            cause = f"the shell exited{self.in_step(directory)}, so the others did not run"
            return Outcome(failure=cause, kind=FailureKind.EXIT_CODE)
        reading, names = self._read_files(directory, exit_code, sizes={})
        if (leftovers := Leftovers.read(directory)) is None:
            return reading
        names = leftovers.unfinished if self.is_intermediate else names  # the next stage may need any file
        cure = "give `wait: true` under `simulator`"
        if self.wait_file:
            cure = "let `wait` name a file that is written last, or give `wait: true`"
        unfinished = [name for name in names if name in leftovers.unfinished]
        grown = [name for name in names if name in leftovers.grown_logs]
        # A helper may chatter in a log that it shares. That matters only if it changes what is read.
        if grown and self._read_files(directory, exit_code, leftovers.grown_logs)[0].outputs != reading.outputs:
            unfinished += grown
        if unfinished:
            cause = f"the command returned while {leftovers} still ran, and {describe(unfinished[0])} was not finished"
            return Outcome(failure=f"{cause}; {cure}", kind=FailureKind.LEFT_RUNNING)
        if not leftovers.were_ended:
            return reading
        note = f"the command left {leftovers} running, which rsdist ended; if the results depend on that, {cure}"
        if reading.failure is not None:
            return replace(reading, failure=f"{reading.failure} ({note})")
        warning = RunWarning(WarningKind.LEFT_RUNNING, f"{note}, and if not, let the command end it")
        return replace(reading, warnings=(*reading.warnings, warning))

    def in_stage(self, failure: str | None) -> str | None:
        return f"in stage {self.name}: {failure}" if failure and self.name else failure

    def in_step(self, directory: Path) -> str:
        """A clause that names the command at which a list of them ended, or nothing if there is only one."""
        if len(self.steps) == 1:
            return ""
        number = min(step_reached(directory), len(self.steps))
        return f" in command {number} of {len(self.steps)}, `{printable(self.steps[number - 1], 60)}`"

    def reason_to_put_off(self, directory: Path) -> str | None:
        """Where a simulation has printed a text of `retry_if`, if it has."""
        if not self.retry_if:
            return None
        with self.files(directory, exit_code=0) as files:
            return files.printed(self.retry_if)

    def fingerprint(self, written_out: Mapping[str, Filling] = {}) -> dict[str, str]:
        """A digest of each thing that decides what a simulation computes. Moving the study's folder changes none."""
        prints = {
            stage.titled(name): each for stage in self.stages for name, each in stage._own_prints(written_out).items()
        }
        return prints | dict(self.templates.behind)

    def titled(self, part: str) -> str:
        """What the fingerprint calls a part of this stage."""
        return part if self.name is None else f"stage {self.name}: {part}"

    def _own_prints(self, written_out: Mapping[str, Filling] = {}) -> dict[str, str]:
        prints = self.templates.fingerprint(written_out)
        prints |= {file.title: file.digest or digest_path(file.source) for file in self.inputs}
        wait = f"for {self.wait_file or ''}" if self.wait else None
        settings = {"version": self.version, "shell": self.shell, "wait": wait}
        return prints | {name: digest(value) for name, value in settings.items() if value}

    def keys(self, values: Mapping[str, Filling], replicate: int) -> list[str]:
        """For each stage, a digest of all its input and of the stages before it.

        A replicate differs by its seed, from the first stage that uses that. Without a seed, give its number.
        """
        keys = [str(replicate)]
        for stage in self.stages:
            texts = stage.templates.texts(values, stage.fixed_widths)
            keys.append(digest(repr((keys[-1], stage._constant_input, texts)), 32))
        return keys[1:]

    @cached_property
    def _constant_input(self) -> str:
        return digest(repr(sorted(self._own_prints().items())))

    def reading_fingerprint(self) -> str:
        """A digest of all that `read` depends on."""
        rules = {name: rule.settings() for name, rule in sorted(self.outputs.items())}
        markers = [sorted((each.text, each.file or "") for each in group) for group in (self.fail_if, self.require)]
        return digest(repr((rules, markers, sorted(self.ok_exit_codes))))

    def files(self, directory: Path, exit_code: int, sizes: Mapping[str, int] | None = None) -> RunFiles:
        """What a simulation has left in its directory; for use in a `with`."""
        placed = [each for stage in self.stages for each in stage.templates.files + stage.inputs]
        return RunFiles(directory, self.outputs, placed, exit_code == 0, sizes)

    def _read_files(self, directory: Path, exit_code: int, sizes: Mapping[str, int]) -> tuple[Outcome, list[str]]:
        """The outcome, and the files that its outputs are in."""
        with self.files(directory, exit_code, sizes) as files:
            if self.is_intermediate:
                failure = files.printed(self.fail_if)
                return Outcome(failure=failure, kind=failure and FailureKind.FAIL_IF), []
            return files.judge(self.fail_if, self.require), list(files.names.values())


def _describe_exit(exit_code: int) -> str:
    meaning = {126: "the command cannot be run", 127: "command not found"}.get(exit_code)
    number = -exit_code if exit_code < 0 else exit_code - 128  # a shell reports signal N as 128 + N
    if 0 < number < 32:
        meaning = signal.strsignal(number)
    return f"exit code {exit_code}" + (f" ({meaning})" if meaning else "")
