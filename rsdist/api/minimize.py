"""`rsdist.minimize`: the controller, with a Python function in the simulator's place."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rsdist.analysis.slope_runs import slope_batch
from rsdist.api.callback import CallbackObserver
from rsdist.api.function import FunctionGoal, RemoteCalls, UserFunction
from rsdist.api.minimize_result import MinimizeResult, result_of
from rsdist.cluster.batch_systems import current_job
from rsdist.cluster.local import LocalPool
from rsdist.cluster.shared_pool import SharedPool
from rsdist.controller.control import Control
from rsdist.controller.dispatch import Dispatcher, Evaluator, InlineEvaluator
from rsdist.controller.evaluations import Evaluations
from rsdist.controller.fidelities import of_fidelity
from rsdist.controller.session import run_session
from rsdist.errors import RsdistError
from rsdist.method.geometry.constraints import Constraints, read_constraints
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Space
from rsdist.method.settings import DEFAULT_TOLERANCE, check_search, default_budget, read_costs
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.fit import Errors, Fit, Loss, Sigma
from rsdist.problem.kinds import Category, Integer, Listed, Parameter
from rsdist.problem.parameters import Encoding
from rsdist.problem.problem import Problem, Schedule
from rsdist.simulator.fingerprint import digest
from rsdist.store.records import Run
from rsdist.store.store import Store

if TYPE_CHECKING:
    from distributed import Client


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
    fidelities: Sequence[float] | None = None,
    loss: Loss = "linear",
    errors: Errors = "auto",
    sigma: Sigma = "estimated",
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
        Stop when the predicted further improvement is below this fraction of the improvement so far. 0 turns this
        test off.
    preset : str, default "default"
        The method: "default", or "paper-v1" to "paper-v4".
    seed : int, default 0
        The seed of the random numbers.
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
        "global" searches the whole box for the best of many minima. It needs finite bounds, and spends `max_evals`
        unless it finds nothing left to gain.
    integrality : bool or array_like of bool, optional
        True for each variable that takes only whole numbers, as in SciPy.
    values : mapping of int to array_like, optional
        ``{2: [0.8, 1, 1.2]}`` lets x[2] take only those numbers. It needs no bounds; given ones narrow the list.
    categorical : sequence of int, optional
        The indices of variables that take the whole numbers within their bounds, in an order that means nothing.
    fidelities : sequence of float, optional
        The costs of two or more versions of the model, from the cheapest to the one that counts. `fun` is then called
        as ``fun(x, fidelity)``, with 0, 1 and so on. The result, `max_evals` and `nfev` are about the last.
    loss : {"linear", "huber", "cauchy"}, default "linear"
        For residuals, as in SciPy's `least_squares`: the robust losses give less weight to those beyond 1 in size.
    errors : {"auto", "independent", "ar1"}, default "auto"
        Whether the intervals allow for correlation between neighbouring residuals. "auto" tests for it.
    sigma : {"estimated", "known"}, default "estimated"
        "known" says that the residuals are divided by their true errors, so the intervals are not rescaled.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        - `x`, `fun`: the best feasible call, or else the one that came nearest. With several objectives, the knee of
          the front and its objectives.
        - `outputs`, `maxcv`: all that this call returned, and its largest violation of a constraint.
        - `status`: 0 (converged), 1 (target), 2 (budget), 3 (too many failures), 4 (nothing feasible), 5 (stuck, with
          no evidence of a minimum) or 99 (callback). `state` says the same in a word, and `message` in a sentence.
        - `success`: true for status 0 and 1. A global search or one for a front is meant to spend its budget, so for
          them status 2 is a success too, if a call is feasible.
        - `nfev`, `nit`: both count the calls. Of these, `failed` failed and `reused` were in the store already.
        - `optima`: the `x` and `fun` of each distinct minimum of a global search, and whether it has `converged`.
        - `front`: with several objectives, its `x` and `objectives` have a row for each feasible call that no other
          beats in all of them.
        - `fidelities`: if there are any, the `evaluations` and the `cost` of each.
        - `analysis`: sensitivities, standard errors, 95% `intervals` and active constraints, computed on first use.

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
    fit = Fit(loss, errors, sigma)
    levels = read_levels(np.size(x0), integrality, values, categorical)
    box = Space(x0, radius, bounds, scale, (), None, levels)  # checks these arguments
    on_x = read_constraints(constraints, box.x0, box.low, box.high)
    space, encoding = Space(x0, radius, bounds, scale, on_x, None, levels), _encoding(box, radius)
    problem = Problem(
        encoding=encoding,
        goal=FunctionGoal(encoding, on_x, fit),
        constraints=on_x,
        equalities=on_x.equalities,
        fingerprint=_constraints_fingerprint(space, on_x) + encoding.fingerprint() + fit.fingerprint(),
        method={"tolerance": tolerance, "preset": preset, "seed": seed, "restarts": restarts, "options": options},
        cure_for_length=lambda name: f"Have fun return the same number of {name} in every call.",
        workers=workers,
        search=search,
        schedule=schedule,
        max_evals=default_budget(space.n) if max_evals is None else int(max_evals),
        target=target,
        unsized_outputs=frozenset({"residuals", "constraints", "equalities"}),
    )
    problem = problem if fidelities is None else _at_fidelities(problem, read_costs(fidelities))
    engine = problem.new_engine()
    function = UserFunction(fun, encoding, tuple(engine.start.tolist()), needs_residuals=fit != Fit())
    control = Control()
    observer = CallbackObserver(callback, encoding, control)
    with ExitStack() as stack:
        opened = None if store is None else stack.enter_context(Store(Path(store), observer.notice, current_job()))
        evaluations = _evaluations(problem, _stored_runs(opened, len(space.x0), problem) if opened else [])
        if evaluations.lengths is not None:
            function = replace(function, stored_objectives=evaluations.objective_count)
        if evaluations.objective_count > 1:
            engine = problem.new_engine(evaluations.objective_count)
        evaluator: Evaluator = InlineEvaluator(opened, function)
        if workers > 1 or client is not None:
            calls = RemoteCalls(function)
            pool = LocalPool(workers, for_commands=False) if client is None else SharedPool(workers, client)
            evaluator = Dispatcher(opened, stack.enter_context(pool), calls)
        status, engine = run_session(
            engine, evaluations, opened, evaluator, [observer], control, slope_batch(is_announced=False)
        )
    return result_of(status, evaluations, engine)


def _at_fidelities(problem: Problem, costs: list[float]) -> Problem:
    *cheaper, last = (
        replace(problem, fidelity=Fidelity(str(index), cost, inputs={"fidelity": index}, is_last=not below))
        for (index, cost), below in zip(enumerate(costs), reversed(range(len(costs))), strict=True)
    )
    return replace(last, cheaper=tuple(cheaper))


def _evaluations(problem: Problem, runs: list[Run]) -> Evaluations:
    *cheaper, last = (Evaluations(each, of_fidelity(each.fidelity, runs)) for each in (*problem.cheaper, problem))
    last.cheaper = cheaper
    return last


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


def _stored_runs(store: Store, size: int, problem: Problem) -> list[Run]:
    fingerprint = {"function": f"of {size} variables"}
    if store.contents.runs and store.contents.fingerprint not in (None, fingerprint):
        raise RsdistError(f"{store.path} was not made for a function of {size} variables; choose another store")
    if store.contents.fingerprint != fingerprint:
        store.adopt_simulator(fingerprint, fresh=False)
    indices = {int(run.fidelity) for run in store.contents.runs.values() if run.fidelity}
    if indices and max(indices) != len(problem.cheaper):  # an index would now mean another model
        raise RsdistError(f"{store.path} was made with {max(indices) + 1} fidelities; choose another store")
    if problem.fidelity:
        store.label_runs(problem.fidelity.name, problem.fidelity.inputs)
    return list(store.contents.runs.values())
