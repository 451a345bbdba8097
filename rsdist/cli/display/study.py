"""The first part of what `rsdist check` shows: the study as it was understood."""

import math
from collections.abc import Iterable
from pathlib import Path

from rsdist.api import batch
from rsdist.cluster.batch_systems import batch_system
from rsdist.controller.status import counted
from rsdist.problem.parameters import Parameter
from rsdist.problem.problem import Problem
from rsdist.report.text import aligned, duration, number, numbers
from rsdist.study.model import Study, optimizer_of, problem_of


def describe_study(study: Study, store_at: Path) -> list[str]:
    problem = problem_of(study)
    start = optimizer_of(study, problem).start.tolist()
    goal = study.goal
    lines = [f"{study.path} is valid.", "", "Parameters"]
    lines += aligned([_parameter(each, value) for each, value in zip(study.parameters, start, strict=True)])
    if goal.data:
        lines += ["Data", *aligned([[name, numbers(vector.tolist())] for name, vector in goal.data.items()])]
    lines += ["Goal", *(f"  {goal.sense}: {term.text}" for term in goal.terms)]
    for constraint in study.constraints:
        kind = "on outputs: modelled" if constraint.on_outputs else "on parameters: no simulation violates it"
        lines.append(f"  subject to {constraint.text}  ({kind})")
    cluster, system = study.cluster, batch_system(study.cluster)
    where = f"at {cluster.address}" if cluster.kind == "address" else f"on {system.name if system else 'this machine'}"
    lines += ["Plan", f"  {counted(cluster.workers, 'simulation')} at once {where}, {_limits(problem)}"]
    if system and system.has_worker_jobs:
        lines += ["", "The job script of each worker", system.sample_script(store_at.absolute()).rstrip()]
    if system:
        lines += ["", "The job script of `rsdist submit`", batch.job_script(study, store_at, None, None, None).rstrip()]
    return lines + warning_lines(study.warnings)


def warning_lines(texts: Iterable[str]) -> list[str]:
    lines = [f"Warning: {text}" for text in texts]
    return ["", *lines] if lines else []


def _parameter(parameter: Parameter, start: float) -> list[str]:
    if parameter.fixed:
        return [parameter.name, number(start, 10), "fixed"]
    bounds = {"min": parameter.low, "max": parameter.high}
    notes = [f"{name} {number(bound)}" for name, bound in bounds.items() if math.isfinite(bound)] or ["no bounds"]
    notes += ["log scale"] if parameter.scale == "log" else []
    notes += [f"step {number(parameter.step)}"] if parameter.step else []
    if not math.isclose(start, parameter.start, rel_tol=1e-9):
        notes.append(f"moved from {number(parameter.start)} to meet the constraints")
    return [parameter.name, number(start, 10), ", ".join(notes)]


def _limits(problem: Problem) -> str:
    limits = [f"at most {problem.max_evals} in all"] if problem.max_evals else []
    limits += [f"for at most {duration(problem.max_time)}"] if problem.max_time else []
    limits += [] if problem.target is None else [f"until the objective reaches {number(problem.target)}"]
    return ", ".join(limits)
