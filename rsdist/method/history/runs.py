"""Every run that the optimizer was told, and every request that it waits for."""

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.space import Space
from rsdist.method.history.bands import Sides, opposite_sides
from rsdist.method.history.huge_values import HugeValue, HugeValues
from rsdist.method.history.pieces import PieceLayout, Pieces
from rsdist.method.history.problem import OutputLayout, Results
from rsdist.method.history.requests import Answer, Origin, Request, Trial
from rsdist.method.state import Saved

_PRINTED = 1e-9  # the relative error of a point that went through a file with ten digits


def key(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding 0 makes -0 and 0 one point


def _is_printed_copy(x: Array, other: Array) -> Mask:
    return np.asarray((abs(x - other) <= _PRINTED * (abs(x) + abs(other))).all(axis=-1))


class RequestIds:
    """One sequence for the histories of all fidelities."""

    next: Saved[int] = 0


class History:
    """The runs and the pending requests, which all parts of a search share.

    Row i of each array is run i. `outputs` holds the objectives or the residuals, then the constraints. A second,
    different result at a point has a row of its own, and `row_of` gives the first that succeeded.

    As long as all runs come with pieces of one layout, the search sees those in place of the kinked outputs.
    A run with a huge value counts as failed. Later runs may change which those are, and so `succeeded`.
    """

    trials: Saved[dict[int, Trial]]  # of the pending requests for trust-region steps, by id
    _told_before: Saved[dict[int, int]]  # for a request to run a point again, the count of results that are older
    _ids: Saved[RequestIds]

    def __init__(self, space: Space, objectives: int = 1, fidelity: int = 0, ids: RequestIds | None = None) -> None:
        self.space, self.objectives, self.fidelity = space, objectives, fidelity
        self.x: Array = np.zeros((0, len(space.x0)))
        self.z: Array = np.zeros((0, space.n))
        self.objective: Array = np.zeros(0)
        self.succeeded: Mask = np.zeros(0, dtype=bool)
        self.allowed: Mask = np.zeros(0, dtype=bool)
        self._outputs: Array = np.zeros((0, objectives))
        self.feasible: Mask = np.zeros(0, dtype=bool)
        self._piece_layouts: set[PieceLayout | None] = set()
        self._pieces: list[Array | None] = []
        self._split_constraints: Array = np.zeros((0, 0))
        self.layout = OutputLayout(objectives)  # until the first success
        self.told = 0  # also the points that were told twice, or have no place in the space
        self.pending: dict[int, Request] = {}  # by id, the oldest first
        self._pending_ids: dict[bytes, list[int]] = {}  # by the point
        self.trials, self._told_before, self._ids = {}, {}, ids or RequestIds()
        self._rows: dict[bytes, int] = {}  # by the point
        self._successes: dict[tuple[bytes, int], int] = {}  # the row, by the point and a hash of the outputs
        self.repeats: dict[int, int] = {}  # for the row of each later success at a point, the row of the first
        self._huge_values = HugeValues()
        self.huge: dict[int, HugeValue] = {}  # by row
        self._withheld: dict[int, Array] = {}  # the outputs of those rows

    def __len__(self) -> int:
        return len(self.x)

    @property
    def least_squares(self) -> bool:
        return self.layout.are_residuals

    @property
    def width(self) -> int:
        """The columns of `outputs` before the constraints."""
        return self.layout.width

    @property
    def outputs(self) -> Array:
        return self._outputs[: len(self)]

    @property
    def costs(self) -> Array:
        """A column for each objective. Of several, `objective` has only the first."""
        return self.outputs[:, : self.objectives] if self.objectives > 1 else self.objective[:, None]

    @property
    def constraints(self) -> Array:
        return self.outputs[:, self.width :] if self._piece_layout is None else self._split_constraints

    @property
    def equalities(self) -> Sides:
        """The pairs among the `constraints` that are declared as the sides of an equality."""
        return (self._piece_layout or self.layout).equalities

    @property
    def _piece_layout(self) -> PieceLayout | None:
        return next(iter(self._piece_layouts)) if len(self._piece_layouts) == 1 else None

    def smooth_outputs(self, rows: Indices) -> tuple[Array, Indices]:
        """What to model around the first of `rows`: the outputs, then any switches; and the group of each switch."""
        if self._piece_layout is None:
            return self.outputs[rows], rows[:0]
        pieces = np.array([self._pieces[row] for row in rows])
        objective, constraints, switches, groups = self._piece_layout.smooth_outputs(pieces, self.space.n)
        goal = self.outputs[rows, : self.width] if self.least_squares else objective
        return np.column_stack([goal, constraints, switches]), groups

    def best_feasible(self, first_row: int = 0) -> int | None:
        rows = first_row + np.flatnonzero(self.feasible[first_row:])
        return int(rows[np.argmin(self.objective[rows])]) if len(rows) else None

    @property
    def pending_z(self) -> Array:
        points = np.reshape([request.x for request in self.pending.values()], (-1, self.x.shape[1]))
        return self.space.to_search(points)

    @property
    def tried_z(self) -> Array:
        """Of all runs, then of the pending points."""
        return np.vstack([self.z, self.pending_z])

    def opposite_sides(self) -> tuple[Indices, Array]:
        """For each constraint in `outputs`: the other side of its band, and the band's width; infinite for none."""
        return opposite_sides(self.outputs[self.succeeded, self.width :], self.layout.equalities)

    def row_of(self, x: Array) -> int | None:
        return self._rows.get(key(x))

    def repeats_of(self, rows: Indices) -> Indices:
        """The other runs that succeeded at the points of these."""
        firsts = {self.repeats.get(row, row) for row in rows.tolist()}
        same = firsts | {row for row, first in self.repeats.items() if first in firsts}
        return np.array([row for row in sorted(same - set(rows.tolist())) if self.succeeded[row]], dtype=np.intp)

    def is_pending(self, x: Array) -> bool:
        return key(x) in self._pending_ids

    def is_new(self, x: Array) -> bool:
        return key(x) not in self._rows and not self.is_pending(x)

    def request(self, x: Array, trial: Trial | None = None, origin: Origin = Origin.SEARCH) -> Request:
        """Enter a point as pending."""
        request = Request(self._ids.next, x, self.fidelity, origin)
        self._ids.next += 1
        if key(x) in self._rows:
            self._told_before[request.id] = self.told
        self._enter(request)
        if trial is not None:
            self.trials[request.id] = trial
        return request

    def _enter(self, request: Request) -> None:
        self.pending[request.id] = request
        self._pending_ids.setdefault(key(request.x), []).append(request.id)

    @property
    def _requests(self) -> Saved[list[Request]]:
        return list(self.pending.values())

    @_requests.setter
    def _requests(self, requests: list[Request]) -> None:
        self.pending, self._pending_ids = {}, {}
        for request in requests:
            self._enter(request)

    def request_new(self, points: list[Array], count: int) -> list[Request]:
        """Take from the front of `points` until `count` new ones are requested."""
        requests: list[Request] = []
        while points and len(requests) < count:
            if self.is_new(x := points.pop(0)):
                requests.append(self.request(x))
        return requests

    def copy_from(self, other: "History", rows: list[int]) -> list[Answer]:
        """`add` these runs of another history."""
        layout, pieces = other._piece_layout, [other._pieces[row] for row in rows]
        whole = [None if layout is None or each is None else Pieces(each, layout) for each in pieces]
        return self.add(Results(other.x[rows], other.outputs[rows], other.layout, pieces=whole)) if rows else []

    def add(self, results: Results) -> list[Answer]:
        """Record runs, and return those that answer a request. One that is known already adds no row."""
        points, count = results.x, len(results.x)
        succeeded = np.asarray(np.isfinite(results.outputs).all(axis=1))
        if succeeded.any():
            self._adopt_layout(results.layout)
        told_before = self.told
        answers: list[Answer] = []
        fresh: list[int] = []
        for index in np.flatnonzero(self.space.belongs(points)).tolist():
            self.told = told_before + index
            taken = self.take_request(points[index], results.ids[index] if results.ids else None)
            next_row = len(self) + len(fresh)
            row = self._row_for(points[index], results.outputs[index] if succeeded[index] else None, next_row)
            fresh += [index] if row == next_row else []
            if taken is not None:
                answers.append(Answer(row, *taken))
                self._rows.setdefault(key(taken[0].x), row)  # it may have come back with fewer digits
        self.told = told_before + count
        self._append(points[fresh], [results.outputs[index] if succeeded[index] else None for index in fresh])
        self._append_pieces([results.pieces[index] if results.pieces else None for index in fresh], succeeded[fresh])
        self._withhold_huge_values(len(self) - len(fresh))
        return answers

    def _row_for(self, x: Array, outputs: Array | None, next_row: int) -> int:
        """The row that has this result already, or else `next_row`. A failure, which has no outputs, overrules none."""
        if outputs is None:
            return self._rows.setdefault(key(x), next_row)
        row = self._successes.setdefault((key(x), hash(key(outputs))), next_row)
        if row == next_row:
            first = self._successes.setdefault((key(x), 0), row)
            self._rows[key(x)] = first
            self.repeats |= {row: first} if first != row else {}
        return row

    def take_request(self, x: Array, number: int | None = None) -> tuple[Request, Trial | None] | None:
        """Stop waiting for the request with this id. Without one, for the oldest at x, or at a printed copy of x."""
        if number is None or (number not in self.pending and number >= self._ids.next):
            number = self._pending_at(x)
        if number not in self.pending or not _is_printed_copy(self.pending[number].x, x):
            return None
        request = self.pending.pop(number)
        self._told_before.pop(number, None)
        self._pending_ids[key(request.x)].remove(number)
        if not self._pending_ids[key(request.x)]:
            del self._pending_ids[key(request.x)]
        return request, self.trials.pop(number, None)

    def _pending_at(self, x: Array) -> int:
        """The id of the request, or -1."""
        if key(x) in self._pending_ids or key(x) in self._rows or not self.pending:
            ids = self._pending_ids.get(key(x), [])  # a result that is told again after a restore answers none
            return next((number for number in ids if self.told >= self._told_before.get(number, 0)), -1)
        is_copy = _is_printed_copy(np.array([request.x for request in self.pending.values()]), x)
        return list(self.pending)[int(is_copy.argmax())] if is_copy.any() else -1

    def _adopt_layout(self, layout: OutputLayout) -> None:
        if not self._successes:
            self.layout, self._outputs = layout, np.full((len(self), layout.width + layout.constraints), np.nan)
        elif self.layout[:3] != layout[:3]:
            raise ValueError(f"earlier runs gave {self.layout}, but these give {layout}")

    def _append(self, points: Array, outputs: list[Array | None]) -> None:
        count = len(self) + len(points)
        if count > len(self._outputs):  # thousands of residuals are too many to copy at every run
            earlier, self._outputs = self.outputs, np.empty((2 * count, self._outputs.shape[1]))
            self._outputs[: len(self)] = earlier
        rows = np.arange(len(self), count)
        self.objective = np.pad(self.objective, (0, len(rows)))
        self.succeeded, self.feasible = (np.pad(each, (0, len(rows))) for each in (self.succeeded, self.feasible))
        self.allowed = np.concatenate([self.allowed, self.space.allows(points)])
        self.z = np.vstack([self.z, self.space.to_search(points)])
        self.x = np.vstack([self.x, points])
        for row, each in zip(rows.tolist(), outputs, strict=True):
            self._set_outputs(row, each)

    def _set_outputs(self, row: int, outputs: Array | None) -> None:
        """With all that follows from them. A failed run has none."""
        self._outputs[row] = np.nan if outputs is None else outputs
        goal, constraints = self._outputs[row, : self.width], self._outputs[row, self.width :]
        self.objective[row] = (goal**2).sum() if self.least_squares else goal[0]
        self.succeeded[row] = outputs is not None
        self.feasible[row] = outputs is not None and self.allowed[row] and (constraints <= 0).all()

    def _withhold_huge_values(self, first_new_row: int) -> None:
        for row in (first_new_row + np.flatnonzero(self.succeeded[first_new_row:])).tolist():
            goal, constraints = np.split(self._outputs[row], [self.width])
            self._huge_values.add(row, goal, constraints, are_residuals=self.least_squares)
        self.huge = self._huge_values.found()
        changed = self.huge.keys() ^ self._withheld.keys()
        for row in changed:
            if row in self.huge:
                self._withheld[row] = self._outputs[row].copy()
            self._set_outputs(row, None if row in self.huge else self._withheld.pop(row))
        self._split_from(min([*changed, first_new_row]))

    def _append_pieces(self, pieces: list[Pieces | None], succeeded: Mask) -> None:
        self._piece_layouts |= {each and each.layout for each, worked in zip(pieces, succeeded, strict=True) if worked}
        self._pieces += [each and each.values for each in pieces]

    def _split_from(self, first_row: int) -> None:
        """Work out the constraints of these and all later runs from their pieces."""
        if (layout := self._piece_layout) is None:
            return
        known = min(len(self._split_constraints), first_row)
        rows = known + np.flatnonzero(self.succeeded[known:])
        news = np.full((len(self) - known, len(layout.constraints)), np.nan)
        if len(rows):
            news[rows - known] = layout.constraint_values(np.array([self._pieces[row] for row in rows]))
        self._split_constraints = np.vstack([self._split_constraints[:known], news]) if known else news
