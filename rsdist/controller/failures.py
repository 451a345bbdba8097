"""Failures that stop a study, and setting them aside once their cause is mended."""

import textwrap
from pathlib import Path

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.points import to_blame
from rsdist.errors import RsdistError
from rsdist.problem.parameters import Point
from rsdist.simulator.directory import COMMAND_FILE, STDERR_FILE, STDOUT_FILE
from rsdist.simulator.outcome import FailureKind
from rsdist.store.store import Store, StoreReader
from rsdist.text_files import tail

_KINDS_DECIDED_BY_RULES = (FailureKind.OUTPUT, FailureKind.REQUIRE, FailureKind.FAIL_IF, FailureKind.EXPRESSION)


def describe_failure(evaluation: Evaluation, directory: Path | None) -> str:
    """The reason for a failure, and below it all that is needed to try the command by hand."""
    lines = [str(evaluation.failure)]
    if directory is not None and (directory / COMMAND_FILE).exists():
        command = (directory / COMMAND_FILE).read_text(errors="replace").strip().replace("\n", "\n" + " " * 13)
        lines += [f"  command:   {command}", f"  directory: {directory}"]
        if evaluation.run.outcome.exit_code is not None:
            lines.append(f"  exit code: {evaluation.run.outcome.exit_code}")
        if errors := tail(directory / STDERR_FILE):
            lines += ["  the end of stderr:", textwrap.indent(errors, "    ")]
        elif output := tail(directory / STDOUT_FILE):
            lines += ["  stderr is empty; the end of stdout:", textwrap.indent(output, "    ")]
    return "\n".join(lines)


def fails_by_new_rules(store: StoreReader, evaluation: Evaluation) -> bool:
    """Whether a run's files were just read by changed output rules, and failed those.

    The user is then looking for the right rule, and another simulation would only write the same files. With unchanged
    rules, the user has more likely mended something that no fingerprint shows, and the point is simulated again.
    """
    was_just_read = evaluation.run.number in store.contents.just_read
    return was_just_read and evaluation.kind in _KINDS_DECIDED_BY_RULES and bool(store.kept_directory(evaluation.run))


def stop_if_new_rules_fail(store: StoreReader, start: Evaluation | None) -> None:
    if start is not None and fails_by_new_rules(store, start):
        cause = describe_failure(start, store.kept_directory(start.run))
        raise RsdistError(f"the start point failed, as read again from {start.run.label}: {cause}")


def set_aside_suspect_failures(store: Store, evaluations: Evaluations, start: Point) -> int:
    """Discard the failed runs that say more about the set-up than about their points, so that they are tried again.

    These are the start point's, and those that stopped the last session; or all, if nothing ever worked. Their cause
    may be one that no fingerprint shows, such as a licence server. Returns their number.
    """
    failed = {number: each.run for number, each in evaluations.by_number.items() if each.failure is not None}
    failed = {number: run for number, run in failed.items() if number not in evaluations.huge}  # the simulator worked
    suspects = {number for number, run in failed.items() if evaluations.point_of(run) == start}
    if suspects and len(failed) == len(evaluations.by_number):
        suspects |= {number for number, run in failed.items() if run.origin != "import"}
    elif store.contents.sessions:
        suspects |= failed.keys() & store.contents.sessions[-1].suspect_failures
    if suspects:
        numbers = {each.number for number in suspects for each in to_blame(failed[number])}
        evaluations.remove(store.discard(numbers, "setup", "its failure stopped a run"))
    return len(suspects)
