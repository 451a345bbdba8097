"""What scatter in some parameters does to a design: Monte Carlo on a model of the runs around it.

Each output has its own model, and the study's expressions are evaluated on those, so that a `max` over several
nearly equal entries comes out right. An expression is modelled whole where its outputs cannot be followed entry by
entry, as when a new mesh has another number of nodes, or numbers them in another order.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from rsdist.analysis.neighbours import Neighbours
from rsdist.analysis.slopes import SlopeFit
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.method.arrays import Array, Mask
from rsdist.problem.goal import ExpressionGoal
from rsdist.problem.parameters import Point
from rsdist.problem.values import Undefined, Value

_PARTS = 4000  # a share is then known to about 0.8 points
_AT_ONCE = 200
_STEP = math.sqrt(3)  # in standard deviations: the nodes of the three-point Gauss-Hermite rule
_TOLERATED_ERROR = 0.1  # of an output's spread; it moves a share by at most 4 points
_SIGNIFICANT = 3.0  # standard errors
_NEGLIGIBLE = 1e-7  # of an output's size
_WANTED_SHARE = 0.99
_FAR_SURER = 2.0  # by this factor an expression's own model must beat those of its outputs; a rule of thumb
_JITTERS = 10

Values = Mapping[str, Value]


@dataclass(frozen=True)
class Variation:
    """Of an output, a definition or the objective. A vector is described by the entry that varies most."""

    value: float  # in the design itself
    mean: float
    sd: float
    entry: int | None = None


@dataclass(frozen=True)
class Reliability:
    """Of one constraint, by its tightest entry and case."""

    share: float  # of the parts that meet it
    margin: float  # that the design has
    margin_99: float  # that it would need for 99% to meet it


@dataclass(frozen=True)
class Scatter:
    outputs: dict[str, Variation]
    constraints: dict[str, Reliability]
    share: float  # of the parts that meet all constraints
    is_rough: bool  # the model's error may move the shares by more than a few points


class _Model:
    """Of one number or vector."""

    def __init__(self, offsets: Array, at_centre: Value, values: Array) -> None:
        self._at_centre, self._changes = at_centre, np.nan_to_num(values - at_centre).reshape(len(values), -1)
        self._fit = SlopeFit.of(offsets, self._changes)
        self._scales = np.sqrt(self._fit.variances(self._changes))
        self._noise = self._scales * np.sqrt(self._fit.nugget)

    def errors(self, steps: Array) -> Array:
        """Of each entry in a run at such offsets: the model's own and the noise."""
        errors = np.hypot(self._scales * np.sqrt((self._fit.errors_at(steps) ** 2).mean()), self._noise)
        return np.asarray(errors.reshape(self._at_centre.shape))

    def spread(self, steps: Array) -> float:
        return float(np.linalg.norm(self._fit.weights_at(steps) @ self._changes) / _STEP)

    def is_unsure(self, steps: Array) -> Mask:
        """For each of these offsets, one along each scattered parameter."""
        errors = np.linalg.norm(self._scales) * self._fit.errors_at(steps)
        changes = np.linalg.norm(self._fit.weights_at(steps) @ self._changes, axis=1)
        spread = np.hypot(np.linalg.norm(changes[changes > errors]), _STEP * np.linalg.norm(self._noise))
        return np.asarray(errors > _TOLERATED_ERROR * spread + _NEGLIGIBLE * np.nanmax(np.abs(self._at_centre)))

    def has_unsure_entry(self, steps: Array) -> Mask:
        """Stricter than `is_unsure`, for choosing runs.

        Each entry of a vector counts by itself, since one that changes little may have no margin. The parameters share
        the tolerated error. Noise is no excuse, since distant runs cannot tell it from curvature.
        """
        errors = np.outer(self._fit.errors_at(steps), self._scales) * math.sqrt(len(steps))
        spreads = np.linalg.norm(self._fit.weights_at(steps) @ self._changes, axis=0)
        return np.asarray((errors > _TOLERATED_ERROR * spreads + _NEGLIGIBLE * np.abs(self._at_centre)).any(axis=1))

    def draws(self, places: Array, rng: np.random.Generator) -> Iterator[Value]:
        """With the noise of a run, such as that of a new mesh.

        In a smooth output, an entry that changes by no more than the model's error is held. It may be active with no
        margin at all, and that error alone would then fail it.
        """
        effects = np.sqrt(((self._fit.weights_at(places[:_AT_ONCE]) @ self._changes) ** 2).mean(axis=0))
        errors = self._scales * np.sqrt((self._fit.errors_at(places[:_AT_ONCE]) ** 2).mean())
        is_noisy = np.linalg.norm(self._noise) > _TOLERATED_ERROR * np.linalg.norm(effects)
        known = self._changes * (is_noisy | (effects > _SIGNIFICANT * errors))
        for first in range(0, len(places), _AT_ONCE):
            changes = self._fit.weights_at(places[first : first + _AT_ONCE]) @ known
            if is_noisy:
                changes += self._noise * rng.standard_normal(changes.shape)
            yield from self._at_centre + changes.reshape(-1, *self._at_centre.shape)


