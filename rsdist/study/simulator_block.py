"""The `simulator` and `outputs` blocks made into a Simulator, with the files that they name."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath

from rsdist.errors import StudyError
from rsdist.simulator import steps
from rsdist.simulator.directory import RESERVED_PREFIX, STDERR_FILE, STDOUT_FILE
from rsdist.simulator.fingerprint import INTERPRETER, digest_path, simple_commands
from rsdist.simulator.inputs.files import InputFile, TemplateFile
from rsdist.simulator.inputs.template import Template, TemplateError
from rsdist.simulator.inputs.template_set import TemplateSet
from rsdist.simulator.model import Simulator
from rsdist.simulator.outputs.rules import Marker, OutputRule
from rsdist.study.case_folder import locate_folder, templates_in_folder
from rsdist.study.document import Document
from rsdist.study.foreign_text import check_command, check_file
from rsdist.study.names import Names
from rsdist.study.placeholders import Placeholders
from rsdist.study.schema import StudyBlock
from rsdist.study.simulator_schema import MarkerBlock, OutputBlock, SimulatorBlock
from rsdist.study.watch_block import watch_rules

MAX_TEMPLATE_BYTES = 1 << 26  # a template is held in memory, and sent with every run
_STREAMS = {None: STDOUT_FILE, "stdout": STDOUT_FILE, "stderr": STDERR_FILE}


def read_templates(document: Document, study: StudyBlock, placeholders: Placeholders) -> TemplateSet:
    block, folder = study.simulator, document.path.parent.resolve()
    from_folder = templates_in_folder(document, block)
    placed = [*_placed_names(document, block), *from_folder]
    with document.blaming("simulator", "command"):
        command = _shell_text(document, "command", _script(document, block), placeholders)
        _check_script_is_there(command, folder, placed, block.directory)
        check_command(command, placeholders.texts_from_tables)
    variables = {}
    for name, value in block.env.items():
        with document.blaming("simulator", "env", name):
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise ValueError("is not a name for an environment variable")
            variables[name] = _shell_text(document, "env", value, placeholders)
    paths = from_folder | block.templates
    files = tuple(_template_file(document, folder, *each, placeholders) for each in paths.items())
    return TemplateSet(command, variables, files, folder, placeholders.fingerprint(), placeholders.definitions())


def make_simulator(
    document: Document,
    study: StudyBlock,
    templates: TemplateSet,
    fixed_widths: frozenset[tuple[str, str]],
    names: Names,
) -> Simulator:
    block, folder = study.simulator, templates.study_dir
    inputs = (*_inputs(document, folder, "files", block.files), *_inputs(document, folder, "links", block.links))
    if block.directory is not None:
        source = locate_folder(document, block.directory)
        inputs = (InputFile(".", source, digest=digest_path(source)), *inputs)
    outputs = {name: _rule(document, ("outputs", name), each, inputs) for name, each in study.outputs.items()}
    watched = {name: _rule(document, ("simulator", "watch", name), each, inputs) for name, each in block.watch.items()}
    if not block.ok_exit_codes or max(block.ok_exit_codes) > 255:
        raise document.error(("simulator", "ok_exit_codes"), "must list exit codes from 0 to 255")
    return Simulator(
        outputs=outputs or {names.outputs[0]: OutputRule()},
        templates=templates,
        inputs=inputs,
        fail_if=_markers(document, "fail_if", block.fail_if),
        require=_markers(document, "require", block.require),
        ok_exit_codes=tuple(block.ok_exit_codes),
        timeout=block.timeout,
        retries=block.retries,
        retry_if=_markers(document, "retry_if", block.retry_if),
        retry_for=block.retry_for,
        steps=tuple(block.command),
        keep=block.keep,
        version=block.version,
        fixed_widths=fixed_widths,
        wait=bool(block.wait),
        wait_file=_wait_file(document, block, inputs),
        shell=_shell(document, block.shell),
        watch=watch_rules(document, study, names, watched, _markers(document, "abort_if", block.abort_if)),
    )


def _script(document: Document, block: SimulatorBlock) -> str:
    commands = [each.strip() for each in block.command]
    for index, command in enumerate(commands if len(commands) > 1 else []):
        key = ("simulator", "command", index)
        if command.startswith("-") or INTERPRETER.fullmatch(command.strip("{ }")):
            raise document.error(key, "each entry is a whole command with its arguments, as in [mesh -v, solve in.dat]")
        if re.search(r"(?:&&|\||\\)\Z", command):
            raise document.error(key, "breaks off; each entry is a whole command, and the next runs if it succeeds")
    return steps.script(commands, block.ok_exit_codes)


def _wait_file(document: Document, block: SimulatorBlock, inputs: Collection[InputFile]) -> str | None:
    if isinstance(block.wait, bool):
        return None
    with document.blaming("simulator", "wait", "file"):
        file = PurePosixPath(_inside_run(block.wait.file))
        if re.search(r"[*?]", str(file)) or str(file).startswith(RESERVED_PREFIX):
            raise ValueError(f"must be the plain name of a file that the job writes (it is {file})")
        holders = [each for each in inputs if file.is_relative_to(each.name)]
        if any(each.linked for each in holders):
            raise ValueError(f"{file} lies in a link, so every run would wait for the same file")
        is_copied = any((each.source / file.relative_to(each.name)).exists() for each in holders)
        if is_copied or any(PurePosixPath(_inside_run(name)).is_relative_to(file) for name in block.templates):
            raise ValueError(f"{file} is among the inputs, so it is there before the job has run; remove it from them")
    return str(file)


def _shell(document: Document, shell: str | None) -> str | None:
    # Paths are quoted and `env` is set in the syntax of sh.
    if shell is not None and not re.fullmatch(r"(?:/\S*/)?(?:ba|da|k|z)?sh", shell):
        cause = f"must be sh, bash, dash, ksh or zsh, or the full path of one (it is {shell!r})"
        raise document.error(("simulator", "shell"), f"{cause}; for any other, let the command call a script")
    return None if shell in ("sh", "/bin/sh") else shell


def _shell_text(document: Document, key: str, text: str, placeholders: Placeholders) -> Template:
    read = placeholders.reader(lambda line, cause: document.warn(("simulator", key), cause), is_shell=True)
    return Template.parse(text, read)


def _template_file(
    document: Document, folder: Path, name: str, written: str, placeholders: Placeholders
) -> TemplateFile:
    is_listed = ("simulator", "templates") in document.lines
    with document.blaming(*(("simulator", "templates", name) if is_listed else ("simulator", "directory"))):
        path = document.locate(folder, written)
        if not path.is_file() or not os.access(path, os.R_OK):
            raise ValueError(f"{path} is not a file that can be read")
        if path.stat().st_size > MAX_TEMPLATE_BYTES:
            raise ValueError(f"{path} is larger than {MAX_TEMPLATE_BYTES >> 20} MiB; link the part that is constant")
    place = document.path.parent / written
    read = placeholders.reader(lambda line, cause: document.warnings.append(f"{place}:{line}: {cause}"))
    try:
        file = TemplateFile.parse(_inside_run(name), path.read_bytes(), read, bool(path.stat().st_mode & 0o111))
        check_file(file.name, file.template, placeholders.texts_from_tables)
    except TemplateError as error:
        raise StudyError(f"{place}:{error.line}: {error}") from None
    return file


def _inputs(document: Document, folder: Path, key: str, paths: dict[str, str]) -> list[InputFile]:
    inputs = []
    for name, written in paths.items():
        with document.blaming("simulator", key, name):
            source = document.locate(folder, written)
            if not (source.is_file() or source.is_dir()) or not os.access(source, os.R_OK):
                raise ValueError(f"{source} is not a file or folder that can be read")
            if folder.is_relative_to(source.resolve()):
                raise ValueError(f"{written} holds the study and its store; name what the simulator needs from it")
        linked = key == "links"
        inputs.append(InputFile(_inside_run(name), source, linked, None if linked else digest_path(source)))
    return inputs


def _inside_run(name: str) -> str:
    """The name as a normalized path. ValueError unless it stays inside the simulation's directory."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or not path.parts or "{{" in name:
        raise ValueError(f"{name!r} must be a plain path inside the run's directory, since runs go on side by side")
    return str(path)


