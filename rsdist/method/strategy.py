"""What the optimizer needs of a way to search."""

from collections.abc import Mapping
from typing import Any, Protocol

from rsdist.method.geometry.region import Region
from rsdist.method.history import Request
from rsdist.method.local_model import Estimate
from rsdist.method.reasons import StopReason


class Strategy(Protocol):
    """Chooses points for the `Optimizer`, whose history it shares."""

    name: str

    @property
    def reason(self) -> StopReason | None:
        """Why it has ended, if it has."""

    @property
    def region(self) -> Region:
        """The shape of the basin around the best run, as far as it is known."""

    def ask(self, count: int) -> list[Request]:
        """New points, entered as pending. Fewer than `count` only if it has ended, or waits for a pending point."""

    def learn(self, answered: list[tuple[int, Request]]) -> None:
        """Take in the requests that have been answered, each with its row in the history."""

    def estimate(self) -> Estimate | None:
        """Under noise, the run that its model takes for the best."""

    def snapshot(self) -> dict[str, Any]: ...

    def restore(self, snapshot: Mapping[str, Any], *, retries_stall: bool = False) -> None:
        """Take up a snapshot, before its runs are told again. With `retries_stall`, a stuck search goes on."""
