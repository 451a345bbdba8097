"""The charts of a fit's intervals: each prior beside its posterior, and the band of each forecast that is a vector."""

import numpy as np

from rsdist.analysis.results import Estimate
from rsdist.analysis.uncertainty import Uncertainty
from rsdist.problem.fit import Prior
from rsdist.report.canvas import BLUE, GREY, HALF, PALE, Chart, drawing, fit_x, fit_y, is_crowded
from rsdist.report.fit import abscissa_of, plot
from rsdist.store.records import Run
from rsdist.study.model import Study

_NORMAL_95 = 1.96
_MOST_PRIORS = 40  # of more, those that the data have moved most
_MOST_BANDS = 20
_REACH = 4.0  # of the axis, in the prior's standard deviations


def prior_charts(study: Study, found: Uncertainty) -> list[Chart]:
    """One chart, with a row for each parameter, in units of its prior."""
    rows = {each.name: _in_prior_units(each, found.parameters.get(each.name)) for each in study.goal.fit.priors}
    known = {name: each for name, each in rows.items() if each}
    if not known:
        return []
    chart = Chart("Prior against posterior", "95% intervals: the prior's is grey, and the fit's is blue")
    if len(known) > _MOST_PRIORS:
        known = dict(sorted(known.items(), key=lambda row: -abs(row[1][0]))[:_MOST_PRIORS])
        chart.note += f"; only the {_MOST_PRIORS} that moved most"
    values, lows, highs = np.array(list(known.values())).T
    places = -np.arange(len(known))
    label = "from the prior's centre, in its standard deviations"
    with drawing(chart, HALF, max(1.4, 0.8 + 0.22 * len(known)), label, margin=1.1) as axes:
        limits = fit_x(axes, np.append(values, [-_REACH, _REACH]))
        axes.axvspan(-_NORMAL_95, _NORMAL_95, color=GREY, alpha=0.2, linewidth=0)
        axes.hlines(places, lows.clip(*limits), highs.clip(*limits), color=BLUE, linewidth=2)
        axes.plot(values, places, "o", color=BLUE, markersize=4)
        axes.set_yticks(places, list(known))
        axes.set_ylim(places[-1] - 0.7, 0.7)
    return [chart]


def _in_prior_units(prior: Prior, estimate: Estimate | None) -> list[float]:
    if estimate is None or estimate.low is None or estimate.high is None:
        return []
    is_positive = estimate.low > 0 or not prior.is_logarithmic
    low = prior.residual(estimate.low) if is_positive else -np.inf
    return [prior.residual(estimate.value), low, prior.residual(estimate.high)]


def forecast_charts(study: Study, run: Run, found: Uncertainty) -> list[Chart]:
    goal, charts = study.goal, []
    vectors = {name: each for name, each in found.forecasts.items() if not isinstance(each, Estimate)}
    for name, entries in list(vectors.items())[:_MOST_BANDS]:
        table = np.array(entries, dtype=float)  # None becomes NaN, which leaves a gap in the band
        known = goal.values_at(run.parameters, run.outcome.packed)
        chart = Chart(f"Forecast: {name}", "with the 95% interval of each entry")
        with plot(chart, abscissa_of(goal, goal.forecasts[name], known, len(table)), len(table)) as (axes, x):
            limits, order = fit_y(axes, table[np.isfinite(table)]), np.argsort(x, kind="stable")
            values, lows, highs = table[order].clip(*limits).T
            axes.fill_between(x[order], lows, highs, color=PALE, linewidth=0, rasterized=is_crowded(len(x)))
            axes.plot(x[order], values, color=BLUE, linewidth=1.4, rasterized=is_crowded(len(x)))
        charts.append(chart)
    return charts
