from types import SimpleNamespace

import numpy as np

from benchmarks.runner import drive
from rsdist import Optimizer


def bowl(x):
    return float(((x - 1) ** 2).sum())


def _height(result):
    values, constraints = result if isinstance(result, tuple) else (result, 0)
    value = values @ values if np.ndim(values) else values
    return value if np.all(np.less_equal(constraints, 0)) and np.isfinite(value) else np.inf


def solve(fun, x0, workers=1, cap=300, **arguments):
    """To the optimizer's own end, with uneven durations on several workers. No point may come twice."""
    optimizer, rng = Optimizer(x0, workers=workers, **arguments), np.random.default_rng(0)
    runs = list(drive(optimizer, fun, workers, cap, (lambda: rng.lognormal(0, 0.7)) if workers > 1 else None))
    points, values = np.array([x for _, x, _ in runs]), np.array([_height(result) for _, _, result in runs])
    assert len(np.unique(points, axis=0)) == len(points)
    reason = optimizer.reason and optimizer.reason.name
    best = {"x": points[values.argmin()], "fun": values.min()}
    return SimpleNamespace(**best, points=points, values=values, reason=reason, optimizer=optimizer)
