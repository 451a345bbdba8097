"""How a study stands, how it ended, and the observers that are told of both."""

import logging
from array import array
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.fidelities import Spending, spending
from rsdist.controller.points import PointRun, place_in_point
from rsdist.parameter_values import ParameterValues
from rsdist.problem.judgement import Defined
from rsdist.problem.problem import Problem
from rsdist.simulator.outcome import Outputs, PackedOutputs
from rsdist.store.store import StoreReader


class State(StrEnum):
    RUNNING = "running"
    CONVERGED = "converged"  # with evidence of a minimum
    STUCK = "stuck"  # the search ended without such evidence
    INFEASIBLE = "infeasible"  # the search ended, and no run meets the constraints
    BUDGET = "budget"
    TARGET = "target"
    TIME = "time"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


class Interruption(StrEnum):
    """What stopped a study from outside."""

    SIGNAL = "signal"
    CALLBACK = "callback"
    COMMAND = "command"  # `rsdist stop`
    WALL_TIME = "wall time"  # of the batch job that the controller runs in


class StudyEnd(NamedTuple):
    """Why a study stops. `reason` is a sentence for people; code decides by the other fields."""

    state: State
    reason: str
    interruption: Interruption | None = None
    is_used_up: bool = False  # every allowed point that could be better has been run


INFEASIBLE = StudyEnd(State.INFEASIBLE, "the search ended, and no run meets the constraints")


class _ListsOnDemand:
    """Outputs whose long vectors become lists when they are first read: most statuses are made and dropped unread."""

    def __get__(self, best: "Best | None", owner: type) -> Outputs:
        if best is None:
            raise AttributeError("outputs")  # tells `dataclass` that the field has no default
        outputs: dict[str, Any] = best.__dict__["outputs"]
        outputs.update({name: each.tolist() for name, each in outputs.items() if isinstance(each, array)})
        return outputs

    def __set__(self, best: "Best", outputs: PackedOutputs) -> None:
        best.__dict__["outputs"] = dict(outputs)


@dataclass(frozen=True)
class Best:
    """The best feasible run, one on the front, or the one that came nearest to being feasible."""

    parameters: ParameterValues
    outputs: Outputs
    objective: float  # of several, the first
    run: int
    directory: Path | None  # None if it was imported, or not kept
    label: str = ""  # what a message calls it
    defined: Defined = field(default_factory=dict)
    directories: dict[str, Path] = field(default_factory=dict)  # where a point takes several simulations: those kept
    objectives: dict[str, float] = field(default_factory=dict)  # by their expressions, if there are several

    if not TYPE_CHECKING:  # mypy would take it for a default
        outputs = _ListsOnDemand()

    def to_json(self) -> dict[str, Any]:
        shown = {name: getattr(self, name) for name in ("parameters", "outputs", "defined", "objective")}
        if self.objectives:
            shown["objectives"] = self.objectives
        if self.directories:
            shown["directories"] = {place: str(path) for place, path in self.directories.items()}
        return shown | {"directory": self.directory and str(self.directory)}


@dataclass(frozen=True)
class BasinBest(Best):
    """The best feasible run in one of the basins that a global search found."""

    converged: bool = False  # else the basin's optimum is only near it

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"converged": self.converged}


@dataclass(frozen=True)
class NoisyBest:
    """Under noise, the run that the model takes for the best. The run with the best value is mostly the luckiest."""

    run: int
    parameters: ParameterValues
    objective: float  # the model's value there, without the noise
    error: float  # the standard error of that value
    noise: float  # the standard deviation of one run
    label: str = ""  # what a message calls it

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "label"}


@dataclass(frozen=True)
class Confirmation:
    """The objective in the repetitions of `stop.confirm`. The value from the search is left out, as partly luck."""

    run: int  # the run that was repeated
    repeats: int
    failed: int
    infeasible: int
    objectives: list[float]  # of the repetitions that did not fail
    mean: float | None
    spread: float | None  # the standard deviation of one repetition
    error: float | None  # the standard error of the mean
    by_objective: dict[str, "Confirmation"] = field(default_factory=dict)  # of several; the above is of the first

    def to_json(self) -> dict[str, Any]:
        shown = {name: value for name, value in vars(self).items() if name != "by_objective"}
        several = {name: each.to_json() for name, each in self.by_objective.items()}
        return shown | {"by_objective": several} if several else shown


@dataclass(frozen=True)
class Running:
    """A simulation that has a worker."""

    run: int
    parameters: ParameterValues
    since: float
    worker: str | None
    case: str | None = None
    stage: str | None = None
    fidelity: str | None = None
    watched: dict[str, float | None] = field(default_factory=dict)  # None for a value that is no number


