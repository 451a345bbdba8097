"""The first phase of a search with many parameters and constraints on outputs: each step is run with its gradient.

Kriging needs about n^2 / 2 runs to learn curvature, and powers of the parameters give most of it from a few gradients.
This phase gives no verdict. It ends when its steps gain no more, and the default iteration goes on from its runs.
"""

from itertools import compress

import numpy as np

from rsdist.method.arrays import TINY, Array, norm, row_norms
from rsdist.method.history.context import Context
from rsdist.method.history.requests import Request
from rsdist.method.local.gradients.course import Batch, Course, Stage, step_length
from rsdist.method.local.gradients.planner import FIRST_DIFFERENCE, Planner
from rsdist.method.local.gradients.stencils import Axes, Measured
from rsdist.method.local.iterate import Iterate
from rsdist.method.models.power_model import Gradient, PowerModel
from rsdist.method.state import Saved

# Chosen on the tuning set of `python -m benchmarks.structures`:
_FEWEST_VARIABLES = 16
_LEAST_SIZE = 64  # variables times workers; below it, Kriging's single runs do as well as whole gradients
_UNEXPLORED = 0.15  # curvature in all directions, as a share of that which the last model missed
# Rules of thumb:
_STRAGGLERS = 0.1  # the share of a batch that is not waited for
_WILD = 100  # times the slopes that the model expects of the constraints
_MOST_POOR_STEPS = 4  # in a row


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
            stencil = self._axes.stencil(history.x[iterate.centre], np.full(n, FIRST_DIFFERENCE))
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
        try:
            batch = self._next_batch(course)
        except np.linalg.LinAlgError:
            return None
        course.batch = batch or course.batch
        return history.request_new(course.batch.queue, count) or None

    def _next_batch(self, course: Course) -> Batch | None:
        self._learn(course)
        if (model := self._model(course)) is None or course.poor_steps >= _MOST_POOR_STEPS:
            return None
        so_far = abs(self._gradients[0].values[0] - model.centre.values[0])
        return Planner(self._context, self._axes).plan(course, model, so_far)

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
        gradients = [self._measured.gradient(rows, model) for rows in stencils] if model else []
        if model is not None:
            is_tame = [not self._is_wild(model, each) for each in gradients]
            stencils, gradients = list(compress(stencils, is_tame)), list(compress(gradients, is_tame))
        if not stencils:
            course.radius, course.poor_steps = 0.4 * course.radius, course.poor_steps + 1
            return
        if model is None:
            course.stages.append(Stage(stencils, 0, 0 * weights, 0.0))
            return
        longest = norm(gradients[0].place - model.centre.place)
        merits = [self._merit(course, model, longest, each.values) for each in gradients]
        best, here = gradients[int(np.argmin(merits))], self._merit(course, model, longest, model.centre.values)
        step = best.place - model.centre.place
        (values, slopes), length = model.at(step), max(step_length(step), TINY)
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
        expected = np.hypot(model.at(gradient.place - model.centre.place)[1], model.centre.slopes)
        return norm(gradient.slopes[1:].ravel()) > _WILD * norm(expected[1:].ravel()) > 0

    @staticmethod
    def _merit(course: Course, model: PowerModel, reach: float, values: Array) -> float:
        """An augmented Lagrangian. It forgives a violation that a small part of the next step will remove."""
        slopes = row_norms(model.centre.slopes) + 1e-50
        penalties = slopes[0] / slopes[1:] ** 2 / max(reach, 1e-50)
        return float(
            values[0] + (np.maximum(course.multipliers + penalties * values[1:], 0) ** 2 / penalties).sum() / 2
        )
