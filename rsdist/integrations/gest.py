"""rsdist as a generator by gest-api, the standard of libEnsemble, Xopt and Optimas."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from rsdist.integrations._endless import Array, EndlessSearch, Variable, check_options

try:
    import gest_api
    from gest_api import vocs as kinds
    from gest_api.vocs import VOCS, ContextualVariable
except ImportError as error:
    raise ImportError("rsdist.integrations.gest needs gest-api 0.2 or later: pip install 'rsdist[gest]'") from error

__all__ = ["Generator"]


class Generator(gest_api.Generator):  # type: ignore[misc]  # gest-api does not declare its types
    """A gest-api generator for expensive simulations, with constraints and up to four objectives.

    It suggests as many points as are wanted, also while others are pending, and takes results in any order.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        The problem. A variable is a finite range, of whole numbers if its ``dtype`` is an integer; a set of numbers,
        which are taken as ordered; or a set of other choices. The search starts at the best result that it has been
        given, or else at each ``default_value`` or the middle of the range. Objectives are MINIMIZE or MAXIMIZE.
    seed : int, default 0
        The same seed and the same calls give the same points.
    search : {"global", "local"}, default "global"
        "global" searches the whole space for the best of many minima. "local" first converges from the start, and then
        searches the whole space. Several objectives always get "global".
    budget : int, optional
        The evaluations that you plan in all. The last of them then refine the best point. The generator goes on beyond
        them if it is asked to.

    Examples
    --------
    >>> from gest_api.vocs import VOCS
    >>> from rsdist.integrations.gest import Generator
    >>> generator = Generator(VOCS(variables={"x": [-5, 5], "n": {1, 2, 3}}, objectives={"f": "MAXIMIZE"}))
    >>> results = []
    >>> for _ in range(8):
    ...     batch = [point | {"f": point["n"] - (point["x"] - 1) ** 2} for point in generator.suggest(4)]
    ...     generator.ingest(batch)
    ...     results += batch
    >>> best = max(results, key=lambda result: result["f"])
    >>> round(best["x"], 2), best["n"]
    (1.0, 3)
    """

    returns_id = True

    def __init__(self, vocs: VOCS, *, seed: int = 0, search: str = "global", budget: int | None = None) -> None:
        super().__init__(vocs)
        check_options(search, budget, seed, len(vocs.objectives))
        self.vocs = vocs
        self._axes = [_read_variable(name, each) for name, each in vocs.variables.items()]
        self._signs = {
            name: -1 if isinstance(each, kinds.MaximizeObjective) else 1 for name, each in vocs.objectives.items()
        }
        self._limits = [(name, *side) for name, each in vocs.constraints.items() for side in _sides(name, each)]
        variables, start = [axis.variable for axis in self._axes], [axis.start for axis in self._axes]
        self._search = EndlessSearch(variables, len(self._signs), search=search, budget=budget, seed=seed, start=start)
        self._suggested: dict[int, Array] = {}  # by id
        self._has_warned = False

    def _validate_vocs(self, vocs: VOCS) -> None:
        if not vocs.variables or not vocs.objectives:
            raise ValueError("rsdist needs a VOCS with at least one variable and one objective")
        for name, objective in vocs.objectives.items():
            if not isinstance(objective, kinds.MinimizeObjective | kinds.MaximizeObjective):
                raise ValueError(
                    f"objective {name!r}: rsdist cannot EXPLORE; make it MINIMIZE or MAXIMIZE, or an observable"
                )
        for name, variable in vocs.variables.items():
            if isinstance(variable, ContextualVariable):
                raise ValueError(f"variable {name!r}: rsdist takes no contextual variable; make it a constant")
            if isinstance(variable, kinds.ContinuousVariable) and not np.isfinite(variable.domain).all():
                raise ValueError(f"variable {name!r}: rsdist needs finite bounds (they are {variable.domain})")
        for name, field in [*vocs.variables.items(), *vocs.objectives.items(), *vocs.constraints.items()]:
            if isinstance(field.dtype, tuple):
                raise ValueError(f"{name!r} has the dtype of an array, but rsdist takes scalars; name each entry")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Propose points to evaluate.

        Parameters
        ----------
        num_points : int, default 1
            How many.

        Returns
        -------
        list of dict
            Exactly that many, each with the variables, the constants and an ``"_id"``.
        """
        count = 1 if num_points is None else num_points
        if not isinstance(count, Integral) or count < 0:
            raise ValueError(f"num_points must be a whole number of at least 0 (it is {num_points!r})")
        ids = range(len(self._suggested), len(self._suggested) + count)
        self._suggested |= zip(ids, self._search.ask(ids), strict=True)
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        return [self._values(self._suggested[each]) | constants | {"_id": each} for each in ids]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Give the results of any points, suggested or not, in any order.

        Parameters
        ----------
        results : list of dict
            Each has the variables, the objectives and the constraints, and the ``"_id"`` if it was suggested. An output
            that is NaN, None or missing marks a failed evaluation, as does an infinite objective.

        Raises
        ------
        ValueError
            If an ``"_id"`` is unknown, or a result cannot be read. None of the results is then taken.
        """
        for key, x, objectives, constraints in [self._read(result) for result in results]:
            if np.isfinite(x).all():
                self._search.tell(key, x, objectives, constraints)
            elif key is not None:  # it has a choice that the VOCS lacks, and so no place in the model
                self._search.pending.pop(key, None)

    def _values(self, x: Array) -> dict[str, Any]:
        return {axis.name: axis.value(number) for axis, number in zip(self._axes, x.tolist(), strict=True)}

    def _read(self, result: Mapping[str, Any]) -> tuple[int | None, Array, list[float], list[float]]:
        key = result.get("_id")
        key = None if isinstance(key, float) and math.isnan(key) else key  # an empty cell of a data frame
        if key is not None and key not in self._suggested:
            raise ValueError(f"this generator suggested no point with the _id {key!r}; leave it out of such results")
        values = ({} if key is None else self._values(self._suggested[key])) | dict(result)
        for axis in self._axes:
            if axis.name not in values:
                raise ValueError(f"a result has neither an _id nor the variable {axis.name!r}")
        x = np.array([axis.coordinate(values[axis.name]) for axis in self._axes])
        objectives = [sign * self._output(result, name) for name, sign in self._signs.items()]
        constraints = [sign * (self._output(result, name) - limit) for name, sign, limit in self._limits]
        return None if key is None else int(key), x, objectives, constraints

    def _output(self, result: Mapping[str, Any], name: str) -> float:
        if name not in result and not self._has_warned:  # it may be misspelt
            self._has_warned = True
            warnings.warn(f"a result lacks the output {name!r}; rsdist takes such evaluations as failed", stacklevel=2)
        return _number(name, result.get(name))


@dataclass(frozen=True)
class _Axis:
    """A variable of the VOCS, and the number that stands for it in the search."""

    name: str
    variable: Variable
    default: Any
    members: tuple[Any, ...] = ()  # of a set

    @property
    def start(self) -> float:
        default = self.coordinate(self.default) if self.default is not None else math.nan
        return default if math.isfinite(default) else self.variable.at(0.5)

    def coordinate(self, value: Any) -> float:
        """NaN for an unknown choice."""
        if self.variable.is_categorical:
            return self.members.index(value) if value in self.members else math.nan
        return _number(self.name, value)

    def value(self, coordinate: float) -> Any:
        if self.members:
            return self.members[self.variable.values.index(coordinate) if self.variable.values else int(coordinate)]
        return int(coordinate) if self.variable.is_integer else coordinate


def _read_variable(name: str, field: Any) -> _Axis:
    if isinstance(field, kinds.ContinuousVariable):
        low, high = field.domain
        if field.dtype is not None and np.issubdtype(field.dtype, np.integer):
            return _Axis(name, Variable(math.ceil(low), math.floor(high), is_integer=True), field.default_value)
        return _Axis(name, Variable(low, high), field.default_value)
    if all(isinstance(each, Real) and not isinstance(each, bool) and math.isfinite(each) for each in field.values):
        members = tuple(sorted(field.values))
        numbers = tuple(map(float, members))
        return _Axis(name, Variable(numbers[0], numbers[-1], values=numbers), field.default_value, members)
    members = tuple(sorted(field.values, key=repr))  # a set's own order differs from one process to the next
    return _Axis(name, Variable(0, len(members) - 1, is_categorical=True), field.default_value, members)


def _sides(name: str, constraint: Any) -> list[tuple[int, float]]:
    """A sign and a limit for each side, such that sign * (output - limit) <= 0 where `constraint.check` passes."""
    if isinstance(constraint, kinds.LessThanConstraint):
        sides = [(1, math.nextafter(constraint.value, -math.inf))]
    elif isinstance(constraint, kinds.GreaterThanConstraint):
        sides = [(-1, math.nextafter(constraint.value, math.inf))]
    elif isinstance(constraint, kinds.BoundsConstraint):
        sides = [(-1, constraint.range[0]), (1, constraint.range[1])]
    else:
        raise ValueError(f"constraint {name!r}: rsdist takes LESS_THAN, GREATER_THAN and BOUNDS")
    return [(sign, limit) for sign, limit in sides if sign * limit < np.finfo(float).max]  # an open side never binds


def _number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name!r} must be a number in each result (it is {value!r})") from None
