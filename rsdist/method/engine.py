"""The core under `Optimizer` and the controller: a declared problem, its history, and one search. It does no I/O."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rsdist.method.arrays import Array
from rsdist.method.box.strategy import GlobalStrategy
from rsdist.method.choices.strategy import ChoiceStrategy
from rsdist.method.fidelities.promotion import AcrossTheBox, NearTheBest
from rsdist.method.fidelities.strategy import Fidelities, FidelityStrategy
from rsdist.method.front.strategy import FrontStrategy
from rsdist.method.history.context import Context
from rsdist.method.history.enumeration import Enumeration
from rsdist.method.history.pareto import Front, front_rows
from rsdist.method.history.problem import DeclaredProblem, Results
from rsdist.method.history.requests import Origin, Request
from rsdist.method.history.runs import History, RequestIds
from rsdist.method.local.strategy import LocalStrategy
from rsdist.method.models.local_model import Estimate, LocalModel, local_model_at, may_have_noisy_constraints
from rsdist.method.old_snapshots import VERSION, upgraded
from rsdist.method.reasons import StopReason
from rsdist.method.sample import SampleStrategy
from rsdist.method.settings import DEFAULT_TOLERANCE, check_size, default_budget, settings_for
from rsdist.method.state import Saved, State, restore, state_of
from rsdist.method.strategy import Optimum, Strategy

_thread_pools = cache(ThreadpoolController)  # it takes milliseconds to find the libraries


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread, since this runs on login nodes; overflow shows in the results, which are checked."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def check_counts(tolerance: float, **counts: object) -> None:
    for name, value in counts.items():
        least = 0 if name in ("restarts", "seed") else 1
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least} (it is {value!r})")
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be 0 or above (it is {tolerance!r})")


def _new_search(search: str, seed: int, restarts: int, context: Context, budget: int) -> Strategy:
    space, has_front = context.space, context.history.objectives > 1
    if search == "sample":
        return SampleStrategy(context, budget, seed)
    if (search == "global" or has_front) and space.n:
        check_size(space.n, is_local=False)
        if has_front:
            return FrontStrategy(context, budget, seed)
        return GlobalStrategy(context, budget, seed, Enumeration(context))
    if (space.levels.is_categorical & space.free).any():
        return ChoiceStrategy(context, restarts)
    return LocalStrategy(context, restarts)


class Engine:
    """Hands out requests for runs, and records their results. `Optimizer` documents the arguments and the queries.

    Requests come first from a queue, which has the user's points and those that were pending in a restored snapshot.
    The rest come from the search, which is driven only through `Strategy`. Each fidelity has a history; `history` is
    that of the last, which alone has a best run.
    """

    history: Saved[History]
    _strategy: Saved[Strategy]
    _asks_at: Saved[int | None]  # the count of runs at which an older release's verdict is examined again

    def __init__(
        self,
        problem: DeclaredProblem,
        *,
        search: str = "local",
        workers: int = 1,
        budget: int | None = None,
        costs: Sequence[float] | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        preset: str = "default",
        seed: int = 0,
        restarts: int = 0,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.space = space = problem.space
        budget = default_budget(space.n) if budget is None else budget
        check_counts(tolerance, workers=workers, restarts=restarts, seed=seed, budget=budget)
        ids = RequestIds()
        histories = [History(space, problem.objectives, level, ids) for level in range(problem.fidelities)]
        self.history, self.fidelities = histories[-1], Fidelities(histories, costs)
        self._settings, self._seed, self._rng = settings_for(preset, options), int(seed), np.random.default_rng(seed)
        context = Context(
            space, self.history, self._settings, int(workers), float(tolerance), self._rng, problem.known_costs
        )
        self._enumeration = Enumeration(context)
        self._strategy = _new_search(search, self._seed, int(restarts), context, int(budget))
        if len(histories) > 1 and space.n and search != "sample":
            policy = AcrossTheBox if search == "global" or problem.objectives > 1 else NearTheBest
            may_join = policy is NearTheBest and preset == "default" and tolerance > 0 and not restarts
            parts = partial(_new_search, search, self._seed, 0), policy(context, histories, int(budget)), int(budget)
            self._strategy = FidelityStrategy(context, self.fidelities, self._strategy, *parts, may_join=may_join)
        self._asks_at = None
        self._is_waiting = False  # the search has no point to offer until a pending one ends
        self._queue: list[Request] = []  # pending, but not handed out

    @property
    def start(self) -> Array:
        return self.space.start.copy()

    @property
    def _cheaper(self) -> Saved[list[State]]:
        return list(map(state_of, self.fidelities.histories[:-1]))

    @_cheaper.setter
    def _cheaper(self, states: list[State]) -> None:
        for history, state in zip(self.fidelities.histories, states, strict=False):
            restore(history, state)

    @property
    def pending(self) -> dict[int, Request]:
        """By id, the oldest first."""
        if len(self.fidelities.histories) == 1:
            return self.history.pending
        return dict(sorted(item for history in self.fidelities.histories for item in history.pending.items()))

    @property
    def reason(self) -> StopReason | None:
        if any(each.origin is Origin.USER for each in self.history.pending.values()):
            return None  # its result may overturn any verdict
        return self._verdict()

    def _verdict(self) -> StopReason | None:
        reason = self._strategy.reason
        return reason if reason is StopReason.SAMPLED else self._enumeration.verdict() or reason

    @property
    def front(self) -> Front:
        history = self.history
        rows = front_rows(history.costs, history.feasible)
        return Front(history.x[rows], history.costs[rows])

    def request(self, count: int) -> list[Request]:
        pending, has_ended = self.pending, self._verdict() is not None
        queue = [each for each in self._queue if each.id in pending and (each.origin is Origin.USER or not has_ended)]
        requests, self._queue = queue[:count], queue[count:]
        if len(requests) < count and not (self._is_waiting and pending) and not self._enumeration.verdict():
            with quiet_numerics():
                requests += self._strategy.ask(count - len(requests))
            self._is_waiting = len(requests) < count and bool(self.pending)
        return requests

    def enqueue(self, points: Array, fidelity: int = -1) -> list[Request]:
        """These are handed out next, after any that were enqueued before."""
        requests = [self.fidelities.histories[fidelity].request(x, origin=Origin.USER) for x in points]
        self._queue = sorted(self._queue + requests, key=lambda each: each.origin is not Origin.USER)
        return requests

    def hand_out(self, requests: Iterable[Request]) -> None:
        """These pending requests are being run, so `request` must not give them."""
        running = set(requests)
        self._queue = [each for each in self._queue if each not in running]

    @property
    def handed_out(self) -> list[Request]:
        return [each for each in self.pending.values() if each not in self._queue]

    def take_over_requests(self, other: "Engine") -> None:
        """Wait for those that another engine has handed out, when this one takes its place."""
        for own, others in zip(self.fidelities.histories, other.fidelities.histories, strict=True):
            restore(own, state_of(others) | {"trials": {}})  # those were of the other's models
        self.withdraw([each.x for each in other._queue], [each.id for each in other._queue])

    def tell(self, results: Results) -> None:
        history = self.fidelities.histories[results.fidelity]
        if np.isfinite(results.outputs).all(axis=1).any():
            check_size(self.space.n, is_local=True, is_fit=results.layout.are_residuals)
        with quiet_numerics():
            first_new, answers = len(history), history.add(results)
            self._is_waiting = False
            if history is self.history:
                self._strategy.learn(answers)
                users = [each.row for each in answers if each.request.origin is Origin.USER and each.row >= first_new]
                if users and self._strategy.reason and history.best_feasible() in users:
                    self._strategy.reopen()
        if self._asks_at is not None and len(history) >= self._asks_at:
            self._asks_at = None
            queue, self._queue = self._queue, []
            self._queue = queue + self.request(1)  # the verdict stands if the search comes to it without a new run

    def withdraw(self, points: Iterable[Array], ids: Iterable[int | None]) -> None:
        for x, number in zip(points, ids, strict=True):
            request = None if number is None else self.pending.get(number)
            self.fidelities.histories[request.fidelity if request else -1].take_request(
                request.x if request else x, number
            )
        self._is_waiting = False

    def local_model(self) -> LocalModel | None:
        history, estimate = self.history, self.estimate()
        best = history.best_feasible() if estimate is None else history.row_of(estimate.x)
        if self.space.n == 0 or best is None or history.objectives > 1:
            return None
        with quiet_numerics():
            return local_model_at(best, self._strategy.region, self.space, history)

    def estimate(self) -> Estimate | None:
        with quiet_numerics():
            return self._strategy.estimate() if self.space.n else None

    def constraint_noise(self) -> Array:
        history, best = self.history, self.history.best_feasible()
        with quiet_numerics():
            model = self.local_model() if best is not None and may_have_noisy_constraints(best, history) else None
        return np.zeros(history.outputs.shape[1] - history.width) if model is None else model.constraint_noise

    def optima(self) -> list[Optimum]:
        with quiet_numerics():
            return self._strategy.optima()

    def snapshot(self) -> State:
        random = self._rng.bit_generator.state
        return {"version": VERSION, "fingerprint": self._fingerprint(), "random": random, **state_of(self)}

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """False, with no effect, if the snapshot is another search's or a later release's."""
        if snapshot.get("fingerprint") != self._fingerprint() or snapshot.get("version", 1) > VERSION:
            return False
        restore(self, upgraded(snapshot))
        self._rng.bit_generator.state = snapshot["random"]
        self._strategy.resume()
        self._queue = sorted(self.pending.values(), key=lambda each: each.origin is not Origin.USER)
        return True

    def _fingerprint(self) -> str:
        """Released stores hold this digest, so its text must not change."""
        space = self.space
        arrays = np.concatenate([space.start, space.low, space.high, space.unit, space.logarithmic])
        text = repr((1, [f"{value:.12g}" for value in arrays], self._settings, self._seed))
        if space.elimination is not None:
            text += repr([f"{value:.9g}" for value in space.elimination.slopes.ravel()])
        if space.levels.lists or space.levels.is_categorical.any():
            text += repr(
                ([each.tolist() for each in space.levels.lists.values()], space.levels.is_categorical.tolist())
            )
        return hashlib.sha256((text + self._strategy.name).encode()).hexdigest()[:16]
