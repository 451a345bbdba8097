"""A pool of local searches, each from one run, for the global search and for the search over choices."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from rsdist.method.arrays import Array, Mask, row_norms
from rsdist.method.geometry.cube import Cube
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.history.runs import History
from rsdist.method.local.stopping import TIGHTEST_TOLERANCE
from rsdist.method.local.strategy import LocalStrategy
from rsdist.method.state import Saved, State, restore, state_of

_NEIGHBOURS = 60  # earlier runs that inform its first models; and at least 3 (n + 1)
_RADII = (0.005, 0.15)  # the least and the largest at its start, as shares of the box's side
_WORTHWHILE = 0.2  # the share of its gap to the best run that it must be able to gain
_SLOWEST = 0.06  # and the share that it must have gained lately
_POLISH = 1e-3  # with less than this share of its gain left, it only polishes


def _has_choices_of(shared: Context, row: int) -> Mask:
    choices = shared.history.x[:, shared.space.levels.is_categorical]
    return np.asarray((choices == choices[row]).all(axis=1))


def _neighbours(shared: Context, places: Array, row: int) -> tuple[list[int], Array]:
    """The run itself, then the nearest with the same choices; and their distances."""
    history, distances = shared.history, row_norms(places - places[row])
    distances[[history.row_of(x) != each for each, x in enumerate(history.x)]] = np.inf  # they were run again
    distances[~_has_choices_of(shared, row)] = np.inf
    distances[row] = -1
    nearest = np.argsort(distances, kind="stable")[: max(_NEIGHBOURS, 3 * (shared.space.n + 1))]
    nearest = nearest[distances[nearest] < np.inf]
    return nearest.tolist(), distances[nearest]


class Descent:
    """A trust region with a history of its own, so that it takes no other region's runs for its own progress.

    That history is a copy of some `rows` of the shared one: the neighbours of its start, the start, then the runs that
    it asked for. A point that has been run or asked for by anyone is not run again. It keeps the
    choices of its start, and knows only runs that have them.
    """

    strategy: Saved[LocalStrategy]
    workers: Saved[int]
    _history: Saved[History]
    _rows: Saved[list[int]]
    _first: Saved[int]
    _gain_left: Saved[float]

    def __init__(self, shared: Context, rows: list[int], first: int, workers: int, radius: float = 1.0) -> None:
        self._shared, self._rows, self._first, self.workers = shared, rows, first, workers
        space = shared.space.holding(shared.space.levels.is_categorical, shared.history.x[rows[first]])
        self._history = History(space)
        self._history.copy_from(shared.history, rows)
        tolerance = max(shared.tolerance, TIGHTEST_TOLERANCE)  # with 0, it would restart for ever
        context = shared._replace(space=space, history=self._history, workers=workers, tolerance=tolerance)
        self.strategy = LocalStrategy(context, start_row=first, radius=radius)
        self._gain_left = np.inf

    @classmethod
    def from_run(cls, shared: Context, cube: Cube, row: int, workers: int) -> Self:
        """Its first radius is half of what holds a simplex's worth of neighbours."""
        nearest, distances = _neighbours(shared, cube.from_search(shared.history.z), row)
        reach = np.clip(distances[: cube.n + 1][-1] / 2, *_RADII)
        radius = float(reach * np.exp(np.log(cube.widths).mean()))
        return cls(shared, nearest[::-1], len(nearest) - 1, workers, radius)

    @classmethod
    def from_radius(cls, shared: Context, row: int, workers: int) -> Self:
        """With the first radius of a local search."""
        nearest, _ = _neighbours(shared, shared.history.z, row)
        return cls(shared, nearest[::-1], len(nearest) - 1, workers)

    @classmethod
    def from_state(cls, shared: Context, state: State) -> Self:
        descent = cls(shared, list(state["rows"]), state["first"], state["workers"])
        restore(descent, state)
        descent.strategy.drop_verdict_of_other_settings()
        return descent

    @property
    def own_rows(self) -> list[int]:
        """Of the shared history: its start, and the runs that it asked for."""
        return self._rows[self._first :]

    @property
    def best_row(self) -> int:
        """Its best feasible run, or else its centre."""
        row = self._history.best_feasible(self._first)
        return self._rows[max(int(np.argmin(self.strategy.search.merits())), self._first) if row is None else row]

    @property
    def pending_count(self) -> int:
        return len(self._history.pending)

    def catch_up(self) -> None:
        """Take in the results of its points, and forget those that were withdrawn."""
        shared, own = self._shared.history, self._history
        rows = []
        for request in list(own.pending.values()):
            if (row := shared.row_of(request.x)) is not None:
                rows.append(row)
            elif not shared.is_pending(request.x):
                own.take_request(request.x, request.id)
        rows.sort()
        self.strategy.learn(own.copy_from(shared, rows))
        self._rows += [row for row in dict.fromkeys(rows) if row not in self._rows]

    def ask(self, count: int) -> list[Request]:
        """Points that are new to the shared history, entered there as pending."""
        shared = self._shared.history
        requests: list[Request] = []
        while len(requests) < count and (wanted := self.strategy.ask(count - len(requests))):
            requests += [shared.request(each.x) for each in wanted if shared.is_new(each.x)]
            self._gain_left = self.strategy.search.gain_left()
            self.catch_up()
        return requests

    def may_catch_up_with(self, objective: float) -> bool:
        """Whether what it has left to gain matters beside its gap to this objective, by its model and by its pace."""
        merits = self.strategy.search.merits()[self._first :]
        gap, window = merits.min() - objective, max(int(1.5 * (self._history.z.shape[1] + 1)), 2 * self.workers)
        is_slow = len(merits) >= 2 * window and merits[:-window].min() - merits.min() <= _SLOWEST * abs(gap)
        return not (is_slow or self._gain_left < _WORTHWHILE * gap)

    def may_reach(self, objective: float) -> bool:
        """As `may_catch_up_with`, but by its model alone, since a verdict rests on it."""
        gap = self.strategy.search.merits()[self._first :].min() - objective
        return self.strategy.reason is None and not self._gain_left < _WORTHWHILE * gap

    @property
    def only_polishes(self) -> bool:
        search = self.strategy.search
        return bool(np.isfinite(search.merits()).any() and self._gain_left < _POLISH * search.gained())


