"""`stop.confirm`: simulating the best point again with new seeds, since its value in the search is partly luck."""

import math
import statistics
from dataclasses import replace

from rsdist.controller.attempts import Retracted
from rsdist.controller.control import WALL_TIME, Control
from rsdist.controller.evaluations import Evaluation, Evaluations, evaluate
from rsdist.controller.point_evaluator import PointEvaluator
from rsdist.controller.progress import ProgressReporter
from rsdist.controller.status import Confirmation, NoisyBest, StudyEnd, counted
from rsdist.store.records import Run

_POLL_SECONDS = 0.1


def recommended_run(evaluations: Evaluations, estimate: NoisyBest | None) -> Run | None:
    """The best feasible run, or the knee of the front; under noise, the one that the model takes for the best."""
    found = evaluations.by_number[estimate.run] if estimate else evaluations.best
    return found.run if found else None


def repeat(run: Run, evaluator: PointEvaluator, reporter: ProgressReporter, control: Control) -> StudyEnd | None:
    """Simulate the repetitions that the store lacks. Returns what cut that short, if anything did."""
    index, expected_seconds = reporter.evaluations.index, reporter.rules.expected_seconds
    repetitions = range(1, reporter.evaluations.problem.confirm + 1)
    waiting = [each for each in repetitions if index.result(run.parameters, each) is None]
    if waiting:
        reporter.notice(f"to confirm {run.label}, it is simulated {counted(len(waiting), 'more time')} with new seeds")
    interruption = None
    while waiting or evaluator.points:
        if control.is_urgent or not control.has_time(0):
            return control.ending or WALL_TIME
        if control.ending or not control.has_time(expected_seconds):
            interruption, waiting = control.ending or WALL_TIME, []
        remaining = len(waiting) + evaluator.points
        evaluator.plan(may_start=interruption is None, remaining=remaining, expected_seconds=expected_seconds)
        while waiting and evaluator.points < max(evaluator.capacity, 1):
            evaluator.submit(run.parameters, waiting.pop(0))
        reporter.progress(interruption)
        for message in evaluator.collect(_POLL_SECONDS):
            if isinstance(message, BaseException):
                raise message
            if isinstance(message, Retracted):
                reporter.evaluations.remove(message.numbers)
            else:
                reporter.notice(str(message))
    return interruption if any(index.result(run.parameters, each) is None for each in repetitions) else None


def confirmation_of(evaluations: Evaluations, estimate: NoisyBest | None) -> Confirmation | None:
    """What the stored repetitions of the recommended run come to. None if it has none."""
    problem, run = evaluations.problem, recommended_run(evaluations, estimate)
    if run is None:
        return None
    results = (evaluations.index.result(run.parameters, each) for each in range(1, problem.confirm + 1))
    repeats = [evaluate(problem, each) for each in results if each]
    if not repeats:
        return None
    worked = [each for each in repeats if each.failure is None and each.lengths == evaluations.lengths]
    summaries = [
        _summary(run, repeats, [each.objectives[index] for each in worked])
        for index in range(evaluations.objective_count)
    ]
    several = dict(zip(problem.objective_names, summaries, strict=True)) if problem.has_front else {}
    return replace(summaries[0], by_objective=several)


def _summary(run: Run, repeats: list[Evaluation], objectives: list[float]) -> Confirmation:
    spread = statistics.stdev(objectives) if len(objectives) > 1 else None
    return Confirmation(
        run=run.number,
        repeats=len(repeats),
        failed=len(repeats) - len(objectives),
        infeasible=sum(each.violation > 0 for each in repeats),
        objectives=objectives,
        mean=statistics.mean(objectives) if objectives else None,
        spread=spread,
        error=None if spread is None else spread / math.sqrt(len(objectives)),
    )
