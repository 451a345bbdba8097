"""What the model knows at the best point, for reports."""

from dataclasses import dataclass

import numpy as np

from rsdist.method.arrays import Array, Mask
from rsdist.method.search import Survey
from rsdist.method.space import Space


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


def describe(survey: Survey, space: Space, x: Array) -> LocalModel:
    surrogate, region = survey.surrogate, survey.region
    to_unit = region.inverse / space.unit  # du / dx
    u = region.to_unit(space.to_search(x))
    changes, jacobian = surrogate.changes(u[None])[0], surrogate.jacobian(u)
    hessian = surrogate.hessian(u, changes, jacobian, np.zeros(len(changes) - surrogate.width))
    gradient = jacobian[:, : surrogate.width] @ surrogate.slopes(changes)
    if surrogate.warp.power != 1:  # the warp has slope 1 at the centre, but it bends
        hessian = hessian + (1 - surrogate.warp.power) / surrogate.warp.knee * np.outer(gradient, gradient)
    lengths = 0.1 / np.linalg.norm(to_unit, axis=0)
    errors = np.sqrt(surrogate.variances((to_unit * lengths).T)) * surrogate.spreads(changes)[0] / lengths
    by_x = jacobian.T @ to_unit
    return LocalModel(
        x=x,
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
