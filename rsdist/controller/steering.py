"""Carrying out a user's commands in a running session."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from rsdist.controller.commands import accept_commands, located
from rsdist.controller.control import Control
from rsdist.controller.dispatch import Evaluator
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.fidelities import of_fidelity
from rsdist.controller.requests import RequestQueue
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import Interruption, State, StudyEnd, counted
from rsdist.store.journal import JournalRecord
from rsdist.store.records import Run, WantedPoint
from rsdist.store.store import Store

_LOOK_SECONDS = 0.4
STOPPED = StudyEnd(State.INTERRUPTED, "it was stopped by `rsdist stop`", Interruption.COMMAND)


@dataclass
class Steering:
    """Looks into the store's inbox for the loop, and changes the queue, the search and the pool as the user asks."""

    store: Store
    search: ResumableSearch
    evaluations: Evaluations
    evaluator: Evaluator
    control: Control
    notify: Callable[[str], None]
    usable: Callable[[list[Run]], list[Run]]  # those of some stored runs whose values apply to the study as it is
    _next_look: float | None = field(default=None, init=False)

    def serve(self, queue: RequestQueue) -> None:
        if self._next_look is None:
            self._queue_points(self.store.contents.tried, queue)  # an earlier session may have left some
        elif time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_SECONDS
        for command in accept_commands(self.store, self.evaluations.problem, is_running=True):
            getattr(self, f"_{command['command']}")(command, queue)

    def _stop(self, command: JournalRecord, queue: RequestQueue) -> None:
        self.control.ending = self.control.ending or STOPPED
        self.control.is_urgent |= command["now"]

    def _set(self, command: JournalRecord, queue: RequestQueue) -> None:
        changes = {name: command[name] for name in ("workers", "max_evals") if command[name]}
        if "workers" in changes:
            changes["workers"] = self.evaluator.resize(changes["workers"])
        self.evaluations.problem = replace(self.evaluations.problem, **changes)
        self.control.compute(self.search.follow_settings)
        self.notify(f"from now on, {' and '.join(f'{name} is {value}' for name, value in changes.items())}")

    def _try(self, command: JournalRecord, queue: RequestQueue) -> None:
        if count := self._queue_points((WantedPoint(*each) for each in command["points"]), queue):
            self.notify(f"{counted(count, 'point')} of the user's will be simulated next")

    def _queue_points(self, wanted: Iterable[WantedPoint], queue: RequestQueue) -> int:
        """Those that have no result, and are not under way."""
        levels = self.evaluations.levels
        busy = {(each.point, each.fidelity) for each in (*queue.of_user, *queue.running, *queue.held)}
        places = dict.fromkeys(located(wanted, self.evaluations.problem))
        new = [each for each in places if each not in busy and levels[each[1]].at(each[0]) is None]
        queue.of_user += (self.control.compute(partial(self.search.adopt, new)) or []) if new else []
        return len(new)

    def _exclude(self, command: JournalRecord, queue: RequestQueue) -> None:
        contents = self.store.contents
        if command["undo"]:
            self._take_in([contents.runs[number] for number in contents.commands[command["id"]]["affected"]], queue)
        else:
            self.evaluations.remove(contents.excluded.keys())
            for request, evaluation in list(queue.untold.items()):
                if evaluation.run.number not in self.evaluations.levels[request.fidelity].by_number:
                    del queue.untold[request]
                    self.search.withdraw(request)
            self.control.compute(partial(self.search.tell, {}))
        self.notify(
            f"{'taking back in' if command['undo'] else 'setting aside'} run {', '.join(map(str, command['runs']))}"
        )

    def _import(self, command: JournalRecord, queue: RequestQueue) -> None:
        contents = self.store.contents
        self._take_in([contents.runs[number] for number in contents.imported_by.get(command["id"], ())], queue)
        self.notify(f"taking in {counted(len(command['records']), 'imported run')}")

    def _take_in(self, runs: list[Run], queue: RequestQueue) -> None:
        """They are told as the results of the user's points, so a better one opens an ended search again."""
        levels, runs = self.evaluations.levels, self.usable(runs)
        for index, level in enumerate(levels):
            new = level.take_in(of_fidelity(level.problem.fidelity, runs))
            places = [(level.point_of(each.run), -1 if level is levels[-1] else index) for each in new]
            requests = self.control.compute(partial(self.search.adopt, places)) if new else None
            queue.untold.update(zip(requests or (), new, strict=False))
