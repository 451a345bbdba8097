"""How a run stands, and who gets to hear of it."""

import logging
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsdist.simulator.outcome import Outputs

if TYPE_CHECKING:
    from rsdist.controller.evaluations import Evaluation, Evaluations
    from rsdist.method.optimizer import Optimizer
    from rsdist.store.store import StoreReader

INFEASIBLE_REASON = "the search ended, and no run meets the constraints"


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


@dataclass(frozen=True)
class Best:
    """The best feasible run, or the one that came nearest to being feasible."""

    parameters: dict[str, float]
    outputs: Outputs
    objective: float
    run: int
    directory: Path | None  # None if it was imported, or not kept

    def to_json(self) -> dict[str, Any]:
        directory = self.directory and str(self.directory)
        return {
            "parameters": self.parameters,
            "outputs": self.outputs,
            "objective": self.objective,
            "directory": directory,
        }


@dataclass(frozen=True)
class NoisyBest:
    """Under noise, the run that the model takes for the best. The run with the best value is mostly the luckiest."""

    run: int
    parameters: dict[str, float]
    objective: float  # the model's value there, without the noise
    error: float  # the standard error of that value
    noise: float  # the standard deviation of one run


@dataclass(frozen=True)
class Running:
    run: int
    parameters: dict[str, float]
    since: float
    worker: str | None


@dataclass(frozen=True)
class Activity:
    running: tuple[Running, ...] = ()
    waiting: int = 0  # points that have no worker yet
    waiting_for: str = ""  # such as "3 jobs in the queue (Resources)"


@dataclass(frozen=True)
class Status:
    state: State
    reason: str  # why it stopped, or is stopping
    evaluations: int  # finished simulations in the store, failed ones included
    failed: int
    best: Best | None
    reused: int = 0  # evaluations that were there when this run began
    budget: int | None = None
    seconds: float = 0.0  # over all runs of the study
    activity: Activity = Activity()
    nearest: Best | None = None  # only while there is no best
    warnings: tuple[str, ...] = ()  # about numbers that may be wrong; not filled in for an Observer until the end
    estimate: NoisyBest | None = None  # only under noise, and once the run has ended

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
    """Hears of a run as it goes, in the thread that started it. Override what you need."""

    def notice(self, text: str) -> None:
        """Something that the user should know: a lost worker, a damaged journal, results that were picked up."""

    def finished(self, evaluation: "Evaluation", status: Status) -> None:
        """A simulation has ended, and is on disk."""

    def progress(self, status: Status) -> None:
        """Called at the beginning, and then a few times a second."""

    def ended(self, status: Status) -> None:
        """The last call, also when the run ends with an error."""


class LoggingObserver(Observer):
    def __init__(self) -> None:
        self._logged: set[str] = set()

    def notice(self, text: str) -> None:
        self._logged.add(text)
        logging.getLogger("rsdist").warning(text)

    def ended(self, status: Status) -> None:
        """In place of a summary: only now are the counts final, and is it known which run is the best."""
        for text in status.warnings:
            if text not in self._logged:
                self.notice(text)


def verdict_of(optimizer: "Optimizer", *, has_feasible_run: bool) -> tuple[State, str]:
    """The state of a search that has ended by itself, and the reason."""
    if not has_feasible_run:
        return State.INFEASIBLE, INFEASIBLE_REASON
    return State.CONVERGED if optimizer.converged else State.STUCK, str(optimizer.reason)


def noisy_best_of(optimizer: "Optimizer", evaluations: "Evaluations") -> NoisyBest | None:
    estimate = optimizer.estimate()
    found = None if estimate is None else evaluations.at(tuple(estimate.x.tolist()))
    if estimate is None or found is None:
        return None
    objective = -estimate.objective if evaluations.problem.maximize else estimate.objective
    return NoisyBest(found.run.number, found.run.parameters, objective, estimate.error, estimate.noise)


def best_of(evaluation: "Evaluation | None", store: "StoreReader | None") -> Best | None:
    if evaluation is None:
        return None
    run = evaluation.run
    directory = store.kept_directory(run) if store else None
    return Best(run.parameters, run.outcome.outputs, evaluation.objective, run.number, directory)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
