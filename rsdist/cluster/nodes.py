"""The nodes that new jobs keep off."""

import threading
import time
from collections import Counter
from collections.abc import Callable

_BAD_WORKERS = 2  # on one node, until it is avoided
_AVOIDED_SECONDS = 3600.0  # nodes are repaired, and a simulator that fails at random must not use them all up


class Nodes:
    """Counts the bad workers of each node. Any thread may call it."""

    def __init__(self, notify: Callable[[str], None], *, can_avoid: bool) -> None:
        self._notify, self._can_avoid = notify, can_avoid
        self._bad_workers: Counter[str] = Counter()
        self._avoided_until: dict[str, float] = {}
        self._to_check: list[str] = []  # one job is to keep off each
        self._unavoidable_until: dict[str, float] = {}  # the batch system has no other place for our jobs
        self._lock = threading.Lock()

    def can_avoid(self, node: str) -> bool:
        return self._can_avoid and bool(node) and self._unavoidable_until.get(node, 0) <= time.monotonic()

    def blame(self, node: str) -> None:
        """A worker on this node was bad, or did not start."""
        with self._lock:
            self._bad_workers[node] += 1
            count, now = self._bad_workers[node], time.monotonic()
            if count >= _BAD_WORKERS and self.can_avoid(node) and self._avoided_until.get(node, 0) <= now:
                self._avoided_until[node] = now + _AVOIDED_SECONDS
                self._notify(f"{count} workers failed on the node {node}, so new jobs keep off it for an hour")

    def avoid_once(self, node: str) -> None:
        """One of the next jobs is to check a failure on this node."""
        with self._lock:
            if node not in self._to_check:
                self._to_check.append(node)

    def avoided(self, *, only_one: bool = False) -> frozenset[str]:
        """The nodes that the next job should keep off, or only the one that matters most.

        That is the node whose failure it is to check, since any other is a better judge, or else the last bad one.
        """
        with self._lock:
            until, now = self._avoided_until, time.monotonic()
            bad = sorted((node for node in until if until[node] > now), key=until.__getitem__)
            nodes = [*filter(self.can_avoid, bad), *list(filter(self.can_avoid, self._to_check))[:1]]
            return frozenset(nodes[-1:] if only_one else nodes)

    def note_submission(self, avoided: frozenset[str]) -> None:
        with self._lock:
            self._to_check = [node for node in self._to_check if node not in avoided]

    def note_no_place(self, wished: frozenset[str], granted: frozenset[str] = frozenset()) -> None:
        """A job cannot keep off all of `wished`, but it can keep off `granted`.

        Of several nodes, each may yet be avoided alone. So a failure on one of them is still checked on another.
        """
        with self._lock:
            if len(wished) == 1:
                self._unavoidable_until |= dict.fromkeys(wished, time.monotonic() + _AVOIDED_SECONDS)
            if granted.intersection(self._to_check):  # other jobs may still find a place
                return
            if pardoned := sorted((wished - granted) & self._avoided_until.keys()):
                self._notify(f"there is no other place for jobs, so they may run on {', '.join(pardoned)} again")
            for node in pardoned:
                del self._avoided_until[node], self._bad_workers[node]
