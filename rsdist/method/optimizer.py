"""The ask-and-tell optimizer. It does no I/O."""

import hashlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from rsdist.method.arrays import Array
from rsdist.method.box.strategy import GlobalStrategy, Optimum
from rsdist.method.choices.strategy import ChoiceStrategy
from rsdist.method.context import Context, KnownCosts
from rsdist.method.enumeration import Enumeration
from rsdist.method.front.pareto import Front, front_rows
from rsdist.method.front.strategy import FrontStrategy
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Rounding, Space
from rsdist.method.history import History, Request, key
from rsdist.method.local.strategy import LocalStrategy
from rsdist.method.local_model import Estimate, LocalModel, local_model_at, may_have_noisy_constraints
from rsdist.method.pieces import Pieces
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE, check_search, check_size, default_budget, settings_for
from rsdist.method.strategy import Strategy
from rsdist.method.told import read_limits, read_points, read_values

_SNAPSHOT_VERSION = 1  # an older snapshot is only declined: the search then goes on from the best stored run
_VERDICT_VERSION = 3  # the verdict in an older snapshot may be false, and is examined again
_thread_pools = cache(ThreadpoolController)  # it takes milliseconds to find the libraries


@contextmanager
def _quiet_numerics() -> Iterator[None]:
    """One BLAS thread, since this runs on login nodes; overflow shows in the results, which are checked."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


class Optimizer:
    """The trust-region method for those who run the simulations themselves.

    It proposes points with `ask` and learns their results from `tell`, in any order. It does no I/O.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The start. It is moved inside the bounds and the constraints.
    radius : float or array_like, optional
        The size of the first moves, in the units of x. The default is a tenth of each variable's range.
    bounds : sequence of (low, high), or scipy.optimize.Bounds, optional
        low == high fixes a variable.
    workers : int, default 1
        How many runs can go on at once.
    tolerance : float, default 1e-8
        It stops when less than this share of the gain so far is left. With 0, the default preset never stops.
    preset : str, default "default"
        Or "paper-v1" to "paper-v4", for the published method.
    seed : int, default 0
        The same seed and the same results, told in the same order, give the same points.
    scale : {"linear", "log"} or a sequence of them, optional
        For all variables, or for each.
    constraints : LinearConstraint, NonlinearConstraint, dict, or a sequence of them, optional
        Inequalities and equalities on x alone, in SciPy's forms. No point that is asked for violates one.
    rounding : callable, optional
        Takes x to the x that the simulator would really be given.
    restarts : int, default 0
        How often to start again far away, once a search has ended.
    options : mapping, optional
        The kernel and the paper's constants; docs/method.md lists them.
    search : {"local", "global"}, default "local"
        "global" searches the whole box for the best of many minima. It needs finite bounds.
    budget : int, optional
        The runs that are planned, told ones included. A global search polishes the best basin with the last ones, and
        ends sooner only if nothing is left to gain; its default is 200 (n + 1). A local search takes no notice of it.
    integrality : bool or a sequence of them, optional
        Which variables are whole numbers, as in SciPy.
    values : mapping, optional
        For the index of a variable, the numbers that it can take. It needs no bounds; any that it has narrow the list.
    categorical : sequence of int, optional
        The indices of variables that are choices: whole numbers within their bounds, whose order means nothing.
    objectives : int, default 1
        With two to four, it searches the whole box for their trade-off `front`, whatever `search` says. It needs finite
        bounds, and ends with the `budget` or when the front has stopped growing.

    Examples
    --------
    >>> import rsdist
    >>> optimizer = rsdist.Optimizer([0, 0], bounds=[(-5, 5), (-5, 5)], workers=4)
    >>> while not optimizer.done:
    ...     points = optimizer.ask(4)
    ...     optimizer.tell(points, [(x - 1) ** 2 + (y - 2) ** 2 for x, y in points])
    >>> optimizer.converged, optimizer.local_model().x.round(3).tolist()
    (True, [1.0, 2.0])
    """

    def __init__(
        self,
        x0: ArrayLike,
        *,
        radius: Any = None,
        bounds: Any = None,
        workers: int = 1,
        tolerance: float = DEFAULT_TOLERANCE,
        preset: str = "default",
        seed: int = 0,
        scale: Any = None,
        constraints: Any = (),
        rounding: Rounding | None = None,
        restarts: int = 0,
        options: Mapping[str, Any] | None = None,
        search: str = "local",
        budget: int | None = None,
        integrality: Any = None,
        values: Mapping[int, Sequence[float]] | None = None,
        categorical: Sequence[int] | None = None,
        objectives: int = 1,
        _known_costs: KnownCosts | None = None,  # not public: how a study passes on an objective that needs no output
    ) -> None:
        counts = [("workers", workers, 1), ("restarts", restarts, 0), ("seed", seed, 0), ("objectives", objectives, 1)]
        for name, value, least in counts + ([] if budget is None else [("budget", budget, 1)]):
            if not isinstance(value, Integral) or value < least:
                raise ValueError(f"{name} must be a whole number of at least {least} (it is {value!r})")
        if not 0 <= tolerance < np.inf:
            raise ValueError(f"tolerance must be 0 or above (it is {tolerance!r})")
        check_search(search, restarts, objectives)
        self._settings = settings_for(preset, options)
        levels = read_levels(np.size(x0), integrality, values, categorical)
        with _quiet_numerics():
            self._space = Space(x0, radius, bounds, scale, constraints, rounding, levels)
        self._history = History(self._space, int(objectives))
        self._seed = int(seed)
        self._rng = np.random.default_rng(seed)
        context = Context(
            self._space, self._history, self._settings, int(workers), float(tolerance), self._rng, _known_costs
        )
        self._enumeration = Enumeration(context)
        self._strategy: Strategy = LocalStrategy(context, int(restarts))
        if (search == "global" or objectives > 1) and self._space.n:
            check_size(self._space.n, is_local_fit=False)
            runs = int(budget or default_budget(self._space.n))
            if objectives > 1:
                self._strategy = FrontStrategy(context, runs, self._seed)
            else:
                self._strategy = GlobalStrategy(context, runs, self._seed, self._enumeration)
        elif (self._space.levels.is_categorical & self._space.free).any():
            self._strategy = ChoiceStrategy(context, int(restarts))
        self._examine_at: int | None = None  # the count of runs at which an older verdict is examined again
        self._is_waiting = False  # nothing can be asked until a pending point ends
        self._has_warned = False
        self._unasked: list[Request] = []  # pending in a restored snapshot, so nobody is running them

    @property
    def start(self) -> Array:
        """x0 as it is simulated: rounded, and moved inside the bounds and the constraints."""
        return self._space.start.copy()

    @property
    def done(self) -> bool:
        """Whether the search has ended, for whatever `reason`."""
        return self.reason is not None

    @property
    def converged(self) -> bool:
        """Whether it is done with evidence of a minimum, rather than stuck or without a feasible point."""
        return self.reason is not None and self.reason.is_evidence

    @property
    def reason(self) -> StopReason | None:
        """Why the search is done, as a sentence."""
        reason = self._strategy.reason
        return reason if reason is StopReason.SAMPLED else self._enumeration.verdict() or reason

    @property
    def front(self) -> Front:
        """The feasible runs that no other beats in every objective, as `x` and `objectives`, sorted by the first."""
        history = self._history
        rows = front_rows(history.costs, history.feasible)
        return Front(history.x[rows], history.costs[rows])

    def ask(self, k: int = 1) -> Array:
        """Propose points to run.

        Parameters
        ----------
        k : int, default 1
            The most points to propose.

        Returns
        -------
        ndarray, shape (at most k, n)
            Empty only while points are pending, or when the search is done.
        """
        history = self._history
        if k < 0:
            raise ValueError(f"cannot ask for {k} points")
        waiting = [request for request in self._unasked if key(request.x) in history.pending and not self.done]
        requests, self._unasked = waiting[:k], waiting[k:]
        if len(requests) < k and not (self._is_waiting and history.pending) and not self._enumeration.verdict():
            with _quiet_numerics():
                requests += self._strategy.ask(k - len(requests))
            self._is_waiting = len(requests) < k and bool(history.pending)
        return np.reshape([request.x for request in requests], (-1, len(self._space.x0)))

    def tell(
        self,
        points: ArrayLike,
        values: ArrayLike,
        constraints: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
        *,
        _pieces: Sequence[Pieces | None] = (),  # not public: how a study passes on the insides of its abs, max and min
        _warns: bool = True,  # not public: a study has warnings of its own
    ) -> None:
        """Give the results of any points, asked for or not, in any order.

        Parameters
        ----------
        points : array_like, shape (k, n)
            The points, one a row. A single point needs no list around it.
        values : array_like, shape (k,) or (k, m)
            The objective, or residuals whose sum of squares is minimized; with several objectives, a column for each.
            NaN marks a failed run. A run with a huge value, such as a penalty of 1e30, counts as failed too, and the
            logger "rsdist" warns of the first.
        constraints : array_like, shape (k, c), optional
            Outputs that must be at or below 0.
        equalities : array_like, shape (k, e), optional
            Outputs that must be 0, to within 1e-4. For another tolerance, scale them.
        """
        x = read_points(points, len(self._space.x0))
        if not len(x):
            return
        objectives, is_bare = self._history.objectives, np.ndim(points) == 1 and len(x) == 1
        told = read_values(values, len(x), objectives, is_bare=is_bare)
        limits = read_limits(constraints, equalities, len(x), is_bare=is_bare)
        if np.isfinite(told).any():  # only now is it known whether there are residuals
            check_size(self._space.n, is_local_fit=told.ndim == 2)
        with _quiet_numerics():
            answered = self._history.add(x, told, limits, (objectives == 1 and _pieces) or [None] * len(x))
            self._is_waiting = False
            self._strategy.learn(answered)
        if _warns and self._history.huge and not self._has_warned:
            self._warn_of_huge_value()
        if self._examine_at is not None and len(self._history) >= self._examine_at:
            self._examine_again()

    def _warn_of_huge_value(self) -> None:
        self._has_warned, (row, huge) = True, min(self._history.huge.items())
        logging.getLogger("rsdist").warning(
            f"the {huge.role} of {huge.value:.6g} at {self._history.x[row].tolist()} is huge beside those of the "
            "other runs, so the search takes such runs as failed. If it is a penalty or a code for no result, tell NaN "
            "in its place; if it is true, narrow the bounds or tell a logarithm."
        )

    def _examine_again(self) -> None:
        """An older verdict stands only if the search comes to one again without a new run."""
        assert isinstance(self._strategy, LocalStrategy)
        self._examine_at = self._strategy.reason = None
        self._strategy.search.waive_confirmation()
        waiting, self._unasked = self._unasked, []
        self._unasked = waiting + [self._history.pending[key(x)] for x in self.ask(1)]

    def withdraw(self, points: ArrayLike) -> None:
        """Stop waiting for points that were asked for but will never be told.

        Parameters
        ----------
        points : array_like, shape (k, n)
            The points, one a row.
        """
        for x in read_points(points, len(self._space.x0)):
            self._history.take_request(x)
        self._is_waiting = False

    def local_model(self) -> LocalModel | None:
        """Derivatives at the best point. Asking for them does not change the search.

        Returns
        -------
        object or None
            The point `x`, and the `gradient` and `hessian` there by the free variables, or by their logarithms on a
            log scale. None with too few runs, or with several objectives.
        """
        history = self._history
        estimate = self.estimate()
        best = history.best_feasible() if estimate is None else history.row_of(estimate.x)
        if self._space.n == 0 or best is None or history.objectives > 1:
            return None
        with _quiet_numerics():
            return local_model_at(best, self._strategy.region, self._space, history)

    def estimate(self) -> Estimate | None:
        """Under noise, the run that the model takes for the best.

        Returns
        -------
        object or None
            Its `x`, its `objective` without the noise, the standard `error` of that, and the `noise` of one run. None
            where the model sees no noise.
        """
        with _quiet_numerics():
            return self._strategy.estimate() if self._space.n else None

    def constraint_noise(self) -> Array:
        """The noise of the constraints at the best point.

        Returns
        -------
        ndarray, shape (c + 2 e,)
            The standard deviation of each constraint, then of both sides of each equality. It is 0 where the runs show
            no more than the last printed digit, and with several objectives.
        """
        history, best = self._history, self._history.best_feasible()
        with _quiet_numerics():
            model = self.local_model() if best is not None and may_have_noisy_constraints(best, history) else None
        return np.zeros(history.outputs.shape[1] - history.width) if model is None else model.constraint_noise

    def optima(self) -> list[Optimum]:
        """The best feasible run in each distinct basin that a global search has found.

        Returns
        -------
        list
            The `x` and `objective` of each, and whether it has `converged`; the lowest first. Empty for other searches.
        """
        with _quiet_numerics():
            return self._strategy.optima() if isinstance(self._strategy, GlobalStrategy) else []

    def _fingerprint(self) -> str:
        space = self._space
        arrays = np.concatenate([space.start, space.low, space.high, space.unit, space.logarithmic])
        text = repr((_SNAPSHOT_VERSION, [f"{value:.12g}" for value in arrays], self._settings, self._seed))
        if space.elimination is not None:
            text += repr([f"{value:.9g}" for value in space.elimination.slopes.ravel()])
        if space.levels.lists or space.levels.is_categorical.any():
            text += repr(
                ([each.tolist() for each in space.levels.lists.values()], space.levels.is_categorical.tolist())
            )
        text += "" if isinstance(self._strategy, LocalStrategy) else self._strategy.name
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def snapshot(self) -> dict[str, Any]:
        """The state of the search, for `restore`.

        Returns
        -------
        dict
            Plain JSON data: the region, the random state and the pending points, but not the results.
        """
        return {
            "fingerprint": self._fingerprint(),
            "random": self._rng.bit_generator.state,
            **self._strategy.snapshot(),
            "pending": [request.snapshot() for request in self._history.pending.values()],
            "verdicts": _VERDICT_VERSION if self._examine_at is None else None,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> bool:
        """Go on from a snapshot. Then `tell` the earlier results again, in the same order.

        Parameters
        ----------
        snapshot : mapping
            What `snapshot` returned.

        Returns
        -------
        bool
            False, with no effect, if the snapshot is another search's.

        Examples
        --------
        >>> import rsdist
        >>> first, second = rsdist.Optimizer([0, 0]), rsdist.Optimizer([0, 0])
        >>> start = first.ask()
        >>> first.tell(start, [5.0])
        >>> second.restore(first.snapshot())
        True
        >>> second.tell(start, [5.0])
        >>> second.ask().tolist() == first.ask().tolist()
        True
        """
        if snapshot.get("fingerprint") != self._fingerprint():
            return False
        self._rng.bit_generator.state = snapshot["random"]
        version, is_of_a_fit = snapshot.get("verdicts"), snapshot.get("reason") == StopReason.SCATTER.name
        is_trusted = version == _VERDICT_VERSION or (version == 2 and not is_of_a_fit)  # 2 erred only on those
        self._strategy.restore(snapshot, retries_stall=is_trusted)
        if self._strategy.reason and not is_trusted:
            self._examine_at = max(snapshot["search"]["modeller"].get("fitted_at", 0), 1)
        self._unasked = [Request.restored(each) for each in snapshot["pending"]]
        self._history.pending.update((key(request.x), request) for request in self._unasked)
        return True
