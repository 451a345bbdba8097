"""`stop.confirm`: simulating the best point again with new seeds, since its value in the search is partly luck."""

import math
import statistics
from dataclasses import replace

from rsdist.controller.evaluations import Evaluation, Evaluations, evaluate
from rsdist.controller.requests import Batch
from rsdist.controller.status import Confirmation, NoisyBest, counted
from rsdist.store.records import Run


def recommended_run(evaluations: Evaluations, estimate: NoisyBest | None) -> Run | None:
    """The best feasible run, or the knee of the front; under noise, the one that the model takes for the best."""
    found = evaluations.by_number[estimate.run] if estimate else evaluations.best
    return found.run if found else None


def confirmation_batch(evaluations: Evaluations, estimate: NoisyBest | None) -> Batch | None:
    """The repetitions of the recommended run that the store lacks."""
    run, repetitions = recommended_run(evaluations, estimate), range(1, evaluations.problem.confirm + 1)
    missing = [each for each in repetitions if run and evaluations.index.result(run.parameters, each) is None]
    if not (run and missing):
        return None
    notice = f"to confirm {run.label}, it is simulated {counted(len(missing), 'more time')} with new seeds"
    return Batch([evaluations.point_of(run)] * len(missing), "confirm", notice, missing)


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
