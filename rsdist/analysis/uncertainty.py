"""How sure a fit is: the 95% intervals of its parameters and forecasts, and the caveats that go with them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc

from rsdist.analysis.ensemble import FEWEST_RUNS, Ensemble, runs_of_ensemble
from rsdist.analysis.limits import active_bounds, check_constraints
from rsdist.analysis.linear_fit import LinearFit, Spread
from rsdist.analysis.neighbours import Neighbours
from rsdist.analysis.results import Caveat, Determination, Estimate, Forecast
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.status import State
from rsdist.method.arrays import Array
from rsdist.problem.kinds import Parameter

_DETERMINED = 0.5  # of its value, or in its logarithm: the largest standard error of a determined parameter
_CURVED = 0.2  # of an interval's half width: a larger bend shifts its ends by more than a third of a standard error
_SETTLED = 1e-3  # of the gain since the first run: what a step may still promise at an optimum
_CHI_SQUARE_LEVEL = 1e-3  # on either side
_SUITED_TO_LOSS = (0.1, 3.0)  # the median size of the residuals; a robust loss bends at 1


@dataclass(frozen=True)
class Uncertainty:
    """What the runs say of a fit. Where they support no intervals, there are none, and a caveat says why."""

    run: int
    caveats: tuple[Caveat, ...] = ()
    parameters: dict[str, Estimate] = field(default_factory=dict)
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)  # for independent errors of one size
    determinations: dict[str, Determination] = field(default_factory=dict)
    correlations: dict[tuple[str, str], float] = field(default_factory=dict)
    covariance: Array | None = None  # of `parameters`, or of their logarithms; NaN where the data set no limit
    variance: float | None = None  # of one residual
    autocorrelation: float = 0.0  # the largest that the intervals allow for
    chi_square: tuple[float, float] = (0.0, 0.0)  # of the measurements, and its degrees of freedom
    curved: tuple[str, ...] = ()  # the parameters and forecasts over whose intervals the model is not linear
    ensemble: int = 0  # the runs of `sample --posterior` that the intervals rest on

    def to_json(self) -> dict[str, Any]:
        return {
            "parameters": {name: _as_json(each) for name, each in self.parameters.items()},
            "forecasts": {name: _as_json(each) for name, each in self.forecasts.items()},
            "caveats": [each.value for each in self.caveats],
        }


def _as_json(estimate: Forecast) -> dict[str, Any]:
    if isinstance(estimate, Estimate):
        return {key: x if x is not None and math.isfinite(x) else None for key, x in estimate._asdict().items()}
    rows = list(map(_as_json, estimate))
    return {key: [row[key] for row in rows] for key in Estimate._fields}


def determined_within(value: float, is_logarithmic: bool) -> float:
    return _DETERMINED * (1 if is_logarithmic else abs(value))


@np.errstate(all="ignore")  # simulators do print 1e308
def uncertainty_of(evaluations: Evaluations, state: State, centre: Evaluation | None = None) -> Uncertainty | None:
    """At `centre`, or else at the best run. None unless there is one, and the problem is one of least squares."""
    centre = centre or evaluations.best
    if centre is None or not centre.has_residuals:
        return None
    problem, neighbours = evaluations.problem, Neighbours(evaluations, centre)
    caveats = [] if state is State.CONVERGED else [Caveat.NOT_CONVERGED]
    if any(not each.has_derivative and not each.fixed for each in problem.encoding.parameters):
        caveats.append(Caveat.DISCRETE)
    if not neighbours.axes.size:
        return Uncertainty(centre.run.number, tuple(caveats))
    linear = LinearFit.at(evaluations, neighbours)
    if linear is None:
        return Uncertainty(centre.run.number, (*caveats, Caveat.NO_MODEL))
    if obstacle := _obstacle(evaluations, linear, state):
        return Uncertainty(centre.run.number, (*caveats, obstacle))
    members = len(runs_of_ensemble(neighbours))
    ensemble = Ensemble(evaluations, linear) if members >= FEWEST_RUNS and linear.seen_directions.size else None
    found = _with_forecasts(_of_parameters(evaluations, linear, ensemble), evaluations, linear, ensemble)
    caveats += [*_caveats_of_errors(linear, found), *found.caveats, *([Caveat.NONLINEAR] if found.curved else [])]
    return replace(found, caveats=tuple(dict.fromkeys(caveats)), ensemble=members if ensemble else 0)


def has_active_constraint(evaluations: Evaluations, centre: Evaluation) -> bool:
    constraints = check_constraints(evaluations.problem, centre.run, evaluations.by_number.values())
    return any(each.binding.any() for each in constraints)


def _obstacle(evaluations: Evaluations, linear: LinearFit, state: State) -> Caveat | None:
    problem, centre = evaluations.problem, linear.neighbours.centre
    if has_active_constraint(evaluations, centre):
        return Caveat.ACTIVE_CONSTRAINT
    if linear.errors is None:
        return Caveat.TOO_FEW_RESIDUALS
    first = next(each for each in evaluations.by_number.values() if each.failure is None)
    settled = max(_SETTLED, problem.method.get("tolerance", 0)) * abs(first.objective - centre.objective)
    negligible = max(linear.errors.variance, settled if state is State.CONVERGED else 0)
    return Caveat.CAN_IMPROVE if linear.step @ linear.step > negligible else None


def _reach(linear: LinearFit, ensemble: Ensemble | None, changes: Array) -> tuple[Spread, Array, Array]:
    """The spread of some quantities, and how far down and up their intervals go. The ensemble's runs come last."""
    spread = linear.spread_of(changes[: len(linear.local.runs)])
    if ensemble is None:
        return spread, -spread.half_width, spread.half_width
    low, high, error = ensemble.quantiles(changes)
    half_width = (high - low) / 2
    bend = np.hypot(error, half_width * ensemble.misfit / 2)  # now only what the model of the ensemble misses
    return spread._replace(half_width=half_width, bend=bend), low, high


