"""How a run stands, and who gets to hear of it."""

import logging
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rsdist.simulator.outcome import Outputs

if TYPE_CHECKING:
    from rsdist.controller.evaluations import Evaluation
    from rsdist.store.store import StoreReader


class State(StrEnum):
    RUNNING = "running"
    CONVERGED = "converged"
    BUDGET = "budget"
    TARGET = "target"
    TIME = "time"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True)
class Best:
    """The best feasible run."""

    parameters: dict[str, float]
    outputs: Outputs
    objective: float
    run: int
    directory: Path | None  # None if it was imported, or not kept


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

    def to_json(self) -> dict[str, Any]:
        best = self.best and {
            "parameters": self.best.parameters,
            "outputs": self.best.outputs,
            "objective": self.best.objective,
            "directory": self.best.directory and str(self.best.directory),
        }
        counts = {"evaluations": self.evaluations, "failed": self.failed, "reused": self.reused}
        return {"state": self.state.value, "reason": self.reason, **counts, "best": best}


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
    def notice(self, text: str) -> None:
        logging.getLogger("rsdist").warning(text)


def best_of(evaluation: "Evaluation | None", store: "StoreReader | None") -> Best | None:
    if evaluation is None:
        return None
    run = evaluation.run
    directory = store.kept_directory(run) if store else None
    return Best(run.parameters, run.outcome.outputs, evaluation.objective, run.number, directory)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
