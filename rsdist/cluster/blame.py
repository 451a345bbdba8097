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

FailureType = tuple[str | None, int | None]  # its kind and its exit code


@dataclass
class _Record:
    """What one worker has done."""

    has_worked: bool = False
    in_a_row: int = 0  # failures since it last worked, or since one of them was confirmed
    is_failing: bool = False  # its last simulation failed
    is_bad: bool = False
    stored: dict[int, Outcome] = field(default_factory=dict)  # by number: failures that count, since it last worked


class Blame:
    """Keeps the workers' records, by name, and decides which failures to check. It does no I/O and has no lock."""

    def __init__(self, *, has_one_worker: bool) -> None:
        self._has_one_worker = has_one_worker
        self._records: defaultdict[str, _Record] = defaultdict(_Record)
        self._confirmed: Counter[FailureType] = Counter()

    def is_proven(self, worker: str) -> bool:
        """Whether the worker's last simulation worked."""
        record = self._records[worker]
        return record.has_worked and not record.is_failing and not record.is_bad

    def needs_second_opinion(self, worker: str, outcome: Outcome) -> bool:
        if outcome.failure is None or outcome.kind == FailureKind.LOST:  # that has been on several workers already
            return False
        record = self._records[worker]
        trusted = self._confirmed[_type_of(outcome)] - 1
        if self._has_one_worker and record.has_worked:
            trusted = max(trusted, _TRUSTED_IN_A_ROW_WHEN_ALONE)
        return record.is_bad or record.in_a_row >= trusted

    def note(self, worker: str, outcome: Outcome, stored_as: int | None) -> None:
        """`stored_as` is the simulation's number, or None for a failure that is getting a second opinion."""
        record = self._records[worker]
        record.is_failing = outcome.failure is not None
        if not record.is_failing:
            record.has_worked, record.in_a_row, record.stored = True, 0, {}
            return
        record.in_a_row += 1
        if stored_as is not None and outcome.kind != FailureKind.LOST:
            record.stored[stored_as] = outcome

    def confirm(self, first_worker: str, second_worker: str, failure: Outcome) -> None:
        """Both workers failed at the same simulation, so that is the point's doing."""
        self._confirmed[_type_of(failure)] += 1
        self._records[first_worker].in_a_row = self._records[second_worker].in_a_row = 0

    def convict(self, worker: str) -> list[int]:
        """Another worker succeeded where this one failed. Returns the stored failures that no longer count."""
        record = self._records[worker]
        record.is_bad, stored, record.stored = True, record.stored, {}
        for failure in stored.values():
            del self._confirmed[_type_of(failure)]  # this worker may be what made that type trusted
        return list(stored)


def _type_of(failure: Outcome) -> FailureType:
    return failure.kind, failure.exit_code
