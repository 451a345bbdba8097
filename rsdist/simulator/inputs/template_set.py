"""All of a simulator's text that has placeholders, and how a point is filled into it."""

import math
import os
import re
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.fingerprint import digest, digest_path, named_programs
from rsdist.simulator.inputs.files import TemplateFile
from rsdist.simulator.inputs.formats import WritableValues, fits, write
from rsdist.simulator.inputs.template import PATH_NAMES, PYTHON, STUDY_DIR, Placeholder, Template, TextOf


@dataclass(frozen=True)
class TemplateSet:
    """The command, the values of `env` and the template files.

    A study reads these first, since their formats decide which values a parameter can take.
    """

    command: Template
    variables: Mapping[str, Template]  # the study's `env`
    files: tuple[TemplateFile, ...]
    study_dir: Path

    @cached_property
    def writable_values(self) -> dict[str, WritableValues]:
        """For each parameter that the templates name, the values that all its formats can write."""
        specs: dict[str, set[str]] = {}
        for template in (self.command, *self.variables.values(), *(file.template for file in self.files)):
            for placeholder in template.placeholders:
                specs.setdefault(placeholder.name, set()).add(placeholder.spec)
        return {name: WritableValues(tuple(sorted(each))) for name, each in specs.items() if name not in PATH_NAMES}

    def constant_variables(self) -> dict[str, str]:
        """The variables that are the same for every simulation and machine. `shell_command` sets the others."""
        return {name: value.fill_raw(self.text_of({})) for name, value in self.variables.items() if _is_constant(value)}

    def shell_command(self, text_of: TextOf) -> str:
        varying = {name: value for name, value in self.variables.items() if not _is_constant(value)}
        exports = "".join(f'export {name}="{_for_double_quotes(value, text_of)}"; ' for name, value in varying.items())
        return exports + self.command.fill_command(text_of)

    def text_of(self, values: Mapping[str, float | str], fixed_widths: Collection[tuple[str, str]] = ()) -> TextOf:
        """The text of each placeholder at a point. It must fit its width if (name, format) is in `fixed_widths`."""
        paths = {STUDY_DIR: str(self.study_dir), PYTHON: sys.executable}

        def text_of(placeholder: Placeholder) -> str:
            name, spec = placeholder.name, placeholder.spec
            if name in paths:
                return paths[name]
            if not math.isfinite(given := float(values[name])):
                raise RsdistError(f"{name} is {given}, which cannot be given to a simulator")
            value = self.writable_values[name].round(given)
            if (name, spec) in fixed_widths and not fits(value, spec):
                cure = "widen the format, give it fewer digits, or give the parameter a min and max that fit"
                raise RsdistError(f"{name} = {write(value, spec)} is too wide for its format {spec}; {cure}")
            return write(value, spec)

        return text_of

    def fingerprint(self) -> dict[str, str]:
        """A digest of each text, and of each script or program that the command names."""
        prints = {"command": digest(self.command.fill_raw(_canonical))}
        prints |= {f"template {file.name}": digest(file.fill(_canonical)) for file in self.files}
        prints |= {f"env {name}": digest(value.fill_raw(_canonical)) for name, value in self.variables.items()}
        text_of = self.text_of(dict.fromkeys(self.writable_values, 0.0))
        search_path = os.path.expandvars(self.variables.get("PATH", Template(("$PATH",))).fill_raw(text_of))
        programs = named_programs(self.command.fill_command(text_of), self.study_dir, search_path)
        return prints | {name: digest_path(path) for name, path in programs}


def _canonical(placeholder: Placeholder) -> str:
    return f"<{placeholder.name}:{placeholder.spec}>"


def _is_constant(value: Template) -> bool:
    return all("$" not in part if isinstance(part, str) else part.name == STUDY_DIR for part in value.parts)


def _for_double_quotes(value: Template, text_of: TextOf) -> str:
    """Escaped so that the shell expands $NAME and ${NAME} in it, and nothing else."""
    return "".join(
        re.sub(r'([\\"`]|\$(?![A-Za-z_]|\{\w+\}))', r"\\\1", part)
        if isinstance(part, str)
        else re.sub(r'([\\"`$])', r"\\\1", text_of(part))
        for part in value.parts
    )
