"""Failures that stop a run, and keeping them out of the way once their cause is mended."""

import textwrap
from pathlib import Path

from rsdist.controller.evaluations import Evaluation, Evaluations, Point, Problem
from rsdist.simulator.files import STDERR_FILE, STDOUT_FILE
from rsdist.simulator.run import COMMAND_FILE, tail
from rsdist.store.contents import Contents


def describe_failure(evaluation: Evaluation, directory: Path | None) -> str:
    """The reason, and below it all that is needed to try the command by hand."""
    lines = [str(evaluation.failure)]
    if directory is not None and (directory / COMMAND_FILE).exists():
        command = (directory / COMMAND_FILE).read_text(errors="replace").strip()
        lines += [f"  command:   {command}", f"  directory: {directory}"]
        if evaluation.run.outcome.exit_code is not None:
            lines.append(f"  exit code: {evaluation.run.outcome.exit_code}")
        if errors := tail(directory / STDERR_FILE):
            lines += ["  the end of stderr:", textwrap.indent(errors, "    ")]
        elif output := tail(directory / STDOUT_FILE):
            lines += ["  stderr is empty; the end of stdout:", textwrap.indent(output, "    ")]
    return "\n".join(lines)


def to_try_again(problem: Problem, contents: Contents, evaluations: Evaluations, start: Point) -> set[int]:
    """The failed runs that say more about the set-up than about their points.

    Their cause may be one that no fingerprint shows, such as a licence server, so they are always tried again.
    """
    failed = {number: each.run for number, each in evaluations.by_number.items() if each.failure is not None}
    at_start = {number for number, run in failed.items() if problem.point(run.parameters) == start}
    if at_start and len(failed) == len(evaluations.by_number):
        return at_start | {number for number, run in failed.items() if run.origin != "import"}
    return at_start | (failed.keys() & contents.sessions[-1].doubted if contents.sessions else set())
