"""The analysis of the best point in words, for the page's section on the optimum."""

import math

from rsdist.analysis.optimum import runs_for_curvature
from rsdist.analysis.results import Analysis, Caveat, Criterion, Determination, Sensitivity
from rsdist.report.text import number

_TRADE_OFF = 0.9  # a correlation beyond this is pointed out
_SLOPES_ALONE = ", so the changes come from slopes alone, and it is not known how well each parameter is determined."
_CAVEATS = {
    Caveat.NO_MODEL: "Nothing yet: there are too few successful runs around the best point.",
    Caveat.DISCRETE: "There is no derivative by a whole number, a listed value or a choice, so those are compared by "
    "their runs, above. Any figures here hold with them as they are in the best run.",
    Caveat.SLOPES_MISFIT: "The runs near the best point do not bear out the model's derivatives, as happens with a "
    "rough or noisy objective or too few runs. Sensitivities would mislead, so none are given.",
    Caveat.NOT_CONVERGED: "The search has not converged, so this may not be the optimum.",
    Caveat.CURVATURE_NEEDS_RUNS: "Curvature needs about {runs} runs in the model" + _SLOPES_ALONE,
    Caveat.CURVATURE_MISFIT: "The runs nearby do not bear out the model's curvature" + _SLOPES_ALONE,
    Caveat.ACTIVE_CONSTRAINT: "A constraint is active, so a step that improves the objective may violate it. The "
    "objective's curvature alone does not tell how well the parameters are determined along a constraint, so that is "
    "not judged.",
    Caveat.SADDLE: "The model's curvature is not that of an optimum, so it does not show how well each parameter is "
    "determined.",
    Caveat.CAN_IMPROVE: "The model still sees a way to improve{cause}, so it gives no {width}.",
}
_DETERMINATIONS = {
    None: "",
    Determination.DETERMINED: "determined",
    Determination.WIDE: "poorly determined",
    Determination.NO_EFFECT: "poorly determined: it has hardly any effect",
    Determination.COMPENSATED: "poorly determined: others can make up for it",
}


def notes(analysis: Analysis | None, *, has_failures: bool, label: str = "the best run") -> list[str]:
    """What the figures rest on, and why any are missing."""
    if analysis is None:
        return ["Nothing yet: there is no feasible run."]
    runs = runs_for_curvature(len(analysis.sensitivities))
    cause = ", as where failed runs bar the way" if has_failures else ""
    own = [each for each in analysis.caveats if each in _CAVEATS]  # the rest are told beside the intervals
    found = [_CAVEATS[each].format(runs=runs, cause=cause, width=width_title(analysis)) for each in own]
    if not analysis.sensitivities:
        return found
    if analysis.noise:
        place = 1 if Caveat.NOT_CONVERGED in analysis.caveats else 0
        found.insert(place, f"The model sees noise of about {number(analysis.noise, 2)} in the objective.")
    return [f"Estimates from a model of the {analysis.model_runs} runs nearest to {label}.", *found]


def trade_offs(analysis: Analysis) -> list[tuple[str, str, float]]:
    """Each two parameters that make up for each other, with their correlation; the strongest first."""
    pairs = [(*names, value) for names, value in analysis.correlations.items() if abs(value) >= _TRADE_OFF]
    return sorted(pairs, key=lambda each: -abs(each[2]))


def width_title(analysis: Analysis) -> str:
    return "standard error" if analysis.criterion is Criterion.RESIDUAL_VARIANCE else "leeway"


def width(parameter: Sensitivity) -> str:
    """The standard error or the leeway."""
    if parameter.determination is Determination.WIDE and parameter.standard_error is None:
        return f"over {length(parameter, parameter.determined_within)}"
    return length(parameter, parameter.leeway if parameter.standard_error is None else parameter.standard_error)


def remark(analysis: Analysis, name: str) -> str:
    bound = analysis.active_bounds.get(name)
    row = analysis.sensitivities[name]
    state = f"held by its {bound}" if bound else _DETERMINATIONS[row.determination]
    balance = f"moved against {', '.join(row.balanced_by)}, to keep the equalities" if row.balanced_by else ""
    return "; ".join(filter(None, (state, balance)))


def bar(analysis: Analysis, name: str) -> float | None:
    """A parameter's larger change, as a share of the largest of all. None if it is within the model's error."""
    changes = {name: max(abs(each.change_down), abs(each.change_up)) for name, each in analysis.sensitivities.items()}
    is_significant = analysis.sensitivities[name].change_error <= changes[name]
    return changes[name] / (max(changes.values()) or 1.0) if is_significant else None


def length(parameter: Sensitivity, size: float | None) -> str:
    if size is None:
        return ""
    if not parameter.logarithmic:
        return f"±{number(size, 2)}"
    return f"±{number(100 * size, 2)}%" if size < 0.3 else f"a factor of {number(math.exp(min(size, 700)), 3)}"