def _placed_names(document: Document, block: SimulatorBlock) -> Collection[str]:
    """The names in a fresh run's directory. None may overwrite another, or be written through a link."""
    placed: dict[str, str] = {}
    for key, paths in (("links", block.links), ("files", block.files), ("templates", block.templates)):
        for written in paths:
            with document.blaming("simulator", key, written):
                name = _inside_run(written)
                if name.startswith(RESERVED_PREFIX):
                    raise ValueError(f"names that start with {RESERVED_PREFIX} are rsdist's own")
                for other, other_key in placed.items():
                    goes_into_copy = other_key == "files" and name.startswith(f"{other}/")
                    overlaps = f"{name}/".startswith(f"{other}/") or other.startswith(f"{name}/")
                    if overlaps and not goes_into_copy:
                        raise ValueError(f"{other} is already given under {other_key}")
                placed[name] = key
    return placed


def _check_script_is_there(command: Template, folder: Path, placed: Collection[str], directory: str | None) -> None:
    """The commonest first mistake: the command names a script that lies beside the study, not in the run."""
    text = command.fill_command(lambda each: "python" if each.name == "python" else "/0")
    commands = simple_commands(steps.without_preamble(text))
    first, *rest = commands[0] if commands else [""]
    script = rest[0] if rest and INTERPRETER.fullmatch(PurePosixPath(first).name) else first if "/" in first else ""
    path = PurePosixPath(script)
    is_beside_study = not path.is_absolute() and os.path.isfile(folder / path)
    is_in_directory = directory is not None and os.path.exists(folder / directory / path)
    if is_beside_study and not is_in_directory and not any(path.is_relative_to(name) for name in placed):
        by_copy = "" if path.parts[0] == ".." else f"list {path.parts[0]} under `files`, or "
        cure = f"{by_copy}write {{{{ study_dir }}}}/{path}"
        raise ValueError(f"it runs in a fresh directory, which has no {path}; {cure}")


