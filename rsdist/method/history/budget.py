"""The runs that a global search or a sample has left, and why it ends."""

from dataclasses import dataclass

from rsdist.method.history.runs import History
from rsdist.method.reasons import StopReason


@dataclass
class Budget:
    history: History
    runs: int
    when_spent: StopReason
    found_no_point: bool = False  # the last ask gave none, with nothing pending

    @property
    def spent(self) -> int:
        """Pending points count."""
        return self.history.told + len(self.history.pending)

    @property
    def left(self) -> int:
        return self.runs - self.spent

    @property
    def reason(self) -> StopReason | None:
        if self.history.pending:
            return None
        if self.left <= 0:
            return self.when_spent
        return StopReason.NO_POINT_FOUND if self.found_no_point else None
