"""What the model knows at the best point, for reports."""

from dataclasses import dataclass, replace

import numpy as np

from rsdist.method.arrays import MANY_OUTPUTS, Array, Indices, Mask, row_norms
from rsdist.method.geometry.band import fitted_into_band
from rsdist.method.geometry.region import Region
from rsdist.method.geometry.space import Space
from rsdist.method.history.runs import History
from rsdist.method.models.modeller import Modeller
from rsdist.method.models.noise import SURE, best_under_noise, digit_spacing, digit_spacings, local_mean, noise_range
from rsdist.method.models.surrogate import Surrogate
from rsdist.method.settings import PRESETS
from rsdist.method.state import restore, state_of

_NEIGHBOURS = 8  # that correct an estimate; on the tuning set of `python -m benchmarks.noise`, 5 to 12 do about as well
# Rules of thumb:
_NEGLIGIBLE_NOISE = 1e-6  # of the size of an output
_MOST_RUNS = 400  # as many as a model mostly holds
_REFITS = 8  # each goes on from the last one's hyperparameters


@dataclass(frozen=True)
class LocalModel:
    """Derivatives at `x`, by the d free variables: by x itself, or by log(x) where `logarithmic`."""

    x: Array  # (n,)
    free: Mask  # (n,)
    logarithmic: Mask  # (d,)
    first_radius: Array  # (d,) a natural unit for each variable, in x or in log(x)
    gradient: Array  # (d,) of the objective
    gradient_error: Array  # (d,) the model's own standard error of it
    hessian: Array  # (d, d) of the objective
    residual_jacobian: Array | None  # (m, d), for least squares
    constraint_jacobian: Array  # (c, d), of the constraints on outputs
    noise: float  # the standard deviation that the model sees in the objective; 0 for none
    constraint_noise: Array  # (c,) and in each constraint; 0 for no more than its last printed digit
    other_sides: Indices  # (c,) for each constraint, the other side of its equality or band; or else itself
    runs: int  # in the model; a Hessian needs about (d + 1)(d + 2) / 2


@dataclass(frozen=True)
class Estimate:
    """Under noise, the run that the model takes for the best. The lowest feasible run is mostly the luckiest."""

    x: Array
    objective: float  # without the noise
    error: float  # the standard error of that
    noise: float  # the standard deviation of one run; 0 where only constraints are noisy


def _plain_model(
    row: int, region: Region, space: Space, history: History, like: Modeller | None = None
) -> tuple[Surrogate | None, Region]:
    """A model of its own, whatever the preset, in the shape of the search's region. A warp would blur the curvature."""
    region = fitted_into_band(replace(region, centre=history.z[row]), space)
    modeller = Modeller(history, PRESETS["default"], 1 if like is None else _MOST_RUNS, is_plain=True)
    if like is not None:
        restore(modeller, state_of(like))
    is_coarse = space.levels.is_discrete[space.free]
    # A refit is two rounds of the likelihood's iteration. With very many outputs, all else in it costs far more.
    fits = _REFITS if history.width <= MANY_OUTPUTS else 1
    u, extra_rounds = region.to_unit(history.z), 2 * (_REFITS - fits)
    for _ in range(fits):
        surrogate = modeller.fit(region, row, u, history.succeeded, is_coarse, extra_rounds)
    return surrogate, region


def estimate_near(row: int, region: Region, space: Space, history: History, modeller: Modeller) -> Estimate | None:
    """The best by the model among the runs around `row` that are feasible, and if possible not by luck.

    None if the objective has no more noise than rounding, and that is the best run seen.
    """
    surrogate, region = _plain_model(row, region, space, history, modeller)
    if surrogate is None:
        return None
    noise, objectives = float(surrogate.noise[0]), history.objective[history.succeeded]
    rounding = max(
        digit_spacing(objectives),
        _NEGLIGIBLE_NOISE * max(abs(history.objective[row]), np.median(objectives) - history.objective[row]),
    )
    if not len(rows := surrogate.rows[history.feasible[surrogate.rows]]):
        return None
    is_safe = _surely_feasible(surrogate, rows, history)
    rows = rows[is_safe] if is_safe.any() else rows
    if noise <= rounding:
        best = int(rows[history.objective[rows].argmin()])
        objective = float(history.objective[best])
        is_lowest = is_safe.all() or not is_safe.any() or objective == history.objective[history.feasible].min()
        return None if is_lowest else Estimate(history.x[best].copy(), objective, 0.0, 0.0)
    u = region.to_unit(history.z[rows])
    observed = np.maximum(history.objective[rows], history.objective[row])  # an outlier must not bar all others
    best = best_under_noise(observed, noise, lambda some: surrogate.posterior(u[some]).mean[:, 0])
    return Estimate(history.x[rows[best]].copy(), *_denoised(surrogate, region, history, u[best]), noise)


