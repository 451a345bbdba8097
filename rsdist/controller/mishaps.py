"""How many mishaps in a row show that a simulation causes them, on a cluster that has mishaps of its own."""

import math
from collections.abc import Callable

from rsdist.cluster.pool import Slot

_FALSE_ALARM = 1e-6  # the chance that an innocent simulation reaches the limit
_MOST_PATIENCE = 3  # times the usual limit


class Mishaps:
    """The mishaps of one kind, such as the unexplained death of a worker. Each is known by its slot.

    Those of simulations that went on to finish were not the simulations' doing, so they show how often chance alone
    brings one. `is_excused` tells those with a known cause elsewhere, which never count. It may block.
    """

    def __init__(self, usual_limit: int, is_excused: Callable[[Slot], bool] = lambda slot: False) -> None:
        self._usual_limit, self._is_excused = usual_limit, is_excused
        self._finished = 0
        self._by_chance: list[Slot] = []

    def note_finished(self, its_mishaps: list[Slot]) -> None:
        self._finished += 1
        self._by_chance += its_mishaps

    def count(self, mishaps: list[Slot]) -> int:
        return sum(not self._is_excused(slot) for slot in mishaps)

    def are_too_many(self, mishaps: list[Slot]) -> bool:
        """Whether these mishaps of one simulation are more than bad luck."""
        if len(mishaps) < self._usual_limit:  # so that a batch system, which is slow to give causes, is seldom awaited
            return False
        own_workers = {slot.worker for slot in mishaps} - {None}  # their other simulations may be this one's victims
        by_chance = self.count([slot for slot in list(self._by_chance) if slot.worker not in own_workers])
        needed = math.log(_FALSE_ALARM) / math.log(by_chance / (by_chance + self._finished)) if by_chance else 0
        return self.count(mishaps) >= min(max(needed, self._usual_limit), _MOST_PATIENCE * self._usual_limit)
