"""`rsdist.minimize`: the controller, with a Python function in the simulator's place."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from rsdist.analysis.results import Analysis
from rsdist.api.function import FunctionGoal, RemoteCalls, UserFunction
from rsdist.api.results import LazyAnalysis
from rsdist.cluster.batch_systems import current_job
from rsdist.cluster.local import LocalPool
from rsdist.cluster.shared_pool import SharedPool
from rsdist.controller.control import Control
from rsdist.controller.dispatch import Dispatcher, Evaluator, InlineEvaluator
from rsdist.controller.evaluations import Evaluation, Evaluations
from rsdist.controller.session import run_session
from rsdist.controller.status import FinalStatus, LoggingObserver, State, Status
from rsdist.errors import RsdistError
from rsdist.method.arrays import Array
from rsdist.method.front.pareto import Front
from rsdist.method.geometry.constraints import Constraints, read_constraints
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Space
from rsdist.method.optimizer import Optimizer
from rsdist.method.settings import DEFAULT_TOLERANCE, check_search, default_budget
from rsdist.problem.kinds import Category, Integer, Listed, Parameter
from rsdist.problem.parameters import Encoding
from rsdist.problem.problem import Problem, Schedule
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outcome import Outputs
from rsdist.store.records import Run
from rsdist.store.store import Store

if TYPE_CHECKING:
    from distributed import Client

_STATUS_CODES = {
    State.CONVERGED: 0,
    State.TARGET: 1,
    State.BUDGET: 2,
    State.FAILED: 3,
    State.INFEASIBLE: 4,
    State.STUCK: 5,
    State.INTERRUPTED: 99,
}


class MinimizeResult(OptimizeResult):
    """SciPy's result with an `analysis`. That is an attribute and not a key, so printing does not compute it."""

    @property
    def analysis(self) -> Analysis | None:
        lazy: LazyAnalysis = vars(self)["_analysis"]
        return lazy.value


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    bounds: Any = None,
    constraints: Any = (),
    radius: Any = None,
    workers: int = 1,
    client: "Client | None" = None,
    store: str | os.PathLike[str] | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    preset: str = "default",
    seed: int = 0,
    callback: Callable[..., Any] | None = None,
    scale: Any = None,
    restarts: int = 0,
    schedule: Schedule = "async",
    options: Mapping[str, Any] | None = None,
    search: str = "local",
    integrality: ArrayLike | None = None,
    values: Mapping[int, ArrayLike] | None = None,
    categorical: Sequence[int] | None = None,
) -> MinimizeResult:
    """Minimize an expensive function, `workers` calls at a time.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns a number; or a vector of residuals, whose sum of squares is minimized; or a mapping with
        "objective" or "residuals", any "constraints" that are feasible at or below 0, and any "equalities" that must
        be within 1e-4 of 0. An exception, NaN or infinity is a failed call, which the search avoids. At the start
        point, the exception is raised.
        Two to four "objectives" in the mapping ask for their trade-off front, which is sought in the whole box.
    x0 : array_like, shape (n,)
        The start. It is moved inside the bounds and the constraints.
    bounds : sequence of (low, high) or scipy.optimize.Bounds, optional
        No call goes beyond them. ``low == high`` fixes a variable.
    constraints : LinearConstraint, NonlinearConstraint, dict, or a sequence of them, optional
        Inequalities and equalities on x alone, in SciPy's forms. No call violates one. A linear equality holds to the
        last digits, and takes a variable out of the search; any other holds to 1e-8.
    radius : float or array_like, optional
        The size of the first moves, in the units of x. Default: a tenth of the range; without one, 30% of `x0`.
    workers : int, default 1
        Calls at once. With 1 and no `client`, `fun` is called in this process; else it is pickled for Dask workers.
    client : distributed.Client, optional
        Its workers make the calls. It is left running.
    store : path, optional
        A folder that keeps every result. A later call with the same `fun` goes on from there.
    max_evals : int, optional
        The most calls, counting those in the store. Default: 200 (n + 1) for n free variables.
    target : float, optional
        Stop at a feasible point whose objective is this low.
    tolerance : float, default 1e-8
        Of the convergence test; 0 turns it off.
    preset : str, default "default"
        The method: "default", or "paper-v1" to "paper-v4".
    seed : int, default 0
        Of the random numbers.
    callback : callable, optional
        ``callback(xk)`` or ``callback(intermediate_result)`` gets the best point after each call, and may raise
        StopIteration.
    scale : {"linear", "log"} or a sequence of them, optional
        "log" suits a positive variable that spans decades.
    restarts : int, default 0
        How often to start again elsewhere after convergence.
    schedule : {"async", "rounds"}, default "async"
        "rounds" waits for all workers between batches, and repeats exactly for a seed.
    options : mapping, optional
        The kernel and the paper's constants, which override the preset.
    search : {"local", "global"}, default "local"
        "global" searches the whole box for the best of many minima. It needs finite bounds, and spends `max_evals`.
    integrality : bool or array_like of bool, optional
        True for each variable that takes only whole numbers, as in SciPy.
    values : mapping of int to array_like, optional
        ``{2: [0.8, 1, 1.2]}`` lets x[2] take only those numbers. It needs no bounds; given ones narrow the list.
    categorical : sequence of int, optional
        The indices of variables that take the whole numbers within their bounds, in an order that means nothing.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `fun`, `outputs` (all that `fun` returned) and `maxcv` (the violation) are those of the best feasible
        call, or else of the one that came nearest. `status` is 0 (converged) or 1 (target), for which `success` is
        true; or 2 (budget), 3 (too many failures), 4 (nothing feasible), 5 (stuck, with no evidence of a minimum) or
        99 (callback). `state` says the same in a word, and `message` in a sentence. `nfev` and `nit` count the calls,
        of which `failed` failed and `reused` were in the store. `analysis` has sensitivities, standard errors and
        active constraints, and is computed on first use. A global search that spends its budget is a success if a
        call is feasible; its `optima` has the `x` and `fun` of each distinct minimum, and whether it has `converged`.
        With several objectives, `front.x` and `front.objectives` have a row for each feasible call that no other beats
        in all of them; `x` is the front's knee and `fun` its objectives, and a spent budget is a success too.

    Raises
    ------
    ValueError
        If an argument is wrong, or no point meets the bounds and the constraints.
    RsdistError
        If the search cannot go on, as when the store is in use.

    Examples
    --------
    >>> import rsdist
    >>> result = rsdist.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0], bounds=[(-5, 5), (-5, 1.5)])
    >>> result.success, result.x.round(2).tolist()
    (True, [1.0, 1.5])
    >>> result.analysis.active_bounds
    {'x1': 'max'}
    """
    _check_arguments(max_evals, schedule, client)
    check_search(search, restarts)
    levels = read_levels(np.size(x0), integrality, values, categorical)
    box = Space(x0, radius, bounds, scale, (), None, levels)  # checks these arguments
    on_x = read_constraints(constraints, box.x0, box.low, box.high)
    space, encoding = Space(x0, radius, bounds, scale, on_x, None, levels), _encoding(box, radius)
    problem = Problem(
        encoding=encoding,
        goal=FunctionGoal(encoding, on_x),
        constraints=on_x,
        equalities=on_x.equalities,
        fingerprint=_constraints_fingerprint(space, on_x) + encoding.fingerprint(),
        method={"tolerance": tolerance, "preset": preset, "seed": seed, "restarts": restarts, "options": options},
        cure_for_length=lambda name: f"Have fun return the same number of {name} in every call.",
        workers=workers,
        search=search,
        schedule=schedule,
        max_evals=default_budget(space.n) if max_evals is None else int(max_evals),
        target=target,
        unsized_outputs=frozenset({"residuals", "constraints", "equalities"}),
    )
    optimizer = problem.new_optimizer()
    function, control = UserFunction(fun, encoding, tuple(optimizer.start.tolist())), Control()
    observer = _Callback(callback, encoding, control)
    with ExitStack() as stack:
        opened = None if store is None else stack.enter_context(Store(Path(store), observer.notice, current_job()))
        evaluations = Evaluations(problem, _stored_runs(opened, len(space.x0)) if opened else ())
        if evaluations.objective_count > 1:
            optimizer = problem.new_optimizer(evaluations.objective_count)
        evaluator: Evaluator = InlineEvaluator(opened, lambda simulation: function(simulation.parameters))
        if workers > 1 or client is not None:
            calls = RemoteCalls(function)
            pool = LocalPool(workers, for_commands=False) if client is None else SharedPool(workers, client)
            evaluator = Dispatcher(opened, stack.enter_context(pool), calls)
        status, optimizer = run_session(optimizer, evaluations, opened, evaluator, [observer], control)
    return _result(status, evaluations, optimizer)


