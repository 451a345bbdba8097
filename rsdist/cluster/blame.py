"""Telling a bad worker from a bad point.

A failure may be the fault of its worker: of a missing mount, a processor that lacks an instruction, a dead GPU. So it
gets a second opinion, on another worker, before the search hears of it. Each time that the second opinion is a failure
too, failures of that type are trusted further: one more of them in a row is needed on a worker before it is checked.

Two workers can be broken at once, so a failure is final only when a worker that had it succeeds right afterwards.
Until then it is taken back as soon as any worker is caught failing in that way. From then on, a failure of that type
needs three further opinions in place of one.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from rsdist.simulator.outcome import FailureKind, Outcome

# A lone worker can only be checked by waiting in the queue for another. One that has worked is not, for a start.
_TRUSTED_IN_A_ROW_WHEN_ALONE = 2

_OPINIONS_IF_MISLEADING = 3
_SPARE_OPINIONS = 2  # that may disagree, or come from bad workers, until the failure counts anyway
# A bad worker is tried again after a while, since a simulator that fails at random must not use them all up.
_PAUSE_MINUTES = (1, 4, 15, 60)

FailureType = tuple[str | None, int | None]  # its kind and its exit code


def pause_minutes(earlier_pauses: int) -> float:
    return _PAUSE_MINUTES[min(earlier_pauses, len(_PAUSE_MINUTES) - 1)]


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
    failed_at: float | None = None  # the last time, by its own clock
    is_bad: bool = False
    stored: dict[int, Outcome] = field(default_factory=dict)  # by number: failures on its word, since it worked


class Blame:
    """Keeps the workers' records, by name, and decides which failures to check. It does no I/O and has no lock."""

    def __init__(self, *, has_one_worker: bool) -> None:
        self.has_one_worker = has_one_worker
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._confirmed: Counter[FailureType] = Counter()
        self._streaks: dict[tuple[str, float | None], dict[int, Outcome]] = {}  # `stored`, for each doubted failure
        self._provisional: dict[int, FailureType] = {}  # by number: no worker that had it has shown itself healthy
        self._misleading: set[FailureType] = set()  # a bad worker has failed in this way
        self._taken_back: set[int] = set()

    def forget(self, worker: str) -> None:
        """A new worker has taken this name."""
        self._records.pop(worker, None)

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
            may_go_on = len(earlier) < self._opinions_for(outcome) + _SPARE_OPINIONS
            is_doubted = may_go_on and not self._agreeing(worker, outcome, earlier)
        else:
            trusted = self._confirmed[_type_of(outcome)] - 1
            if self.has_one_worker and record.has_worked:
                trusted = max(trusted, _TRUSTED_IN_A_ROW_WHEN_ALONE)
            is_doubted = record.is_bad or not record.is_tested or record.in_a_row >= trusted
        if is_doubted:
            record.is_failing, record.failed_at, record.in_a_row = True, outcome.ended, record.in_a_row + 1
            self._streaks[worker, outcome.started] = record.stored
        return is_doubted

    def _opinions_for(self, failure: Outcome) -> int:
        return _OPINIONS_IF_MISLEADING if _type_of(failure) in self._misleading else 1

    def _agreeing(self, worker: str, failure: Outcome, earlier: list[Doubted]) -> list[_Record]:
        """The other workers that failed in the same way, if that is enough. A bad worker's failure shows nothing."""
        same = [each for each in earlier if _type_of(each.outcome) == _type_of(failure)]
        same = [each for each in same if not self._records[each.worker].is_bad]
        others = [each for each in same if each.worker != worker]
        if self._records[worker].is_bad or len(same) < self._opinions_for(failure):
            return []
        if len(others) == 1 and others[0].shares_node:  # the node may have broken since this worker last succeeded
            return []
        return [self._records[name] for name in {each.worker for each in others}]

    def accept(self, worker: str, number: int, outcome: Outcome, earlier: list[Doubted]) -> list[int]:
        """Note a result that counts. Returns the numbers of the failures that, after this success, no longer do."""
        record = self._records[worker]
        record.is_failing = outcome.failure is not None
        if not record.is_failing:
            for each in record.stored if _follows_closely(outcome, record.failed_at) else ():
                self._provisional.pop(each, None)
            record.has_worked, record.is_tested, record.in_a_row, record.stored = True, True, 0, {}
            return [number for each in earlier if each.worker != worker for number in self._convict(each)]
        if outcome.kind == FailureKind.LOST:
            return []
        record.failed_at, agreeing = outcome.ended, self._agreeing(worker, outcome, earlier)
        self._confirmed[_type_of(outcome)] += bool(agreeing)
        if not (agreeing and _type_of(outcome) in self._misleading):
            self._provisional[number] = _type_of(outcome)
        for witness in (record, *agreeing):
            witness.in_a_row = 0 if agreeing else witness.in_a_row + 1
            witness.is_tested |= bool(agreeing)
            if witness.is_failing:
                witness.stored[number] = outcome
        return []

    def _convict(self, wrong: Doubted) -> list[int]:
        """The failures around the wrong one go too, even if the worker has recovered since."""
        record, wrong_type = self._records[wrong.worker], _type_of(wrong.outcome)
        stored = self._streaks.pop((wrong.worker, wrong.outcome.started), {}) | record.stored
        record.is_bad, record.stored = True, {}
        self._misleading.add(wrong_type)
        for failure in (wrong.outcome, *stored.values()):
            del self._confirmed[_type_of(failure)]  # bad workers may be what made that type trusted
        alike = {number for number, each in self._provisional.items() if each == wrong_type}
        numbers = sorted((stored.keys() | alike) - self._taken_back)
        self._taken_back.update(numbers)
        return numbers


def _follows_closely(success: Outcome, failed_at: float | None) -> bool:
    """A worker that was idle for longer than it then worked may have been mended meanwhile."""
    if failed_at is None or success.started is None or success.seconds is None:
        return True
    return success.started - failed_at <= success.seconds


def _type_of(failure: Outcome) -> FailureType:
    return failure.kind, failure.exit_code
