"""What `rsdist scatter` does: it reads the deviations, and simulates what the stored runs lack."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from rsdist.analysis.scatter import Scatter, ScatterModel
from rsdist.api.study import execute
from rsdist.cli.after_search import ending_of, with_room_for
from rsdist.cli.display.log import ProgressLog
from rsdist.controller.control import Control
from rsdist.controller.requests import Batch, Closing
from rsdist.controller.status import counted
from rsdist.controller.view import View, view_as_recorded
from rsdist.errors import RsdistError, StudyError, did_you_mean
from rsdist.parameter_values import without_index
from rsdist.problem.kinds import Integer
from rsdist.store.records import Run
from rsdist.study.model import Study
from rsdist.study.values import number


class ScatterResult(NamedTuple):
    design: Run
    deviations: dict[str, float]
    simulations: int  # that were run for it
    scatter: Scatter


def scatter_of(view: View, arguments: Sequence[str], workers: int | None, *, keep_results: bool) -> ScatterResult:
    study, evaluations, estimate = view.study, view.evaluations, view.status.estimate
    design = evaluations.by_number[estimate.run] if estimate else evaluations.best
    if design is None:
        raise RsdistError("there is no feasible run to scatter; `rsdist run` finds one")
    deviations = _read_deviations(study, design.run, arguments)
    model = ScatterModel(evaluations, study.goal, design, deviations)
    if points := model.missing_points():
        notice = f"the stored runs do not show enough, so {counted(len(points), study.cases.short_noun)} will be added"
        batches = iter([Batch(points, "scatter", notice)])
        closing, control = Closing(lambda *_: next(batches, None), ending_of(view)), Control()
        roomy = with_room_for(view, len(points), workers)
        log = ProgressLog(roomy, sys.stderr)
        try:
            with control.on_signals():
                execute(roomy, observer=log, control=control, closing=closing, keep_results=keep_results)
        finally:
            log.close()
        if control.signal:
            raise KeyboardInterrupt
        evaluations = view_as_recorded(study).evaluations
        model = ScatterModel(evaluations, study.goal, evaluations.by_number[design.run.number], deviations)
    if unseen := model.unseen():
        cause = "its runs failed, or its bounds and constraints leave no room; try a smaller deviation"
        raise RsdistError(f"no run near {design.run.label} has another value of {unseen[0]}: {cause}")
    if not model.has_enough_runs:
        raise RsdistError(f"there are too few runs near {design.run.label} for a model; let the search go on")
    return ScatterResult(
        design.run, deviations, evaluations.simulations - view.evaluations.simulations, model.scatter()
    )


def _read_deviations(study: Study, design: Run, arguments: Sequence[str]) -> dict[str, float]:
    """By parameter. The name of a vector stands for each of its entries."""
    deviations: dict[str, float] = {}
    names, equalities = study.problem.names, study.problem.equalities
    for argument in arguments:
        name, _, text = (part.strip() for part in argument.partition("="))
        try:
            size = number(text.removesuffix("%").strip())
        except ValueError:
            size = math.nan
        if not 0 < size < math.inf:
            raise StudyError(f"{argument}: give a parameter and a standard deviation above 0, as in t=0.1 or E=5%")
        chosen = [each for each in study.parameters if name in (each.name, without_index(each.name))]
        if not chosen:
            cure = did_you_mean(name, names) or f"; to scatter a constant, add it as `{name}: {{fixed: ...}}`"
            raise StudyError(f"{argument}: the study has no parameter {name}{cure}")
        for each in chosen:
            if each.name in deviations:
                raise StudyError(f"{argument}: {each.name} is given twice")
            if each.is_discrete and not (isinstance(each, Integer) and each.is_rounded_real):
                raise StudyError(f"{argument}: {each.name} is discrete; scatter a fixed offset that is added to it")
            if equalities is not None and equalities.matrix[:, names.index(each.name)].any():
                raise StudyError(f"{argument}: {each.name} is in a linear equality, which no simulation may leave")
            deviations[each.name] = size * abs(float(design.parameters[each.name])) / 100 if "%" in text else size
            if not deviations[each.name]:
                raise StudyError(f"{argument}: {each.name} is 0 in {design.label}, so give a number and no percentage")
    return deviations
