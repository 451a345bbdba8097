"""A run's progress as plain lines, for a log file."""

import math
import os
import time
from contextlib import suppress
from typing import TextIO

from rsdist.cli.common import say, write_line
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import FinalStatus, Observer, Status, counted
from rsdist.parameter_values import ParameterValues
from rsdist.report.text import number, point, short_path
from rsdist.report.wording import landmarks, objective_values, violations
from rsdist.store.store import directory_in
from rsdist.study.model import Study

_SILENCE_SECONDS = 600  # then the log shows that the controller is alive
_WAITING_SECONDS = 5  # between two lines about the queue, which changes with each of a thousand jobs


class ProgressLog(Observer):
    """Writes a line with a time stamp for each finished point, and keeps the final `result` for the summary.

    It also says when the study starts, waits for workers or begins to stop, and gives a sign of life in long silences.
    """

    def __init__(self, study: Study, stream: TextIO) -> None:
        self.result: FinalStatus | None = None
        self._study, self._stream = study, stream
        self._last_line_at: float | None = None
        self._waiting_for = self._stopping = ""
        self._waiting_said_at = -math.inf

    def notice(self, text: str) -> None:
        say(text)

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        run, best = evaluation.run, status.best
        if evaluation.failure is not None:
            what = self._failure_text(evaluation)
        elif (level := self._study.at_fidelity(run.fidelity)) is not self._study:
            values = (
                objective_values(level, evaluation.objectives)
                if level.problem.has_front
                else number(evaluation.objective)
            )
            what = (
                f"{run.label} gave {values}{'' if evaluation.feasible else ', infeasible,'} at fidelity {run.fidelity}"
            )
        elif self._study.problem.has_front:
            what = self._value_text(evaluation) + self._front_text(evaluation, status)
        elif best and best.run == run.number:
            what = f"{run.label} gave {number(evaluation.objective)}, the best so far, at "
            what += point(self._free(run.parameters))
        else:
            what = self._value_text(evaluation)
            what += f"; the best is {number(best.objective)}" if best else ""
        self._log(status, what)

    def progress(self, status: Status) -> None:
        now = status.activity
        if self._last_line_at is None:
            study, noun = self._study, self._study.cases.short_noun
            stored = f", with {counted(status.reused, noun)} from the store" if status.reused else ""
            self._log(status, f"starting {study.path} on {counted(study.cluster.workers, 'worker')}{stored}")
        elif time.monotonic() > self._last_line_at + _SILENCE_SECONDS:
            self._log(status, f"{len(now.running)} running, {now.waiting} waiting, {status.failed} failed")
        if now.waiting_for != self._waiting_for and time.monotonic() > self._waiting_said_at + _WAITING_SECONDS:
            self._waiting_for = now.waiting_for
            if now.waiting_for:
                self._waiting_said_at = time.monotonic()
                say(f"waiting for {now.waiting_for}")
        if status.reason and status.reason != self._stopping and now.running:
            self._log(status, f"letting {counted(len(now.running), 'simulation')} finish: {status.reason}")
            self._stopping = status.reason

    def ended(self, status: FinalStatus) -> None:
        self.result = status

    def close(self) -> None:
        """Called however the run ends."""

    def _value_text(self, evaluation: Evaluation) -> str:
        has_front = self._study.problem.has_front
        value = objective_values(self._study, evaluation.objectives) if has_front else number(evaluation.objective)
        text = f"{evaluation.run.label} gave {value}"
        return text if evaluation.feasible else f"{text} but is infeasible: {violations(self._study, evaluation.run)}"

    def _front_text(self, evaluation: Evaluation, status: Status) -> str:
        run, size = evaluation.run, counted(len(status.front_runs), "design")
        if run.number not in status.front_runs:
            return f"; the front has {size}" if status.front_runs else ""
        roles = [role for role, each in landmarks(self._study, status) if each.run == run.number]
        role = f" as its {' and '.join(roles)}" if roles and len(status.front_runs) > 1 else ""
        return f" at {point(self._free(run.parameters))}; it joins the front{role}; the front has {size}"

    def _failure_text(self, evaluation: Evaluation) -> str:
        directory = directory_in(self._study.store, evaluation.run)
        is_kept = self._study.simulator.keep != "best" and directory.is_dir()
        see = f"; see {short_path(directory)}" if is_kept else ""
        fidelity = f" at fidelity {evaluation.run.fidelity}" if evaluation.run.fidelity else ""
        return f"{evaluation.run.label} failed{fidelity}: {evaluation.failure}{see}"

    def _free(self, parameters: ParameterValues) -> ParameterValues:
        return {each.name: parameters[each.name] for each in self._study.free_parameters}

    def _log(self, status: Status, text: str) -> None:
        used = f"{status.evaluations}/{status.budget}" if status.budget else status.evaluations
        write_line(f"{time.strftime('%Y-%m-%d %H:%M:%S')} [{used}] {text}", self._stream)
        self._last_line_at = time.monotonic()


def can_redraw(stream: TextIO | None) -> bool:
    """Whether the stream is a terminal that can redraw, and this process is not a background job in it."""
    if stream is None or not stream.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
        return False
    with suppress(OSError):
        return os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    return True
