"""All of a simulator's text that has placeholders, and how a point is filled into it."""

import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from rsdist.errors import RsdistError
from rsdist.simulator.fingerprint import digest, digest_path, named_programs
from rsdist.simulator.inputs.files import TemplateFile
from rsdist.simulator.inputs.formats import WritableValues, fits, write
from rsdist.simulator.inputs.template import (
    PATH_NAMES,
    PYTHON,
    STUDY_DIR,
    Content,
    Filling,
    Placeholder,
    Template,
    TextOf,
)


@dataclass(frozen=True)
class TemplateSet:
    """The command, the values of `env` and the template files of one stage.

    A study reads these first, since their formats decide which values a parameter can take.
    """

    command: Template
    variables: Mapping[str, Template]  # the study's `env`
    files: tuple[TemplateFile, ...]
    study_dir: Path
    behind: Mapping[str, str]  # a digest of each definition and each vector of data that a placeholder uses
    definitions: Mapping[str, str]  # the text of those definitions
    writable_values: Mapping[str, WritableValues]  # by all the stages' formats

    @property
    def placeholders(self) -> Iterator[Placeholder]:
        templates = self.command, *self.variables.values(), *(file.template for file in self.files)
        return (placeholder for template in templates for placeholder in template.placeholders)

    def constant_variables(self) -> dict[str, str]:
        """The variables that are the same for every simulation and machine. `shell_command` sets the others."""
        return {name: value.fill_raw(self.text_of({})) for name, value in self.variables.items() if _is_constant(value)}

    def shell_command(self, text_of: TextOf) -> str:
        varying = {name: value for name, value in self.variables.items() if not _is_constant(value)}
        exports = "".join(f'export {name}="{_for_double_quotes(value, text_of)}"; ' for name, value in varying.items())
        return exports + self.command.fill_command(text_of)

    def text_of(self, values: Mapping[str, Filling], fixed_widths: Collection[tuple[str, str]] = ()) -> TextOf:
        """Each placeholder's text, from its value. It must fit its width if (name, format) is in `fixed_widths`."""
        known = {STUDY_DIR: str(self.study_dir), PYTHON: sys.executable, **values}

        def text_of(placeholder: Placeholder) -> str:
            value = known[placeholder.name]
            if isinstance(value, str):
                return value
            numbers: list[Any] = value if isinstance(value, list) else [value]
            if placeholder.word is not None:
                return str(numbers[placeholder.word])
            is_fixed = (placeholder.name, placeholder.spec) in fixed_widths
            entries = zip_longest(numbers, placeholder.parameters)
            return " ".join(self._written(placeholder, *entry, has_fixed_width=is_fixed) for entry in entries)

        return text_of

    def _written(self, placeholder: Placeholder, value: float, parameter: str | None, *, has_fixed_width: bool) -> str:
        name, spec = parameter or placeholder.name, placeholder.spec
        if not math.isfinite(value):
            raise RsdistError(f"{name} is {value}, which cannot be given to a simulator")
        if isinstance(value, int) and not spec:
            return str(value)
        if parameter:
            value = self.writable_values[parameter].round(value)
        if has_fixed_width and not fits(value, spec):
            bounds = "give the parameter a min and max that fit" if parameter else "narrow the parameters' bounds"
            cure = f"widen the format, give it fewer digits, or {bounds}"
            raise RsdistError(f"{name} = {write(value, spec)} is too wide for its format {spec}; {cure}")
        return write(value, spec)

    def texts(self, values: Mapping[str, Filling], fixed_widths: Collection[tuple[str, str]]) -> list[str]:
        """What is written for each placeholder. Paths are left out, since they change with the study's place."""
        text_of = self.text_of(values, fixed_widths)
        return [text_of(each) for each in self.placeholders if each.content is not Content.PATH]

    def fingerprint(self, written_out: Mapping[str, Filling] = {}) -> dict[str, str]:
        """A digest of each text, and of each script or program that the command names.

        The placeholders in `written_out` count as if their values stood in the text.
        """

        def canonical(each: Placeholder) -> str:
            return self.text_of(written_out)(each) if each.name in written_out else _canonical(each)

        prints = {"command": digest(self.command.fill_raw(canonical))}
        prints |= {f"template {file.name}": digest(file.fill(canonical)) for file in self.files}
        prints |= {f"env {name}": digest(value.fill_raw(canonical)) for name, value in self.variables.items()}
        text_of = self.text_of({each.name: "0.0" for each in self.placeholders if each.name not in PATH_NAMES})
        search_path = os.path.expandvars(self.variables.get("PATH", Template(("$PATH",))).fill_raw(text_of))
        programs = named_programs(self.command.fill_command(text_of), self.study_dir, search_path)
        return prints | {name: digest_path(path) for name, path in programs}


def writable_values(placeholders: Iterable[Placeholder]) -> dict[str, WritableValues]:
    """For each parameter that the templates write as it is, the values that all its formats can write."""
    specs: dict[str, set[str]] = {}
    for placeholder in placeholders:
        for name in placeholder.parameters:
            specs.setdefault(name, set()).add(placeholder.spec)
    return {name: WritableValues(tuple(sorted(each))) for name, each in specs.items()}


def _canonical(placeholder: Placeholder) -> str:
    return f"<{placeholder.name.replace(' ', '')}:{placeholder.spec}>"


def _is_constant(value: Template) -> bool:
    return all("$" not in part if isinstance(part, str) else part.name == STUDY_DIR for part in value.parts)


def _for_double_quotes(value: Template, text_of: TextOf) -> str:
    """Escaped so that the shell expands $NAME and ${NAME} in it, and nothing else."""
    own, filled = r'([\\"`]|\$(?![A-Za-z_]|\{\w+\}))', r'([\\"`$])'
    parts = ((own, part) if isinstance(part, str) else (filled, text_of(part)) for part in value.parts)
    return "".join(re.sub(special, r"\\\1", text) for special, text in parts)
