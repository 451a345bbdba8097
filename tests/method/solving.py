import heapq
from itertools import count
from types import SimpleNamespace

import numpy as np

from rsdist import Optimizer
from rsdist.method.engine import Engine
from rsdist.method.geometry.levels import read_levels
from rsdist.method.geometry.space import Space
from rsdist.method.history.problem import DeclaredProblem

UNEVEN_SIGMA = 0.7  # of the log-normal durations of runs


def drive(optimizer, evaluate, workers, cap, durations=None):
    """Yield (time, x, result) as runs end. `evaluate` gives what `tell` takes: a value, or (value, constraints)."""
    running, order, now = [], count(), 0.0
    while True:
        for x in optimizer.ask(workers - len(running)):
            heapq.heappush(running, (now + (durations() if durations else 1), next(order), x))
        if not running or running[0][0] > cap:
            return
        now, points, results = running[0][0], [], []
        while running and running[0][0] == now:
            points.append(heapq.heappop(running)[2])
            results.append(evaluate(points[-1]))
            yield now, points[-1], results[-1]
        optimizer.tell(points, *(zip(*results, strict=True) if isinstance(results[0], tuple) else [results]))


def optimizer_on(engine):
    """The Python interface around a study's own engine, so that `drive` can run that."""
    optimizer = object.__new__(Optimizer)
    optimizer._engine = engine
    return optimizer


def with_known_costs(known_costs, x0, bounds=None, integrality=None, values=None, categorical=None, **arguments):
    """Takes the arguments of an `Optimizer`. Only a study can declare costs that need no run."""
    space = Space(x0, None, bounds, None, (), None, read_levels(len(x0), integrality, values, categorical))
    return optimizer_on(Engine(DeclaredProblem(space, known_costs=known_costs), **arguments))


def bowl(x):
    return float(((x - 1) ** 2).sum())


def _height(result):
    values, constraints = result if isinstance(result, tuple) else (result, 0)
    value = values @ values if np.ndim(values) else values
    return value if np.all(np.less_equal(constraints, 0)) and np.isfinite(value) else np.inf


def solve(fun, x0, workers=1, cap=300, target=-np.inf, make=Optimizer, **arguments):
    """To the optimizer's end or below `target`, with uneven durations on several workers. No point comes twice."""
    optimizer, rng = make(x0, workers=workers, **arguments), np.random.default_rng(0)
    runs = []
    for run in drive(optimizer, fun, workers, cap, (lambda: rng.lognormal(0, UNEVEN_SIGMA)) if workers > 1 else None):
        runs.append(run)
        if _height(run[2]) < target:
            break
    points, values = np.array([x for _, x, _ in runs]), np.array([_height(result) for _, _, result in runs])
    assert len(np.unique(points, axis=0)) == len(points)
    reason = optimizer.reason and optimizer.reason.name
    best = {"x": points[values.argmin()], "fun": values.min()}
    return SimpleNamespace(**best, points=points, values=values, reason=reason, optimizer=optimizer)


def drive_fidelities(optimizer, evaluate, costs, workers=1):
    """Yield (time, request, result) as runs end. Each takes its fidelity's cost, and `evaluate` gets that index too."""
    running, now = [], 0.0
    while True:
        for request in optimizer.request(workers - len(running)):
            heapq.heappush(running, (round(now + costs[request.fidelity], 9), request.id, request))
        if not running:
            return
        now = running[0][0]
        while running and running[0][0] == now:
            request = heapq.heappop(running)[2]
            result = evaluate(request.x, request.fidelity)
            optimizer.tell([request], *([each] for each in (result if isinstance(result, tuple) else [result])))
            yield now, request, result
