"""What the model knows at the best point, for reports."""

from dataclasses import dataclass, replace

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.history import History
from rsdist.method.region import Region
from rsdist.method.settings import PRESETS
from rsdist.method.space import Space
from rsdist.method.surrogate import Modeller

_REFITS = 8  # each goes on from the last one's hyperparameters


@dataclass(frozen=True)
class LocalModel:
    """Derivatives at `x`, by the d free variables: by x itself, or by log(x) where `logarithmic`."""

    x: Array  # (n,)
    free: Mask  # (n,)
    logarithmic: Mask  # (d,)
    first_radius: Array  # (d,) a natural unit for each variable, in x or in log(x)
    gradient: Array  # (d,) of the objective
    gradient_error: Array  # (d,) the model's own standard error of it
    hessian: Array  # (d, d) of the objective
    residual_jacobian: Array | None  # (m, d), for least squares
    constraint_jacobian: Array  # (c, d), of the constraints on outputs
    noise: float  # the standard deviation that the model sees in the objective; 0 for none
    runs: int  # in the model; a Hessian needs about (d + 1)(d + 2) / 2


def local_model_at(row: int, region: Region, space: Space, history: History) -> LocalModel | None:
    """From a model of its own, whatever the preset, in the shape of the search's region."""
    region = replace(region, centre=history.z[row])
    modeller = Modeller(history, PRESETS["default"], 1, warps=False)  # a warp blurs the curvature at a minimum
    for _ in range(_REFITS):
        surrogate = modeller.fit(region, row, region.to_unit(history.z))
    if surrogate is None:
        return None
    to_unit = region.inverse / space.unit  # du / dx
    u = np.zeros(space.n)
    changes, jacobian = surrogate.changes(u[None])[0], surrogate.jacobian(u)
    hessian = surrogate.hessian(u, changes, jacobian, np.zeros(len(changes) - surrogate.width))
    gradient = jacobian[:, : surrogate.width] @ surrogate.slopes(changes)
    lengths = 0.1 / np.linalg.norm(to_unit, axis=0)
    errors = np.sqrt(surrogate.variances((to_unit * lengths).T)) * surrogate.spreads(changes)[0] / lengths
    by_x = jacobian.T @ to_unit
    return LocalModel(
        x=history.x[row].copy(),
        free=space.free,
        logarithmic=space.logarithmic,
        first_radius=space.unit,
        gradient=gradient @ to_unit,
        gradient_error=errors,
        hessian=to_unit.T @ hessian @ to_unit,
        residual_jacobian=by_x[: surrogate.width] if surrogate.least_squares else None,
        constraint_jacobian=by_x[surrogate.width :],
        noise=float(surrogate.noise[0]),
        runs=len(surrogate.rows),
    )