class DescentPool:
    """The descents that are under way. Saved ones come back once the runs that they know have been told again."""

    def __init__(self, shared: Context) -> None:
        self._shared = shared
        self._descents: list[Descent] = []
        self._waiting: list[State] = []

    def __iter__(self) -> Iterator[Descent]:
        return iter(self._descents)

    def __len__(self) -> int:
        return len(self._descents)

    @property
    def states(self) -> Saved[list[State]]:
        return [*self._waiting, *map(state_of, self._descents)]

    @states.setter
    def states(self, states: list[State]) -> None:
        self._waiting, self._descents = states, []

    def put(self, descent: Descent, instead_of: Descent | None = None) -> Descent:
        if instead_of is None:
            self._descents.append(descent)
        else:
            self._descents[self._descents.index(instead_of)] = descent
        return descent

    def keep(self, descents: list[Descent]) -> None:
        self._descents = descents

    def with_workers(self, descent: Descent, workers: int) -> Descent:
        """Its plans and models are for a number of workers, so it is built anew for another."""
        if workers == descent.workers:
            return descent
        return self.put(Descent.from_state(self._shared, state_of(descent) | {"workers": workers}), instead_of=descent)

    def catch_up(self) -> None:
        """Give each the results of its points."""
        self._descents += self._restored(self._waiting)
        self._waiting = []
        for descent in self._descents:
            descent.catch_up()

    def search_around(self, row: int | None) -> LocalStrategy | None:
        """That of the descent which has this run for its own; as a copy, so that the descent is not disturbed."""
        for descent in self._restored(self.states):
            descent.catch_up()
            if row is not None and self._shared.history.repeats.get(row, row) in descent.own_rows:
                return descent.strategy
        return None

    def _restored(self, states: list[State]) -> Iterator[Descent]:
        told = len(self._shared.history)
        return (Descent.from_state(self._shared, each) for each in states if max(each["rows"]) < told)
