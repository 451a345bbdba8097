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
        self._avoided_once: set[str] = set()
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
        """The next job is to check a failure on this node."""
        with self._lock:
            self._avoided_once.add(node)

    def avoided(self, *, only_bad: bool = False) -> frozenset[str]:
        """The nodes that the next job should keep off."""
        with self._lock:
            bad = {node for node, until in self._avoided_until.items() if until > time.monotonic()}
            return frozenset(filter(self.can_avoid, bad if only_bad else bad | self._avoided_once))

    def note_submission(self, avoided: frozenset[str]) -> None:
        with self._lock:
            self._avoided_once -= avoided

    def give_up_avoiding(self, nodes: frozenset[str]) -> None:
        """A job that keeps off these nodes cannot run."""
        with self._lock:
            self._unavoidable_until |= dict.fromkeys(nodes, time.monotonic() + _AVOIDED_SECONDS)
            if bad := sorted(nodes & self._avoided_until.keys()):
                self._notify(f"there is no other place for jobs, so they may run on {', '.join(bad)} again")
