"""The command of each stage of a simulator, and the files that it is given. A plain `command` is one stage."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from rsdist.errors import StudyError
from rsdist.simulator import steps
from rsdist.simulator.directory import RESERVED_PREFIX
from rsdist.simulator.fingerprint import INTERPRETER, digest_path, simple_commands
from rsdist.simulator.inputs.files import InputFile, TemplateFile
from rsdist.simulator.inputs.template import Template, TemplateError
from rsdist.simulator.inputs.template_set import TemplateSet, writable_values
from rsdist.study.case_folder import locate_folder, templates_in_folder
from rsdist.study.document import Document
from rsdist.study.foreign_text import check_command, check_file
from rsdist.study.placeholders import Placeholders
from rsdist.study.schema import StudyBlock
from rsdist.study.simulator_schema import StageKeys

MAX_TEMPLATE_BYTES = 1 << 26  # a template is held in memory, and sent with every run

_Place = tuple[str, ...]  # of a block in the study


class Stage(NamedTuple):
    name: str | None
    block: StageKeys
    templates: TemplateSet
    inputs: tuple[InputFile, ...]
    wait_file: str | None


def read_stages(document: Document, study: StudyBlock, placeholders: Placeholders) -> list[Stage]:
    """The simulator's own files go into the first stage, and its `env` into all."""
    folder, (whole, *parts) = document.path.parent.resolve(), study.simulator.parts
    placed: dict[str, str] = {}
    stages: list[Stage] = []
    directories: list[str] = []
    for place, block in parts or [whole]:
        files, inputs = list[TemplateFile](), list[InputFile]()
        for where, each in [whole, (place, block)] if parts and not stages else [(place, block)]:
            from_folder = templates_in_folder(document, where, each)
            placed = _placed_names(document, where, each, placed) | dict.fromkeys(from_folder, "templates")
            paths = (from_folder | each.templates).items()
            files += [_template_file(document, where, folder, *path, placeholders) for path in paths]
            if each.directory is not None:
                directories.append(each.directory)
                source = locate_folder(document, where, each.directory)
                inputs.append(InputFile(".", source, digest=digest_path(source)))
            inputs += _inputs(document, where, folder, "files", each.files)
            inputs += _inputs(document, where, folder, "links", each.links)
        with document.blaming(*place, "command"):
            script = _script(document, place, block, study.simulator.ok_exit_codes)
            command = _shell_text(document, place, "command", script, placeholders)
            if not stages:  # a later one may run what an earlier one has made
                _check_script_is_there(command, folder, placed, directories)
            check_command(command, placeholders.texts_from_tables)
        variables = _variables(document, *whole, placeholders) if parts else {}
        variables |= _variables(document, place, block, placeholders)
        templates = TemplateSet(command, variables, tuple(files), folder, {}, {}, {})
        wait_file = _wait_file(document, place, block, [*(each for stage in stages for each in stage.inputs), *inputs])
        if wait_file is not None and wait_file in (stage.wait_file for stage in stages):
            raise document.error((*place, "wait"), f"an earlier stage has left {wait_file} already; name another file")
        stages.append(Stage(place[2] if parts else None, block, templates, tuple(inputs), wait_file))
    # These are known only once every placeholder has been read.
    behind, definitions = placeholders.fingerprint(), placeholders.definitions()
    writable = writable_values(each for stage in stages for each in stage.templates.placeholders)
    return [
        stage._replace(
            templates=replace(stage.templates, behind=behind, definitions=definitions, writable_values=writable)
        )
        for stage in stages
    ]


def _variables(document: Document, place: _Place, block: StageKeys, placeholders: Placeholders) -> dict[str, Template]:
    variables = {}
    for name, value in block.env.items():
        with document.blaming(*place, "env", name):
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise ValueError("is not a name for an environment variable")
            variables[name] = _shell_text(document, place, "env", value, placeholders)
    return variables


def _script(document: Document, place: _Place, block: StageKeys, ok_exit_codes: Collection[int]) -> str:
    commands = [each.strip() for each in block.command]
    for index, command in enumerate(commands if len(commands) > 1 else []):
        key: tuple[str | int, ...] = (*place, "command", index)
        if command.startswith("-") or INTERPRETER.fullmatch(command.strip("{ }")):
            raise document.error(key, "each entry is a whole command with its arguments, as in [mesh -v, solve in.dat]")
        if re.search(r"(?:&&|\||\\)\Z", command):
            raise document.error(key, "breaks off; each entry is a whole command, and the next runs if it succeeds")
    return steps.script(commands, ok_exit_codes)


