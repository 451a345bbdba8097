"""What each worker did when."""

import time
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from matplotlib.collections import PolyCollection

from rsdist.controller.points import simulations_of
from rsdist.controller.simulations import CHECK_WORKER
from rsdist.controller.status import State
from rsdist.controller.view import View
from rsdist.numerals import natural_order
from rsdist.report.canvas import BLUE, GREY, ORANGE, PALE, RED, WIDE, Chart, drawing, is_crowded
from rsdist.report.text import duration, printable
from rsdist.store.records import Run

_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
_COLOURS = {"finished": PALE, "failed": RED, "lost": ORANGE, "running": BLUE}
_MOST_LABELS = 32
_LABEL_LENGTH = 18


class Span(NamedTuple):
    """The time for which one simulation held a worker."""

    worker: str
    started: float
    ended: float
    kind: str  # a key of _COLOURS


class TimeAxis:
    """The charts' time axis, which counts only the time for which the study was running.

    A session is one `rsdist run`. The sessions are laid end to end, so that a pause of a week does not squeeze an hour
    of work into one pixel. `end` and `resumptions` are places on that axis, in the unit that `label` names.
    """

    def __init__(self, view: View) -> None:
        self.spans = list(_spans(view))
        sessions = view.store.contents.sessions
        self._beginnings = [session.began for session in sessions]
        lengths = [session.ended - session.began for session in sessions]
        for span in self.spans if sessions else []:  # a simulation may outlast a killed controller's last record
            index = self._session_at(span.started)
            lengths[index] = max(lengths[index], span.ended - self._beginnings[index])
        if sessions and view.status.state is State.RUNNING:
            lengths[-1] = max(lengths[-1], view.status.seconds - sum(lengths[:-1]))
        self._offsets = [0.0, *accumulate(lengths)]
        self.worker_seconds = sum(each.workers * length for each, length in zip(sessions, lengths, strict=True))
        name, self._unit = next((unit for unit in _UNITS if self._offsets[-1] >= 3 * unit[1]), _UNITS[-1])
        self.label = name + (", without the pauses" if len(sessions) > 1 else "")
        self.end = self._offsets[-1] / self._unit or 1.0
        self.resumptions = [offset / self._unit for offset in self._offsets[1:-1]]

    def _session_at(self, moment: float) -> int:
        return max(bisect_right(self._beginnings, moment) - 1, 0)

    def interval(self, started: float, ended: float) -> tuple[float, float]:
        """Two times in seconds since 1970, as places on the axis."""
        if not self._beginnings:
            return 0.0, 0.0
        index = self._session_at(started)
        first = self._offsets[index] + max(started - self._beginnings[index], 0)
        return first / self._unit, (first + ended - started) / self._unit

    def finish_of(self, run: Run) -> float:
        """Where a run ended on the axis; 0 for one that was imported or made by `check`."""
        outcomes = [each.outcome for each in simulations_of(run) if each.origin == "run"]
        ends = [self.interval(each.started, each.ended)[1] for each in outcomes if each.started and each.ended]
        return max(ends, default=0.0)


def _spans(view: View) -> Iterator[Span]:
    failed_points = {number for number, each in view.evaluations.by_number.items() if each.failure is not None}
    levels = view.evaluations.levels
    points = [run for level in levels for each in level.by_number.values() for run in simulations_of(each.run)]
    points += [run for level in levels for run in level.index]
    first = min(view.store.contents.runs, default=0)  # earlier stages are of a series that was set aside
    stages = (stage for number, stage in view.store.contents.stages.items() if number > first)
    for run in {run.number: run for run in (*points, *stages)}.values():
        outcome = run.outcome
        kind = "finished" if outcome.failure is None and run.number not in failed_points else "failed"
        if run.origin not in ("check", "import") and outcome.started and outcome.ended:
            yield Span(outcome.worker or "?", outcome.started, outcome.ended, kind)
    for lost in view.store.contents.lost:
        if lost.started and lost.ended and lost.worker != CHECK_WORKER:
            yield Span(lost.worker or "?", lost.started, lost.ended, "lost")
    for running in view.status.activity.running:
        yield Span(running.worker or "?", running.since, time.time(), "running")


def timeline(time_axis: TimeAxis) -> Chart | None:
    spans = time_axis.spans
    if not spans or not time_axis.worker_seconds:
        return None
    lanes = {worker: lane for lane, worker in enumerate(sorted({span.worker for span in spans}, key=natural_order))}
    busy = sum(span.ended - span.started for span in spans)
    share = f"{min(busy / time_axis.worker_seconds, 1):.0%}"
    chart = Chart("", f"{duration(busy)} of simulation: busy {share} of the time, start-up and any queue included")
    height = 0.7 + 0.2 * min(len(lanes), _MOST_LABELS)
    labels = [printable(worker)[-_LABEL_LENGTH:] for worker in lanes] if len(lanes) <= _MOST_LABELS else []
    margin = 0.3 + 0.075 * max(map(len, labels), default=0)
    with drawing(chart, WIDE, height, time_axis.label, margin=margin) as axes:
        for kind, colour in _COLOURS.items():
            if boxes := [_box(time_axis, span, lanes[span.worker]) for span in spans if span.kind == kind]:
                crowded = is_crowded(len(spans))
                edge = colour if crowded or kind != "finished" else BLUE
                bars = PolyCollection(boxes, facecolor=colour, edgecolor=edge, linewidth=0.3, rasterized=crowded)
                axes.add_collection(bars)
                chart.legend.append((kind, kind))
        axes.vlines(time_axis.resumptions, -0.6, len(lanes) - 0.4, colors=GREY, linestyles="dashed", linewidth=0.8)
        chart.legend += [("bound", "resumed")] if time_axis.resumptions else []
        axes.set(xlim=(0, time_axis.end), ylim=(len(lanes) - 0.4, -0.6))
        axes.set_yticks(range(len(labels)), labels)
        axes.grid(False, axis="y")
    return chart


def _box(time_axis: TimeAxis, span: Span, lane: int) -> list[tuple[float, float]]:
    left, right = time_axis.interval(span.started, span.ended)
    return [(left, lane - 0.35), (right, lane - 0.35), (right, lane + 0.35), (left, lane + 0.35)]