def _check_arguments(max_evals: object, schedule: str, client: "Client | None") -> None:
    is_whole = isinstance(max_evals, Integral) or (isinstance(max_evals, float) and max_evals.is_integer())
    if max_evals is not None and not (is_whole and max_evals >= 1):  # type: ignore[operator]
        raise ValueError(f"max_evals must be a whole number of at least 1 (it is {max_evals!r})")
    if schedule not in ("async", "rounds"):
        raise ValueError(f"schedule must be 'async' or 'rounds' (it is {schedule!r})")
    if client is not None and client.asynchronous:
        raise ValueError("client must not be asynchronous, since minimize waits for its results")


def _encoding(space: Space, radius: Any) -> Encoding:
    """The variables as parameters, named x0, x1 and so on."""
    steps = np.broadcast_to(np.array(radius, dtype=float), space.x0.shape)
    logarithmic = np.flatnonzero(space.free)[space.logarithmic]
    levels = space.levels
    parameters: list[Parameter] = []
    for index, (start, low, high, step) in enumerate(zip(space.x0, space.low, space.high, steps, strict=True)):
        scale = "log" if index in logarithmic else "linear"
        keys = f"x{index}", float(start), float(low), float(high), scale, None if np.isnan(step) else float(step)
        if index in levels.lists:
            parameters.append(Listed(*keys, values=tuple(levels.lists[index].tolist())))
        elif levels.is_whole[index]:
            parameters.append(Category(*keys) if levels.is_categorical[index] else Integer(*keys))
        else:
            parameters.append(Parameter(*keys))
    return Encoding(tuple(parameters))