def _wait_file(document: Document, place: _Place, block: StageKeys, inputs: Collection[InputFile]) -> str | None:
    if isinstance(block.wait, bool):
        return None
    with document.blaming(*place, "wait", "file"):
        file = PurePosixPath(inside_run(block.wait.file))
        if re.search(r"[*?]", str(file)) or str(file).startswith(RESERVED_PREFIX):
            raise ValueError(f"must be the plain name of a file that the job writes (it is {file})")
        holders = [each for each in inputs if file.is_relative_to(each.name)]
        if any(each.linked for each in holders):
            raise ValueError(f"{file} lies in a link, so every run would wait for the same file")
        is_copied = any((each.source / file.relative_to(each.name)).exists() for each in holders)
        if is_copied or any(PurePosixPath(inside_run(name)).is_relative_to(file) for name in block.templates):
            raise ValueError(f"{file} is among the inputs, so it is there before the job has run; remove it from them")
    return str(file)


def _shell_text(document: Document, place: _Place, key: str, text: str, placeholders: Placeholders) -> Template:
    read = placeholders.reader(lambda line, cause: document.warn((*place, key), cause), is_shell=True)
    return Template.parse(text, read)


def _template_file(
    document: Document, place: _Place, folder: Path, name: str, written: str, placeholders: Placeholders
) -> TemplateFile:
    is_listed = (*place, "templates") in document.lines
    with document.blaming(*((*place, "templates", name) if is_listed else (*place, "directory"))):
        path = document.locate(folder, written)
        if not path.is_file() or not os.access(path, os.R_OK):
            raise ValueError(f"{path} is not a file that can be read")
        if path.stat().st_size > MAX_TEMPLATE_BYTES:
            raise ValueError(f"{path} is larger than {MAX_TEMPLATE_BYTES >> 20} MiB; link the part that is constant")
    file_place = document.path.parent / written
    read = placeholders.reader(lambda line, cause: document.warnings.append(f"{file_place}:{line}: {cause}"))
    try:
        file = TemplateFile.parse(inside_run(name), path.read_bytes(), read, bool(path.stat().st_mode & 0o111))
        check_file(file.name, file.template, placeholders.texts_from_tables)
    except TemplateError as error:
        raise StudyError(f"{file_place}:{error.line}: {error}") from None
    return file


def _inputs(document: Document, place: _Place, folder: Path, key: str, paths: dict[str, str]) -> list[InputFile]:
    inputs = []
    for name, written in paths.items():
        with document.blaming(*place, key, name):
            source = document.locate(folder, written)
            if not (source.is_file() or source.is_dir()) or not os.access(source, os.R_OK):
                raise ValueError(f"{source} is not a file or folder that can be read")
            if folder.is_relative_to(source.resolve()):
                raise ValueError(f"{written} holds the study and its store; name what the simulator needs from it")
        linked = key == "links"
        inputs.append(InputFile(inside_run(name), source, linked, None if linked else digest_path(source)))
    return inputs


def inside_run(name: str) -> str:
    """The name as a normalized path. ValueError unless it stays inside the simulation's directory."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or not path.parts or "{{" in name:
        raise ValueError(f"{name!r} must be a plain path inside the run's directory, since runs go on side by side")
    return str(path)


def _placed_names(document: Document, place: _Place, block: StageKeys, earlier: Mapping[str, str]) -> dict[str, str]:
    """The names in a fresh run's directory. None may overwrite another, or be written through a link.

    Each has the key that it is given under. Of the `earlier` stages' files, only the links stand in the way.
    """
    placed = {name: key for name, key in earlier.items() if key == "links"}
    for key, paths in (("links", block.links), ("files", block.files), ("templates", block.templates)):
        for written in paths:
            with document.blaming(*place, key, written):
                name = inside_run(written)
                if name.startswith(RESERVED_PREFIX):
                    raise ValueError(f"names that start with {RESERVED_PREFIX} are rsdist's own")
                for other, other_key in placed.items():
                    goes_into_copy = other_key == "files" and name.startswith(f"{other}/")
                    overlaps = f"{name}/".startswith(f"{other}/") or other.startswith(f"{name}/")
                    if overlaps and not goes_into_copy:
                        raise ValueError(f"{other} is already given under {other_key}")
                placed[name] = key
    return {**earlier, **placed}


def _check_script_is_there(
    command: Template, folder: Path, placed: Collection[str], directories: Collection[str]
) -> None:
    """The commonest first mistake: the command names a script that lies beside the study, not in the run."""
    text = command.fill_command(lambda each: "python" if each.name == "python" else "/0")
    commands = simple_commands(steps.without_preamble(text))
    first, *rest = commands[0] if commands else [""]
    script = rest[0] if rest and INTERPRETER.fullmatch(PurePosixPath(first).name) else first if "/" in first else ""
    path = PurePosixPath(script)
    is_beside_study = not path.is_absolute() and os.path.isfile(folder / path)
    is_in_directory = any(os.path.exists(folder / directory / path) for directory in directories)
    if is_beside_study and not is_in_directory and not any(path.is_relative_to(name) for name in placed):
        by_copy = "" if path.parts[0] == ".." else f"list {path.parts[0]} under `files`, or "
        cure = f"{by_copy}write {{{{ study_dir }}}}/{path}"
        raise ValueError(f"it runs in a fresh directory, which has no {path}; {cure}")
