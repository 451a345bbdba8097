"""What an analysis returns. These types are public: they hold numbers and enums, and no sentences."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from rsdist.parameter_values import ParameterValue

ActiveBound = Literal["min", "max"]


class ConstraintState(StrEnum):
    """Whether a constraint holds at a point, and whether it has room to spare."""

    MET = "met"
    ACTIVE = "active"  # met, by less than 0.5% of what its value typically differs by in the first runs
    VIOLATED = "violated"
    UNDEFINED = "undefined"


class Determination(StrEnum):
    """How well the objective pins a parameter down."""

    DETERMINED = "determined"
    WIDE = "wide"  # its standard error or leeway is above `Sensitivity.determined_within`
    NO_EFFECT = "no_effect"  # it hardly changes the objective
    COMPENSATED = "compensated"  # other parameters can make up for it


class Criterion(StrEnum):
    """The worsening of the objective that limits how far a parameter may move."""

    RESIDUAL_VARIANCE = "residual_variance"  # least squares with more residuals than parameters: standard errors
    GAIN = "gain"  # 1% of the gain since the first run: leeway
    NOISE = "noise"  # twice the noise, where that is more: leeway


class Caveat(StrEnum):
    """Why figures are missing from an `Analysis`, or must be read with care."""

    NO_MODEL = "no_model"  # too few successful runs near the best point: no sensitivities
    DISCRETE = "discrete"  # no sensitivity to a discrete parameter; the others hold with those as they are
    SLOPES_MISFIT = "slopes_misfit"  # the runs nearby contradict the model's slopes: no sensitivities
    NOT_CONVERGED = "not_converged"  # the point may not be the optimum
    CURVATURE_NEEDS_RUNS = "curvature_needs_runs"  # the changes come from slopes alone
    CURVATURE_MISFIT = "curvature_misfit"  # likewise, since the runs nearby contradict the model's curvature
    ACTIVE_CONSTRAINT = "active_constraint"  # no determination, standard error, leeway or correlation
    SADDLE = "saddle"  # likewise, since the curvature is not that of an optimum
    CAN_IMPROVE = "can_improve"  # the model still sees a better point: no standard error or leeway
    TOO_FEW_RESIDUALS = "too_few_residuals"  # to estimate the errors' size: no intervals, unless `sigma` is known
    UNDETERMINED = "undetermined"  # the data set no limit to some parameters
    SLOPES_UNSURE = "slopes_unsure"  # the runs are too few or too noisy to show whether they do
    CORRELATED_RESIDUALS = "correlated_residuals"  # the intervals allow for that, and `standard_error` does not
    CORRELATION_IGNORED = "correlation_ignored"  # `errors` is "independent", and the residuals are not
    UNEVEN_ERRORS = "uneven_errors"  # their sizes differ; the intervals allow for that unless `errors` is "independent"
    CHI_SQUARE = "chi_square"  # `sigma` is known, and the residuals are much larger or smaller than that
    LOSS_SCALE = "loss_scale"  # the residuals are far from 1 in size, where a robust loss bends
    NONLINEAR = "nonlinear"  # the model is curved within the intervals, so they may be too narrow or misplaced
    FORECAST_UNDEFINED = "forecast_undefined"  # one has no value, or another length, in a run near the best


class Estimate(NamedTuple):
    """A fitted value with its 95% interval. An end is None where the data set no limit."""

    value: float
    low: float | None
    high: float | None


Forecast = Estimate | tuple[Estimate, ...]  # a number, or the entries of a vector


@dataclass(frozen=True)
class ConstraintStatus:
    """One constraint at one point. A vector or a chain of comparisons is described by its tightest entry.

    Attributes
    ----------
    name : str
        The constraint as the study writes it. From `minimize`, ``constraints[i]`` and ``equalities[i]`` for those that
        `fun` returns, ``x_equalities[i]`` for the linear equalities on x, and ``x_constraints[i]`` for the rest.
    state : ConstraintState
        "met", "active", "violated" or "undefined".
    smaller, larger : float
        The side that must be the smaller, and the side that must be the larger.
    excess : float
        By how much it is violated. Feasible at or below 0.
    entry : int or None
        The index of the tightest entry, if vectors are compared.
    violated_entries : int
        How many entries are violated.
    multiplier : float or None
        The Lagrange multiplier: the objective's gain for each unit by which the constraint is eased. It is given for
        active constraints on outputs, where these alone balance the objective's slope.
    case : str or None
        The case of the tightest entry, if the constraint must hold in each case.
    tolerance : float or None
        For an equality, by how much its sides may differ; `smaller` is then the higher side, and `excess` is the
        difference less the tolerance. It is 0 for a linear one on parameters, and None for an inequality.
    """

    name: str
    state: ConstraintState
    smaller: float
    larger: float
    excess: float
    entry: int | None
    violated_entries: int
    multiplier: float | None = None
    case: str | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Sensitivity:
    """How the objective depends on one free parameter. What the runs do not support is None.

    Attributes
    ----------
    value : float
        The parameter's value.
    logarithmic : bool
        If true, `step`, `standard_error`, `leeway` and `determined_within` are lengths in ln(value): 0.02 is about 2%.
    step : float
        A tenth of the parameter's first move, which by default is a hundredth of its range.
    change_down, change_up : float
        The objective's change, in the user's sign, when this parameter alone moves down or up by `step`.
    change_error : float
        The model's own standard error of these changes.
    determination : Determination or None
        "determined", "wide", "no_effect" or "compensated". None on a bound.
    standard_error : float or None
        Of a fitted parameter, for independent errors of one size in the residuals. `Analysis.intervals` allow for
        other errors too.
    leeway : float or None
        Where there is no standard error: how far the parameter can move, with the others readjusted, before the
        objective worsens by `Analysis.worsening`.
    determined_within : float or None
        The largest standard error or leeway that counts as determined. For a standard error that is half the value.
        A larger leeway is extrapolated: trust only that it is above this.
    balanced_by : tuple of str
        The parameters that move with it, so that the linear equalities still hold.
    """

    value: float
    logarithmic: bool
    step: float
    change_down: float
    change_up: float
    change_error: float
    determination: Determination | None = None
    standard_error: float | None = None
    leeway: float | None = None
    determined_within: float | None = None
    balanced_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class Alternative:
    """The runs in which a discrete parameter had one value.

    For a choice, these are all such runs. For a number, they are those whose other discrete parameters are the best's.

    Attributes
    ----------
    value : float or str
        The whole number, listed number or choice.
    runs, failed, feasible : int
        How many runs had it, and how many of those failed or were feasible.
    objective : float or None
        The best of the feasible ones. A search spends few runs on a poor value, so this need not be its optimum.
    run : int or None
        The number of that run.
    """

    value: ParameterValue
    runs: int
    failed: int
    feasible: int
    objective: float | None
    run: int | None


@dataclass(frozen=True)
class Analysis:
    """What the runs and the optimizer's model say about the best point, at no cost in simulations.

    Attributes
    ----------
    run : int
        The number of the run that is analysed.
    active_bounds : dict of str to {"min", "max"}
        The parameters that are on a bound.
    constraints : tuple of ConstraintStatus
        Every constraint, in order.
    caveats : tuple of Caveat
        Why figures are missing, or must be read with care.
    sensitivities : dict of str to Sensitivity
        By free parameter that is not discrete. Empty with the caveats "no_model" and "slopes_misfit".
    correlations : dict of (str, str) to float
        For each pair of parameters that have an effect and are not on a bound, in the parameters' order.
    criterion : Criterion or None
        What standard errors or leeway are measured by.
    worsening : float or None
        The size of that criterion, in the objective's units. None where neither figure is given.
    noise : float
        The standard deviation that the model sees in the objective; 0 for none.
    model_runs : int
        The number of runs in the model.
    alternatives : dict of str to tuple of Alternative
        By free discrete parameter: each choice, or else the best run's value with the next lower and higher ones.
    intervals : dict of str to (low, high)
        For least squares, each real parameter's 95% interval, cut at its bounds. An end is None where the data set
        no limit. Empty if a caveat rules them out.
    forecasts : dict of str to (value, low, high)
        Likewise for a study's `forecasts`. A vector has a tuple of these.
    constraint_changes : dict of str to dict of str to float
        For each active constraint on outputs, how much nearer to violation its tightest entry comes when one parameter
        moves up by its `step`.

    Examples
    --------
    The straight line through five measurements:

    >>> import numpy as np, rsdist
    >>> t, measured = np.arange(5), np.array([1.1, 2.9, 5.2, 6.8, 9.1])
    >>> analysis = rsdist.minimize(lambda x: x[0] + x[1] * t - measured, [0, 0]).analysis
    >>> round(analysis.sensitivities["x1"].standard_error, 2), round(analysis.correlations["x0", "x1"], 2)
    (0.06, -0.82)
    """

    run: int
    active_bounds: dict[str, ActiveBound]
    constraints: tuple[ConstraintStatus, ...]
    caveats: tuple[Caveat, ...] = ()
    sensitivities: dict[str, Sensitivity] = field(default_factory=dict)
    correlations: dict[tuple[str, str], float] = field(default_factory=dict)
    criterion: Criterion | None = None
    worsening: float | None = None
    noise: float = 0.0
    model_runs: int = 0
    alternatives: dict[str, tuple[Alternative, ...]] = field(default_factory=dict)
    intervals: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    constraint_changes: dict[str, dict[str, float]] = field(default_factory=dict)
