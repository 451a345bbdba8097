"""The trust-region subproblem (the paper's eq. 2): the step with the best merit, among those that may be simulated."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rsdist.method.arrays import TINY, Array, Indices, norm
from rsdist.method.geometry.limits import Limits
from rsdist.method.geometry.subproblem import minimize_in_ball, minimize_under_limits, shortest_move
from rsdist.method.local.merit import Merit
from rsdist.method.local.rounding import best_rounding
from rsdist.method.settings import MANY_VARIABLES

# Rules of thumb. The accuracies are shares of the gain; a discrete step takes several solves, and is rounded after.
_ACCURACY, _PINNED_ACCURACY, _ACCURACY_BEFORE_ROUNDING = 1e-10, 1e-6, 1e-4
_NEWTON_STEPS = 5
_MOST_FOR_SLSQP = 2e5  # the constraints times the square of the variables: about a second for a step
_EASINGS = (0, 0.5, 0.8, 1)


@dataclass(frozen=True)
class Step:
    """A solution of the subproblem, as it would be simulated."""

    u: Array
    aim: Array  # the model's best point, before it was rounded and moved inside the constraints
    gain: float  # the predicted fall of the merit
    multipliers: Array
    x: Array | None  # None: no point near u may be simulated
    on_edge: bool  # the radius cut it short

    @property
    def length(self) -> float:
        return norm(self.u)


def best_step(merit: Merit, limits: Limits, radius: float = 1.0, start: Array | None = None) -> Step:
    """The best step of at most `radius`, as the simulator would be given it."""
    space, multipliers = limits.space, np.zeros(len(merit.penalties))
    start = merit.origin if start is None else start
    u = minimize_in_ball(merit.objective, lambda u: (merit.gradient(u), merit.hessian(u, multipliers)), start, radius)
    if len(multipliers) or (limits.values(u) > 0).any():
        u, multipliers = _constrained(merit, limits, u, radius)
    aim = u
    if space.is_rounded:
        u, pinned = best_rounding(merit, limits, u, multipliers, radius)
        if 0 < len(pinned) < len(u):  # the penalties must hold at the grid's values, not only between them
            u, multipliers = readjusted(merit, limits, u, pinned, radius)
    step = _admitted(merit, limits, u, aim, multipliers, radius)
    if step.gain < 0 and 0 < space.is_stepped.sum() < len(u):  # the other levels are worse, so only the reals move
        u, multipliers = readjusted(merit, limits, merit.origin, np.flatnonzero(space.is_stepped), radius)
        return max(step, _admitted(merit, limits, u, u, multipliers, radius), key=lambda each: each.gain)
    return step


def _admitted(merit: Merit, limits: Limits, u: Array, aim: Array, multipliers: Array, radius: float) -> Step:
    x = limits.space.admit(limits.snapped(u))
    u = merit.origin if x is None else limits.region.to_unit(limits.space.to_search(x))
    return Step(u, aim, merit.gain(u), multipliers, x, norm(u) > 0.95 * radius)


def _constrained(merit: Merit, limits: Limits, start: Array, radius: float) -> tuple[Array, Array]:
    """The best step that keeps the limits, and the multipliers of the modelled constraints."""
    is_large = len(start) > MANY_VARIABLES or len(start) ** 2 * len(merit.penalties) > _MOST_FOR_SLSQP
    solve = _by_newton_steps if is_large and not merit.is_switch.any() else _by_slsqp
    u, multipliers = solve(merit, limits, start, radius)
    return u if merit.is_switch.all() else _inside_margins(merit, limits, u, radius), multipliers


def _badness(merit: Merit, limits: Limits, radius: float, size: float, u: Array) -> float:
    return 1e3 * float(np.maximum(limits.values(u) / radius - 1e-6, 0).sum()) - merit.gain(u) / size


def _by_newton_steps(merit: Merit, limits: Limits, start: Array, radius: float) -> tuple[Array, Array]:
    """For hundreds of variables or constraints. SLSQP would take minutes to learn the Hessian that the model gives."""
    u, multipliers, slopes = merit.origin, np.zeros(len(merit.penalties)), merit.constraint_slopes
    badness = partial(_badness, merit, limits, radius, max(abs(merit.objective(start)), 1e-2 * merit.slope * radius))
    for _ in range(_NEWTON_STEPS):
        hessian = merit.hessian(u, multipliers)
        normals = np.vstack([merit.constraint_jacobian(u) / slopes[:, None], limits.jacobian(u)])
        excess = np.concatenate([merit.constraints(u) / slopes, limits.values(u)]) - normals @ u
        for eased in _EASINGS:  # the share of a violation that may stay, if the radius is too short to remove it
            excess[: len(slopes)] -= eased * np.maximum(excess[: len(slopes)], 0)
            if found := minimize_under_limits(merit.gradient(u) - hessian @ u, hessian, normals, excess, radius):
                break
        else:
            break
        multipliers = np.minimum(found[1][: len(slopes)] / slopes, merit.highest_multipliers)
        last, u = u, min([u, *(u + share * (found[0] - u) for share in (1, 0.5, 0.25))], key=badness)
        if badness(last) - badness(u) <= 1e-3 * abs(badness(u)):
            break
    return u, multipliers


def _by_slsqp(merit: Merit, limits: Limits, start: Array, radius: float) -> tuple[Array, Array]:
    """On v = u / radius, with a slack for each modelled constraint so that there is always a solution."""
    n, count = len(start), len(merit.penalties)
    sizes = merit.constraint_slopes * radius
    size = max(abs(merit.objective(start)), 1e-2 * merit.slope * radius)
    easing, prices = merit.slacks()
    prices = prices * radius / size

    def cost(v: Array) -> tuple[float, Array]:
        u = v[:n] * radius
        gradient = np.concatenate([merit.gradient(u) * radius / size, prices])
        return merit.objective(u) / size + float(prices @ v[n:]), gradient

    def room(v: Array) -> Array:
        u = v[:n] * radius
        return np.concatenate(
            [easing @ v[n:] - merit.constraints(u) / sizes, [1 - v[:n] @ v[:n]], -limits.values(u) / radius]
        )

    def room_jacobian(v: Array) -> Array:
        u = v[:n] * radius
        rows = -np.vstack([merit.constraint_jacobian(u) * radius / sizes[:, None], 2 * v[:n], limits.jacobian(u)])
        return np.hstack([rows, np.vstack([easing, np.zeros((len(rows) - count, len(prices)))])])

    inside: Any = {"type": "ineq", "fun": room, "jac": room_jacobian}
    is_pinned = bool((limits.lower == limits.upper).any())
    accuracy = (_PINNED_ACCURACY if is_pinned else _ACCURACY_BEFORE_ROUNDING) if limits.space.has_levels else _ACCURACY
    box = [(-1.5, 1.5)] * n + [(0.0, np.inf)] * len(prices)

    def solve(v: Array, accuracy: float) -> Any:
        options: Any = {"maxiter": 40 + 2 * n, "ftol": accuracy}
        return minimize(cost, v, jac=True, method="SLSQP", bounds=box, constraints=inside, options=options)

    best, multipliers = merit.origin, np.zeros(count)
    # With pinned axes SLSQP often reports a failure at the solution, and the centre is no better start.
    starts = [_within(limits.clipped(start), radius), merit.origin]
    for first in starts[:1] if is_pinned else starts:
        needed = np.maximum(merit.constraints(first), 0) / sizes / easing.sum(axis=1)
        v = np.concatenate([first / radius, ((easing > 0) * needed[:, None]).max(axis=0, initial=0)])
        result = solve(v, accuracy)
        if accuracy > _ACCURACY and abs(cost(result.x)[0]) < 100 * accuracy:  # the limits block most of `size`
            result = solve(result.x, _ACCURACY)
        found = _within(np.nan_to_num(result.x[:n]) * radius, radius)
        multipliers = np.clip(np.nan_to_num(result["multipliers"][:count]) * size / sizes, 0, merit.highest_multipliers)
        best = min([found, first, best], key=partial(_badness, merit, limits, radius, size))
        if best is found and result.success:
            break
    return best, multipliers


def _within(u: Array, radius: float) -> Array:
    return u * min(1, radius / max(norm(u), TINY))


def _inside_margins(merit: Merit, limits: Limits, u: Array, radius: float) -> Array:
    """Newton steps to the margins of the modelled constraints, which are too fine for SLSQP to resolve."""
    hard = ~merit.is_switch
    margins, slopes = merit.margins(u)[hard], merit.constraint_slopes[hard]
    for _ in range(3):
        excess = (merit.constraints(u)[hard] + margins) / slopes
        if (excess <= 0.1 * margins / slopes).all():
            break
        normals = np.vstack([merit.constraint_jacobian(u)[hard] / slopes[:, None], limits.jacobian(u)])
        move = shortest_move(normals, np.concatenate([excess, limits.values(u)]))
        if move is None or norm(move) > 0.1 * radius:
            break
        u = u + move
    return u


def readjusted(merit: Merit, limits: Limits, u: Array, axes: Indices, radius: float) -> tuple[Array, Array]:
    """The best step that has the same values as u on these axes of z, and its multipliers."""
    region, z = limits.region, limits.region.from_unit(u)
    for axis in axes.tolist():
        limits = limits.pinned(axis, z[axis])
    shortest = norm(np.asarray(np.linalg.lstsq(region.axes[axes], (z - region.centre)[axes])[0], dtype=float))
    return _constrained(merit, limits, u, max(radius, 2 * shortest))
