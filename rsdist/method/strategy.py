"""The one interface through which the engine drives every search."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from rsdist.method.arrays import Array
from rsdist.method.geometry.region import Region
from rsdist.method.history.requests import Answer, Request
from rsdist.method.models.local_model import Estimate
from rsdist.method.reasons import StopReason
from rsdist.method.state import Saved


@dataclass(frozen=True)
class Optimum:
    """The best run of one basin. If it has not `converged`, the basin's minimum is only near it."""

    x: Array
    objective: float
    converged: bool


class Strategy(ABC):
    """Chooses points for the engine, whose history it shares. What it must remember, it annotates as `Saved`."""

    name: Saved[str]  # a saved state is restored only into a search of the same name

    @property
    @abstractmethod
    def reason(self) -> StopReason | None:
        """Why it has ended, if it has."""

    @abstractmethod
    def ask(self, count: int) -> list[Request]:
        """New points, entered as pending. Fewer than `count` only if it has ended, or waits for a pending point."""

    def learn(self, answers: list[Answer]) -> None:  # noqa: B027
        """Take note of the requests that have been answered. The history has their results already."""

    def resume(self) -> None:  # noqa: B027
        """Follows a restore. A search goes on if it was stuck, or had ended under another tolerance."""

    def reopen(self) -> None:  # noqa: B027
        """Go on from the best run, which the user has found after the search ended."""

    def narrow(self, radius: float) -> None:  # noqa: B027
        """Before the first ask: the optimum is thought to lie within so many first radii of the best run."""

    @property
    def region(self) -> Region | None:
        """The trust region around the best run, if there is one."""
        return None

    def estimate(self) -> Estimate | None:
        """Under noise, the run that its model takes for the best."""
        return None

    def optima(self) -> list[Optimum]:
        """The best run of each basin, if it looks for several."""
        return []