def _output_file(written: str | None) -> str:
    return _STREAMS.get(written) or _inside_run(written or "")


def _rule(document: Document, key: tuple[str, ...], block: OutputBlock, inputs: Collection[InputFile]) -> OutputRule:
    with document.blaming(*key, "file"):
        file = _output_file(block.file)
        for each in inputs:
            if each.linked and PurePosixPath(file).is_relative_to(each.name):
                raise ValueError(f"{each.name} is a link, so every run would write the same {file}")
    keys = block.model_dump(by_alias=True)
    keys.update(
        file=file, section=tuple(block.section or ()), missing=tuple(block.missing), decimal=block.decimal or "."
    )
    table = block.table_keys()
    keys.update(ignore=table.ignore, where=table.where, zone=block.fixed_zone, zone_column=block.zone_column)
    if block.column:
        keys.update(column=block.column[0], then_columns=tuple(block.column[1:]))
    if block.after:
        keys.update(after=block.after[0], then=tuple(block.after[1:]))
    if block.columns:
        keys["columns"] = tuple(block.columns)
    if block.column and not block.rows:
        keys["rows"] = "all"
    return OutputRule(**keys)


def _markers(document: Document, key: str, blocks: Sequence[MarkerBlock | str]) -> tuple[Marker, ...]:
    markers = []
    for index, block in enumerate(blocks):
        if isinstance(block, str):  # a comparison, in `abort_if`
            continue
        with document.blaming("simulator", key, index):
            if "\n" in block.text.strip():
                raise ValueError("must be on one line; for several texts, give a list")
            markers.append(Marker(block.text.strip("\n"), _output_file(block.file) if block.file else None))
    return tuple(markers)
