"""Sensitivities, leeway and multipliers at the best point, as far as the runs support them.

Lengths here are in first radii, the size of each parameter's first moves, so that parameters can be compared.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from rsdist.analysis.alternatives import compare_values
from rsdist.analysis.dependents import Basis
from rsdist.analysis.limits import ConstraintEntries, active_bounds, check_constraints
from rsdist.analysis.results import Analysis, Caveat, Criterion, Determination, Sensitivity
from rsdist.analysis.uncertainty import Uncertainty, determined_within, uncertainty_of
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.status import State
from rsdist.controller.view import View
from rsdist.method.arrays import Array, Mask
from rsdist.method.engine import Engine
from rsdist.method.models.local_model import LocalModel

Findings = tuple[Analysis | None, Uncertainty | None]

_STEP = 0.1  # in first radii: a hundredth of the range, by default
_TOLERATED_SHARE = 0.01  # of the gain since the first run
_NO_EFFECT = 1e-3  # of the largest effect on the residuals, or on the root of the objective
_SINGULAR = 1e-4  # an eigenvalue of the normalized curvature below this is within the model's own error
_SADDLE = -0.05  # and one below this is truly negative
_NEARBY = (0.03, 0.3)  # in first radii: the runs that the derivatives are checked against
_MISFIT = 0.5  # of the objective's changes in those runs
_SETTLED = 1e-3  # of the gain since the first run: what the model may still promise at an optimum
_UNBALANCED = 0.05  # the share of the gradient that the active constraints may leave unexplained


@np.errstate(all="ignore")  # simulators do print 1e308
def analyze(evaluations: Evaluations, engine: Engine, state: State) -> Analysis | None:
    """Analyse the best point of a study or of a call of `minimize`.

    Parameters
    ----------
    evaluations : Evaluations
        The judged points, with their problem.
    engine : Engine
        It has been told those points.
    state : State
        How the search ended.

    Returns
    -------
    Analysis or None
        None if no run is feasible.
    """
    return analyze_with_uncertainty(evaluations, engine, state)[0]


@np.errstate(all="ignore")
def analyze_with_uncertainty(evaluations: Evaluations, engine: Engine, state: State) -> Findings:
    """The analysis, and for a fit all that its intervals rest on."""
    if evaluations.best is None:
        return None, None
    analysis = _by_local_model(evaluations, evaluations.best, engine, state)
    uncertainty = uncertainty_of(evaluations, state, evaluations.by_number[analysis.run])
    return _with_uncertainty(analysis, uncertainty) if uncertainty else analysis, uncertainty


def analyze_view(view: View) -> Findings:
    """Of a stored study; none for a front. The view then lets go of its search."""
    if view.evaluations.best is None or view.study.problem.has_front:
        return None, None
    findings = analyze_with_uncertainty(view.evaluations, view.search.engine, view.status.state)
    view.drop_search()
    return findings


def _with_uncertainty(analysis: Analysis, found: Uncertainty) -> Analysis:
    """A fit with residuals to spare is judged by its standard errors, in place of the leeway."""
    caveats = [each for each in found.caveats if analysis.sensitivities or found.parameters]
    if Caveat.TOO_FEW_RESIDUALS in caveats:
        return _with_caveat(analysis, Caveat.TOO_FEW_RESIDUALS)
    rows = {}
    for name, row in analysis.sensitivities.items():
        is_judged = name not in analysis.active_bounds
        error = found.standard_errors.get(name) if is_judged else None
        rows[name] = replace(
            row,
            determination=found.determinations.get(name) if is_judged else None,
            standard_error=error,
            leeway=None,
            determined_within=None if error is None else determined_within(row.value, row.logarithmic),
        )
    kept = [each for each in analysis.caveats if each not in (Caveat.CAN_IMPROVE, Caveat.SADDLE)]
    return replace(
        analysis,
        caveats=tuple(dict.fromkeys([*kept, *caveats])),
        sensitivities=rows,
        correlations=found.correlations,
        criterion=Criterion.RESIDUAL_VARIANCE if found.parameters or Caveat.CAN_IMPROVE in caveats else None,
        worsening=found.variance,
        intervals={name: (each.low, each.high) for name, each in found.parameters.items()},
        forecasts=found.forecasts,
    )


def _by_local_model(evaluations: Evaluations, best: Evaluation, engine: Engine, state: State) -> Analysis:
    encoding = evaluations.problem.encoding
    is_real = np.array([each.has_derivative and not each.fixed for each in encoding.parameters])
    model = engine.local_model() if is_real.any() else None
    model = model and _restricted(model, is_real)
    has_derivatives = model is not None and np.isfinite(model.hessian).all() and np.isfinite(model.gradient).all()
    centre = evaluations.at(tuple(model.x.tolist())) if model and has_derivatives else None
    run, parameters = (centre or best).run, encoding.parameters
    bounds = active_bounds(parameters, run.parameters)
    constraints = check_constraints(evaluations.problem, run, evaluations.by_number.values())
    from_runs = Analysis(run.number, bounds, tuple(each.status() for each in constraints))
    if alternatives := compare_values(evaluations, run.parameters):
        from_runs = replace(from_runs, alternatives=alternatives, caveats=(Caveat.DISCRETE,))
    if model is None or centre is None:
        return from_runs if alternatives and not is_real.any() else _with_caveat(from_runs, Caveat.NO_MODEL)

    def by(model: LocalModel) -> Analysis:
        names = [each.name for each, is_free in zip(parameters, model.free, strict=True) if is_free]
        quadratic = _Quadratic(names, evaluations, model, centre, state is State.CONVERGED)
        analysis = quadratic.with_sensitivities(replace(from_runs, noise=model.noise, model_runs=model.runs))
        if not analysis.sensitivities:
            return analysis
        interior = [index for index, name in enumerate(names) if name not in bounds]
        if any(each.binding.any() for each in constraints):
            multipliers = quadratic.multipliers(constraints, interior)
            statuses = tuple(each.status(multipliers.get(index)) for index, each in enumerate(constraints))
            analysis = replace(analysis, constraints=statuses, constraint_changes=quadratic.changes_of(constraints))
            return _with_caveat(analysis, Caveat.ACTIVE_CONSTRAINT)
        return quadratic.with_determination(analysis, interior)

    elimination = evaluations.problem.equalities and evaluations.problem.new_space().elimination
    if not elimination:
        return by(model)
    on_bounds = [encoding.names.index(name) for name in bounds]
    return _under_equalities(by, Basis.of(model, elimination), encoding.names, on_bounds)


def _under_equalities(
    analyze_by: Callable[[LocalModel], Analysis], basis: Basis, names: Sequence[str], on_bounds: list[int]
) -> Analysis:
    """Each parameter's figures come from a basis in which it is free, and in which none on a bound must make up."""
    first = basis.freeing(on_bounds)
    analysis, rows = analyze_by(first.model), {}
    for index, name in enumerate(names if analysis.sensitivities else ()):
        own = first.freeing([*on_bounds, index]) if index in first.dependents else first
        if row := (analysis if own is first else analyze_by(own.model)).sensitivities.get(name):
            rows[name] = replace(row, balanced_by=tuple(names[each] for each in own.balancing(index)))
    return replace(analysis, sensitivities=rows)