def _of_parameters(evaluations: Evaluations, linear: LinearFit, ensemble: Ensemble | None) -> Uncertainty:
    assert linear.errors is not None
    neighbours, parameters = linear.neighbours, evaluations.problem.encoding.parameters
    changes = neighbours.changes_in((ensemble or linear.local).runs)
    columns = np.flatnonzero(neighbours.is_real & (neighbours.space.free | neighbours.space.is_dependent))
    spread, down, up = _reach(linear, ensemble, changes[:, columns])
    names = [parameters[column].name for column in columns]
    is_idle, is_blurred = np.isin(columns, neighbours.axes[~linear.has_effect]), linear.is_blurred
    estimates, errors, determinations = {}, {}, {}
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        value = float(neighbours.x[column])
        if spread.is_limited[index]:
            estimates[name] = _within_bounds(parameters[column], value, np.array([down[index], up[index]]))
            errors[name] = float(spread.plain_error[index])
            is_narrow = errors[name] <= determined_within(value, bool(neighbours.is_logarithmic[column]))
            determinations[name] = Determination.DETERMINED if is_narrow else Determination.WIDE
        else:
            estimates[name] = Estimate(value, None, None)
            if not is_blurred:
                determinations[name] = Determination.NO_EFFECT if is_idle[index] else Determination.COMPENSATED
    bounds = active_bounds(parameters, neighbours.centre.run.parameters)
    judged = [index for index, name in enumerate(names) if name not in bounds and not is_idle[index]]
    covariance = np.where(np.outer(spread.is_limited, spread.is_limited), spread.root.T @ spread.root, np.nan)
    matrix = _correlations(covariance, spread)
    measured = linear.residuals[~linear.is_prior]
    return Uncertainty(
        run=neighbours.centre.run.number,
        caveats=(Caveat.SLOPES_UNSURE,) if is_blurred else () if spread.is_limited.all() else (Caveat.UNDETERMINED,),
        parameters=estimates,
        standard_errors=errors,
        determinations=determinations,
        correlations={(names[i], names[j]): float(matrix[i, j]) for i, j in combinations(judged, 2)},
        covariance=covariance,
        variance=linear.errors.plain_variance,
        autocorrelation=linear.errors.correlation,
        chi_square=(float(measured @ measured), linear.errors.degrees),
        curved=tuple(name for name, is_curved in zip(names, _is_curved(spread), strict=True) if is_curved),
    )


