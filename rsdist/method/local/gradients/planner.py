"""The next batch of the gradient phase: its steps, and the differences beside each."""

from math import ceil

import numpy as np

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.geometry.interior_point import minimize_inside
from rsdist.method.history.bands import opposite_sides
from rsdist.method.history.context import Context
from rsdist.method.local.gradients.course import Batch, Course, step_length
from rsdist.method.local.gradients.stencils import NOISE_RUNS, Axes
from rsdist.method.models.power_model import PowerModel

# Chosen on the tuning set of `python -m benchmarks.structures`:
# Further steps of a batch, for as many gradients as the workers can run: a share of the reach, and of the curvature
# that was learnt for the Lagrangian. That is positive, so a step with less of it is quicker to leave a saddle.
_FURTHER_STEPS = ((0.5, 0.1), (0.2, 1), (0.05, 1))
_RENEWED = 0.6  # the least share of the slopes that each step measures
# Rules of thumb:
_LONGEST_MOVE, _LARGEST_FACTOR = 5.0, 12.0  # of one parameter: times the radius, and as a factor on it
_SHORTEST_DIFFERENCE, FIRST_DIFFERENCE, _LONGEST_DIFFERENCE = 1e-6, 1e-2, 0.1


def _is_infeasible(model: PowerModel, step: Array) -> bool:
    values, slopes = model.at(step)
    return bool((values > 1e-3 * norm(step) * row_norms(slopes))[1:].any())


class Planner:
    """Minimizes the model, and shares the workers between steps and their slopes."""

    def __init__(self, context: Context, axes: Axes) -> None:
        self._context, self._history, self._axes = context, context.history, axes

    def plan(self, course: Course, model: PowerModel, so_far: float) -> Batch | None:
        """None if the best step gains nothing that matters beside the gain so far. It sets the multipliers."""
        axes, workers = self._axes, self._context.workers
        centre, n = model.centre, len(axes.rates)
        noise = course.noise if len(course.noise) else 0 * centre.values
        step, course.multipliers = self._step(model, course.radius, noise)
        weights = np.append(1, course.multipliers)
        changes = model.for_step(step)[0] - centre.values
        gain = abs(changes[0]) + course.multipliers @ np.maximum(centre.values[1:], 0)
        if (
            gain <= max(3 * float(weights @ noise), self._context.tolerance * so_far)
            or step_length(step) < _SHORTEST_DIFFERENCE
        ):
            return None

        extras = 1 + NOISE_RUNS * (not len(course.noise))
        steps = self._with_further_steps(model, step, course.radius, noise, (workers - extras) // (n + 1))
        renewed = n if course.poor_steps else _RENEWED * n  # old slopes may be why the last step was poor
        room = max(workers * ceil((renewed + 2) / workers) - 1 - extras, ceil(renewed) - NOISE_RUNS)
        differences = self._differences(course, model, step, room)
        bases = [x for each in steps if (x := axes.admit(centre.place + each)) is not None]
        if not bases:
            return None
        stencils = [axes.stencil(x, differences) for x in bases]
        line = [] if len(course.noise) else axes.noise_line(bases[-1])
        # The steps aim at the constraints and break some by a little, so this one keeps the user's best run up to date.
        margins = 3 * noise + 2 * course.overshoot * step_length(steps[-1]) * row_norms(centre.slopes)
        safe = axes.admit(centre.place + self._step(model, 1.5 * step_length(steps[-1]), margins)[0])
        queue = [*bases, *([] if safe is None else [safe]), *line, *(x for stencil in stencils for x in stencil)]
        return Batch(stencils, line, queue)

    def _with_further_steps(
        self, model: PowerModel, first: Array, radius: float, noise: Array, count: int
    ) -> list[Array]:
        """Up to `count` steps. One that is like another, or too short to meet the constraints, is of no use."""
        steps, reach = [first], min(radius, 3 * step_length(first))
        for share, firmness in _FURTHER_STEPS:
            if len(steps) < count:
                step = self._step(model.softened(firmness), share * reach, noise)[0]
                is_new = min(step_length(step - other) / step_length(other) for other in steps) > 0.1
                steps += [step] if is_new and not _is_infeasible(model, step) else []
        return steps

    def _step(self, model: PowerModel, radius: float, margins: Array) -> tuple[Array, Array]:
        """The best step that keeps these margins on the outputs, and their multipliers."""
        axes, space, history, place = self._axes, self._context.space, self._history, model.centre.place
        widths = opposite_sides(history.constraints[history.succeeded], history.equalities)[1]
        margins, count = np.minimum(margins, np.append(0, widths / 3)), len(margins)
        z, excess, normals = axes.to_search(place), np.zeros(0), np.zeros((0, len(place)))
        if space.constrained:  # linearized; the step is then moved onto them
            excess, normals = space.excess(z), space.excess_jacobian(z)

        def functions(step: Array) -> tuple[Array, Array]:
            values, slopes = model.for_step(step)
            known = excess + normals @ (axes.to_search(place + step) - z), normals * axes.stretches(place + step)
            return np.append(values + margins, known[0]), np.vstack([slopes, known[1]])

        longest = np.minimum(_LONGEST_MOVE * radius, np.log(_LARGEST_FACTOR) / np.maximum(axes.rates, TINY))
        lower, upper = np.maximum(axes.lower - place, -longest), np.minimum(axes.upper - place, longest)
        step, multipliers = minimize_inside(
            functions,
            lambda step, weights: model.hessian(step, weights[:count]),
            lower,
            upper,
            radius * np.sqrt(len(z)),
        )
        multipliers, slopes = multipliers[: count - 1], model.centre.slopes
        if _is_infeasible(model, step):  # then they are only the solver's price on a violation, which is far too high
            multipliers *= min(norm(slopes[0]) / (norm(multipliers @ slopes[1:]) + TINY), 1)
        return step, multipliers

    def _differences(self, course: Course, model: PowerModel, step: Array, count: int) -> Array:
        """Along the `count` axes whose slopes matter most and are least known; 0 along the others.

        Each has the length at which noise and curvature spoil the Lagrangian's slope alike (Gill, Murray and Wright).
        """
        axes, place, weights = self._axes, model.centre.place + step, np.append(1, course.multipliers)
        lengths = np.full(len(step), FIRST_DIFFERENCE)
        if len(course.noise):
            curvatures = abs(model.hessian(step, weights).diagonal()) + TINY
            lengths = np.clip(
                2 * np.sqrt(norm(weights * course.noise) / curvatures), _SHORTEST_DIFFERENCE, _LONGEST_DIFFERENCE
            )
        is_inside = np.minimum(place - axes.lower, axes.upper - place) > 1e-3
        need = course.staleness + abs(step) + abs(step).mean() * is_inside
        lengths[np.argsort(-need, kind="stable")[count:]] = 0
        return np.asarray(lengths * (-1) ** len(course.stages))  # so that the bias of one step undoes that of the last
