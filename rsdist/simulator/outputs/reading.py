"""Judging a simulation that has ended, and reading all its outputs."""

import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from rsdist.simulator.directory import STDERR_FILE, STDOUT_FILE, describe
from rsdist.simulator.execution.leftovers import Leftovers
from rsdist.simulator.inputs.files import InputFile, TemplateFile
from rsdist.simulator.outcome import (
    EXIT_CODE_KIND,
    FAIL_IF_KIND,
    LEFT_RUNNING_KIND,
    OUTPUT_KIND,
    REQUIRE_KIND,
    RunWarning,
)
from rsdist.simulator.outputs.labels import label_hits, literal_pattern
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import Output, Reading, Source, Unreadable
from rsdist.simulator.outputs.text import TextFile
from rsdist.text_files import open_narrow

if TYPE_CHECKING:
    from rsdist.simulator.model import Simulator

_Opener = Callable[[str], TextFile | None]  # by name in the simulation's directory; None if there is no such file


def read_simulation(simulator: "Simulator", directory: Path, exit_code: int) -> Reading:
    """The exit code is judged first, then `fail_if` and `require`, the outputs, and any processes left running."""
    if exit_code not in simulator.ok_exit_codes:
        return Reading(failure=_describe_exit(exit_code), kind=EXIT_CODE_KIND)
    reading = _read_files(simulator, directory, exit_code, sizes={})
    if (leftovers := Leftovers.read(directory)) is None:
        return reading
    cure = "give `wait: true` under `simulator`"
    if simulator.wait and simulator.wait.file:
        cure = "let `wait` name a file that is written last, or give `wait: true`"
    unfinished = [name for name in simulator.output_files if name in leftovers.unfinished]
    grown = [name for name in simulator.output_files if name in leftovers.grown_logs]
    # A helper may chatter in a log that it shares. That matters only if it changes what is read.
    if grown and _read_files(simulator, directory, exit_code, leftovers.grown_logs).outputs != reading.outputs:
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


def _describe_exit(exit_code: int) -> str:
    meaning = {126: "the command cannot be run", 127: "command not found"}.get(exit_code)
    number = -exit_code if exit_code < 0 else exit_code - 128  # a shell reports signal N as 128 + N
    if 0 < number < 32:
        meaning = signal.strsignal(number)
    return f"exit code {exit_code}" + (f" ({meaning})" if meaning else "")


def _read_files(simulator: "Simulator", directory: Path, exit_code: int, sizes: Mapping[str, int]) -> Reading:
    """The files in `sizes` are read only that far."""
    with ExitStack() as stack:

        @cache
        def opened(name: str) -> TextFile | None:
            path, size = directory / name, sizes.get(name, sys.maxsize)
            return TextFile(stack.enter_context(open_narrow(path)), exit_code == 0, size) if path.is_file() else None

        return _marker_failure(simulator, opened) or _read_outputs(simulator, directory, opened)


def _marker_failure(simulator: "Simulator", opened: _Opener) -> Reading | None:
    everywhere = list(dict.fromkeys([STDOUT_FILE, STDERR_FILE, *simulator.output_files]))
    for marker in simulator.fail_if:
        for name in [marker.file] if marker.file else everywhere:
            if (file := opened(name)) and (hit := next(file.hits(literal_pattern(marker.text)), None)):
                source = Source.of(name, next(file.lines(hit.position(hit.match.start()))))
                failure = f'"{marker.text}" in {describe(name)}, line {source.line}: {source.text}'
                return Reading(failure=failure, kind=FAIL_IF_KIND)
    for marker in simulator.require:
        files = filter(None, map(opened, [marker.file] if marker.file else everywhere))
        # Whole words only: "unconverged" is no proof of "converged".
        if not any(next(label_hits(file, marker.text, backward=True), None) for file in files):
            return Reading(failure=f'no "{marker.text}" in {describe(marker.file or "the output")}', kind=REQUIRE_KIND)
    return None


def _read_outputs(simulator: "Simulator", directory: Path, opened: _Opener) -> Reading:
    outputs: dict[str, Output] = {}
    sources: dict[str, Source] = {}
    failures, warnings = [], []
    placed: list[TemplateFile | InputFile] = [*simulator.templates.files, *simulator.inputs]
    for name, rule in simulator.outputs.items():
        file, place = opened(rule.file), describe(rule.file)
        if file is None:
            failures.append(f"{name}: the run did not write {place}")
            continue
        if untouched := next((each for each in placed if each.is_untouched(directory, rule.file)), None):
            key, cure = "templates", ""
            if isinstance(untouched, InputFile):
                key, cure = "files", "; if it is an old result, remove it there: some solvers will not overwrite one"
            cause = f"the file came from `{key}` and was left unchanged"
            failures.append(f"{name}: the run did not write {place}: {cause}{cure}")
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
        return Reading(failure=failures[0], kind=OUTPUT_KIND, sources=sources)
    return Reading(outputs, sources=sources, warnings=tuple(warnings))
