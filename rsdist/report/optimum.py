"""The analysis of the best point in words, for the page's section on the optimum."""

import math
from dataclasses import dataclass, field

from rsdist.analysis.optimum import runs_for_curvature
from rsdist.analysis.results import Analysis, Caveat, Criterion, Determination, Sensitivity
from rsdist.report.text import number

_TRADE_OFF = 0.9  # a correlation beyond this is pointed out
_SLOPES_ALONE = ", so the changes come from slopes alone, and it is not known how well each parameter is determined."
_CAVEATS = {
    Caveat.NO_MODEL: "Nothing yet: there are too few successful runs around the best point.",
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


@dataclass(frozen=True)
class SensitivityRow:
    """One parameter's row in the table of sensitivities."""

    name: str
    numbers: Sensitivity
    step: str
    bar: float | None  # its larger change, as a share of the largest; None if that is within the model's error
    width: str  # the standard error or the leeway
    remark: str


@dataclass(frozen=True)
class OptimumSection:
    """The sentences and the table's rows that the template lays out."""

    notes: list[str]
    rows: list[SensitivityRow] = field(default_factory=list)
    width_title: str = ""  # "standard error" or "leeway"
    width_meaning: str = ""
    trade_offs: list[tuple[str, str, float]] = field(default_factory=list)  # two names and their correlation


def describe_optimum(analysis: Analysis | None, *, has_failures: bool) -> OptimumSection:
    if analysis is None:
        return OptimumSection(["Nothing yet: there is no feasible run."])
    title = "standard error" if analysis.criterion is Criterion.RESIDUAL_VARIANCE else "leeway"
    runs = runs_for_curvature(len(analysis.sensitivities))
    cause = ", as where failed runs bar the way" if has_failures else ""
    notes = [_CAVEATS[caveat].format(runs=runs, cause=cause, width=title) for caveat in analysis.caveats]
    if not analysis.sensitivities:
        return OptimumSection(notes)
    if analysis.noise:
        place = 1 if Caveat.NOT_CONVERGED in analysis.caveats else 0
        notes.insert(place, f"The model sees noise of about {number(analysis.noise, 2)} in the objective.")
    notes.insert(0, f"Estimates from a model of the {analysis.model_runs} runs nearest to run {analysis.run:04d}.")
    pairs = [(*names, value) for names, value in analysis.correlations.items() if abs(value) >= _TRADE_OFF]
    pairs.sort(key=lambda each: -abs(each[2]))
    if analysis.worsening is None:
        return OptimumSection(notes, _rows(analysis), trade_offs=pairs)
    return OptimumSection(notes, _rows(analysis), title, _width_meaning(analysis.criterion, analysis.worsening), pairs)


def _width_meaning(criterion: Criterion | None, worsening: float) -> str:
    if criterion is Criterion.RESIDUAL_VARIANCE:
        return "assumes independent errors of one size in the residuals, and a model that fits"
    basis = "twice the noise" if criterion is Criterion.NOISE else "1% of the gain since the first run"
    return (
        "is how far a parameter can move, with the others readjusted, before the objective worsens by "
        f"{number(worsening, 2)} ({basis})"
    )


def _rows(analysis: Analysis) -> list[SensitivityRow]:
    changes = {name: max(abs(each.change_down), abs(each.change_up)) for name, each in analysis.sensitivities.items()}
    largest, rows = max(changes.values()) or 1.0, []
    for name, each in analysis.sensitivities.items():
        bar = changes[name] / largest if each.change_error <= changes[name] else None
        bound = analysis.active_bounds.get(name)
        remark = f"held by its {bound}" if bound else _DETERMINATIONS[each.determination]
        width = _length(each, each.leeway if each.standard_error is None else each.standard_error)
        if each.determination is Determination.WIDE:
            width = f"over {_length(each, each.determined_within)}"
        rows.append(SensitivityRow(name, each, _length(each, each.step), bar, width, remark))
    return rows


def _length(parameter: Sensitivity, length: float | None) -> str:
    if length is None:
        return ""
    if not parameter.logarithmic:
        return f"±{number(length, 2)}"
    return f"±{number(100 * length, 2)}%" if length < 0.3 else f"a factor of {number(math.exp(length), 3)}"
