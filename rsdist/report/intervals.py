"""A fit's intervals and their caveats in words, for the page and the terminal."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rsdist.analysis.results import Caveat, Estimate, Forecast
from rsdist.report.text import number

if TYPE_CHECKING:
    from rsdist.analysis.uncertainty import Uncertainty

_MOST_DIGITS = 10
_MOST_NAMES = 6
_NONE = "There are no intervals, since "
CAVEATS = {
    Caveat.NO_MODEL: _NONE + "there are too few successful runs around the best point.",
    Caveat.ACTIVE_CONSTRAINT: _NONE + "a constraint is active, and so the data alone do not place the parameters. "
    "A `min`, a `max`, a linear equality or a `prior` in its place would allow them.",
    Caveat.CAN_IMPROVE: _NONE + "the runs show a way to a clearly better fit.",
    Caveat.TOO_FEW_RESIDUALS: _NONE + "no residual is left to show the size of the errors. If you know it, divide "
    "the residuals by it and set `fit: {{sigma: known}}`.",
    Caveat.NOT_CONVERGED: "The search has not converged, so the intervals may lie around the wrong point.",
    Caveat.DISCRETE: "Discrete parameters get no interval, and the others' hold with those as they are.",
    Caveat.UNDETERMINED: "The data set no limit to {unlimited}. Fix a parameter, or give it a `prior`.",
    Caveat.SLOPES_UNSURE: "The runs are too few or too noisy to show whether the data limit {unlimited}. Leave two "
    "runs for each parameter in the budget, or have the simulator print more digits.",
    Caveat.CORRELATED_RESIDUALS: "Neighbouring residuals are correlated (up to {autocorrelation:.2f}), and the "
    "intervals are widened for that. It may also mean that the model misses a part of the signal.",
    Caveat.CORRELATION_IGNORED: "Neighbouring residuals are correlated, so with `errors: independent` the intervals "
    "are too narrow.",
    Caveat.UNEVEN_ERRORS: "The residuals differ in size along the data. The intervals allow for that, unless `errors` "
    "is independent; dividing each residual by its error would give a better fit.",
    Caveat.CHI_SQUARE: "Warning: sigma is known, but the chi-square is {chi_square} for {degrees:.0f} degrees of "
    "freedom. The residuals are {ratio} times their stated errors, so the intervals are too {fault}. Divide the "
    "residuals by their true errors, or set `fit: {{sigma: estimated}}`.",
    Caveat.LOSS_SCALE: "A robust loss bends at a residual of 1, and most of these are far from that size. Divide them "
    "by their usual error.",
    Caveat.NONLINEAR: "The model may be curved within the intervals of {curved}, so those are rough. "
    "`rsdist sample --posterior --runs 60` takes them from {an} ensemble.",
    Caveat.FORECAST_UNDEFINED: "A forecast has no interval, since it lacks a value or changes its length in the runs "
    "near the best.",
}


def sentences(found: "Uncertainty") -> dict[Caveat, str]:
    chi_square, degrees = found.chi_square
    ratio = math.sqrt(chi_square / degrees) if degrees > 0 else 1
    details = {
        "unlimited": _listed([name for name, each in found.parameters.items() if each.low is each.high is None]),
        "an": "a larger" if found.ensemble else "an",
        "curved": _listed(list(found.curved)),
        "autocorrelation": found.autocorrelation,
        "chi_square": number(chi_square, 4),
        "degrees": degrees,
        "ratio": number(ratio, 2),
        "fault": "narrow" if ratio > 1 else "wide",
    }
    about_intervals = (Caveat.NOT_CONVERGED, Caveat.DISCRETE)
    caveats = [each for each in found.caveats if found.parameters or each not in about_intervals]
    return {each: CAVEATS[each].format(**details) for each in caveats}


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def cells(estimate: Estimate) -> tuple[str, str]:
    """The value and its interval, rounded at the second digit of the interval's half width."""
    value, low, high = estimate
    if low is None or high is None:
        limit = f"above {number(low, 3)}" if low is not None else f"below {number(high, 3)}" if high is not None else ""
        return number(value, 4), limit or "no limit"
    half_width = (high - low) / 2
    # An end that a log scale puts near 0 keeps digits of its own.
    texts = [_rounded(each, min(half_width, each) if low > 0 else half_width) for each in estimate if each is not None]
    return texts[0], f"{texts[1]} to {texts[2]}"


def _rounded(value: float, error: float) -> str:
    if not (0 < error < math.inf and math.isfinite(value)) or error < abs(value) * 10.0 ** (1 - _MOST_DIGITS):
        return number(value, _MOST_DIGITS)
    place = math.floor(math.log10(error)) - 1
    value = round(value, -place) + 0.0
    if not value or 1e-3 <= abs(value) < 1e7:
        return f"{value:.{max(-place, 0)}f}" if value else "0"
    return f"{value:.{max(math.floor(math.log10(abs(value))) - place, 0)}e}"


def entries(forecasts: dict[str, Forecast]) -> Iterator[tuple[str, Estimate]]:
    """Each number, and each entry of a vector that is no gap."""
    for name, forecast in forecasts.items():
        if isinstance(forecast, Estimate):
            yield name, forecast
        else:
            yield from ((f"{name}[{i}]", each) for i, each in enumerate(forecast) if not math.isnan(each.value))


def numbers(estimates: dict[str, Forecast]) -> dict[str, Estimate]:
    """Without the vectors, which the page shows as bands."""
    return {name: each for name, each in estimates.items() if isinstance(each, Estimate)}
