"""The public ask-and-tell optimizer: it reads a Python caller's arguments, and leaves the search to the engine."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsdist.method.arrays import Array
from rsdist.method.engine import Engine, check_counts, quiet_numerics
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Rounding, Space
from rsdist.method.history.pareto import Front
from rsdist.method.history.problem import DeclaredProblem
from rsdist.method.history.requests import Request
from rsdist.method.history.told import Points, fidelities_of, read_points, read_results
from rsdist.method.models.local_model import Estimate, LocalModel
from rsdist.method.reasons import StopReason
from rsdist.method.settings import DEFAULT_TOLERANCE, check_search, read_costs
from rsdist.method.strategy import Optimum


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
    fidelities : sequence of float, optional
        The costs of two or more versions of the model, from the cheapest to the one that counts. Use `request` then,
        whose `fidelity` says which to run. Only the last has a best point, and `budget` counts its runs.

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

    _has_warned = False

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
        fidelities: Sequence[float] | None = None,
    ) -> None:
        check_counts(tolerance, objectives=objectives, restarts=restarts)
        check_search(search, restarts, objectives)
        costs = None if fidelities is None else read_costs(fidelities)
        levels = read_levels(np.size(x0), integrality, values, categorical)
        with quiet_numerics():
            space = Space(x0, radius, bounds, scale, constraints, rounding, levels)
        problem = DeclaredProblem(space, int(objectives), fidelities=len(costs) if costs else 1)
        self._engine = Engine(
            problem,
            search=search,
            workers=workers,
            budget=budget,
            costs=costs,
            tolerance=tolerance,
            preset=preset,
            seed=seed,
            restarts=restarts,
            options=options,
        )

    @property
    def start(self) -> Array:
        """x0 as it is simulated: rounded, and moved inside the bounds and the constraints."""
        return self._engine.start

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
        return self._engine.reason

    @property
    def front(self) -> Front:
        """The feasible runs that no other beats in every objective, as `x` and `objectives`, sorted by the first."""
        return self._engine.front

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
        if self._engine.history.fidelity:
            raise ValueError("with fidelities, a point alone does not say which to run; call request in place of ask")
        return np.reshape([request.x for request in self.request(k)], (-1, len(self.start)))

    def request(self, k: int = 1) -> list[Request]:
        """Propose points to run, as `ask` does, but each with an id.

        Parameters
        ----------
        k : int, default 1
            The most points to propose.

        Returns
        -------
        list of Request
            Each has an `id`, the point `x` and a `fidelity`. Give them to `tell` or `withdraw` in place of points.

        Examples
        --------
        >>> import rsdist
        >>> optimizer = rsdist.Optimizer([0, 0], workers=3)
        >>> requests = optimizer.request(3)
        >>> optimizer.tell(requests, [sum((each.x - 1) ** 2) for each in requests])
        >>> [each.id for each in requests]
        [0, 1, 2]
        """
        if k < 0:
            raise ValueError(f"cannot ask for {k} points")
        return [replace(each, x=each.x.copy()) for each in self._engine.request(k)]

    def enqueue(self, points: Points) -> None:
        """Have these points asked for next, in this order, whether or not they have been run before.

        The search is not `done` until they are told or withdrawn. If one is the best of all, it goes on from there.

        Parameters
        ----------
        points : array_like, shape (k, n)
            The points, one a row. Each must lie within the bounds, on its levels, and meet the constraints on x.

        Examples
        --------
        >>> import rsdist
        >>> optimizer = rsdist.Optimizer([0, 0])
        >>> optimizer.enqueue([[3, 4]])
        >>> optimizer.ask().tolist()
        [[3.0, 4.0]]
        """
        x, space = read_points(points, len(self.start))[0], self._engine.space
        with quiet_numerics():
            for row in np.flatnonzero(~(space.belongs(x) & space.allows(x))):
                raise ValueError(f"points[{row}] is {x[row].tolist()}, {_why_not_allowed(space, x[row])}")
        self._engine.enqueue(x)

    def tell(
        self,
        points: Points,
        values: ArrayLike,
        constraints: ArrayLike | None = None,
        equalities: ArrayLike | None = None,
    ) -> None:
        """Give the results of any points, asked for or not, in any order.

        Parameters
        ----------
        points : array_like, shape (k, n), or a list of Request
            The points, one a row. A single one needs no list around it. A second, different result at a point is
            kept, and shows the model the noise. With fidelities, a bare point is of the last.
        values : array_like, shape (k,) or (k, m)
            The objective, or residuals whose sum of squares is minimized; with several objectives, a column for each.
            NaN marks a failed run. A run with a huge value, such as a penalty of 1e30, counts as failed too, and the
            logger "rsdist" warns of the first.
        constraints : array_like, shape (k, c), optional
            Outputs that must be at or below 0.
        equalities : array_like, shape (k, e), optional
            Outputs that must be 0, to within 1e-4. For another tolerance, scale them.
        """
        history = self._engine.history
        if results := read_results(points, values, constraints, equalities, len(self.start), history.objectives):
            fidelities = fidelities_of(points, len(results.x), history.fidelity)
            for fidelity in dict.fromkeys(fidelities):
                rows = [row for row, each in enumerate(fidelities) if each == fidelity]
                self._engine.tell(results.rows(rows, fidelity) if history.fidelity else results)
        if history.huge and not self._has_warned:
            self._warn_of_huge_value()

    def _warn_of_huge_value(self) -> None:
        history = self._engine.history
        self._has_warned, (row, huge) = True, min(history.huge.items())
        logging.getLogger("rsdist").warning(
            f"the {huge.role} of {huge.value:.6g} at {history.x[row].tolist()} is huge beside those of the "
            "other runs, so the search takes such runs as failed. If it is a penalty or a code for no result, tell NaN "
            "in its place; if it is true, narrow the bounds or tell a logarithm."
        )

    def withdraw(self, points: Points) -> None:
        """Stop waiting for points that were asked for but will never be told.

        Parameters
        ----------
        points : array_like, shape (k, n), or a list of Request
            The points, one a row.
        """
        self._engine.withdraw(*read_points(points, len(self.start)))

    def local_model(self) -> LocalModel | None:
        """Derivatives at the best point. Asking for them does not change the search.

        Returns
        -------
        object or None
            The point `x`, and the `gradient` and `hessian` there by the free variables, or by their logarithms on a
            log scale. None with too few runs, or with several objectives.
        """
        return self._engine.local_model()

    def estimate(self) -> Estimate | None:
        """Under noise, the run that the model takes for the best.

        Returns
        -------
        object or None
            Its `x`, its `objective` without the noise, the standard `error` of that, and the `noise` of one run. None
            where the model sees no noise.
        """
        return self._engine.estimate()

    def constraint_noise(self) -> Array:
        """The noise of the constraints at the best point.

        Returns
        -------
        ndarray, shape (c + 2 e,)
            The standard deviation of each constraint, then of both sides of each equality. It is 0 where the runs show
            no more than the last printed digit, and with several objectives.
        """
        return self._engine.constraint_noise()

    def optima(self) -> list[Optimum]:
        """The best feasible run in each distinct basin that a global search has found.

        Returns
        -------
        list
            The `x` and `objective` of each, and whether it has `converged`; the lowest first. Empty for other searches.
        """
        return self._engine.optima()

    def snapshot(self) -> dict[str, Any]:
        """The state of the search, for `restore`.

        Returns
        -------
        dict
            Plain JSON data: the region, the random state and the pending points, but not the results.
        """
        return self._engine.snapshot()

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
        return self._engine.restore(snapshot)


def _why_not_allowed(space: Space, x: Array) -> str:
    for index in np.flatnonzero((x < space.low) | (x > space.high)):
        return f"whose variable {index} is outside its bounds, {space.low[index]} to {space.high[index]}"
    for index in np.flatnonzero(space.levels.round(x) != x):
        return f"whose variable {index} is not one of the values that it can take"
    return "which breaks a constraint on x"
