"""What the model knows at the best point, and no more than that.

The sums are done in first radii, the size of each parameter's first moves, so that parameters can be compared.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from rsdist.analysis.limits import Standing, bound_reached, standings
from rsdist.controller.evaluations import Array, Evaluation
from rsdist.controller.status import State
from rsdist.controller.view import View
from rsdist.method.local_model import LocalModel
from rsdist.report.text import number

_STEP = 0.1  # in first radii: a hundredth of the range, by default
_TOLERATED_SHARE = 0.01  # of the gain since the first run
_NO_EFFECT = 1e-3  # of the largest effect on the residuals, or on the root of the objective
_SINGULAR = 1e-4  # an eigenvalue of the normalized curvature below this is within the model's own error
_SADDLE = -0.05
_TRADE_OFF = 0.9
_NEARBY = (0.03, 0.3)  # in first radii: the runs that the derivatives are held against
_MISFIT = 0.5  # of the objective's changes in those runs
_SETTLED = 1e-3  # of the gain since the first run: what the model may still promise at an optimum
_UNBALANCED = 0.05  # the share of the gradient that the active limits may leave unexplained
_NOT_BORNE_OUT = (
    "The runs near the best point do not bear out the model's derivatives, as happens with a rough or noisy objective "
    "or too few runs. Sensitivities would mislead, so none are given."
)


@dataclass
class Sensitivity:
    name: str
    value: str
    step: str
    down: float  # the objective's change for a step down, with the others held
    up: float
    is_uncertain: bool  # the model's error is as large as the change
    bound: str | None
    leeway: str = ""
    verdict: str = ""


@dataclass
class Optimum:
    notes: list[str] = field(default_factory=list)
    rows: list[Sensitivity] = field(default_factory=list)
    leeway_title: str = ""
    leeway_meaning: str = ""
    trade_offs: list[tuple[str, str, float]] = field(default_factory=list)  # two names and their correlation
    prices: list[tuple[str, float]] = field(default_factory=list)  # the gain for each unit that a limit is eased by


def study_optimum(view: View) -> Optimum:
    model = view.optimizer.local_model() if view.evaluations.best else None
    centre = None if model is None else view.evaluations.at(tuple(model.x.tolist()))
    if model is None or centre is None or not (np.isfinite(model.hessian).all() and np.isfinite(model.gradient).all()):
        lack = "too few successful runs around the best point" if view.evaluations.best else "no feasible run"
        return Optimum([f"Nothing yet: there {'are' if view.evaluations.best else 'is'} {lack}."])
    return _Analysis(view, model, centre).result


class _Analysis:
    def __init__(self, view: View, model: LocalModel, centre: Evaluation) -> None:
        self._view, self._model, self._centre = view, model, centre
        self._parameters = [each for each, free in zip(view.study.parameters, model.free, strict=True) if free]
        self._values = model.x[model.free]
        self._successes = [each for each in view.evaluations.by_number.values() if each.failure is None]
        self._sign = -1 if view.study.maximize else 1
        unit, size = model.first_radius, len(self._parameters)
        self._gradient = model.gradient * unit  # of what is minimized
        if model.residual_jacobian is not None:  # Gauss-Newton, which first derivatives alone determine
            jacobian = model.residual_jacobian * unit
            self._curvature, doubt = 2 * jacobian.T @ jacobian, None
        else:
            self._curvature = model.hessian * np.outer(unit, unit)
            doubt = self._doubt_in_curvature()
        self._has_curvature = doubt is None
        self._has_converged = view.status.state is State.CONVERGED
        if doubt and not self._is_borne_out(0 * self._curvature):
            self.result = Optimum([_NOT_BORNE_OUT])
            return
        self.result = Optimum(self._opening_notes(), [self._sensitivity(index) for index in range(size)])
        self._inner = [index for index, row in enumerate(self.result.rows) if row.bound is None]
        if doubt:
            self.result.notes.append(
                f"{doubt}, so the changes come from slopes alone, and it is not known how well each parameter is "
                "determined."
            )
        found = standings(view.study, centre.run, view.evaluations.by_number.values())
        if any(each.active.any() for each in found):
            self._price_constraints(found)
        elif self._has_curvature and self._inner:
            self._judge_parameters()

    def _doubt_in_curvature(self) -> str | None:
        size = len(self._parameters)
        if self._model.runs < (needed := (size + 1) * (size + 2) // 2):
            return f"Curvature needs about {needed} runs in the model"
        return None if self._is_borne_out(self._curvature) else "The runs nearby do not bear out the model's curvature"

    def _is_borne_out(self, curvature: Array) -> bool:
        """Derivatives of a rough objective, or from a tiny neighbourhood, may say nothing of a whole step."""
        offsets = np.array([self._offset(each) for each in self._successes])
        distances = np.linalg.norm(offsets, axis=1)
        nearby = (distances >= _NEARBY[0]) & (distances <= _NEARBY[1])
        offsets = offsets[nearby]
        real = self._sign * (np.array([each.objective for each in self._successes])[nearby] - self._centre.objective)
        predicted = offsets @ self._gradient + ((offsets @ curvature) * offsets).sum(axis=1) / 2
        allowed = _MISFIT * np.linalg.norm(real) + 2 * self._model.noise * math.sqrt(len(real))
        return len(real) < 3 or bool(np.linalg.norm(predicted - real) <= allowed)

    @np.errstate(divide="ignore", invalid="ignore")  # of the logarithms that are not used
    def _offset(self, evaluation: Evaluation) -> Array:
        """From the centre, in first radii."""
        values = np.array([evaluation.run.parameters[each.name] for each in self._parameters])
        offset = np.where(self._model.logarithmic, np.log(values / self._values), values - self._values)
        return np.asarray(offset / self._model.first_radius)

    def _opening_notes(self) -> list[str]:
        notes = [f"Estimates from a model of the {self._model.runs} runs nearest to run {self._centre.run.number:04d}."]
        if not self._has_converged:
            notes.append("The search has not converged, so this may not be the optimum.")
        if self._model.noise:
            notes.append(f"The model sees noise of about {number(self._model.noise, 2)} in the objective.")
        return notes

    def _sensitivity(self, index: int) -> Sensitivity:
        parameter, value, model = self._parameters[index], self._values[index], self._model
        slope = _STEP * self._gradient[index]
        bend = _STEP**2 * self._curvature[index, index] / 2 if self._has_curvature else 0.0
        error = _STEP * model.first_radius[index] * model.gradient_error[index]
        changes = self._sign * (bend - slope), self._sign * (bend + slope)
        is_uncertain, bound = not error <= abs(slope) + abs(bend), bound_reached(parameter, value)
        row = Sensitivity(parameter.name, number(value), self._length(index, _STEP), *changes, is_uncertain, bound)
        row.verdict = f"held by its {bound}" if bound else ""
        return row

    def _length(self, index: int, radii: float) -> str:
        length = radii * self._model.first_radius[index]
        if not self._model.logarithmic[index]:
            return f"±{number(length, 2)}"
        return f"±{number(100 * length, 2)}%" if length < 0.3 else f"a factor of {number(math.exp(length), 3)}"

    def _price_constraints(self, found: list[Standing]) -> None:
        """The Lagrange multipliers, where the active constraints balance the objective's slope."""
        self.result.notes.append(
            "A constraint is active, so a step that improves the objective may violate it. The objective's curvature "
            "alone does not tell how well the parameters are determined along a constraint, so that is not judged."
        )
        modelled = [each for each in found if each.constraint.on_outputs]
        if (
            not modelled
            or not self._inner
            or any(each.active.any() for each in found if not each.constraint.on_outputs)
        ):
            return
        active = np.concatenate([each.active for each in modelled])
        owners = np.repeat(np.arange(len(modelled)), [each.active.size for each in modelled])[active]
        normals = (self._model.constraint_jacobian * self._model.first_radius)[active][:, self._inner]
        slope, sizes = self._gradient[self._inner], np.linalg.norm(normals, axis=1)
        if not (np.isfinite(sizes).all() and sizes.all() and slope.any()):
            return
        directions = normals / sizes[:, None]
        if np.linalg.matrix_rank(directions, tol=1e-3) < len(directions):  # then many sets of prices would do
            return
        weights, unexplained = nnls(directions.T, -slope / np.linalg.norm(slope))
        if unexplained < _UNBALANCED:
            prices = np.bincount(owners, weights * np.linalg.norm(slope) / sizes)
            self.result.prices = [
                (modelled[owner].constraint.text, float(prices[owner])) for owner in np.unique(owners)
            ]

    def _judge_parameters(self) -> None:
        rows, diagonal = self.result.rows, self._curvature.diagonal()
        effects = np.sqrt(abs(diagonal)) + np.sqrt(abs(self._gradient))
        idle = [index for index in self._inner if effects[index] <= _NO_EFFECT * effects.max()]
        for index in idle:
            rows[index].verdict = "poorly determined: it has hardly any effect"
        if not (judged := [index for index in self._inner if index not in idle]):
            return
        scales = np.sqrt(np.maximum(abs(diagonal[judged]), 1e-12 * effects.max() ** 2))
        eigenvalues, vectors = np.linalg.eigh(self._curvature[np.ix_(judged, judged)] / np.outer(scales, scales))
        if eigenvalues[0] < _SADDLE:
            self.result.notes.append(
                "The model's curvature is not that of an optimum, so it does not show how well each parameter is "
                "determined."
            )
            return
        inverse = (vectors / np.maximum(eigenvalues, _SINGULAR / 100)) @ vectors.T
        inflation = np.sqrt(inverse.diagonal())  # by which readjusting the others widens a parameter's leeway
        correlation = inverse / np.outer(inflation, inflation)
        for first, second in combinations(range(len(judged)), 2):
            if abs(value := correlation[first, second]) >= _TRADE_OFF:
                self.result.trade_offs.append((rows[judged[first]].name, rows[judged[second]].name, value))
        self.result.trade_offs.sort(key=lambda each: -abs(each[2]))
        slope = self._gradient[judged] / scales
        tolerated, limit = self._tolerance(len(judged), promised=slope @ inverse @ slope / 2)
        for index, widening, scale in zip(judged, inflation, scales, strict=True):
            if widening**-2 < _SINGULAR:
                rows[index].verdict = "poorly determined: others can make up for it"
            elif tolerated is not None:
                radii = math.sqrt(2 * tolerated) * widening / scale
                rows[index].leeway = (
                    self._length(index, radii) if radii <= limit else f"over {self._length(index, limit)}"
                )
                rows[index].verdict = "determined" if radii <= limit else "poorly determined"

    def _tolerance(self, count: int, promised: float) -> tuple[float | None, float]:
        """The worsening that defines a parameter's leeway, and the leeway, in first radii, that is too wide."""
        centre, model, result, first = self._centre, self._model, self.result, self._successes[0]
        gain = abs(first.objective - centre.objective)
        if model.residual_jacobian is not None and (freedom := len(model.residual_jacobian) - count) > 0:
            tolerated, limit, title = centre.objective / freedom, 1.0, "standard error"
            meaning = "assumes independent errors of one size in the residuals, and a model that fits"
        else:
            tolerated = max(_TOLERATED_SHARE * gain, 2 * model.noise)
            # The farther the search has come, the more it has gained, and the wider is every leeway.
            limit, title = 2.5 * max(1.0, float(np.linalg.norm(self._offset(first))) / 10), "leeway"
            basis = "twice the noise" if tolerated == 2 * model.noise else "1% of the gain since the first run"
            meaning = (
                "is how far a parameter can move, with the others readjusted, before the objective worsens by "
                f"{number(tolerated, 2)} ({basis})"
            )
            if not tolerated:
                return None, limit
        if promised > max(tolerated, _SETTLED * gain if self._has_converged else 0):
            cause = ", as where failed runs bar the way" if self._view.status.failed else ""
            result.notes.append(f"The model still sees a way to improve{cause}, so it gives no {title}.")
            return None, limit
        result.leeway_title, result.leeway_meaning = title, meaning
        return tolerated, limit


def bar_share(rows: list[Sensitivity]) -> Array:
    """Each row's larger change, as a share of the largest."""
    sizes = np.array([max(abs(row.down), abs(row.up)) for row in rows])
    return sizes / sizes.max() if sizes.any() else sizes
