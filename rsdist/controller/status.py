"""How a study stands, how it ended, and the observers that are told of both."""

import logging
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rsdist.parameter_values import ParameterValues
from rsdist.simulator.outcome import Outputs

if TYPE_CHECKING:
    from rsdist.controller.evaluations import Evaluation, Evaluations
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
    WALL_TIME = "wall time"  # of the batch job that the controller runs in


class StudyEnd(NamedTuple):
    """Why a study stops. Code decides by `state` and `interruption`; `reason` is a sentence for people."""

    state: State
    reason: str
    interruption: Interruption | None = None


INFEASIBLE = StudyEnd(State.INFEASIBLE, "the search ended, and no run meets the constraints")


@dataclass(frozen=True)
class Best:
    """The best feasible run, or the one that came nearest to being feasible."""

    parameters: ParameterValues
    outputs: Outputs
    objective: float
    run: int
    directory: Path | None  # None if it was imported, or not kept

    def to_json(self) -> dict[str, Any]:
        shown = {name: getattr(self, name) for name in ("parameters", "outputs", "objective")}
        return shown | {"directory": self.directory and str(self.directory)}


@dataclass(frozen=True)
class NoisyBest:
    """Under noise, the run that the model takes for the best. The run with the best value is mostly the luckiest."""

    run: int
    parameters: ParameterValues
    objective: float  # the model's value there, without the noise
    error: float  # the standard error of that value
    noise: float  # the standard deviation of one run


@dataclass(frozen=True)
class Running:
    """A simulation that has a worker."""

    run: int
    parameters: ParameterValues
    since: float
    worker: str | None


@dataclass(frozen=True)
class Activity:
    running: tuple[Running, ...] = ()
    waiting: int = 0  # points that have no worker yet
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


@dataclass(frozen=True)
class FinalStatus(Status):
    """How a study stands once a session has ended, with what is only worked out then."""

    warnings: tuple[str, ...] = ()
    estimate: NoisyBest | None = None
    interruption: Interruption | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "state": self.state.value,
            "reason": self.reason,
            "evaluations": self.evaluations,
            "failed": self.failed,
            "reused": self.reused,
            "best": self.best and self.best.to_json(),
            "nearest": self.nearest and self.nearest.to_json(),
            "estimate": self.estimate and asdict(self.estimate),
            "warnings": list(self.warnings),
        }


class Observer:
    """Receives the events of a session, in the thread that started it. Override what you need."""

    def notice(self, text: str) -> None:
        """Something that the user should know: a lost worker, a damaged journal, results that were picked up."""

    def finished(self, evaluation: "Evaluation", status: Status) -> None:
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


def status_of(state: State, reason: str, evaluations: "Evaluations", store: "StoreReader | None") -> Status:
    """With the fields that follow from the runs and the problem. The others are a session's to fill in."""
    best, nearest = _best_of(evaluations.best, store), _best_of(evaluations.nearest, store)
    budget = evaluations.problem.max_evals
    return Status(state, reason, evaluations.count, evaluations.failed, best, budget=budget, nearest=nearest)


def _best_of(evaluation: "Evaluation | None", store: "StoreReader | None") -> Best | None:
    if evaluation is None:
        return None
    run = evaluation.run
    directory = store.kept_directory(run) if store else None
    return Best(run.parameters, run.outcome.outputs, evaluation.objective, run.number, directory)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