def runs_for_curvature(free_parameters: int) -> int:
    """The number of coefficients of a quadratic."""
    return (free_parameters + 1) * (free_parameters + 2) // 2


def _restricted(model: LocalModel, is_kept: Mask) -> LocalModel:
    """The derivatives by some of the variables, with the others held."""
    kept, jacobian = is_kept[model.free], model.residual_jacobian
    vectors = ("logarithmic", "first_radius", "gradient", "gradient_error")
    return replace(
        model,
        free=model.free & is_kept,
        hessian=model.hessian[np.ix_(kept, kept)],
        residual_jacobian=None if jacobian is None else jacobian[:, kept],
        constraint_jacobian=model.constraint_jacobian[:, kept],
        **{name: getattr(model, name)[kept] for name in vectors},
    )


def _with_caveat(analysis: Analysis, caveat: Caveat) -> Analysis:
    return replace(analysis, caveats=(*analysis.caveats, caveat))


class _Quadratic:
    """The gradient and the curvature of what is minimized, at the best point, and the figures that follow from them.

    The optimizer's model is only fitted to choose the next step, so its derivatives are first checked against the runs
    nearby. In least squares the curvature is Gauss-Newton's, which needs first derivatives alone and is not checked.
    """

    def __init__(
        self, names: list[str], evaluations: Evaluations, model: LocalModel, centre: Evaluation, converged: bool
    ) -> None:
        self._names, self._model, self._centre, self._converged = names, model, centre, converged
        self._values = model.x[model.free]
        self._successes = [each for each in evaluations.by_number.values() if each.failure is None]
        self._meets_equalities = evaluations.problem.meets_equalities
        self._ranking = evaluations.problem.ranking
        self._tolerance = evaluations.problem.method.get("tolerance", 0)
        self._discrete = [each for each in evaluations.problem.encoding.discrete if not each.has_derivative]
        self._gradient = model.gradient * model.first_radius
        self._curvature = model.hessian * np.outer(model.first_radius, model.first_radius)
        self._curvature_caveat: Caveat | None = None
        if model.residual_jacobian is not None:
            jacobian = model.residual_jacobian * model.first_radius
            self._curvature = 2 * jacobian.T @ jacobian
        elif model.runs < runs_for_curvature(len(names)):
            self._curvature_caveat = Caveat.CURVATURE_NEEDS_RUNS
        elif not self._fits_nearby_runs():
            self._curvature_caveat = Caveat.CURVATURE_MISFIT
        if self._curvature_caveat:
            self._curvature = np.zeros_like(self._curvature)

    def _fits_nearby_runs(self) -> bool:
        """Derivatives of a rough objective, or from a tiny neighbourhood, may say nothing of a whole step."""
        offsets = np.array([self._offset(each) for each in self._successes])
        distances = np.linalg.norm(offsets, axis=1)
        nearby = (distances >= _NEARBY[0]) & (distances <= _NEARBY[1]) & list(map(self._is_alike, self._successes))
        offsets = offsets[nearby]
        objectives = np.array([each.objective for each in self._successes])[nearby]
        real = self._ranking.cost(objectives - self._centre.objective)
        predicted = offsets @ self._gradient + ((offsets @ self._curvature) * offsets).sum(axis=1) / 2
        allowed = _MISFIT * np.linalg.norm(real) + 2 * self._model.noise * math.sqrt(len(real))
        return len(real) < 3 or bool(np.linalg.norm(predicted - real) <= allowed)

    def _is_alike(self, evaluation: Evaluation) -> bool:
        """Whether its discrete parameters are those of the best point, and it is on the linear equalities too."""
        own, best = evaluation.run.parameters, self._centre.run.parameters
        return all(own[each.name] == best[each.name] for each in self._discrete) and self._meets_equalities(own)

    def _offset(self, evaluation: Evaluation) -> Array:
        """A run's offset from the best point, in first radii."""
        values = np.array([evaluation.run.parameters[name] for name in self._names])
        offset = np.where(self._model.logarithmic, np.log(values / self._values), values - self._values)
        return np.asarray(offset / self._model.first_radius)

    def with_sensitivities(self, analysis: Analysis) -> Analysis:
        if self._curvature_caveat and not self._fits_nearby_runs():
            return _with_caveat(analysis, Caveat.SLOPES_MISFIT)
        steps = _STEP * self._model.first_radius
        slopes, bends = _STEP * self._gradient, _STEP**2 * self._curvature.diagonal() / 2
        down, up = self._ranking.objective(bends - slopes), self._ranking.objective(bends + slopes)
        columns = self._values, self._model.logarithmic, steps, down, up, steps * self._model.gradient_error
        rows = map(Sensitivity, *(column.tolist() for column in columns))
        caveats = None if self._converged else Caveat.NOT_CONVERGED, *analysis.caveats, self._curvature_caveat
        return replace(
            analysis, sensitivities=dict(zip(self._names, rows, strict=True)), caveats=tuple(filter(None, caveats))
        )

    def changes_of(self, constraints: list[ConstraintEntries]) -> dict[str, dict[str, float]]:
        """Of each active constraint's tightest entry, for a step up in each parameter."""
        changes, first, found = self._model.constraint_jacobian * _STEP * self._model.first_radius, 0, {}
        for each in (each for each in constraints if each.on_outputs):
            if each.binding.any():
                row = changes[first + int(np.argmax(each.excess))]
                found[each.name] = dict(zip(self._names, row.tolist(), strict=True))
            first += each.excess.size
        return found

    def multipliers(self, constraints: list[ConstraintEntries], interior: list[int]) -> dict[int, float]:
        """The Lagrange multipliers by constraint, from the KKT conditions in the parameters that are not on a bound."""
        modelled = {index: each.active for index, each in enumerate(constraints) if each.on_outputs}
        if not interior or any(each.binding.any() for each in constraints if not each.on_outputs):
            return {}
        active = np.concatenate(list(modelled.values()))
        owners = np.repeat(list(modelled), [each.size for each in modelled.values()])[active]
        normals = (self._model.constraint_jacobian * self._model.first_radius)[active][:, interior]
        slope, sizes = self._gradient[interior], np.linalg.norm(normals, axis=1)
        if not (np.isfinite(sizes).all() and sizes.all() and slope.any()):
            return {}
        directions = normals / sizes[:, None]
        others = self._model.other_sides
        is_second_side = (active[others] & (others < np.arange(len(others))))[active]  # of a thin band
        if np.linalg.matrix_rank(directions, tol=1e-3) < (~is_second_side).sum():  # then the multipliers are not unique
            return {}
        weights, unexplained = nnls(directions.T, -slope / np.linalg.norm(slope))
        totals = np.bincount(owners, weights * np.linalg.norm(slope) / sizes)
        return {owner: float(totals[owner]) for owner in owners.tolist()} if unexplained < _UNBALANCED else {}

    def with_determination(self, analysis: Analysis, interior: list[int]) -> Analysis:
        """How well each parameter that is not on a bound is determined, from the inverse of the curvature."""
        if self._curvature_caveat:
            return analysis
        rows, diagonal = dict(analysis.sensitivities), self._curvature.diagonal()
        analysis = replace(analysis, sensitivities=rows)  # filled in below
        effects = np.sqrt(abs(diagonal)) + np.sqrt(abs(self._gradient))
        idle = [index for index in interior if effects[index] <= _NO_EFFECT * effects.max()]
        for name in (self._names[index] for index in idle):
            rows[name] = replace(rows[name], determination=Determination.NO_EFFECT)
        judged = [index for index in interior if index not in idle]
        if not judged:
            return analysis

        scales = np.sqrt(np.maximum(abs(diagonal[judged]), 1e-12 * effects.max() ** 2))
        eigenvalues, vectors = np.linalg.eigh(self._curvature[np.ix_(judged, judged)] / np.outer(scales, scales))
        if eigenvalues[0] < _SADDLE:
            return _with_caveat(analysis, Caveat.SADDLE)
        inverse = (vectors / np.maximum(eigenvalues, _SINGULAR / 100)) @ vectors.T
        inflation = np.sqrt(inverse.diagonal())  # by which readjusting the others widens a parameter's leeway
        matrix, names = inverse / np.outer(inflation, inflation), [self._names[index] for index in judged]
        correlations = {(names[i], names[j]): float(matrix[i, j]) for i, j in combinations(range(len(names)), 2)}
        slope = self._gradient[judged] / scales
        analysis = self._with_criterion(analysis, promised_gain=slope @ inverse @ slope / 2)

        for name, unit, widening, scale in zip(names, self._model.first_radius[judged], inflation, scales, strict=True):
            if widening**-2 < _SINGULAR:
                rows[name] = replace(rows[name], determination=Determination.COMPENSATED)
            elif analysis.worsening is not None:
                width = float(math.sqrt(2 * analysis.worsening) * widening / scale * unit)
                rows[name] = self._with_width(rows[name], width, float(unit))
        return replace(analysis, correlations=correlations)

    def _with_criterion(self, analysis: Analysis, promised_gain: float) -> Analysis:
        """Choose the worsening that defines the widths. There is none while the model promises to gain more."""
        gain = abs(self._successes[0].objective - self._centre.objective)
        if _TOLERATED_SHARE * gain > 2 * self._model.noise:
            criterion, worsening = Criterion.GAIN, _TOLERATED_SHARE * gain
        elif self._model.noise:
            criterion, worsening = Criterion.NOISE, 2 * self._model.noise
        else:
            return analysis
        if promised_gain > max(worsening, max(_SETTLED, self._tolerance) * gain if self._converged else 0):
            return _with_caveat(replace(analysis, criterion=criterion), Caveat.CAN_IMPROVE)
        return replace(analysis, criterion=criterion, worsening=worsening)

    def _with_width(self, row: Sensitivity, width: float, unit: float) -> Sensitivity:
        # The farther the search has come, the more it has gained, and the wider is every leeway.
        travelled = float(np.linalg.norm(self._offset(self._successes[0])))
        row, limit = replace(row, leeway=width), 2.5 * max(1.0, travelled / 10) * unit
        determination = Determination.DETERMINED if width <= limit else Determination.WIDE
        return replace(row, determination=determination, determined_within=limit)
