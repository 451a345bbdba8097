"""How a run stands, and who gets to hear of it."""

import logging
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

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


class Interruption(StrEnum):
    """What stopped a study from outside."""

    SIGNAL = "signal"
    CALLBACK = "callback"
    WALL_TIME = "wall time"  # of the batch job that the controller runs in


class Ending(NamedTuple):
    """Why a study stops. Code decides by `state` and `interruption`; `reason` is a sentence for people."""

    state: State
    reason: str
    interruption: Interruption | None = None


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
    """How a study stands at one moment. `StudyResult` describes the fields."""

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
class StudyResult(Status):
    """What `run_study` returns: how the study ended, and its best run.

    Attributes
    ----------
    state : str
        "converged" (with evidence of a minimum), "stuck" (without), "infeasible", "budget", "target", "time" or
        "interrupted".
    reason : str
        Why it stopped, as a sentence for people. Decide by `state`.
    best : object or None
        The best feasible run, with `parameters`, `outputs`, `objective`, `run` (its number) and `directory`.
    nearest : object or None
        If no run is feasible, the one that violates the constraints least, with the same attributes.
    estimate : object or None
        Under noise, the run that the model takes for the best: `run`, `parameters`, `objective` (without the noise),
        its standard `error`, and the `noise` of one run.
    evaluations : int
        The finished simulations in the store, failed ones included.
    failed : int
        How many of them failed.
    reused : int
        How many of them were in the store before this call.
    budget : int or None
        The limit on `evaluations`.
    seconds : float
        The time spent on the study, earlier calls included.
    warnings : tuple of str
        Sentences about numbers that may be wrong.
    interruption : str or None
        What interrupted this call, if anything did: "signal", "callback" or "wall time".
    activity : object
        The simulations that are `running`; none once the study has ended.

    Examples
    --------
    >>> result = rsdist.run_study("study.yaml", max_evals=40)  # doctest: +SKIP
    >>> if result.best is not None:  # doctest: +SKIP
    ...     print(result.state, result.best.objective, result.best.parameters)
    """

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
    """Hears of a run as it goes, in the thread that started it. Override what you need."""

    def notice(self, text: str) -> None:
        """Something that the user should know: a lost worker, a damaged journal, results that were picked up."""

    def finished(self, evaluation: "Evaluation", status: Status) -> None:
        """A simulation has ended, and is on disk."""

    def progress(self, status: Status) -> None:
        """Called at the beginning, and then a few times a second."""

    def ended(self, status: StudyResult) -> None:
        """The last call, also when the run ends with an error."""


class LoggingObserver(Observer):
    def __init__(self) -> None:
        self._logged: set[str] = set()

    def notice(self, text: str) -> None:
        self._logged.add(text)
        logging.getLogger("rsdist").warning(text)

    def ended(self, status: StudyResult) -> None:
        """In place of a summary: only now are the counts final, and is it known which run is the best."""
        for text in status.warnings:
            if text not in self._logged:
                self.notice(text)


def verdict_of(optimizer: "Optimizer", *, has_feasible_run: bool) -> Ending:
    """The state of a search that has ended by itself, and the reason."""
    if not has_feasible_run:
        return Ending(State.INFEASIBLE, INFEASIBLE_REASON)
    return Ending(State.CONVERGED if optimizer.converged else State.STUCK, str(optimizer.reason))


def noisy_best_of(optimizer: "Optimizer", evaluations: "Evaluations") -> NoisyBest | None:
    estimate = optimizer.estimate()
    found = None if estimate is None else evaluations.at(tuple(estimate.x.tolist()))
    if estimate is None or found is None:
        return None
    objective = evaluations.problem.ranking.objective(estimate.objective)
    return NoisyBest(found.run.number, found.run.parameters, objective, estimate.error, estimate.noise)


def best_of(evaluation: "Evaluation | None", store: "StoreReader | None") -> Best | None:
    if evaluation is None:
        return None
    run = evaluation.run
    directory = store.kept_directory(run) if store else None
    return Best(run.parameters, run.outcome.outputs, evaluation.objective, run.number, directory)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
