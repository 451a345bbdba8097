"""Choosing how `run` shows its progress, and what it says at the end."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from rsdist.cli.common import command_line, say, show
from rsdist.cli.display import summary
from rsdist.cli.display.log import ProgressLog
from rsdist.controller.status import FinalStatus, State
from rsdist.controller.view import view_as_recorded
from rsdist.errors import RsdistError
from rsdist.problem.problem import Problem
from rsdist.report.wording import ADVICE, headline
from rsdist.study.model import Study


def make_observer(study: Study, problem: Problem, store: Path, as_json: bool) -> ProgressLog:
    stream = sys.stderr if as_json else sys.stdout
    if not _is_watched(stream):
        return ProgressLog(study, problem, store, stream)
    from rsdist.cli.display.live import LiveView

    return LiveView(study, problem, store, stream)


def _is_watched(stream: TextIO | None) -> bool:
    """Whether the stream is a terminal that can redraw, and this process is not a background job in it."""
    if stream is None or not stream.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return False
    with suppress(OSError):
        return os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    return True


def print_result(study: Study, status: FinalStatus, store_at: Path, store_option: Path | None, as_json: bool) -> None:
    view = None
    if study.constraints or status.failed or status.estimate:  # else the store, which may be large, has nothing to add
        with suppress(RsdistError):
            view = view_as_recorded(study, store_at)
    has_failed = status.state is State.FAILED  # then the error follows, with the reason
    lines = [*([] if has_failed else [headline(status)]), summary.tally(status, view)]
    has_result = status.best or (status.evaluations and not has_failed)
    if has_result:
        lines += summary.result(study, status, view)
    lines += summary.warnings(status)
    if has_result:
        lines += ["", *([ADVICE[status.state]] if status.state in ADVICE else [])]
        lines.append(f"For plots: {command_line('report', study.path, store_option)}")
    if as_json:
        say("\n".join(lines))
        show(json.dumps(status.to_json()))
    else:
        show(*lines)