class ScatterModel:
    """The design `centre`, with these standard deviations of its parameters."""

    @np.errstate(all="ignore")
    def __init__(
        self, evaluations: Evaluations, goal: ExpressionGoal, centre: Evaluation, deviations: Mapping[str, float]
    ) -> None:
        self._evaluations, self._goal, self._names = evaluations, goal, list(deviations)
        self._columns = [evaluations.problem.names.index(name) for name in deviations]
        self._deviations = np.array(list(deviations.values()))
        self._near = near = Neighbours(
            evaluations, centre, dict(zip(self._columns, 10 * self._deviations, strict=True))
        )
        own = [row for row, each in enumerate(near.runs) if each.run.origin == "scatter" and near.offsets[row].any()]
        rows = list(dict.fromkeys([*near.nearest(near.radii), *own]))
        self._offsets = near.offsets[rows] / near.radii
        self._at_centre, *self._nearby = (self._values_in(each) for each in (centre, *(near.runs[row] for row in rows)))
        self.has_enough_runs = len(rows) > len(near.axes)
        self._is_seen = np.asarray(self._offsets[:, np.searchsorted(near.axes, self._columns)].any(axis=0))
        self._outputs: dict[str, _Model] = {}
        self._formulas: dict[tuple[str, str], Callable[[Values], Value]] = {}  # by their kind and name
        self._wholes: dict[tuple[str, str], _Model] = {}
        self._erratic: set[str] = set()  # outputs whose entries say less than an expression of them does
        self._steps = self._places(np.diag(_STEP * self._deviations))
        if self.has_enough_runs:
            self._fit_models()

    def _values_in(self, evaluation: Evaluation) -> dict[str, Value]:
        outputs = evaluation.run.outcome.packed
        found = {
            name: np.asarray(outputs[name], dtype=float)[()] for name in self._goal.output_sizes if name in outputs
        }
        return found | self._goal.values_at(evaluation.run.parameters, outputs)

    def _fit_models(self) -> None:
        goal = self._goal
        for name in goal.output_sizes:
            if model := self._model_of(partial(_looked_up, name)):
                self._outputs[name] = model
        shown = dict(goal.definitions) | (
            {} if goal.sense == "least_squares" else {each.text: each for each in goal.terms}
        )
        formulas: dict[tuple[str, str], tuple[Callable[[Values], Value], list[str]]] = {
            ("shown", name): (partial(_looked_up, name), [name]) for name in self._outputs
        }
        formulas |= {("shown", name): (each.evaluate, each.names) for name, each in shown.items()}
        for each in (each for each in goal.constraints if each.linear is None):
            names = [name for inequality in each.inequalities for name in inequality.difference.names]
            formulas["constraint", each.text] = each.excess, names
        for key, (formula, names) in formulas.items():
            used = [name for name in dict.fromkeys(names) if name in goal.output_sizes]
            is_followed = all(name in self._outputs for name in used)
            whole = self._surer_model(formula, used) if is_followed else self._model_of(formula)
            if whole:
                self._wholes[key] = whole
                self._erratic.update(used if is_followed else ())
            if whole or is_followed:
                self._formulas[key] = formula
        for key, (formula, names) in formulas.items():
            value = _tried(formula, self._at_centre) if self._erratic.intersection(names) else None
            if key[0] == "shown" and value is not None and value.ndim:
                self._formulas.pop(key, None)  # an index does not mean the same place in each run
                self._wholes.pop(key, None)

    def _surer_model(self, formula: Callable[[Values], Value], used: list[str]) -> _Model | None:
        """The expression's own, if the errors in the models of its outputs would matter, and its own are far less."""
        centre, steps, rng = self._at_centre, self._steps, np.random.default_rng(0)
        errors = {name: self._outputs[name].errors(steps) for name in used}
        if all(np.linalg.norm(errors[name]) <= _TOLERATED_ERROR * self._outputs[name].spread(steps) for name in used):
            return None
        if (whole := self._model_of(formula)) is None:
            return None
        jittered = (
            {name: centre[name] + each * rng.standard_normal(each.shape) for name, each in errors.items()}
            for _ in range(_JITTERS)
        )
        nominal, values = formula(centre), [_tried(formula, centre | each) for each in jittered]
        misses = [math.inf if each is None else np.nansum((each - nominal) ** 2) for each in values]
        enough = max(_FAR_SURER * float(np.linalg.norm(whole.errors(steps))), _TOLERATED_ERROR * whole.spread(steps))
        return whole if np.mean(misses) > enough**2 else None

    def _model_of(self, formula: Callable[[Values], Value]) -> _Model | None:
        """None unless it has a value of one shape in all the runs."""
        at_centre, *values = (_tried(formula, each) for each in (self._at_centre, *self._nearby))
        if at_centre is None or any(each is None or each.shape != at_centre.shape for each in values):
            return None
        return _Model(self._offsets, at_centre, np.array(values))

    def _places(self, shifts: Array) -> Array:
        """The model's coordinates for these changes of the scattered parameters."""
        near = self._near
        points = np.tile(near.x, (len(shifts), 1))
        points[:, self._columns] += shifts
        points = np.where(near.is_logarithmic, np.maximum(points, 1e-3 * near.x), points)
        return np.asarray(near.offsets_of(points) / near.radii)

    @np.errstate(all="ignore")
    def _is_unsure(self, test: Callable[[_Model, Array], Mask]) -> Mask:
        models = [each for name, each in self._outputs.items() if name not in self._erratic]
        verdicts = [test(each, self._steps) for each in (*models, *self._wholes.values())]
        return np.asarray(np.any([~self._is_seen | (not self.has_enough_runs), *verdicts], axis=0))

    def unseen(self) -> list[str]:
        """The scattered parameters that have the same value in all runs nearby."""
        return [name for name, is_seen in zip(self._names, self._is_seen, strict=True) if not is_seen]

    def missing_points(self) -> list[Point]:
        """At most two for each parameter whose effect the runs do not show well enough."""
        found = []
        for index in np.flatnonzero(self._is_unsure(_Model.has_unsure_entry)):
            shifts = _STEP * self._deviations[index] * np.array([1, -1, 0.5, -0.5])
            points = dict.fromkeys(self._shifted(self._columns[index], float(shift)) for shift in shifts)
            found += [each for each in points if each][:2]
        return [each for each in found if self._evaluations.at(each) is None]

    def _shifted(self, column: int, shift: float) -> Point | None:
        """None where no simulation may go: beyond the bounds of a free parameter, or a constraint on parameters."""
        problem, x = self._evaluations.problem, self._near.x.tolist()
        parameter, before = problem.encoding.parameters[column], x[column]
        x[column] = parameter.grid.round(before + shift)
        if x[column] == before:
            x[column] = parameter.grid.beyond(before, 1 if shift > 0 else -1)
        if not parameter.fixed and parameter.fault(x[column]):
            return None
        return tuple(x) if (self._goal.parameter_excess(problem.encoding.decode(x)) <= 0).all() else None

    @np.errstate(all="ignore")
    def scatter(self) -> Scatter:
        """A part for which a constraint has no value does not meet it."""
        rng = np.random.default_rng(0)
        half = rng.standard_normal((_PARTS // 2, len(self._names)))
        shifts = np.vstack([half, -half]) * self._deviations
        places = self._places(shifts)
        outputs = {name: each.draws(places, rng) for name, each in self._outputs.items()}
        wholes = {key: each.draws(places, rng) for key, each in self._wholes.items()}
        nominal = {key: x for key, each in self._formulas.items() if (x := _tried(each, self._at_centre)) is not None}
        moments = {key: np.zeros((3, value.size)) for key, value in nominal.items() if key[0] == "shown"}
        excesses: dict[tuple[str, str], list[float]] = {key: [] for key in nominal if key[0] == "constraint"}
        for scattered in self._near.x[self._columns] + shifts:
            values = self._at_centre | dict(zip(self._names, scattered, strict=True))
            values |= {name: next(each) for name, each in outputs.items()}
            for key, at_centre in nominal.items():
                value = next(wholes[key]) if key in wholes else _tried(self._formulas[key], values)
                if key in excesses:
                    excesses[key].append(math.inf if value is None else float(value.max()))
                elif value is not None and value.shape == at_centre.shape:
                    moments[key] += (value - at_centre).ravel() ** np.arange(3)[:, None]
        return Scatter(
            outputs={key[1]: _variation(nominal[key], sums) for key, sums in moments.items() if sums[0].any()},
            constraints={key[1]: _reliability(float(nominal[key].max()), each) for key, each in excesses.items()},
            share=float(np.mean(np.max([[0.0] * _PARTS, *excesses.values()], axis=0) <= 0)),
            is_rough=bool(self._is_unsure(_Model.is_unsure).any()),
        )


def _looked_up(name: str, values: Values) -> Value:
    return values[name]


def _tried(formula: Callable[[Values], Value], values: Values) -> Value | None:
    try:
        value = formula(values)
    except (Undefined, KeyError):  # KeyError: a run that was imported lacks an output
        return None
    return value if value.dtype.kind == "f" and np.isfinite(value).any() else None


def _variation(value: Value, sums: Array) -> Variation:
    """From the sums of the powers 0, 1 and 2 of its changes."""
    shift, square = sums[1:] / sums[0]
    deviations = np.sqrt(np.maximum(square - shift**2, 0))
    entry = int(np.nanargmax(deviations))
    own = float(value.ravel()[entry])
    return Variation(own, own + float(shift[entry]), float(deviations[entry]), entry if value.ndim else None)


def _reliability(at_centre: float, excesses: list[float]) -> Reliability:
    needed = float(np.quantile(excesses, _WANTED_SHARE, method="higher")) - at_centre
    return Reliability(float(np.mean(np.array(excesses) <= 0)), -at_centre + 0.0, needed)
