"""The `simulator` and `outputs` blocks made into a Simulator."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import PurePosixPath

from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE
from rsdist.simulator.inputs.files import InputFile
from rsdist.simulator.model import Simulator
from rsdist.simulator.outputs.rules import Marker, OutputRule
from rsdist.study.document import Document
from rsdist.study.names import Names
from rsdist.study.schema import StudyBlock
from rsdist.study.simulator_schema import MarkerBlock, OutputBlock
from rsdist.study.stage_block import Stage, inside_run
from rsdist.study.watch_block import watch_rules

_STREAMS = {None: STDOUT_FILE, "stdout": STDOUT_FILE, "stderr": STDERR_FILE}


def make_simulator(
    document: Document,
    study: StudyBlock,
    stages: Sequence[Stage],
    fixed_widths: frozenset[tuple[str, str]],
    names: Names,
) -> Simulator:
    block, inputs = study.simulator, [each for stage in stages for each in stage.inputs]
    outputs = {name: _rule(document, ("outputs", name), each, inputs) for name, each in study.outputs.items()}
    watched = {name: _rule(document, ("simulator", "watch", name), each, inputs) for name, each in block.watch.items()}
    if not block.ok_exit_codes or max(block.ok_exit_codes) > 255:
        raise document.error(("simulator", "ok_exit_codes"), "must list exit codes from 0 to 255")
    of_all_stages = partial(
        Simulator,
        outputs=outputs or {names.outputs[0]: OutputRule()},
        fail_if=_markers(document, "fail_if", block.fail_if),
        require=_markers(document, "require", block.require),
        ok_exit_codes=tuple(block.ok_exit_codes),
        retries=block.retries,
        retry_if=_markers(document, "retry_if", block.retry_if),
        retry_for=block.retry_for,
        keep=block.keep,
        version=block.version,
        fixed_widths=fixed_widths,
        shell=_shell(document, block.shell),
        watch=watch_rules(document, study, names, watched, _markers(document, "abort_if", block.abort_if)),
    )
    made: list[Simulator] = []
    for stage in stages:
        own = stage.block
        simulator = of_all_stages(
            templates=stage.templates,
            inputs=stage.inputs,
            steps=tuple(own.command),
            timeout=own.timeout or block.timeout,
            wait=bool(own.wait if "wait" in own.model_fields_set else block.wait),
            wait_file=stage.wait_file,
            name=stage.name,
            earlier=tuple(made),
            is_intermediate=len(made) + 1 < len(stages),
        )
        made.append(simulator)
    return made[-1]


def _shell(document: Document, shell: str | None) -> str | None:
    # Paths are quoted and `env` is set in the syntax of sh.
    if shell is not None and not re.fullmatch(r"(?:/\S*/)?(?:ba|da|k|z)?sh", shell):
        cause = f"must be sh, bash, dash, ksh or zsh, or the full path of one (it is {shell!r})"
        raise document.error(("simulator", "shell"), f"{cause}; for any other, let the command call a script")
    return None if shell in ("sh", "/bin/sh") else shell


def _output_file(written: str | None) -> str:
    return _STREAMS.get(written) or inside_run(written or "")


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
    keys["is_decimal_given"] = block.decimal is not None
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