def _denoised(surrogate: Surrogate, region: Region, history: History, u: Array) -> tuple[float, float]:
    """The objective at `u`, and its standard error.

    A model of all runs rounds off a pointed minimum. So its mean misfit at the nearest runs is added to it.
    """
    places = region.to_unit(history.z[surrogate.rows])
    nearest = np.argsort(row_norms(places - u), kind="stable")[:_NEIGHBOURS]
    misfits = history.outputs[surrogate.rows[nearest]] - surrogate.at_centre - surrogate.changes(places[nearest])
    changes = surrogate.changes(u[None])[0] + misfits.mean(axis=0)
    variance = abs(surrogate.kriging.covariances(u[None])[surrogate.groups[0]].item())
    error = np.hypot(surrogate.spreads(changes)[0] * np.sqrt(variance), surrogate.noise[0] / np.sqrt(len(nearest)))
    return float(history.objective[surrogate.rows[0]] + surrogate.objective(changes)), float(error)


def _surely_feasible(surrogate: Surrogate, rows: Indices, history: History) -> Mask:
    """Whether the runs around each of these show it to be inside the noisy constraints. A thin band has no inside."""
    told = history.outputs[history.succeeded, history.width :]
    is_noisy = (_beyond_rounding(surrogate.noise[1:], told) > 0) & np.isinf(surrogate.band_widths)
    if not is_noisy.any():
        return np.ones(len(rows), dtype=bool)
    told, z = told[:, is_noisy], history.z[history.succeeded]
    return np.array(
        [(mean + SURE * error <= 0).all() for mean, error in (local_mean(z - history.z[row], told) for row in rows)]
    )


def may_have_noisy_constraints(row: int, history: History) -> bool:
    """Whether the runs near this one show more than rounding. This takes far less time than a model."""
    distances = np.where(history.succeeded, row_norms(history.z - history.z[row]), np.inf)
    rows = np.argsort(distances, kind="stable")[: min(int(history.succeeded.sum()), _MOST_RUNS)]
    constraints = history.outputs[rows, history.width :]
    if len(rows) < 2 or not constraints.size:
        return False
    least, most = noise_range(history.z[rows], history.z[rows], constraints - constraints[0])
    return bool((most > least).any())


def _beyond_rounding(noise: Array, constraints: Array) -> Array:
    rounding = np.maximum(digit_spacings(constraints), _NEGLIGIBLE_NOISE * np.median(abs(constraints), axis=0))
    return np.where(noise > rounding, noise, 0)


def local_model_at(row: int, region: Region | None, space: Space, history: History) -> LocalModel | None:
    """The derivatives at the run in this row. Categorical variables are held as they are there."""
    if (is_choice := space.levels.is_categorical & space.free).any():
        x, space, whole = history.x[row], space.holding(is_choice, history.x[row]), history
        history = History(space)
        history.copy_from(whole, np.flatnonzero(space.belongs(whole.x)).tolist())
        row = history.row_of(x) or 0
    if not space.n:
        return None
    region = region or Region(history.z[row], 1.0, np.eye(space.n))
    surrogate, region = _plain_model(row, region, space, history)
    if surrogate is None:
        return None
    to_unit = region.inverse / space.unit  # du / dx
    u = np.zeros(space.n)
    changes, jacobian = surrogate.changes(u[None])[0], surrogate.jacobian(u)
    hessian = surrogate.hessian(u, changes, jacobian, np.zeros(len(changes) - surrogate.width))
    gradient = jacobian[:, : surrogate.width] @ surrogate.slopes(changes)
    lengths = 0.1 / np.linalg.norm(to_unit, axis=0)
    errors = surrogate.posterior((to_unit * lengths).T).std[:, 0] / lengths
    by_x = jacobian.T @ to_unit
    return LocalModel(
        x=history.x[row].copy(),
        free=space.free,
        logarithmic=space.logarithmic,
        first_radius=space.unit,
        gradient=gradient @ to_unit,
        gradient_error=errors,
        hessian=to_unit.T @ hessian @ to_unit,
        residual_jacobian=by_x[: surrogate.width] if surrogate.least_squares else None,
        constraint_jacobian=by_x[surrogate.width :],
        noise=float(surrogate.noise[0]),
        constraint_noise=_beyond_rounding(surrogate.noise[1:], history.outputs[history.succeeded, history.width :]),
        other_sides=history.opposite_sides()[0],
        runs=len(surrogate.rows),
    )