@dataclass(frozen=True)
class Activity:
    running: tuple[Running, ...] = ()
    waiting: int = 0  # simulations that have no worker yet
    waiting_for: str = ""  # such as "3 jobs in the queue (Resources)"


@dataclass(frozen=True)
class Status:
    """How a study stands at one moment. `rsdist.StudyResult` describes the fields."""

    state: State
    reason: str
    evaluations: int
    failed: int
    best: Best | None
    reused: int = 0
    budget: int | None = None
    seconds: float = 0.0
    activity: Activity = Activity()
    nearest: Best | None = None
    simulations: int = 0
    ends: tuple[Best, ...] = ()
    front_runs: frozenset[int] = frozenset()
    fidelities: dict[str, Spending] = field(default_factory=dict)


@dataclass(frozen=True)
class FinalStatus(Status):
    """How a study stands once a session has ended, with what is only worked out then."""

    warnings: tuple[str, ...] = ()
    estimate: NoisyBest | None = None
    interruption: Interruption | None = None
    confirmation: Confirmation | None = None
    optima: tuple[BasinBest, ...] = ()
    front: tuple[Best, ...] = ()
    is_used_up: bool = False
    stages: dict[str, int] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("evaluations", "simulations", "failed", "reused")}
        shown = {"state": self.state.value, "reason": self.reason, **counts}
        for name in ("best", "nearest", "estimate", "confirmation"):
            shown[name] = (part := getattr(self, name)) and part.to_json()
        for name in ("optima", "front"):
            shown[name] = [each.to_json() for each in getattr(self, name)]
        stages = {name: {"runs": runs} for name, runs in self.stages.items()}
        shown["fidelities"] = {name: each.to_json() for name, each in self.fidelities.items()}
        return shown | {"stages": stages, "warnings": list(self.warnings)}


class Observer:
    """Receives the events of a session, in the thread that started it. Override what you need."""

    def notice(self, text: str) -> None:
        """Something that the user should know: a lost worker, a damaged journal, results that were picked up."""

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        """A simulation has ended, and is on disk."""

    def progress(self, status: Status) -> None:
        """Called at the beginning, and then a few times a second."""

    def ended(self, status: FinalStatus) -> None:
        """The last call, also when the session ends with an error."""


class LoggingObserver(Observer):
    """Sends notices and warnings to the logger "rsdist"."""

    def __init__(self) -> None:
        self._logged: set[str] = set()

    def notice(self, text: str) -> None:
        self._logged.add(text)
        logging.getLogger("rsdist").warning(text)

    def ended(self, status: FinalStatus) -> None:
        """Log the warnings in their final form: their counts, and which run is the best, are known only now."""
        for text in status.warnings:
            if text not in self._logged:
                self.notice(text)


def status_of(
    state: State, reason: str, evaluations: Evaluations, store: StoreReader | None, *, is_brief: bool = False
) -> Status:
    """A status with the fields that follow from the runs and the problem. A session fills in the others."""
    leaders = evaluations.best, evaluations.nearest
    best, nearest = (best_of(each, evaluations.problem, store, is_brief=is_brief) if each else None for each in leaders)
    status = Status(state, reason, evaluations.count, evaluations.failed, best, nearest=nearest)
    if landmarks := evaluations.front.landmarks:
        ends = tuple(best_of(each, evaluations.problem, store, is_brief=is_brief) for each in landmarks.ends)
        status = replace(status, ends=ends, front_runs=landmarks.numbers)
    return replace(
        status,
        budget=evaluations.problem.max_evals,
        simulations=evaluations.simulations,
        fidelities=spending(evaluations, store),
    )


def best_of(evaluation: Evaluation, problem: Problem, store: StoreReader | None, *, is_brief: bool = False) -> Best:
    """`is_brief` leaves out what is too slow to work out several times a second."""
    run = evaluation.run
    directory = store.kept_directory(run) if store else None
    objectives = dict(zip(problem.objective_names, evaluation.objectives, strict=True)) if problem.has_front else {}
    defined, directories = {}, {}
    if not is_brief:
        defined = problem.goal.defined_values(run.parameters, run.outcome.packed) | dict(run.outcome.made_with or {})
        for each in run.simulations if isinstance(run, PointRun) else ():
            if store and (kept := store.kept_directory(each)):
                directories[place_in_point(each, problem.cases.replicates)] = kept
    outputs = cast(Outputs, run.outcome.packed)
    return Best(
        run.parameters,
        outputs,
        evaluation.objective,
        run.number,
        directory,
        run.label,
        defined,
        directories,
        objectives,
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
