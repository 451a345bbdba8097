"""The first phase of a search with many parameters and constraints on outputs: each step is run with its gradient.

Kriging needs about n^2 / 2 runs to learn curvature, and powers of the parameters give most of it from a few gradients.
This phase gives no verdict. It ends when its steps gain no more, and the default iteration goes on from its runs.
"""

from dataclasses import dataclass, field
from math import ceil

import numpy as np

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.geometry.interior_point import minimize_inside
from rsdist.method.history.bands import opposite_sides
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.local.iterate import Iterate
from rsdist.method.local.stencils import NOISE_RUNS, Axes, Measured
from rsdist.method.models.power_model import Gradient, PowerModel
from rsdist.method.state import Saved

# Chosen on the tuning set of `python -m benchmarks.structures`:
_FEWEST_VARIABLES = 16
_LEAST_SIZE = 64  # variables times workers; below it, Kriging's single runs do as well as whole gradients
# Further steps of a batch, for as many gradients as the workers can run: a share of the reach, and of the curvature
# that was learnt for the Lagrangian. That is positive, so a step with less of it is quicker to leave a saddle.
_FURTHER_STEPS = ((0.5, 0.1), (0.2, 1), (0.05, 1))
_RENEWED = 0.6  # the least share of the slopes that each step measures
_UNEXPLORED = 0.15  # curvature in all directions, as a share of that which the last model missed
# Rules of thumb. Lengths are the root mean square over the axes.
_LONGEST_MOVE, _LARGEST_FACTOR = 5.0, 12.0  # of one parameter: times the radius, and as a factor on it
_DIFFERENCES = (1e-6, 1e-2, 0.1)  # the shortest, the first, and the longest
_STRAGGLERS = 0.1  # the share of a batch that is not waited for
_WILD = 100  # times the slopes that the model expects of the constraints
_MOST_POOR_STEPS = 4  # in a row


@dataclass
class Batch:
    """The points of one iteration. Each stencil begins with its step."""

    stencils: list[list[Array]]
    noise_line: list[Array]
    queue: list[Array]  # not yet requested


@dataclass
class Stage:
    """What a batch has measured: the rows of each stencil. `centre` counts the stencils of all stages."""

    rows: list[list[int]]
    centre: int
    weights: Array  # of the outputs in the Lagrangian
    missed_curvature: float  # of that, by the model before


@dataclass
class Course:
    """All that the phase remembers. The gradients and the model are worked out again from the runs."""

    batch: Batch
    multipliers: Array
    noise: Array  # of each output; empty until it is measured
    staleness: Array  # for each axis: how far the steps have gone since its slopes were measured
    stages: list[Stage] = field(default_factory=list)
    radius: float = 1.0
    overshoot: float = 0.0  # the farthest that the last step ended beyond a constraint, as a share of its length
    poor_steps: int = 0


def _length(step: Array) -> float:
    return float(np.sqrt(np.mean(step**2)))


def _is_infeasible(model: PowerModel, step: Array) -> bool:
    values, slopes = model.at(step)
    return bool((values > 1e-3 * norm(step) * row_norms(slopes))[1:].any())


