"""A run's progress as plain lines."""

import json

from rsdist.cli.common import say
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import Observer, State, Status, counted


class Lines(Observer):
    def __init__(self, as_json: bool) -> None:
        self.result: Status | None = None
        self._as_json = as_json
        self._note = ""

    def notice(self, text: str) -> None:
        say(text)

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        what = f"failed: {evaluation.failure}" if evaluation.failure else f"gave {evaluation.objective:.8g}"
        best = f"; the best is {status.best.objective:.8g}" if status.best else ""
        say(f"run {evaluation.run.number:04d} {what}{best}")

    def progress(self, status: Status) -> None:
        note = status.activity.waiting_for
        if note and note != self._note:
            say(f"waiting for {note}")
        self._note = note

    def ended(self, status: Status) -> None:
        self.result = status

    def print_result(self) -> None:
        status = self.result
        if status is None:
            return
        lines = [] if status.state is State.FAILED else [f"{status.state}: {status.reason}"]
        lines.append(f"{counted(status.evaluations, 'simulation')}, {status.failed} failed, {status.reused} reused")
        if status.best:
            lines.append(f"best objective: {status.best.objective:.10g}")
            lines += [f"  {name} = {value:.10g}" for name, value in status.best.parameters.items()]
        if self._as_json:
            say("\n".join(lines))
        print(json.dumps(status.to_json()) if self._as_json else "\n".join(lines), flush=True)