def _constraints_fingerprint(space: Space, constraints: Constraints) -> str:
    """A digest of the constraints' values at three fixed places, since functions themselves cannot be compared.

    It tells whether a stored search ended under other constraints, and so must go on.
    """
    places = np.sin(np.outer([0, 1, 2] if space.constrained else [], np.arange(1, space.n + 1)))
    numbers = [value for place in places for value in space.excess(place)]
    numbers += [] if constraints.equalities is None else np.column_stack(constraints.equalities).ravel().tolist()
    return digest(" ".join(f"{value:.9g}" for value in numbers)) if numbers else ""


def _stored_runs(store: Store, size: int) -> list[Run]:
    fingerprint = {"function": f"of {size} variables"}
    if store.contents.runs and store.contents.fingerprint not in (None, fingerprint):
        raise RsdistError(f"{store.path} was not made for a function of {size} variables; choose another store")
    if store.contents.fingerprint != fingerprint:
        store.adopt_simulator(fingerprint, fresh=False)
    return list(store.contents.runs.values())


class _Callback(LoggingObserver):
    """Calls the user's `callback` with the best point after each call of `fun`, in either of SciPy's two forms."""

    def __init__(self, callback: Callable[..., Any] | None, encoding: Encoding, control: Control) -> None:
        super().__init__()
        self._callback, self._encoding, self._control = callback, encoding, control
        self._takes_result = callback is not None and _parameter_names(callback) == {"intermediate_result"}

    def finished(self, evaluation: Evaluation, status: Status) -> None:
        found = status.best or status.nearest
        if self._callback is None or self._control.ending or found is None:
            return
        x, count = np.array(self._encoding.encode(found.parameters)), status.evaluations
        try:
            if self._takes_result:
                fun = _fun(found.objective, found.outputs)
                result = OptimizeResult(x=x, fun=fun, nfev=count, nit=count)  # type: ignore[call-arg]
                self._callback(intermediate_result=result)
            else:
                self._callback(x)
        except StopIteration:
            self._control.stop_for_callback("`callback` raised `StopIteration`.")


def _parameter_names(callback: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        return set()


def _fun(objective: float, outputs: Outputs) -> float | Array:
    return np.array(outputs["objectives"]) if "objectives" in outputs else objective


def _result(status: FinalStatus, evaluations: Evaluations, optimizer: Optimizer) -> MinimizeResult:
    found = evaluations.best or evaluations.nearest
    code, message = _STATUS_CODES[status.state], status.reason
    if evaluations.best is None and status.state not in (State.FAILED, State.INTERRUPTED):
        code, message = _STATUS_CODES[State.INFEASIBLE], f"no feasible point was found; {message}"
    has_front = evaluations.objective_count > 1
    is_global = has_front or evaluations.problem.search == "global"
    result = MinimizeResult(  # type: ignore[call-arg]  # the stubs leave out that it is a dict
        x=np.array(evaluations.point_of(found.run)) if found else optimizer.start,
        fun=_fun(found.objective, found.run.outcome.outputs) if found else np.nan,
        success=code in (0, 1) or (code == 2 and is_global),
        status=code,
        message=message,
        nfev=status.evaluations,
        nit=status.evaluations,
        maxcv=found.violation if found else np.nan,
        failed=status.failed,
        reused=status.reused,
        outputs=found.run.outcome.outputs if found else {},
        state=status.state.value,
    )
    if has_front:
        members = evaluations.front.members
        x = np.reshape([evaluations.point_of(each.run) for each in members], (-1, len(optimizer.start)))
        result["front"] = Front(x, np.reshape([each.objectives for each in members], (-1, evaluations.objective_count)))
    elif is_global:
        encode = evaluations.problem.encoding.encode
        optima = (
            {"x": np.array(encode(o.parameters)), "fun": o.objective, "converged": o.converged} for o in status.optima
        )
        result["optima"] = [OptimizeResult(each) for each in optima]  # type: ignore[call-arg]
    vars(result)["_analysis"] = LazyAnalysis(evaluations, optimizer, status.state)
    return result