class GradientPhase:
    """A trust region on a `PowerModel`. Whether it suits a search is decided once, at the first model."""

    has_begun: Saved[bool] = False
    course: Saved[Course | None] = None  # None before the phase and after it

    def __init__(self, context: Context) -> None:
        self._context, self._history, self._axes = context, context.history, Axes(context.space)
        self._measured = Measured(self._history, self._axes)
        self._gradients: list[Gradient] = []
        self._last_model: PowerModel | None = None
        self._stages_known = 0

    def begin(self, iterate: Iterate) -> bool:
        """The runs of a first simplex give the first gradient. Those of an earlier search may be too far apart."""
        surrogate, history, n = iterate.surrogate, self._history, self._context.space.n
        is_smooth = not (surrogate.least_squares or len(surrogate.switch_groups) or iterate.grid.is_coarse.any())
        is_first, self.has_begun = not self.has_begun, True
        is_large = n >= _FEWEST_VARIABLES and n * self._context.workers >= _LEAST_SIZE
        if not (is_first and is_smooth and is_large and surrogate.hard_count):
            return False
        if history.succeeded.sum() <= 2 * n + 2 + self._context.workers:
            z = history.z[surrogate.rows]
            stencil = list(history.x[surrogate.rows[np.argsort(row_norms(z - z.mean(axis=0)), kind="stable")]])
        else:
            stencil = self._axes.stencil(history.x[iterate.centre], np.full(n, _DIFFERENCES[1]))
        zeros = np.zeros(surrogate.hard_count)
        self.course = Course(Batch([stencil], [], stencil.copy()), zeros, zeros[:0], np.zeros(n))
        return True

    def ask(self, count: int) -> list[Request] | None:
        """None once the phase has nothing more to gain."""
        assert self.course is not None
        course, history = self.course, self._history
        if requests := history.request_new(course.batch.queue, count):
            return requests
        stencils = course.batch.stencils
        waiting = sum(history.is_pending(x) for stencil in stencils for x in stencil)
        if waiting > _STRAGGLERS * sum(map(len, stencils)) or any(map(history.is_pending, course.batch.noise_line)):
            return []
        if not self._has_its_runs(course):
            return None
        self._learn(course)
        batch = self._plan(course) if course.stages and course.poor_steps < _MOST_POOR_STEPS else None
        if batch is None:
            return None
        course.batch = batch
        return history.request_new(batch.queue, count) or None

    def end(self) -> tuple[Array, float]:
        """The multipliers of the constraints, and a radius in z that holds the last stencil and step."""
        assert self.course is not None
        course, space = self.course, self._context.space
        self.course, self._gradients, self._last_model = None, [], None
        z = space.to_search(np.array(course.batch.stencils[0]))
        return course.multipliers, float(np.clip(3 * row_norms(z - z[0]).max(), 1e-3, 1))

    def _has_its_runs(self, course: Course) -> bool:
        """Later runs can show a value to be huge, or split the constraints into other pieces."""
        history, rows = self._history, [row for stage in course.stages for rows in stage.rows for row in rows]
        has_rows = max(rows, default=0) < len(history) and bool(history.succeeded[rows].all())
        return has_rows and history.constraints.shape[1] == len(course.multipliers)

    def _model(self, course: Course) -> PowerModel | None:
        """Each stage's gradients take the slopes that it did not measure from the model before it."""
        for stage in course.stages[self._stages_known :]:
            self._gradients += [self._measured.gradient(rows, self._last_model) for rows in stage.rows]
            self._last_model = PowerModel(self._gradients[stage.centre], self._gradients, self._axes.rates)
            self._last_model.learn_lagrangian(stage.weights, _UNEXPLORED * stage.missed_curvature)
        self._stages_known = len(course.stages)
        return self._last_model

    def _learn(self, course: Course) -> None:
        """Move to the best step of the batch if it has gained, and adapt the radius to the prediction of that gain."""
        model, batch, weights = self._model(course), course.batch, np.append(1, course.multipliers)
        stencils = [rows for rows in map(self._measured.rows, batch.stencils) if rows]
        if len(line := self._measured.rows(batch.noise_line)) > 3:
            course.noise = self._measured.noise(line)
        if model is not None:
            stencils = [rows for rows in stencils if not self._is_wild(model, self._measured.gradient(rows, model))]
        if not stencils:
            course.radius, course.poor_steps = 0.4 * course.radius, course.poor_steps + 1
            return
        if model is None:
            course.stages.append(Stage(stencils, 0, 0 * weights, 0.0))
            return
        gradients = [self._measured.gradient(rows, model) for rows in stencils]
        longest = norm(gradients[0].place - model.centre.place)
        merits = [self._merit(course, model, longest, each.values) for each in gradients]
        best, here = gradients[int(np.argmin(merits))], self._merit(course, model, longest, model.centre.values)
        step = best.place - model.centre.place
        (values, slopes), length = model.at(step), max(_length(step), TINY)
        ratio = (here - min(merits)) / max(here - self._merit(course, model, longest, model.for_step(step)[0]), TINY)
        centre = len(self._gradients) + int(np.argmin(merits)) if ratio > 0 else course.stages[-1].centre
        course.stages.append(
            Stage(stencils, centre, weights, norm(weights @ (best.slopes - slopes)) / (norm(step) + TINY))
        )
        course.radius = max(2 * length, course.radius / 2) if ratio > 0.5 else length * (1 if ratio > 0.1 else 0.5)
        course.poor_steps = 0 if ratio > 0.1 else course.poor_steps + 1
        beyond = np.minimum(best.values, best.values - values) / (row_norms(best.slopes) + TINY)
        course.overshoot = max(float(beyond[1:].max()), 0) / length
        course.staleness = np.where(best.is_measured, 0, course.staleness + abs(step) + abs(step).mean())

    @staticmethod
    def _is_wild(model: PowerModel, gradient: Gradient) -> bool:
        """Beside a pole, such as a thickness of 0, the slopes would swamp all that the model knows."""
        steepest = row_norms(np.vstack([model.at(gradient.place - model.centre.place)[1], model.centre.slopes]))
        return bool(norm(gradient.slopes[1:].ravel()) > _WILD * norm(steepest.reshape(2, -1)[:, 1:].ravel()) > 0)

    @staticmethod
    def _merit(course: Course, model: PowerModel, reach: float, values: Array) -> float:
        """An augmented Lagrangian. It forgives a violation that a small part of the next step will remove."""
        slopes = row_norms(model.centre.slopes) + 1e-50
        penalties = slopes[0] / slopes[1:] ** 2 / max(reach, 1e-50)
        return float(
            values[0] + (np.maximum(course.multipliers + penalties * values[1:], 0) ** 2 / penalties).sum() / 2
        )

    def _plan(self, course: Course) -> Batch | None:
        model, axes, workers = self._model(course), self._axes, self._context.workers
        assert model is not None
        centre, n = model.centre, len(axes.rates)
        noise = course.noise if len(course.noise) else 0 * centre.values
        step, course.multipliers = self._step(model, course.radius, noise)
        weights = np.append(1, course.multipliers)
        changes = model.for_step(step)[0] - centre.values
        gain = abs(changes[0]) + course.multipliers @ np.maximum(centre.values[1:], 0)
        so_far = abs(self._gradients[0].values[0] - centre.values[0])
        if gain <= max(3 * float(weights @ noise), self._context.tolerance * so_far) or _length(step) < _DIFFERENCES[0]:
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
        margins = 3 * noise + 2 * course.overshoot * _length(steps[-1]) * row_norms(centre.slopes)
        safe = axes.admit(centre.place + self._step(model, 1.5 * _length(steps[-1]), margins)[0])
        queue = [*bases, *([] if safe is None else [safe]), *line, *(x for stencil in stencils for x in stencil)]
        return Batch(stencils, line, queue)

    def _with_further_steps(
        self, model: PowerModel, first: Array, radius: float, noise: Array, count: int
    ) -> list[Array]:
        """Up to `count` steps. One that is like another, or too short to meet the constraints, is of no use."""
        steps, reach = [first], min(radius, 3 * _length(first))
        for share, firmness in _FURTHER_STEPS:
            if len(steps) < count:
                step = self._step(model.softened(firmness), share * reach, noise)[0]
                is_new = min(_length(step - other) / _length(other) for other in steps) > 0.1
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
        lengths = np.full(len(step), _DIFFERENCES[1])
        if len(course.noise):
            curvatures = abs(model.hessian(step, weights).diagonal()) + TINY
            lengths = np.clip(2 * np.sqrt(norm(weights * course.noise) / curvatures), _DIFFERENCES[0], _DIFFERENCES[2])
        is_inside = np.minimum(place - axes.lower, axes.upper - place) > 1e-3
        need = course.staleness + abs(step) + abs(step).mean() * is_inside
        lengths[np.argsort(-need, kind="stable")[count:]] = 0
        return np.asarray(lengths * (-1) ** len(course.stages))  # so that the bias of one step undoes that of the last
