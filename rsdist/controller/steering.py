"""Carrying out a user's commands in a running session."""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from rsdist.controller.commands import accept_commands, located
from rsdist.controller.control import Control
from rsdist.controller.dispatch import Evaluator
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.fidelities import of_fidelity
from rsdist.controller.requests import RequestQueue
from rsdist.controller.search import ResumableSearch
from rsdist.controller.status import counted
from rsdist.method.history.requests import Origin
from rsdist.store.journal import JournalRecord
from rsdist.store.records import Run, WantedPoint
from rsdist.store.store import Store

_LOOK_SECONDS = 0.4


@dataclass
class Steering:
    """Looks into the store's inbox for the loop, and changes the queue, the search and the pool as the user asks.

    A command has two parts, so that it need not wait for a model to be fitted. `look` records it and changes what runs;
    another thread may call that while the search computes. `catch_up` then changes the evaluations and the search.
    """

    store: Store
    search: ResumableSearch
    evaluations: Evaluations
    evaluator: Evaluator
    control: Control
    usable: Callable[[list[Run]], list[Run]]  # those of some stored runs whose values apply to the study as it is
    queue: RequestQueue
    retract: Callable[[Collection[int]], None]  # takes runs out of the evaluations and the queue
    _for_search: deque[Callable[[], object]] = field(default_factory=deque, init=False)
    _next_look: float = field(default=-math.inf, init=False)

    @property
    def is_behind(self) -> bool:
        return bool(self._for_search)

    def look(self) -> None:
        if time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_SECONDS
        for command in accept_commands(self.store, self.evaluations.problem, is_running=True):
            getattr(self, f"_{command['command']}")(command)
            self.review_points()

    def catch_up(self) -> None:
        while self._for_search:
            self._for_search.popleft()()

    def review_points(self) -> None:
        """Have `catch_up` queue those of the user's points that lack a result, and make them known to the search."""

        def review() -> None:
            self._queue_points(self.store.contents.tried)
            self._adopt()

        self._for_search.append(review)

    def _notify(self, text: str) -> None:
        self.evaluator.messages.put(text)

    def _stop(self, command: JournalRecord) -> None:
        self.control.stop_for_command(now=command["now"])

    def _set(self, command: JournalRecord) -> None:
        changes = {name: command[name] for name in ("workers", "max_evals") if command[name]}
        if "workers" in changes:
            changes["workers"] = self.evaluator.resize(changes["workers"])
        self.evaluations.problem = replace(self.evaluations.problem, **changes)
        self._for_search.append(partial(self.control.compute, self.search.follow_settings))
        self._notify(f"from now on, {' and '.join(f'{name} is {value}' for name, value in changes.items())}")

    def _try(self, command: JournalRecord) -> None:
        if count := self._queue_points(WantedPoint(*each) for each in command["points"]):
            self._notify(f"{counted(count, 'point')} of the user's will be simulated next")

    def _exclude(self, command: JournalRecord) -> None:
        numbers = self.store.contents.commands[command["id"]]["affected"]
        self._for_search.append(partial(self._take_in if command["undo"] else self._set_aside, numbers))
        listed = ", ".join(map(str, command["runs"]))
        self._notify(f"{'taking back in' if command['undo'] else 'setting aside'} run {listed}")

    def _import(self, command: JournalRecord) -> None:
        self._for_search.append(partial(self._take_in, self.store.contents.imported_by.get(command["id"], [])))
        self._notify(f"taking in {counted(len(command['records']), 'imported run')}")

    def _queue_points(self, wanted: Iterable[WantedPoint]) -> int:
        """Those that have no result, and are not under way."""
        levels, busy = self.evaluations.levels, self.queue.places_under_way()
        places = dict.fromkeys(located(wanted, self.evaluations.problem))
        new = [each for each in places if each not in busy and levels[each[1]].at(each[0]) is None]
        self.queue.of_user += [self.queue.own(point, Origin.USER, fidelity=fidelity) for point, fidelity in new]
        return len(new)

    def _adopt(self) -> None:
        queue = self.queue
        requests = [*queue.untold, *queue.held, *queue.running, *queue.of_user]
        self.control.compute(partial(self.search.adopt, [each for each in requests if each.origin is Origin.USER]))

    def _set_aside(self, numbers: list[int]) -> None:
        self.retract(numbers)
        self.control.compute(partial(self.search.tell, {}))

    def _take_in(self, numbers: list[int]) -> None:
        """They are told as the results of the user's points, so a better one opens an ended search again."""
        levels, runs = (
            self.evaluations.levels,
            self.usable(list(filter(None, map(self.store.contents.runs.get, numbers)))),
        )
        for index, level in enumerate(levels):
            for new in level.take_in(of_fidelity(level.problem.fidelity, runs)):
                fidelity = -1 if level is levels[-1] else index
                self.queue.untold[self.queue.own(level.point_of(new.run), Origin.USER, fidelity=fidelity)] = new
