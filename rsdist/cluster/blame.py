"""Telling a bad worker from a bad point.

A failure may be the fault of its worker: of a missing mount, a processor that lacks an instruction, a dead GPU. So it
gets a second opinion, on another worker, before the search hears of it. Each time that the second opinion is a failure
too, failures of that type are trusted further: one more of them in a row is needed on a worker before it is checked.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from rsdist.simulator.outcome import FailureKind, Outcome

# A lone worker can only be checked by waiting in the queue for another. One that has worked is not, for a start.
_TRUSTED_IN_A_ROW_WHEN_ALONE = 2

_MOST_FAILED_ATTEMPTS = 4  # at one simulation, if no two of them agree

FailureType = tuple[str | None, int | None]  # its kind and its exit code


@dataclass(frozen=True)
class Doubted:
    """A failure that does not count, since another worker is to try the simulation."""

    worker: str
    outcome: Outcome
    shares_node: bool = False  # with the worker that tries it now, though another node could be had


@dataclass
class _Record:
    """What one worker has done."""

    has_worked: bool = False
    is_tested: bool = False  # it has worked, or another worker has confirmed one of its failures
    in_a_row: int = 0  # failures since it last worked, or since one of them was confirmed
    is_failing: bool = False  # its last simulation failed
    is_bad: bool = False
    stored: dict[int, Outcome] = field(default_factory=dict)  # by number: failures on its word, since it worked


class Blame:
    """Keeps the workers' records, by name, and decides which failures to check. It does no I/O and has no lock."""

    def __init__(self, *, has_one_worker: bool) -> None:
        self.has_one_worker = has_one_worker
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._confirmed: Counter[FailureType] = Counter()
        self._streaks: dict[tuple[str, float | None], dict[int, Outcome]] = {}  # `stored`, for each doubted failure
        self._taken_back: set[int] = set()

    def is_proven(self, worker: str) -> bool:
        """Whether the worker's last simulation worked."""
        record = self._records[worker]
        return record.has_worked and not record.is_failing and not record.is_bad

    def is_failing(self, worker: str) -> bool:
        return self._records[worker].is_failing

    def doubts(self, worker: str, outcome: Outcome, earlier: list[Doubted]) -> bool:
        """Whether another worker should try the simulation. `earlier` has its attempts that were doubted."""
        if outcome.failure is None or outcome.kind == FailureKind.LOST:  # that has been on several workers already
            return False
        record = self._records[worker]
        if earlier:
            is_doubted = not self._agreeing(worker, outcome, earlier) and len(earlier) + 1 < _MOST_FAILED_ATTEMPTS
        else:
            trusted = self._confirmed[_type_of(outcome)] - 1
            if self.has_one_worker and record.has_worked:
                trusted = max(trusted, _TRUSTED_IN_A_ROW_WHEN_ALONE)
            is_doubted = record.is_bad or not record.is_tested or record.in_a_row >= trusted
        if is_doubted:
            record.is_failing, record.in_a_row = True, record.in_a_row + 1
            self._streaks[worker, outcome.started] = record.stored
        return is_doubted

    def _agreeing(self, worker: str, failure: Outcome, earlier: list[Doubted]) -> list[_Record]:
        """The other workers that failed in the same way. The failure of one that is known to be bad shows nothing."""
        if self._records[worker].is_bad:
            return []
        same = [each for each in earlier if _type_of(each.outcome) == _type_of(failure) and each.worker != worker]
        same = [each for each in same if not self._records[each.worker].is_bad]
        if len(same) == 1 and same[0].shares_node:  # the node may have broken since this worker last succeeded
            return []
        return [self._records[name] for name in {each.worker for each in same}]

    def accept(self, worker: str, number: int, outcome: Outcome, earlier: list[Doubted]) -> list[int]:
        """Note a result that counts. Returns the numbers of the failures that, after this success, no longer do."""
        record = self._records[worker]
        record.is_failing = outcome.failure is not None
        if not record.is_failing:
            record.has_worked, record.is_tested, record.in_a_row, record.stored = True, True, 0, {}
            return [number for each in earlier if each.worker != worker for number in self._convict(each)]
        if outcome.kind == FailureKind.LOST:
            return []
        agreeing = self._agreeing(worker, outcome, earlier)
        self._confirmed[_type_of(outcome)] += bool(agreeing)
        for witness in (record, *agreeing):
            witness.in_a_row = 0 if agreeing else witness.in_a_row + 1
            witness.is_tested |= bool(agreeing)
            if witness.is_failing:
                witness.stored[number] = outcome
        return []

    def _convict(self, wrong: Doubted) -> list[int]:
        """The failures around the wrong one go too, even if the worker has recovered since."""
        record = self._records[wrong.worker]
        stored = self._streaks.pop((wrong.worker, wrong.outcome.started), {}) | record.stored
        record.is_bad, record.stored = True, {}
        for failure in stored.values():
            del self._confirmed[_type_of(failure)]  # this worker may be what made that type trusted
        numbers = sorted(stored.keys() - self._taken_back)
        self._taken_back.update(numbers)
        return numbers


def _type_of(failure: Outcome) -> FailureType:
    return failure.kind, failure.exit_code