def _correlations(covariance: Array, spread: Spread) -> Array:
    """Where the covariance has none, as without a limit or in a perfect fit, those of the slopes alone."""
    own, plain = (
        each / np.sqrt(np.outer(each.diagonal(), each.diagonal()))
        for each in (covariance, spread.loadings.T @ spread.loadings)
    )
    return np.asarray(np.nan_to_num(np.where(np.isfinite(own), own, plain)))


def _is_curved(spread: Spread) -> list[bool]:
    return [bool(each) for each in spread.is_limited & (spread.bend > _CURVED * spread.half_width)]


def _within_bounds(parameter: Parameter, value: float, shifts: Array) -> Estimate:
    low, high = (value * np.exp(shifts) if parameter.scale == "log" else value + shifts).tolist()
    low, high = max(low, parameter.low), min(high, parameter.high)
    return Estimate(value, low if math.isfinite(low) else None, high if math.isfinite(high) else None)


def _with_forecasts(
    found: Uncertainty, evaluations: Evaluations, linear: LinearFit, ensemble: Ensemble | None
) -> Uncertainty:
    goal, runs = evaluations.problem.goal, (linear.neighbours.centre, *(ensemble or linear.local).runs)
    at_centre, *nearby = (goal.forecast_values(each.run.parameters, each.run.outcome.packed) for each in runs)
    forecasts: dict[str, Forecast] = {}
    caveats, curved = list(found.caveats), list(found.curved)
    for name, value in at_centre.items():
        others = [each[name] for each in nearby]
        if value is None or any(each is None or each.shape != value.shape for each in others):
            caveats.append(Caveat.FORECAST_UNDEFINED)
            continue
        spread, down, up = _reach(linear, ensemble, np.nan_to_num(np.array(others) - value).reshape(len(others), -1))
        entries = [
            Estimate(entry, entry + low, entry + high) if is_limited else Estimate(entry, None, None)
            for entry, low, high, is_limited in zip(
                value.ravel().tolist(), down.tolist(), up.tolist(), spread.is_limited, strict=True
            )
        ]
        forecasts[name] = tuple(entries) if value.ndim else entries[0]
        if (spread.is_limited & (spread.bend > _CURVED * spread.half_width.max())).any():  # beside its widest band
            curved.append(name)
    return replace(found, forecasts=forecasts, caveats=tuple(caveats), curved=tuple(curved))


def _caveats_of_errors(linear: LinearFit, found: Uncertainty) -> Iterator[Caveat]:
    errors, fit = linear.errors, linear.fit
    assert errors is not None
    if errors.is_correlated:
        yield Caveat.CORRELATION_IGNORED if fit.errors == "independent" else Caveat.CORRELATED_RESIDUALS
    if errors.is_uneven:
        yield Caveat.UNEVEN_ERRORS
    if fit.loss != "linear":
        if not _SUITED_TO_LOSS[0] <= np.median(abs(linear.residuals[~linear.is_prior])) <= _SUITED_TO_LOSS[1]:
            yield Caveat.LOSS_SCALE
    elif fit.sigma == "known" and errors.degrees >= 1:
        chi_square, degrees = (each * errors.independent_share for each in found.chi_square)
        if min(chdtr(degrees, chi_square), chdtrc(degrees, chi_square)) < _CHI_SQUARE_LEVEL:
            yield Caveat.CHI_SQUARE
