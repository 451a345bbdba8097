"""Every evaluation that the optimizer was told, and every point that it waits for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rsdist.method.arrays import Array, Indices, Mask
from rsdist.method.geometry.space import Space
from rsdist.method.huge_values import HugeValue, HugeValues
from rsdist.method.pieces import PieceLayout, Pieces


class Trial(NamedTuple):
    """What the model promised of a step."""

    base: int  # the evaluation that it started from
    gain: float
    length: float  # in radii
    radius: float
    noise: float
    is_at_edge: bool = False  # of a region where runs fail


@dataclass(frozen=True)
class Request:
    """A point that was asked for. A step has a `trial`; a point for geometry has none."""

    x: Array
    trial: Trial | None = None

    def snapshot(self) -> list[Any]:
        return [self.x.tolist(), self.trial and list(self.trial)]

    @classmethod
    def restored(cls, snapshot: Sequence[Any]) -> Self:
        x, trial = snapshot
        return cls(np.array(x), trial and Trial(*trial))


def key(x: Array) -> bytes:
    return (x + 0.0).tobytes()  # adding 0 makes -0 and 0 one point


class History:
    """Row i of each array is evaluation i. `outputs` holds the objectives or the residuals, then the constraints.

    As long as all runs come with pieces of one layout, the search sees those in place of the kinked outputs.
    A run with a huge value counts as failed. Later runs may change which those are, and so `succeeded`.
    """

    def __init__(self, space: Space, objectives: int = 1) -> None:
        self.space, self.objectives = space, objectives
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
        self._layout: tuple[tuple[int, ...], int] | None = None
        self.least_squares = False
        self.width = objectives  # columns of `outputs` before the constraints
        self.told = 0  # also the points that were told twice, or have no place in the space
        self.pending: dict[bytes, Request] = {}
        self._rows: dict[bytes, int] = {}
        self._huge_values = HugeValues()
        self.huge: dict[int, HugeValue] = {}  # by row
        self._withheld: dict[int, Array] = {}  # the outputs of those rows

    def __len__(self) -> int:
        return len(self.x)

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

    def row_of(self, x: Array) -> int | None:
        return self._rows.get(key(x))

    def is_new(self, x: Array) -> bool:
        return key(x) not in self._rows and key(x) not in self.pending

    def request(self, x: Array, trial: Trial | None = None) -> Request:
        """Enter a point as pending."""
        request = self.pending[key(x)] = Request(x, trial)
        return request

    def request_new(self, points: list[Array], count: int) -> list[Request]:
        """Take from the front of `points` until `count` new ones are requested."""
        requests: list[Request] = []
        while points and len(requests) < count:
            if self.is_new(x := points.pop(0)):
                requests.append(self.request(x))
        return requests

    def copy_from(self, other: "History", rows: list[int]) -> list[tuple[int, Request]]:
        """`add` these runs of another history."""
        outputs, layout = other.outputs[rows], other._piece_layout
        values = outputs[:, : other.width] if other.least_squares else outputs[:, 0]
        pieces = [other._pieces[row] for row in rows]
        whole = [None if layout is None or each is None else Pieces(each, layout) for each in pieces]
        return self.add(other.x[rows], values, outputs[:, other.width :], whole) if rows else []

    def add(
        self, points: Array, values: Array, constraints: Array, pieces: Sequence[Pieces | None]
    ) -> list[tuple[int, Request]]:
        """Record evaluations, and return the row of each that answers a request."""
        self.told += len(points)
        outputs = np.column_stack([values, constraints])
        succeeded = np.asarray(np.isfinite(outputs).all(axis=1))
        if succeeded.any():
            self._adopt_layout(values.shape[1:], constraints.shape[1])
        if outputs.shape[1] != self._outputs.shape[1]:
            outputs = np.full((len(points), self._outputs.shape[1]), np.nan)
        outputs[~succeeded] = np.nan
        answered: list[tuple[int, Request]] = []
        fresh: list[int] = []
        for index in np.flatnonzero(self.space.belongs(points)):
            request = self.take_request(points[index])
            row = self.row_of(points[index])
            if row is None or (succeeded[index] and not self._succeeded_at(row, fresh, succeeded)):
                row = self._rows[key(points[index])] = len(self) + len(fresh)
                fresh.append(int(index))
            if request is not None:
                answered.append((row, request))
                self._rows.setdefault(key(request.x), row)  # it may have come back with fewer digits
        self._append(points[fresh], outputs[fresh])
        self._append_pieces([pieces[index] for index in fresh], succeeded[fresh])
        self._withhold_huge_values(len(self) - len(fresh))
        return answered

    def _succeeded_at(self, row: int, fresh: list[int], succeeded: Mask) -> bool:
        return bool(self.succeeded[row] if row < len(self) else succeeded[fresh[row - len(self)]])

    def take_request(self, x: Array) -> Request | None:
        """Stop waiting for x, or for a point that differs from it only as a printed copy would."""
        if key(x) in self.pending or not self.pending or key(x) in self._rows:
            return self.pending.pop(key(x), None)
        waiting = np.array([request.x for request in self.pending.values()])
        gaps = (abs(waiting - x) / (abs(waiting) + abs(x) + 1e-300)).max(axis=1)
        return self.pending.pop(key(waiting[gaps.argmin()])) if gaps.min() < 1e-9 else None

    def _adopt_layout(self, shape: tuple[int, ...], constraint_count: int) -> None:
        if self._layout is None:
            self._layout = (shape, constraint_count)
            self.least_squares, self.width = bool(shape) and self.objectives == 1, shape[0] if shape else 1
            self._outputs = np.full((len(self), self.width + constraint_count), np.nan)
        elif self._layout != (shape, constraint_count):
            earlier, these = self._describe(*self._layout), self._describe(shape, constraint_count)
            raise ValueError(f"earlier runs gave {earlier}, but these give {these}")

    def _describe(self, shape: tuple[int, ...], constraint_count: int) -> str:
        kind = "objectives" if self.objectives > 1 else "residuals"
        return f"{f'{shape[0]} {kind}' if shape else 'an objective'} and {constraint_count} constraints"

    def _append(self, points: Array, outputs: Array) -> None:
        count = len(self) + len(points)
        if count > len(self._outputs):  # thousands of residuals are too many to copy at every run
            self._outputs = np.vstack([self._outputs, np.empty((count, outputs.shape[1]))])
        rows = np.arange(len(self), count)
        self.objective = np.pad(self.objective, (0, len(rows)))
        self.succeeded, self.feasible = (np.pad(each, (0, len(rows))) for each in (self.succeeded, self.feasible))
        self.allowed = np.concatenate([self.allowed, self.space.allows(points)])
        self.z = np.vstack([self.z, self.space.to_search(points)])
        self.x = np.vstack([self.x, points])
        self._set_outputs(rows, outputs)

    def _set_outputs(self, rows: Indices, outputs: Array) -> None:
        """With all that follows from them. A failed run has NaN in each."""
        goal, constraints = outputs[:, : self.width], outputs[:, self.width :]
        self._outputs[rows] = outputs
        self.objective[rows] = (goal**2).sum(axis=1) if self.least_squares else goal[:, 0]
        self.succeeded[rows] = ~np.isnan(goal[:, 0])
        self.feasible[rows] = self.succeeded[rows] & (constraints <= 0).all(axis=1) & self.allowed[rows]

    def _withhold_huge_values(self, first_new_row: int) -> None:
        for row in (first_new_row + np.flatnonzero(self.succeeded[first_new_row:])).tolist():
            goal, constraints = np.split(self._outputs[row], [self.width])
            self._huge_values.add(row, goal, constraints, are_residuals=self.least_squares)
        self.huge = self._huge_values.found()
        changed = self.huge.keys() ^ self._withheld.keys()
        for row in changed:
            if row in self.huge:
                self._withheld[row] = self._outputs[row].copy()
            outputs = self._withheld[row] * np.nan if row in self.huge else self._withheld.pop(row)
            self._set_outputs(np.array([row]), outputs[None])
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
