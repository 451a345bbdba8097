"""A run's progress in a terminal, drawn in place. Notices, failures and infeasible runs scroll past above it."""

from contextlib import suppress
from dataclasses import replace
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from rsdist.analysis.limits import active_bounds
from rsdist.cli.display.log import ProgressLog
from rsdist.cli.display.summary import run_of, running_cells
from rsdist.controller.evaluations import Evaluation
from rsdist.controller.status import FinalStatus, Status, counted
from rsdist.report.text import aligned, duration, number, printable, value_text
from rsdist.report.wording import fidelity_rows, landmark_rows, objective_name, violations
from rsdist.study.model import Study

_BAR_WIDTH = 24
_OTHER_LINES = 9  # of the picture, besides those for parameters and running simulations


class LiveView(ProgressLog):
    """Redraws the budget, the best run or the front, and the running simulations, cut to the terminal's size.

    The picture is erased at the end, and the summary takes its place. A terminal that has gone away is ignored.
    """

    def __init__(self, study: Study, stream: TextIO) -> None:
        super().__init__(study, stream)
        self._console = Console(file=stream)
        self._live = Live(console=self._console, auto_refresh=False, transient=True, vertical_overflow="crop")

    def notice(self, text: str) -> None:
        if self._live.is_started:
            self._print(text, "yellow")
        else:
            super().notice(text)

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        if evaluation.failure is not None:
            self._print(self._failure_text(evaluation), "red")
        elif not evaluation.feasible:
            self._print(self._value_text(evaluation), "dim")

    def progress(self, status: Status) -> None:
        with suppress(OSError):  # the terminal may be gone
            if not self._live.is_started:
                self._live.start()
                self._console.show_cursor()  # Rich hides it, and it would stay hidden after a kill
            self._live.update(self.picture(status), refresh=True)

    def ended(self, status: FinalStatus) -> None:
        super().ended(status)
        self.close()

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()

    def picture(self, status: Status) -> RenderableType:
        room = max(self._console.height - _OTHER_LINES - len(status.fidelities), 2)
        best = self._best(status, max(room // 2, room - len(status.activity.running)))
        now = status.activity
        counts = _line(f"{len(now.running)} running, {now.waiting} waiting, ")
        counts.append(f"{status.failed} failed", "red" if status.failed else "")
        running = [running_cells(replace(each, parameters=self._free(each.parameters))) for each in now.running]
        spent = [_line(text, "dim") for text in aligned(fidelity_rows(status))]
        lines = [self._budget(status), *spent, *best, _line(""), counts]
        lines += [_line(text, "dim") for text in _at_most(aligned(running), room - len(best) + 1)]
        if now.waiting_for:
            lines.append(Text(printable(f"waiting for {now.waiting_for}"), "yellow"))
        if status.reason and now.running:
            lines.append(Text(printable(f"letting these finish: {status.reason}"), "yellow"))
        return Group(*lines)

    def _budget(self, status: Status) -> RenderableType:
        limit = self._study.stop.max_time
        noun = self._study.cases.noun
        used = counted(status.evaluations, noun)
        used = f"{status.evaluations} of {counted(status.budget, noun)}" if status.budget else used
        used += f" ({status.reused} reused)" if status.reused else ""
        used += f", {duration(round(status.seconds))}" + (f" of {duration(limit)}" if limit else "")
        share = max(status.evaluations / status.budget if status.budget else 0, status.seconds / limit if limit else 0)
        bar = ProgressBar(1, share, width=min(_BAR_WIDTH, self._console.width // 5), complete_style="blue")
        row = Table.grid(padding=(0, 2))
        row.add_row(_line(self._study.path.name, "bold"), bar, _line(used))
        return row

    def _best(self, status: Status, room: int) -> list[Text]:
        if (best := status.best or status.nearest) is None:
            return [_line("no feasible run yet" if status.evaluations else "no result yet", "dim")]
        above = []
        if status.ends:
            above = [_line("the front: ").append(counted(len(status.front_runs), "design"), "bold green")]
            above += map(_line, aligned(landmark_rows(self._study, status)))
            title = _line(f"the knee, {best.label}:")
        elif status.best:
            title = _line(f"best, {best.label}: ").append(number(best.objective), "bold green")
            title.append(printable(f"  {objective_name(self._study)}"), "dim")
        else:
            broken = violations(self._study, run_of(best))
            title = _line(f"no feasible run yet; nearest, {best.label}: {broken}", "yellow")
        notes = {name: f"at its {end}" for name, end in active_bounds(self._study.parameters, best.parameters).items()}
        rows = [[name, value_text(value), notes.get(name, "")] for name, value in self._free(best.parameters).items()]
        return [*above, title, *map(_line, _at_most(aligned(rows), max(room - len(above), 1)))]

    def _print(self, text: str, style: str) -> None:
        with suppress(OSError):
            self._console.print(Text(printable(text), style), soft_wrap=True)


def _line(text: str, style: str = "") -> Text:
    """One line of the picture. Rich would take brackets in a plain string for markup."""
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _at_most(lines: list[str], count: int) -> list[str]:
    shown = max(count - 1, 0)
    return lines if len(lines) <= count else [*lines[:shown], f"  and {len(lines) - shown} more"]
