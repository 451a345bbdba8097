"""A simulator as a study describes it: what a simulation is given, and what is read from it."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from rsdist.errors import RsdistError
from rsdist.parameter_values import ParameterValue
from rsdist.simulator.execution.leftovers import Wait
from rsdist.simulator.fingerprint import digest, digest_path
from rsdist.simulator.inputs.files import InputFile
from rsdist.simulator.inputs.formats import WritableValues
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.simulator.outputs.reading import read_simulation
from rsdist.simulator.outputs.rules import Marker, OutputRule, Reading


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
        """Judge a simulation that has ended, and take its outputs. One that failed has none."""
        return read_simulation(self, directory, exit_code)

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
